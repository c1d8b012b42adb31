"""The folder that `tiedstate align` writes: TextGrids, CTM files, JSON and a list of doubtful transcripts."""

import itertools
import json
from collections import defaultdict
from collections.abc import Container, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from tiedstate.align.alignment import Alignment
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_list, write_text
from tiedstate.base.out_folder import is_own_output
from tiedstate.base.progress import track
from tiedstate.corpus.audio import duration
from tiedstate.corpus.layouts.files import utterance_ids
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.features.store import Features
from tiedstate.interop.alignment_json import as_json
from tiedstate.interop.ctm import CtmLine, write_ctm
from tiedstate.interop.textgrid import write_textgrid

DOUBTFUL_FILE, MISMATCHED_FILE, SKIPPED_WORDS_FILE = "doubtful.txt", "mismatched.txt", "skipped_words.txt"

_JSON_FILE, _JSON_VERSION = "alignments.json", 2
_DURATIONS_FILE, _DURATIONS_VERSION = "durations.json", 1
_WORDS_FILE, _PHONES_FILE, _RECORDINGS_FOLDER = "words.ctm", "phones.ctm", "recordings"
_REALIGNED_FOLDER = "realigned"
_WORDS_QUOTED = 2  # on either side of a doubtful place


@dataclass(frozen=True)
class _AlignedUtterance:
    """`recording` is the utterance's id, or for a segment of a file that file's name."""

    utterance: Utterance
    alignment: Alignment
    recording: str
    file_seconds: Seconds


def refuse_to_overwrite(corpus: Corpus, out: Path) -> None:
    """A TextGrid beside its recording may be the transcript, or may have been corrected by hand."""
    folder = out.resolve()
    for audio in {utterance.audio for utterance in corpus.utterances}:
        beside = audio.with_suffix(".TextGrid")
        is_in_the_way = beside.exists() and beside.parent.resolve() in (folder, folder / _RECORDINGS_FOLDER)
        if is_in_the_way and not is_own_output(beside):
            raise InputError("might be overwritten. Give an `out` that is not the corpus's folder.", beside)


def write_alignments(
    cepstra: Features, alignments: dict[int, Alignment], out: Path, spared: Container[Path] = ()
) -> None:
    results = _results(cepstra, alignments)
    _write_textgrids(results, out, spared)
    _write_ctms(results, out)
    ranked = sorted(results, key=lambda result: (not result.alignment.mismatched, result.alignment.score))
    write_text(out / DOUBTFUL_FILE, "".join(map(_doubtful_line, ranked)))
    write_list(out / SKIPPED_WORDS_FILE, [line for result in results for line in _skipped_passages(result)])
    rows = ",\n".join(json.dumps(_record(result), ensure_ascii=False, allow_nan=False) for result in results)
    write_text(out / _JSON_FILE, f'{{"format_version": {_JSON_VERSION}, "utterances": [\n{rows}\n]}}\n')


def write_durations(
    cepstra: Features, alignments: dict[int, Alignment], hop_seconds: Seconds, out: Path
) -> None:
    def row(index: int) -> str:
        phones, frames = zip(*alignments[index].durations(hop_seconds), strict=True)
        return json.dumps(
            {"id": cepstra.utterances[index].id, "phones": phones, "frames": frames}, ensure_ascii=False
        )

    head = f'"format_version": {_DURATIONS_VERSION}, "hop_seconds": {hop_seconds}'
    rows = ",\n".join(map(row, sorted(alignments)))
    write_text(out / _DURATIONS_FILE, f'{{{head}, "utterances": [\n{rows}\n]}}\n')


def recording_names(utterances: Sequence[Utterance]) -> dict[Path, str]:
    """Of the files that utterances were cut from."""
    files = sorted({utterance.audio for utterance in utterances if utterance.is_segment})
    return dict(zip(files, utterance_ids(files), strict=True))


def _results(cepstra: Features, alignments: dict[int, Alignment]) -> list[_AlignedUtterance]:
    names = recording_names(cepstra.utterances)
    lengths = {file: duration(Utterance("", file, "")) for file in names}
    results = []
    for index, alignment in sorted(alignments.items()):
        utterance = cepstra.utterances[index]
        recording = names[utterance.audio] if utterance.is_segment else utterance.id
        length = lengths.get(utterance.audio) or utterance.start + cepstra.durations[index]
        results.append(
            _AlignedUtterance(utterance, alignment, recording, max(length, alignment.words[-1].end))
        )
    return results


def textgrid_path(folder: Path, name: str, spared: Container[Path]) -> Path:
    """If one of the `spared` files has its place, it goes in a folder beside that file."""
    path = folder / f"{safe_file_name(name)}.TextGrid"
    return textgrid_path(folder / _REALIGNED_FOLDER, name, spared) if path.resolve() in spared else path


def _write_textgrids(results: Sequence[_AlignedUtterance], out: Path, spared: Container[Path]) -> None:
    by_recording: defaultdict[str, list[_AlignedUtterance]] = defaultdict(list)
    for result in track(results, "Writing TextGrids", len(results)):
        path = textgrid_path(out, result.utterance.id, spared)
        write_textgrid(path, [("", result.alignment)], result.file_seconds)
        if result.utterance.is_segment:
            by_recording[result.recording].append(result)
    for name, segments in by_recording.items():
        segments.sort(key=lambda result: (result.utterance.tier, result.utterance.speaker))
        turns = [(result.utterance.speaker, result.alignment) for result in segments]
        length = max(result.file_seconds for result in segments)
        write_textgrid(textgrid_path(out / _RECORDINGS_FOLDER, name, spared), turns, length)


def _write_ctms(results: Sequence[_AlignedUtterance], out: Path) -> None:
    words, phones = [], []
    for result in results:
        line = partial(CtmLine, result.recording, 1 + (result.utterance.channel or 0))
        words += [line(word.start, word.end, word.word) for word in result.alignment.words]
        phones += [line(phone.start, phone.end, phone.phone) for phone in result.alignment.phones]
    write_ctm(out / _WORDS_FILE, words)
    write_ctm(out / _PHONES_FILE, phones)


def _doubtful_line(result: _AlignedUtterance) -> str:
    found = result.alignment
    place = max(sum(word.start <= found.worst_time for word in found.words) - 1, 0)
    near = " ".join(
        word.word for word in found.words[max(place - _WORDS_QUOTED, 0) : place + _WORDS_QUOTED + 1]
    )
    name = " ".join(result.utterance.id.splitlines())
    return f"{found.score:7.2f}  {name}  at {found.worst_time:.1f} s, near: {near}\n"


def _skipped_passages(result: _AlignedUtterance) -> Iterator[str]:
    words, places = result.alignment.words, enumerate(result.alignment.skipped_words)
    for said_before, run in itertools.groupby(places, lambda pair: pair[1].place - pair[0]):
        passage = [word for _, word in run]
        time = f"after {words[said_before - 1].end:.1f} s" if said_before else "at the start"
        text = " ".join(word.word for word in passage)
        first, last = passage[0].place + 1, passage[-1].place + 1
        yield f"{result.utterance.id}  words {first} to {last}, {time}: {text}"


def _record(result: _AlignedUtterance) -> dict[str, Any]:
    utterance = result.utterance
    return {
        "id": utterance.id,
        "recording": result.recording,
        "audio": str(utterance.audio),
        "speaker": utterance.speaker,
        **as_json(result.alignment),
    }
