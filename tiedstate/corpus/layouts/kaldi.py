"""Kaldi data folders: `wav.scp`, and optionally `text`, `utt2spk`, `spk2gender` and `segments`.

A command in `wav.scp` is never run. Where it only converts one file, that file is read instead.
"""

import itertools
import re
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_lines
from tiedstate.corpus.layouts.files import Listings, is_audio, parse_gender, parse_seconds
from tiedstate.corpus.utterance import Seconds, Skipped, Utterance

_CONVERTERS = frozenset({"flac", "sox", "sph2pipe", "ffmpeg", "cat"})
_CHANGES_TIMING = re.compile(r"speed|tempo|stretch|trim|pad|silence|reverse|-ss|-to|-af|--(skip|until).*")
_RANGE_OPTIONS = {"sph2pipe": {"-t", "-s"}, "ffmpeg": {"-t"}}
_CHANNEL_OPTIONS = {"sph2pipe": "-c", "sox": "remix"}
_TO_THE_END = -1.0


class _Entry(NamedTuple):
    line: int
    value: str  # the rest of the line, after its key


Table = dict[str, _Entry]


def read(wav_scp: Path) -> Iterator[Utterance | Skipped]:
    listings = Listings()
    recordings = _table(wav_scp)
    texts, speakers, genders, segments = (
        _table(wav_scp.with_name(name)) for name in ("text", "utt2spk", "spk2gender", "segments")
    )
    for id in segments or recordings:
        try:
            recording, start, end = _segment(segments[id], wav_scp) if segments else (id, 0.0, None)
            if recording not in recordings:
                raise InputError(f'has no recording "{recording}". Add it, or correct segments.', wav_scp)
            name, channel = _source(recordings[recording], wav_scp)
        except InputError as error:
            yield Skipped(id, str(error))
            continue
        speaker = _value(speakers, id) or recording
        yield Utterance(
            id,
            listings.listed_audio(name, wav_scp),
            speaker,
            _value(texts, id),
            start=start,
            end=end,
            channel=channel,
            gender=parse_gender(_value(genders, speaker)),
        )
    for id, (line, _) in texts.items():
        if id not in (segments or recordings):
            cure = f"Add it to {'segments' if segments else wav_scp.name}, or drop the line."
            yield Skipped(id, f'{wav_scp.with_name("text")}, line {line}: "{id}" has no audio. {cure}')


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
