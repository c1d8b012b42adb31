"""Kaldi data folders: `wav.scp` or `feats.scp`, and perhaps `text`, `utt2spk`, `spk2gender` and `segments`.

A command in a script file is never run. Where one in `wav.scp` only converts a file, that file is read.
"""

import contextlib
import dataclasses
import functools
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note, quoted
from tiedstate.base.text import read_lines, read_text
from tiedstate.corpus.layouts import pipelines
from tiedstate.corpus.layouts.files import Listings, on_channel, parse_channel, parse_gender, parse_seconds
from tiedstate.corpus.utterance import Seconds, Skipped, StoredMatrix, Utterance

_TO_THE_END = -1.0
_MATRIX = re.compile(r"(?P<file>.+?)(:(?P<offset>\d+))?(\[(?P<rows>[^,]*)(,(?P<columns>.*))?\])?")
_RANGE = re.compile(r"\s*(\d+):(\d+)\s*")


class _Entry(NamedTuple):
    line: int
    value: str  # the rest of the line, after its key


class _Segment(NamedTuple):
    recording: str
    start: Seconds = 0.0
    end: Seconds | None = None
    channel: int | None = None


Table = dict[str, _Entry]


class _Labels(NamedTuple):
    texts: Table
    speakers: Table
    genders: Table

    @classmethod
    def of(cls, folder: Path) -> "_Labels":
        return cls(*(_table(folder / name) for name in ("text", "utt2spk", "spk2gender")))

    def added_to(self, utterance: Utterance) -> Utterance:
        speaker = _value(self.speakers, utterance.id) or utterance.speaker
        text = _value(self.texts, utterance.id) if utterance.text is None else utterance.text
        gender = parse_gender(_value(self.genders, speaker))
        return dataclasses.replace(utterance, speaker=speaker, text=text, gender=gender)

    def note_gaps(self, ids: Table, folder: Path) -> None:
        if self.speakers and (lacking := [id for id in ids if not _value(self.speakers, id)]):
            message = f"it lacks {quoted(lacking)}, whose recordings serve as their speakers. Add them."
            note("guessed", folder / "utt2spk", message, matters=True)

    def unlisted(self, ids: Table, listing: Path, lack: str) -> Iterator[Skipped]:
        for id, (line, _) in self.texts.items():
            if id not in ids:
                cure = f"Add it to {listing.name}, or drop the line."
                yield Skipped(id, f'{listing.with_name("text")}, line {line}: "{id}" has no {lack}. {cure}')


def read(wav_scp: Path) -> Iterator[Utterance | Skipped]:
    listings, labels = Listings(), _Labels.of(wav_scp.parent)
    recordings, segments = _table(wav_scp), _table(wav_scp.with_name("segments"))
    source = functools.cache(functools.partial(_source, wav_scp=wav_scp, listings=listings))
    for id in segments or recordings:
        try:
            recording, start, end, channel = _segment(segments[id], wav_scp) if segments else _Segment(id)
            if recording not in recordings:
                raise InputError(f'has no recording "{recording}". Add it, or correct segments.', wav_scp)
            audio, chosen = source(recordings[recording])
            if channel and chosen is not None:
                problem = "leaves one channel, and segments asks for another. Choose it in one place."
                raise InputError(problem, wav_scp, recordings[recording].line)
        except InputError as error:
            yield Skipped(id, str(error))
            continue
        speaker, channel = on_channel(recording, channel), channel if chosen is None else chosen
        yield labels.added_to(Utterance(id, audio, speaker, start=start, end=end, channel=channel))
    named = {entry.value.split()[0] for entry in segments.values() if entry.value}
    if segments and (unused := [recording for recording in recordings if recording not in named]):
        note("ignored", wav_scp, f"{len(unused):,} recordings are in no segment: {quoted(unused)}.")
    labels.note_gaps(segments or recordings, wav_scp.parent)
    listing = wav_scp.with_name("segments") if segments else wav_scp
    yield from labels.unlisted(segments or recordings, listing, "audio")


def read_features(feats_scp: Path) -> Iterator[Utterance | Skipped]:
    """An utterance's times count from its own first frame, as in Kaldi's alignments."""
    entries, labels, hop = _table(feats_scp), _Labels.of(feats_scp.parent), _frame_shift(feats_scp)
    durations, segments = (_table(feats_scp.with_name(name)) for name in ("utt2dur", "segments"))
    find = functools.cache(functools.partial(Listings().listed_audio, listing=feats_scp))
    for id, entry in entries.items():
        try:
            matrix = _matrix(entry, feats_scp, find)
            recording, start, end, _ = _segment(segments[id], feats_scp) if id in segments else _Segment(id)
        except InputError as error:
            yield Skipped(id, str(error))
            continue
        seconds = end and end - start
        with contextlib.suppress(ValueError):
            seconds = parse_seconds(_value(durations, id))
        matrix = dataclasses.replace(matrix, hop=hop, seconds=seconds)
        yield labels.added_to(Utterance(id, matrix.path, recording, matrix=matrix))
    labels.note_gaps(entries, feats_scp.parent)
    yield from labels.unlisted(entries, feats_scp, "features")


def labelled(found: Iterable[Utterance | Skipped], files: Sequence[Path]) -> Iterator[Utterance | Skipped]:
    """With what `text`, `utt2spk` and `spk2gender` say of them, in the folder that holds all the files."""
    labels = _Labels.of(Path(os.path.commonpath({file.absolute().parent for file in files})))
    return (entry if isinstance(entry, Skipped) else labels.added_to(entry) for entry in found)


def _frame_shift(feats_scp: Path) -> Seconds | None:
    if not (path := feats_scp.with_name("frame_shift")).is_file():
        return None
    try:
        return parse_seconds(read_text(path).strip())
    except ValueError as error:
        raise InputError(str(error), path) from None


def _matrix(row: _Entry, feats_scp: Path, find: Callable[[str], Path]) -> StoredMatrix:
    def span(text: str | None) -> tuple[int, int | None]:
        if (text or "").strip() in ("", ":"):
            return 0, None
        if not (ends := _RANGE.fullmatch(text or "")):
            raise InputError('a range must be as in "[0:99]" or "[0:99,0:12]".', feats_scp, row.line)
        return int(ends[1]), int(ends[2]) + 1

    if "|" in row.value:
        raise InputError("commands are never run. Write the result with copy-feats.", feats_scp, row.line)
    if not (parts := _MATRIX.fullmatch(row.value)):
        raise InputError(
            'names no matrix. Write one after the id, as in "utt1 a.ark:5".', feats_scp, row.line
        )
    offsets = (int(parts["offset"] or 0),)
    return StoredMatrix(find(parts["file"]), "kaldi", offsets, span(parts["rows"]), span(parts["columns"]))


def _table(path: Path) -> Table:
    table: Table = {}
    for number, line in read_lines(path) if path.is_file() else ():
        key = line.split(maxsplit=1)[0]
        value = line.removeprefix(key).strip()
        earlier_line, earlier = table.setdefault(key, _Entry(number, value))
        if earlier != value:
            raise InputError(f'"{key}" is also on line {earlier_line}. Remove or rename one.', path, number)
    return table


def _value(table: Table, key: str) -> str | None:
    return table[key].value if key in table else None


def _segment(row: _Entry, wav_scp: Path) -> _Segment:
    try:
        recording, start, end, *rest = row.value.split()
        channel = parse_channel(" ".join(rest), first=0) if rest else None
        stop = parse_seconds(end)
        return _Segment(recording, parse_seconds(start), None if stop == _TO_THE_END else stop, channel)
    except ValueError:
        problem = (
            'a segment needs a recording and two times in seconds, as in "utt1 rec1 0.5 2.25". '
            "A channel, from 0, may follow."
        )
        raise InputError(problem, wav_scp.with_name("segments"), row.line) from None


def _source(row: _Entry, wav_scp: Path, listings: Listings) -> tuple[Path, int | None]:
    """The file and the channel that a line of wav.scp names."""
    line, entry = row
    if not entry:
        raise InputError('names no audio. Write it after the id, as in "utt1 audio/1.wav".', wav_scp, line)
    if not entry.endswith("|"):
        return listings.listed_audio(entry.strip('"'), wav_scp), None
    try:
        return pipelines.read(entry, listings, wav_scp, line)
    except ValueError as error:
        raise InputError(str(error), wav_scp, line) from None
