"""Kaldi data folders: `wav.scp` or `feats.scp`, and perhaps `text`, `utt2spk`, `spk2gender` and `segments`.

A command in a script file is never run. Where one in `wav.scp` only converts a file, that file is read.
"""

import contextlib
import dataclasses
import functools
import itertools
import os
import re
import shlex
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_lines, read_text
from tiedstate.corpus.layouts.files import Listings, is_audio, parse_gender, parse_seconds
from tiedstate.corpus.utterance import Seconds, Skipped, StoredMatrix, Utterance

_CONVERTERS = frozenset({"flac", "sox", "sph2pipe", "ffmpeg", "cat"})
_CHANGES_TIMING = re.compile(r"speed|tempo|stretch|trim|pad|silence|reverse|-ss|-to|-af|--(skip|until).*")
_RANGE_OPTIONS = {"sph2pipe": {"-t", "-s"}, "ffmpeg": {"-t"}}
_CHANNEL_OPTIONS = {"sph2pipe": "-c", "sox": "remix"}
_TO_THE_END = -1.0
_MATRIX = re.compile(r"(?P<file>.+?)(:(?P<offset>\d+))?(\[(?P<rows>[^,]*)(,(?P<columns>.*))?\])?")
_RANGE = re.compile(r"\s*(\d+):(\d+)\s*")


class _Entry(NamedTuple):
    line: int
    value: str  # the rest of the line, after its key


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

    def unlisted(self, ids: Table, listing: Path, lack: str) -> Iterator[Skipped]:
        for id, (line, _) in self.texts.items():
            if id not in ids:
                cure = f"Add it to {listing.name}, or drop the line."
                yield Skipped(id, f'{listing.with_name("text")}, line {line}: "{id}" has no {lack}. {cure}')


def read(wav_scp: Path) -> Iterator[Utterance | Skipped]:
    listings, labels = Listings(), _Labels.of(wav_scp.parent)
    recordings, segments = _table(wav_scp), _table(wav_scp.with_name("segments"))
    for id in segments or recordings:
        try:
            recording, start, end = _segment(segments[id], wav_scp) if segments else (id, 0.0, None)
            if recording not in recordings:
                raise InputError(f'has no recording "{recording}". Add it, or correct segments.', wav_scp)
            name, channel = _source(recordings[recording], wav_scp)
        except InputError as error:
            yield Skipped(id, str(error))
            continue
        audio = listings.listed_audio(name, wav_scp)
        yield labels.added_to(Utterance(id, audio, recording, start=start, end=end, channel=channel))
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
            recording, start, end = _segment(segments[id], feats_scp) if id in segments else (id, 0.0, None)
        except InputError as error:
            yield Skipped(id, str(error))
            continue
        seconds = end and end - start
        with contextlib.suppress(ValueError):
            seconds = parse_seconds(_value(durations, id))
        matrix = dataclasses.replace(matrix, hop=hop, seconds=seconds)
        yield labels.added_to(Utterance(id, matrix.path, recording, matrix=matrix))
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


def _segment(row: _Entry, wav_scp: Path) -> tuple[str, Seconds, Seconds | None]:
    try:
        recording, start, end = row.value.split()
        stop = parse_seconds(end)
        return recording, parse_seconds(start), None if stop == _TO_THE_END else stop
    except ValueError:
        problem = 'a segment needs a recording and two times in seconds, as in "utt1 rec1 0.5 2.25".'
        raise InputError(problem, wav_scp.with_name("segments"), row.line) from None


def _source(row: _Entry, wav_scp: Path) -> tuple[str, int | None]:
    """The file and the channel that a line of wav.scp names."""
    line, entry = row
    if not entry:
        raise InputError('names no audio. Write it after the id, as in "utt1 audio/1.wav".', wav_scp, line)
    if not entry.endswith("|"):
        return entry.strip('"'), None
    try:
        stages = [shlex.split(stage) for stage in entry.removesuffix("|").split("|")]
    except ValueError:
        stages = []
    files = [word for stage in stages for word in stage[1:] if is_audio(Path(word))]
    if len(files) != 1 or not all(map(_only_converts, stages)):
        problem = (
            "commands are never run, and this one does more than convert a file. Name its result instead."
        )
        raise InputError(problem, wav_scp, line)
    channels = [
        int(value) - 1
        for program, *arguments in stages
        for option, value in itertools.pairwise(arguments)
        if option == _CHANNEL_OPTIONS.get(Path(program).stem) and value.isdecimal()
    ]
    return files[0], channels[0] if channels else None


def _only_converts(command: list[str]) -> bool:
    program = Path(command[0]).stem if command else ""
    ranges = _RANGE_OPTIONS.get(program, set())
    return program in _CONVERTERS and not any(
        _CHANGES_TIMING.fullmatch(word) or word in ranges for word in command
    )
