"""Reading the TextGrids that a person corrected, and finding the utterances that they belong to."""

import bisect
import functools
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

import numpy as np

from tiedstate.align.alignment import Alignment
from tiedstate.align.manners import manners
from tiedstate.align.reference import (
    Reference,
    corrected_part,
    is_between_milliseconds,
    pair_phones,
    pair_words,
    times_of,
)
from tiedstate.base.errors import InputError
from tiedstate.base.files import checksum
from tiedstate.base.out_folder import written_checksums
from tiedstate.base.progress import track
from tiedstate.corpus.layouts.files import walk, without_audio_suffix
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.transcripts.silence import is_silence
from tiedstate.corpus.transcripts.textgrid import read_tiers
from tiedstate.corpus.transcripts.tiers import Interval
from tiedstate.corpus.utterance import Utterance
from tiedstate.interop.alignment_files import recording_names

_TIER = re.compile(
    r"(?i)(?:(?P<before>.*?)[\W_]+)??"
    r"(?:(?P<words>words?|wrd|ort(?:-mau)?|tokensalign)|phones?|phonemes?|phon|phn|segments?|mau|phonalign)"
    r"(?:@(?P<after>.*))?"
)
_NOT_SEGMENTS = re.compile(r"(?i)(kan|kas|mas)-mau")  # WebMAUS's canonical forms and syllables
_NO_TIER = 'has no labelled tier of words or phones. Name the tiers "words" and "phones".'
_NO_NAME = "no utterance or recording has this name. Name it as its audio file is named."
_AMBIGUOUS = "several recordings have this name. Put it in a folder that is named as its recording's is."
_NOT_ALIGNED = "its utterance was not aligned."
_NO_LABEL = "none of its labels pairs with the transcript. Check its name and its times."
_NOT_MOVED = "no boundary differs from the aligner's own, so it does not count as corrected."


class _Tiers(NamedTuple):
    """One speaker's."""

    words: list[Interval]
    phones: list[Interval]


@dataclass(frozen=True)
class Paired:
    """What the files say about the alignments.

    Attributes:
        references: by utterance.
        unpaired: how many words and phones of the files used have no partner in the alignments.
        untouched: how many have one, but lie where nothing was moved.
        problems: each names a file, and says why it was not used.
    """

    references: dict[int, Reference]
    files_used: int
    unpaired: int
    untouched: int
    problems: list[str]


@dataclass(frozen=True)
class ReferenceFiles:
    """The TextGrids of `data.reference`.

    Attributes:
        checksums: of all but those that are still as tiedstate wrote them.
        tiers: by speaker, of the files that could be read.
    """

    checksums: dict[Path, str]
    tiers: dict[Path, dict[str, _Tiers]]
    problems: list[str]

    @classmethod
    def read(cls, path: Path, out: Path, utterances: Sequence[Utterance]) -> Self:
        """From a file or a folder. Raises InputError if nothing there belongs to any of `utterances`."""
        if not path.exists():
            raise InputError("there is no such file or folder. Check data.reference.", path)
        found = [path]
        if path.is_dir():
            found = [file for file in walk(path, with_outputs=True) if file.suffix.lower() == ".textgrid"]
        if not found:
            raise InputError("holds no TextGrid. Give data.reference a folder of corrected ones.", path)
        ours, checksums, tiers, problems = functools.cache(written_checksums), {}, {}, []
        for file in track(found, "Reading references", len(found)):
            try:
                now = checksum(file)
                if not any(now in ours(folder) for folder in (out, *file.resolve().parents)):
                    checksums[file] = now
                    tiers[file] = tiers_by_speaker(file)
            except InputError as error:
                problems.append(str(error))
            except OSError as error:
                checksums[file] = ""
                problems.append(f"{file}: cannot be read: {error.strerror}.")
        if not checksums:
            raise InputError(
                "holds only what tiedstate wrote. Correct some TextGrids and save them first.", path
            )
        names = UtteranceNames(utterances)
        if not any(names.candidates(file) for file in tiers):
            first = next(iter(problems), None) or f"{next(iter(tiers))}: {_NO_NAME}"
            raise InputError(f"No TextGrid of data.reference can be used. {first}")
        return cls(checksums, tiers, problems)

    @functools.cached_property
    def paths(self) -> set[Path]:
        """Resolved. These must stay as and where they are."""
        return {path.resolve() for path in self.checksums}

    def pair(self, utterances: Sequence[Utterance], alignments: Mapping[int, Alignment]) -> Paired:
        """Of several files for one utterance, the one that gives the most times is used."""
        names, problems, offers = UtteranceNames(utterances), list(self.problems), defaultdict(list)
        our_manners = manners(phone.phone for found in alignments.values() for phone in found.phones)
        every = (tiers for speakers in self.tiers.values() for tiers in speakers.values())
        their_manners = manners(phone.text for tiers in every for phone in tiers.phones)
        unpaired, untouched = {}, {}
        for path, speakers in track(self.tiers.items(), "Pairing references", len(self.tiers)):
            candidates = names.candidates(path)
            if len(candidates) != 1:
                problems.append(f"{path}: {_AMBIGUOUS if candidates else _NO_NAME}")
                continue
            given = {
                index: _reference(utterances[index], alignments[index], speakers, our_manners, their_manners)
                for index in candidates[0]
                if index in alignments
            }
            labelled = [interval for tiers in speakers.values() for tier in tiers for interval in tier]
            times = times_of(labelled)
            was_dragged = bool(is_between_milliseconds(times[times < times.max()]).any())
            corrected = {
                index: corrected_part(given[index], alignments[index], was_dragged) for index in given
            }
            paired, kept = (sum(part.size for part in parts.values()) // 2 for parts in (given, corrected))
            unpaired[path] = max(sum(not is_silence(interval.text) for interval in labelled) - paired, 0)
            untouched[path] = paired - kept
            for index in filter(corrected.get, corrected):
                offers[index].append((path, corrected[index]))
            if not kept:
                reason = _NOT_MOVED if paired else _NO_LABEL if given else _NOT_ALIGNED
                problems.append(f"{path}: {reason}")
        chosen = {index: max(offered, key=lambda offer: offer[1].size) for index, offered in offers.items()}
        problems += [
            f"{path}: {utterances[index].id} is corrected in {used} too, which is used. Keep one of the two."
            for index, (used, _) in chosen.items()
            for path, _ in offers[index]
            if path != used
        ]
        references = {index: reference for index, (_, reference) in sorted(chosen.items())}
        files = {path for path, _ in chosen.values()}
        return Paired(
            references,
            len(files),
            sum(unpaired[path] for path in files),
            sum(untouched[path] for path in files),
            problems,
        )


def tiers_by_speaker(path: Path) -> dict[str, _Tiers]:
    speakers: defaultdict[str, _Tiers] = defaultdict(lambda: _Tiers([], []))
    for tier in read_tiers(path):
        name = None if _NOT_SEGMENTS.fullmatch(tier.name) else _TIER.fullmatch(tier.name)
        # A tier of "segments" may hold sentences.
        if name and 2 * sum(" " in interval.text for interval in tier.intervals) < len(tier.intervals):
            tiers = speakers[name["before"] or name["after"] or ""]
            if not (intervals := tiers.words if name["words"] else tiers.phones):
                intervals += tier.intervals
    if not speakers:
        raise InputError(_NO_TIER, path)
    return dict(speakers)


def _reference(
    utterance: Utterance,
    alignment: Alignment,
    speakers: Mapping[str, _Tiers],
    our_manners: Mapping[str, str],
    their_manners: Mapping[str, str],
) -> Reference:
    """From the tiers that hold most of the utterance's words, and of several such the speaker's own."""
    said = {word.word for word in alignment.words} | {phone.phone for phone in alignment.phones}

    def within(intervals: list[Interval]) -> list[Interval]:
        first = bisect.bisect_right(intervals, utterance.start, key=lambda interval: interval.end)
        stop = bisect.bisect_left(intervals, utterance.end or np.inf, key=lambda interval: interval.start)
        return [found for found in intervals[first:stop] if found.text in said or not is_silence(found.text)]

    def fit(speaker: str) -> tuple[int, bool, int]:
        is_own = speaker == utterance.speaker
        return int(np.isfinite(words[speaker]).sum()), is_own, len(within(speakers[speaker].phones))

    words = {speaker: pair_words(alignment, within(tiers.words)) for speaker, tiers in speakers.items()}
    speaker = max(speakers, key=fit)
    is_other_speech = speakers[speaker].words and np.isnan(words[speaker]).all()
    phones = [] if is_other_speech else within(speakers[speaker].phones)
    return Reference(words[speaker], pair_phones(alignment, phones, our_manners, their_manners))


class UtteranceNames:
    """The utterances that a TextGrid's name may stand for: one utterance, or all of one recording."""

    def __init__(self, utterances: Sequence[Utterance]) -> None:
        self._utterances, by_audio = utterances, defaultdict(list)
        for index, utterance in enumerate(utterances):
            by_audio[utterance.audio].append(index)
        recordings = recording_names(utterances)
        named = [(safe_file_name(utterance.id), [index]) for index, utterance in enumerate(utterances)]
        named += [(safe_file_name(name), by_audio[audio]) for audio, name in recordings.items()]
        named += [(audio.stem, indices) for audio, indices in by_audio.items()]
        self._groups: defaultdict[tuple[bool, str], dict[tuple[int, ...], None]] = defaultdict(dict)
        for name, indices in named:
            for key in _keys(name):
                self._groups[key][tuple(indices)] = None

    def candidates(self, path: Path) -> list[tuple[int, ...]]:
        """Of several, those whose audio lies in folders most like the TextGrid's."""
        keys = _keys(without_audio_suffix(path.with_suffix("")).name)
        groups = next((self._groups[key] for key in keys if key in self._groups), {})
        likeness = {group: _shared_folders(self._utterances[group[0]].audio, path) for group in groups}
        most = max(likeness.values(), default=0)
        return [group for group in groups if likeness[group] == most]


def _keys(name: str) -> Iterator[tuple[bool, str]]:
    """The name exactly, and then loosely: Praat offers to save "take 1.2" as "take_1_2"."""
    name = unicodedata.normalize("NFC", name)
    yield True, name
    yield False, re.sub(r"[^\w-]", "_", name.casefold())


def _shared_folders(first: Path, second: Path) -> int:
    pairs = zip(
        reversed(first.absolute().parent.parts), reversed(second.absolute().parent.parts), strict=False
    )
    return int(np.cumprod([ours == theirs for ours, theirs in pairs]).sum())
