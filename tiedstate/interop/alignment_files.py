"""The files that `tiedstate align` writes."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.progress import track
from tiedstate.corpus.audio import duration
from tiedstate.corpus.layouts.files import utterance_ids
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.features.store import Features
from tiedstate.interop.ctm import CtmLine, write_ctm
from tiedstate.interop.textgrid import write_textgrid

DOUBTFUL_FILE = "doubtful.txt"

_JSON_FILE, _JSON_VERSION = "alignments.json", 1
_WORDS_FILE, _PHONES_FILE, _RECORDINGS_FOLDER = "words.ctm", "phones.ctm", "recordings"
_WORDS_QUOTED = 2  # on either side of a doubtful place


@dataclass(frozen=True)
class _Aligned:
    """`recording` is the utterance's id, or for a stretch of a file that file's name."""

    utterance: Utterance
    alignment: Alignment
    recording: str
    file_seconds: Seconds


def from_all_ranks(own: dict[int, Alignment]) -> dict[int, Alignment]:
    if ranks.rank_count() == 1:
        return own
    gathered = ranks.all_gather_json([[each, _as_json(found)] for each, found in own.items()])
    return {each: _from_json(found) for each, found in gathered}


def refuse_to_overwrite(corpus: Corpus, out: Path) -> None:
    """A TextGrid beside its recording may be the transcript, or may have been corrected by hand."""
    folder = out.resolve()
    for audio in {each.audio for each in corpus.utterances}:
        beside = audio.with_suffix(".TextGrid")
        if beside.exists() and beside.parent.resolve() in (folder, folder / _RECORDINGS_FOLDER):
            raise InputError("might be overwritten. Give an `out` that is not the corpus's folder.", beside)


def remove_earlier_results(out: Path) -> None:
    """So that an utterance which is now skipped keeps no stale TextGrid."""
    try:
        earlier = json.loads((out / _JSON_FILE).read_bytes())["utterances"]
        grids = [_textgrid(out, each["id"]) for each in earlier]
        grids += [_textgrid(out / _RECORDINGS_FOLDER, each["recording"]) for each in earlier]
    except (OSError, ValueError, KeyError, TypeError):
        return
    for path in (*grids, *(out / name for name in (_WORDS_FILE, _PHONES_FILE, DOUBTFUL_FILE, _JSON_FILE))):
        path.unlink(missing_ok=True)


def write_alignments(cepstra: Features, alignments: dict[int, Alignment], out: Path) -> None:
    results = _results(cepstra, alignments)
    _write_textgrids(results, out)
    words = [
        (each.recording, 1 + (each.utterance.channel or 0), word)
        for each in results
        for word in each.alignment.words
    ]
    write_ctm(
        out / _WORDS_FILE,
        (CtmLine(name, side, each.start, each.end, each.word) for name, side, each in words),
    )
    write_ctm(
        out / _PHONES_FILE,
        (
            CtmLine(name, side, each.start, each.end, each.phone)
            for name, side, word in words
            for each in word.phones
        ),
    )
    ranked = sorted(results, key=lambda each: each.alignment.score)
    write_text(out / DOUBTFUL_FILE, "".join(map(_doubt, ranked)))
    rows = ",\n".join(json.dumps(_record(each), ensure_ascii=False, allow_nan=False) for each in results)
    write_text(out / _JSON_FILE, f'{{"format_version": {_JSON_VERSION}, "utterances": [\n{rows}\n]}}\n')


def _is_stretch(utterance: Utterance) -> bool:
    return bool(utterance.start) or utterance.end is not None


def _results(cepstra: Features, alignments: dict[int, Alignment]) -> list[_Aligned]:
    files = sorted({each.audio for each in cepstra.utterances if _is_stretch(each)})
    names = dict(zip(files, utterance_ids(files) if files else (), strict=True))
    lengths = {file: duration(Utterance("", file, "")) for file in files}
    results = []
    for index, alignment in sorted(alignments.items()):
        utterance = cepstra.utterances[index]
        recording = names[utterance.audio] if _is_stretch(utterance) else utterance.id
        length = lengths.get(utterance.audio) or utterance.start + cepstra.durations[index]
        results.append(_Aligned(utterance, alignment, recording, max(length, alignment.words[-1].end)))
    return results


def _textgrid(folder: Path, name: str) -> Path:
    return folder / f"{safe_file_name(name)}.TextGrid"


def _write_textgrids(results: Sequence[_Aligned], out: Path) -> None:
    by_recording: defaultdict[str, list[_Aligned]] = defaultdict(list)
    for each in track(results, "Writing TextGrids", len(results)):
        write_textgrid(_textgrid(out, each.utterance.id), [("", each.alignment)], each.file_seconds)
        if _is_stretch(each.utterance):
            by_recording[each.recording].append(each)
    for name, stretches in by_recording.items():
        turns = [(each.utterance.speaker, each.alignment) for each in stretches]
        length = max(each.file_seconds for each in stretches)
        write_textgrid(_textgrid(out / _RECORDINGS_FOLDER, name), turns, length)


def _doubt(result: _Aligned) -> str:
    found = result.alignment
    place = max(sum(each.start <= found.worst_time for each in found.words) - 1, 0)
    near = " ".join(
        each.word for each in found.words[max(place - _WORDS_QUOTED, 0) : place + _WORDS_QUOTED + 1]
    )
    name = " ".join(result.utterance.id.splitlines())
    return f"{found.score:7.2f}  {name}  at {found.worst_time:.1f} s, near: {near}\n"


def _record(result: _Aligned) -> dict[str, Any]:
    utterance = result.utterance
    return {
        "id": utterance.id,
        "recording": result.recording,
        "audio": str(utterance.audio),
        "speaker": utterance.speaker,
        **_as_json(result.alignment),
    }


def _as_json(alignment: Alignment) -> dict[str, Any]:
    words = [
        {
            "word": word.word,
            "start": word.start,
            "end": word.end,
            "score": word.score,
            "phones": [{"phone": each.phone, "start": each.start, "end": each.end} for each in word.phones],
        }
        for word in alignment.words
    ]
    return {"score": alignment.score, "worst_time": alignment.worst_time, "words": words}


def _from_json(found: dict[str, Any]) -> Alignment:
    words = tuple(
        AlignedWord(**{**word, "phones": tuple(AlignedPhone(**each) for each in word["phones"])})
        for word in found["words"]
    )
    return Alignment(words, found["score"], found["worst_time"])
