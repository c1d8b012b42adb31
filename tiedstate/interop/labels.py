"""Phone boundaries from TextGrids or a CTM file, as the state of a monophone for each frame."""

import bisect
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.notes import quoted
from tiedstate.corpus.layouts.files import walk
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.transcripts.silence import is_silence
from tiedstate.corpus.transcripts.tiers import Interval
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.features.store import Features
from tiedstate.interop.ctm import read_ctm
from tiedstate.interop.references import UtteranceNames, tiers_by_speaker
from tiedstate.model.tying import SILENCE_PHONE

NO_LABEL = -1
_MAX_UNKNOWN = 0.2  # of the labels; with more they are of another phone set, or are words
_DECORATION = re.compile(r"\d?(_[BIES])?$")  # stress, and Kaldi's place in the word
_log = logging.getLogger(__name__)


def frame_states(
    path: Path,
    cepstra: Features,
    frame_seconds: Seconds,
    phones: Sequence[str],
    states_per_phone: int | Array,
) -> Array:
    """A monophone's tied state, or NO_LABEL: (frames,). A phone's time is split evenly among its states.

    Args:
        states_per_phone: for all phones, or for each.
    """
    counts = np.broadcast_to(states_per_phone, len(phones))
    phone_of, labels = _phone_finder(phones), Counter[str]()
    states, offsets = np.full(len(cepstra.frames), NO_LABEL, np.int32), cepstra.offsets.tolist()
    labelled = dict(_intervals(path, cepstra.utterances))
    for index, intervals in labelled.items():
        cuts, start = cepstra.cuts.get(index, ()), cepstra.utterances[index].start
        count = offsets[index + 1] - offsets[index] + sum(stop - first for first, stop in cuts)
        times = start + (np.arange(count) + 0.5) * frame_seconds
        times = np.delete(times, [frame for cut in cuts for frame in range(*cut)])
        starts, ends = np.array([interval[:2] for interval in intervals]).T
        places = (np.searchsorted(starts, times, side="right") - 1).clip(min=0)
        inside = (starts[places] <= times) & (times < ends[places])
        own = np.where(inside, np.array([phone_of(one.text) for one in intervals])[places], SILENCE_PHONE)
        fractions = (times - starts[places]) / (ends - starts).clip(min=1e-6)[places]
        parts = np.where(own == SILENCE_PHONE, np.arange(len(own)) % counts[own], fractions * counts[own])
        found = (counts.cumsum() - counts)[own] + parts.astype(np.int32)
        states[offsets[index] : offsets[index + 1]] = np.where(own == NO_LABEL, NO_LABEL, found)
        labels.update(interval.text for interval in intervals if phone_of(interval.text) != SILENCE_PHONE)
    if not labels:
        raise InputError(
            "has phones for no utterance of data.train. Name each recording as its audio file is named, and "
            'in a TextGrid name the tier "phones".',
            path,
        )
    unknown = [label for label, _ in labels.most_common() if phone_of(label) == NO_LABEL]
    if sum(map(labels.__getitem__, unknown)) > _MAX_UNKNOWN * labels.total():
        raise InputError(
            f"has labels that are no phones of the lexicon: {quoted(unknown)}. Give the times of phones, and "
            "the lexicon that they belong to.",
            path,
        )
    if unknown:
        _log.warning(
            "%s has labels that are no phones of the lexicon: %s. They are not used.", path, quoted(unknown)
        )
    _log.info("%s has boundaries for %d of %d utterances.", path, len(labelled), len(cepstra.utterances))
    return states


def _phone_finder(phones: Sequence[str]) -> Callable[[str], int]:
    exact = {phone: number for number, phone in enumerate(phones)}
    folded = {phone.casefold(): number for phone, number in exact.items()}

    def find(label: str) -> int:
        forms = (label, re.sub("_[BIES]$", "", label), _DECORATION.sub("", label))
        known = [*(exact.get(form) for form in forms), *(folded.get(form.casefold()) for form in forms)]
        otherwise = SILENCE_PHONE if is_silence(label) else NO_LABEL
        return next((number for number in known if number is not None), otherwise)

    return find


def _intervals(path: Path, utterances: Sequence[Utterance]) -> Iterator[tuple[int, list[Interval]]]:
    """Those of each utterance that has some, in its recording's time."""
    names = UtteranceNames(utterances)
    for name, tiers in _sources(path):
        groups = names.candidates(name)
        for index in groups[0] if len(groups) == 1 else ():
            one = utterances[index]
            own = tiers.get(one.speaker) or tiers.get(str(1 + (one.channel or 0)))
            if not (intervals := sorted(own or (next(iter(tiers.values())) if len(tiers) == 1 else ()))):
                continue
            # Kaldi counts from the start of a segment, if it names the segment and not the recording.
            if name.stem == safe_file_name(one.id) and intervals[0].start < one.start - 0.02:
                intervals = [Interval(one.start + a, one.start + b, text) for a, b, text in intervals]
            first = bisect.bisect_right(intervals, one.start, key=lambda interval: interval.end)
            stop = bisect.bisect_left(intervals, one.end or np.inf, key=lambda interval: interval.start)
            if intervals[first:stop]:
                yield index, intervals[first:stop]


def _sources(path: Path) -> Iterator[tuple[Path, dict[str, list[Interval]]]]:
    """Each recording or utterance, named as a TextGrid would be, with its phones by speaker or channel."""
    if path.is_dir() or path.suffix.lower() == ".textgrid":
        for file in walk(path, with_outputs=True) if path.is_dir() else [path]:
            if file.suffix.lower() == ".textgrid":
                try:
                    speakers = tiers_by_speaker(file)
                except InputError as error:
                    _log.warning("Not used: %s", error)
                    continue
                yield file, {speaker: tiers.phones for speaker, tiers in speakers.items() if tiers.phones}
        return
    found: defaultdict[str, defaultdict[str, list[Interval]]] = defaultdict(lambda: defaultdict(list))
    for line in read_ctm(path):
        found[line.recording][str(line.channel)].append(Interval(line.start, line.end, line.label))
    yield from ((Path(f"{safe_file_name(name)}.TextGrid"), dict(tiers)) for name, tiers in found.items())
