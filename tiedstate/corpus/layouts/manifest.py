"""Lists with a row per utterance: CSV, TSV and JSON Lines, as Common Voice, NeMo and LJSpeech write them."""

import dataclasses
import functools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.base.notes import note, quoted
from tiedstate.base.reading import reading_options
from tiedstate.corpus import columns
from tiedstate.corpus.audio import channel_count, sample_rate
from tiedstate.corpus.layouts.files import (
    Listings,
    guess_speakers,
    is_channel,
    on_channel,
    parse_channel,
    parse_gender,
    parse_seconds,
    utterance_ids,
)
from tiedstate.corpus.layouts.tables import Row, Rows, flattened
from tiedstate.corpus.utterance import Seconds, Skipped, Utterance

_MIN_UNITS_PER_SECOND = 500  # from end - start and the duration, which then cannot both be in seconds
_GROUPED = re.compile(r"\d{1,3}(?:([,. '\xa0\u202f])\d{3}(?:\1\d{3})*)?")


def read(rows: Rows, path: Path) -> Iterator[Utterance | Skipped]:
    numbered = list(flattened(rows))
    table = _Table([row for _, row in numbered if not isinstance(row, str)], path)
    utterances = []
    for number, row in numbered:
        try:
            if isinstance(row, str):
                raise ValueError(row)
            utterances.append(table.utterance(row, number))
        except ValueError as error:
            yield Skipped(f"{path.name}:{number}", f"{path}, line {number}: {error}")
    table.note_columns()
    yield from _with_names(utterances)


class _Table:
    """Reads rows, and keeps account of the columns that it took values from."""

    def __init__(self, rows: Sequence[Row], path: Path) -> None:
        self._path, self._listings, self._sample_rate = path, Listings(), functools.cache(sample_rate)
        self._filled = list(
            dict.fromkeys(name for row in rows for name in row if row[name] not in ("", None))
        )
        self._times = functools.cache(columns.time_columns)
        self._used: dict[str, str] = {}  # a role, by the column's name
        self._has_grouped_digits = self._groups_digits(rows)
        self._first_channel = self._channel_base(rows)

    def utterance(self, row: Row, line: int) -> Utterance:
        """Its id and speaker are empty if the row has none."""
        if not (name := self._cell(row, columns.AUDIO, "audio")):
            raise ValueError('the row names no audio file. Give one under "audio", or drop the row.')
        audio = self._listings.listed_audio(name, self._path)
        start, end = self._span(row, line, audio)
        channel = None if self._first_channel is None else self._cell(row, columns.CHANNEL, "channel")
        return Utterance(
            id=self._cell(row, columns.ID, "id") or "",
            audio=audio,
            speaker=self._cell(row, columns.SPEAKER, "speaker") or "",
            text=self._cell(row, columns.TEXT, "text"),
            start=start,
            end=end,
            channel=parse_channel(channel, self._first_channel or 0) if channel else None,
            gender=parse_gender(self._cell(row, columns.GENDER, "gender")),
        )

    def note_columns(self) -> None:
        if not self._used:
            return
        path, roles = self._path, set(self._used.values())
        used = (f'"{name}"' + f" as the {role}" * (name != role) for name, role in self._used.items())
        note("used", path, f"its columns are read: {', '.join(used)}.")
        unknown = [name for name in self._filled if name not in self._used]
        suspects = columns.suspects(unknown, {"start", "end", "speaker", "channel"} - roles)
        if others := [name for name in unknown if name not in suspects]:
            note("ignored", path, f"these columns are not read: {quoted(others)}.")
        if suspects:
            message = (
                f"these columns are not read, and may say who speaks or when: {quoted(suspects)}. "
                "If they do, name them start, end, speaker or channel."
            )
            note("ignored", path, message, matters=True)
        if "text" not in roles:
            note(
                "ignored",
                path,
                'it has no transcripts. If a column holds them, name it "text".',
                matters=True,
            )
        if "end" in roles and "start" not in roles:
            message = (
                'it has ends and no starts, so every row starts at 0. Name the column of starts "start".'
            )
            note("guessed", path, message, matters=True)

    def _cell(self, row: Row, names: Sequence[str], role: str | None = None) -> str | None:
        """The first of these columns that has a value; empty if all are empty, and None if there are none."""
        present = [name for name in names if isinstance(row.get(name), str | int | float)]
        for name in present:
            if cell := _as_text(row[name]):
                if role:
                    self._used.setdefault(name, role)
                return cell
        return "" if present else None

    def _span(self, row: Row, line: int, audio: Path) -> tuple[Seconds, Seconds | None]:
        found = self._times(tuple(name for name in row if row[name] not in ("", None)))
        if "end" in found and "start" not in found and "start" in self._times(tuple(self._filled)):
            message = "a row has an end and no start, so it starts at 0. Write its start."
            note("guessed", self._path, message, line, matters=True)
        # A duration alone only describes the file, and is often rounded.
        if "start" not in found:
            found = {role: column for role, column in found.items() if role != "duration"}
        times = {
            role: self._seconds(cell, column.unit, row, audio)
            for role, column in found.items()
            if (cell := self._cell(row, [column.name], role))
        }
        start, end, duration = times.get("start", 0.0), times.get("end"), times.get("duration")
        if end is None:
            return start, start + duration if duration else None
        if duration and (ratio := (end - start) / duration) > _MIN_UNITS_PER_SECOND:
            unit = "ms" if math.isclose(ratio, 1000, rel_tol=0.2) else "samples"
            note("guessed", self._path, f"its starts and ends are read as {unit}, which its durations show.")
            return start / self._per_second(unit, row, audio), end / self._per_second(unit, row, audio)
        return start, end

    def _seconds(self, cell: str, unit: str | None, row: Row, audio: Path) -> Seconds:
        number, own_unit = columns.split_unit(cell)
        if unit in ("ms", "samples") and self._has_grouped_digits:
            number = re.sub(r"\D", "", number)
        return parse_seconds(number) / self._per_second(own_unit or unit, row, audio)

    def _groups_digits(self, rows: Sequence[Row]) -> bool:
        """Whether the times in small units are written as in "2,250", where others are as in "500"."""
        names = [
            name for name, unit in self._times(tuple(self._filled)).values() if unit in ("ms", "samples")
        ]
        cells = [row[name] for row in rows for name in names if row.get(name) not in ("", None)]
        matches = [isinstance(cell, str) and _GROUPED.fullmatch(cell) for cell in cells]
        is_decimal = all(match and match[1] == "." and match[0].count(".") == 1 for match in matches)
        return all(matches) and not is_decimal

    def _per_second(self, unit: str | None, row: Row, audio: Path) -> float:
        if unit != "samples":
            return 1000 if unit == "ms" else 1
        stated = self._cell(row, columns.SAMPLE_RATE, "sample rate")
        if not (rate := parse_seconds(stated) if stated else self._sample_rate(audio)):
            raise ValueError(f"the times are in samples, and {audio} cannot be read to find their rate.")
        return rate

    def _channel_base(self, rows: Sequence[Row]) -> int | None:
        """The number of the first channel. None if no column names channels: it may name broadcasters."""
        cells = {cell: row for row in rows if (cell := self._cell(row, columns.CHANNEL))}
        channels = set(filter(is_channel, cells))
        if 2 * len(channels) < len(cells):
            return None
        if channels & {"0", "0.0"}:
            return 0
        if channels == {"1"} and reading_options().channel == "auto":
            audio = self._listings.listed_audio(self._cell(cells["1"], columns.AUDIO) or "", self._path)
            message = "its channel 1 is taken for the left. If it is the right, set data.channel=2."
            note("guessed", self._path, message, matters=(channel_count(audio) or 1) > 1)
        return 1


def _as_text(value: str | float) -> str:
    """A table library turns speaker 7 into 7.0 if the column has a gap."""
    return str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()


def _with_names(utterances: list[Utterance]) -> Iterator[Utterance]:
    """Missing ids and speakers follow the file names. Several segments of one file are numbered."""
    files = list(dict.fromkeys(utterance.audio for utterance in utterances))
    names = dict(zip(files, zip(utterance_ids(files), guess_speakers(files), strict=True), strict=True))
    segments = Counter(item.audio for item in utterances if item.is_segment or item.channel is not None)
    seen: Counter[Path] = Counter()
    for utterance in utterances:
        id, speaker = names[utterance.audio]
        seen[utterance.audio] += 1
        if segments[utterance.audio] > 1:
            id = f"{id}-{seen[utterance.audio]:04d}"
        speaker = utterance.speaker or on_channel(speaker, utterance.channel)
        yield dataclasses.replace(utterance, id=utterance.id or id, speaker=speaker)
