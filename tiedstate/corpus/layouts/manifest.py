"""Lists with a row per utterance: CSV, TSV and JSON Lines, as Common Voice, NeMo and LJSpeech write them."""

import dataclasses
import logging
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.corpus.layouts.files import (
    Listings,
    guess_speakers,
    parse_gender,
    parse_seconds,
    utterance_ids,
)
from tiedstate.corpus.layouts.tables import Row, Rows
from tiedstate.corpus.utterance import Seconds, Skipped, Utterance

AUDIO_COLUMNS = (
    *("audio", "audio_filepath", "audio_path", "audio_file", "path", "wav", "wav_path", "wav_filename"),
    *("file", "file_name", "filename", "file_path", "filepath"),
)
_TEXT_COLUMNS = ("normalized_text", "text", "sentence", "transcript", "transcription", "words", "wrd")
_SPEAKER_COLUMNS = ("speaker", "speaker_id", "client_id", "spk_id", "spk")
_ID_COLUMNS = ("id", "utterance_id", "utt_id", "utterance")
_START_COLUMNS = ("start", "start_time", "offset", "begin")
_END_COLUMNS = ("end", "end_time")
_log = logging.getLogger(__name__)


def read(rows: Rows, path: Path) -> Iterator[Utterance | Skipped]:
    listings = Listings()
    utterances = []
    for number, row in rows:
        try:
            if isinstance(row, str):
                raise ValueError(row)
            utterances.append(_utterance(row, path, listings))
        except ValueError as error:
            yield Skipped(f"{path.name}:{number}", f"{path}, line {number}: {error}")
    if utterances and all(utterance.text is None for utterance in utterances):
        _log.warning("%s has no transcripts. Their column may be called %s.", path, ", ".join(_TEXT_COLUMNS))
    yield from _with_names(utterances)


def _utterance(row: Row, path: Path, listings: Listings) -> Utterance:
    """Its id and speaker are empty if the row has none."""
    if not (audio := _cell(row, AUDIO_COLUMNS)):
        raise ValueError('the row names no audio file. Give one under "audio", or drop the row.')
    start, end = _time(row, _START_COLUMNS), _time(row, _END_COLUMNS)
    # A duration alone only describes the file, and is often rounded.
    if start is not None and end is None and (duration := _time(row, ("duration",))):
        end = start + duration
    return Utterance(
        id=_cell(row, _ID_COLUMNS) or "",
        audio=listings.listed_audio(audio, path),
        speaker=_cell(row, _SPEAKER_COLUMNS) or "",
        text=_cell(row, _TEXT_COLUMNS),
        start=start or 0.0,
        end=end,
        gender=parse_gender(_cell(row, ("gender", "sex"))),
    )


def _cell(row: Row, names: Sequence[str]) -> str | None:
    """The first of these columns that has a value; empty if all are empty, and None if there are none."""
    values = [str(row[name]).strip() for name in names if isinstance(row.get(name), str | int | float)]
    return next(filter(None, values), "") if values else None


def _time(row: Row, names: Sequence[str]) -> Seconds | None:
    return parse_seconds(cell) if (cell := _cell(row, names)) else None


def _with_names(utterances: list[Utterance]) -> Iterator[Utterance]:
    """Missing ids and speakers follow the file names. Several segments of one file are numbered."""
    files = list(dict.fromkeys(utterance.audio for utterance in utterances))
    names = dict(zip(files, zip(utterance_ids(files), guess_speakers(files), strict=True), strict=True))
    segments = Counter(utterance.audio for utterance in utterances if utterance.start or utterance.end)
    seen: Counter[Path] = Counter()
    for utterance in utterances:
        id, speaker = names[utterance.audio]
        seen[utterance.audio] += 1
        if segments[utterance.audio] > 1:
            id = f"{id}-{seen[utterance.audio]:04d}"
        yield dataclasses.replace(utterance, id=utterance.id or id, speaker=utterance.speaker or speaker)
