"""Transcripts with a row for each utterance and its two times: FAVE's, Audacity's, Whisper's and the like."""

import re
import statistics
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.notes import note, quoted
from tiedstate.base.text import split_records
from tiedstate.corpus import columns as names
from tiedstate.corpus.transcripts.markup import split_labels
from tiedstate.corpus.transcripts.tiers import CLOCK, Interval, TimedText, gather, parse_time

TABLE_SUFFIXES = (".tsv", ".csv")

_TIME = rf"{CLOCK}|\d+(?:[.,]\d+)?"
_RANGE = re.compile(
    rf"[\[(]?({_TIME})s? ?(?:-+>|[-–,]) ?({_TIME})s?(?:[\])]:?| |$) ?(.*)"
)  # "[0.5 --> 2.6] Hello"
_SPACED = re.compile(rf"({_TIME}) ({_TIME}) (.*)")
_HTK_LABEL = re.compile(r"(\d+) (\d+) (\S+)(?: -?\d+\.\d+.*)?")
# Beside the names that a manifest has. A transcript has no column of audio or ids that these could be.
_TEXT = (*names.TEXT, "utterance", "annotation", "content", "label", "word")
_SPEAKER = (*names.SPEAKER, "participant_name", "participantname", "speakername", "spkname", "name")
_TIER = re.compile(r"tier(_.*)?|speaker_?id")
_OTHER_TIMES = {
    "start": re.compile(r"(start|begin|beg|onset|from|[tx]min)_.*"),
    "end": re.compile(r"(end|stop|offset|to|[tx]max)(_.*|time)?"),
}
_LONGEST_UTTERANCE = 100  # whole numbers that lie further apart are not seconds
_FEWEST_IDS = 6  # so many rows with all their names different are named by utterance, and not by speaker
_BAD_ROW = "this row lacks its start or its end. Write them as the other rows do."

Rows = list[tuple[int, list[str]]]  # by line number


class _Columns(NamedTuple):
    start: int
    end: int
    text: int
    speaker: int | None = None
    tier: int | None = None
    duration_unit: float | None = None  # if `end` is a duration: its unit, in those of `start`


def parse(text: str, path: Path) -> TimedText | None:
    """None if it is no such table."""
    lines = text.split("\n")
    for delimiter in filter(text.__contains__, "\t;,|"):
        records = split_records(lines, 0, delimiter)
        rows = [
            (number, [" ".join(cell.split()) for cell in cells]) for number, cells in records if any(cells)
        ]
        for place, (_, header) in enumerate(rows[: names.LINES_ABOVE_HEADER]):
            if columns := _named_columns(header):
                body = [row for row in rows[place + 1 :] if row[1] != header]
                return _timed(body, columns, path, header, delimiter)
        is_surely_a_table = delimiter == "\t" or path.suffix.lower() in TABLE_SUFFIXES
        if (columns := _unnamed_columns(rows)) and (is_surely_a_table or _has_fractions(rows, columns)):
            return _timed(rows, columns, path, [], delimiter)
    spaced = [(number, " ".join(line.split())) for number, line in enumerate(lines, 1) if line.strip()]
    rows = _spaced_rows(spaced, path)
    return _timed(rows, _Columns(0, 1, 2), path, [], " ") if rows else None


def _has_fractions(rows: Rows, columns: _Columns) -> bool:
    """Which tells several rows of times from a spoken "1, 2, go"."""
    ends = [cell for _, cells in rows for cell in cells[columns.end : columns.end + 1]]
    return len(ends) > 1 and not all(map(str.isdecimal, ends))


def _named_columns(header: Sequence[str]) -> _Columns | None:
    cells = list(map(names.column_name, header))

    def first(is_it: Callable[[str], object]) -> int | None:
        return next((place for place, name in enumerate(cells) if is_it(name)), None)

    times = {role: cells.index(column.name) for role, column in names.time_columns(cells).items()}
    start, end = (times.get(role, first(pattern.fullmatch)) for role, pattern in _OTHER_TIMES.items())
    unit = None
    if end is None and "duration" in times and start is not None:
        start_ms, duration_ms = (_is_in_ms(cells[place]) for place in (start, times["duration"]))
        is_stated = names.time_columns(cells)["duration"].unit is not None
        end, unit = times["duration"], 1000.0 ** (start_ms - duration_ms) if is_stated else 1.0
    text, tier = first(_TEXT.__contains__), first(_TIER.fullmatch)
    if start is None or end is None or text is None or start == end:
        return None
    return _Columns(
        start, end, text, first(lambda name: name in _SPEAKER and not _TIER.fullmatch(name)), tier, unit
    )


def _is_in_ms(name: str) -> bool:
    return re.search(r"(?<![a-z])(ms|msecs?|millis[a-z]*)$", name) is not None and "ss_ms" not in name


def _unnamed_columns(rows: Rows) -> _Columns | None:
    """Perhaps a tier and a speaker, then the times, and then the text.

    ELAN may write each time in several forms, and the duration too.
    """
    times = [[parse_time(cell) for cell in cells] for _, cells in rows]
    width = statistics.mode(map(len, times)) if rows else 0
    whole = [row for row in times if len(row) >= width]
    timed = [
        place for place in range(width - 1) if 2 * sum(row[place] is not None for row in whole) > len(rows)
    ]
    whole = [row for row in whole if all(row[place] is not None for place in timed)]
    by_values = {tuple(row[place] or 0.0 for row in whole): place for place in reversed(timed)}
    values = sorted(by_values, key=by_values.__getitem__)
    if len(values) == 1 and timed == [0, 1]:  # Audacity's point labels, which end where they start
        return _Columns(0, 1, 2)
    if len(values) > 2 and all(
        abs(end - start - length) < 0.01 for start, end, length in zip(*values[-3:], strict=True)
    ):
        values.pop()
    if len(values) < 2 or 2 * sum(start <= end for start, end in zip(*values[-2:], strict=True)) <= len(
        whole
    ):
        return None
    start, end = (by_values[column] for column in values[-2:])
    return _Columns(start, end, timed[-1] + 1, min(start - 1, 1) if start else None, 0 if start else None)


def _spaced_rows(lines: Sequence[tuple[int, str]], path: Path) -> Rows:
    """Rows whose times only spaces or brackets set apart. People also say numbers, so this asks for more."""
    if path.suffix.lower() == ".lab" and len(lines) > 1:
        labels = [(number, _HTK_LABEL.fullmatch(line)) for number, line in lines]
        if all(label for _, label in labels):
            return [(number, list(label.groups())) for number, label in labels if label]
    matches = [_RANGE.fullmatch(line) or _SPACED.fullmatch(line) for _, line in lines]
    found = [match for match in matches if match and match[3]]
    is_plain = any(re.search(r"[.:]", match[1] + match[2]) for match in found)
    is_marked = any(match[0].startswith("[") or ">" in match[0][: match.start(2)] for match in found)
    if 2 * len(found) <= len(lines) or not is_plain or not (is_marked or len(found) > 1):
        return []
    return [
        (number, list(match.groups()) if match else [])
        for (number, _), match in zip(lines, matches, strict=True)
    ]


def _timed(rows: Rows, columns: _Columns, path: Path, header: Sequence[str], delimiter: str) -> TimedText:
    def cell(cells: Sequence[str], place: int | None) -> str:
        return cells[place] if place is not None and place < len(cells) else ""

    width = len(header) or columns.text + 1
    faults, found = [], []
    for number, cells in rows:
        start, end = (parse_time(cell(cells, place)) for place in (columns.start, columns.end))
        if start is None or end is None:
            if cell(cells, 0) != "\\":  # Audacity's line of frequencies
                faults.append((number, _BAD_ROW))
            continue
        end = end if columns.duration_unit is None else start + columns.duration_unit * end
        text = cell(cells, columns.text)
        if columns.text == width - 1 and delimiter != "\t":  # a comma in the text may lack its quotes
            text = f"{delimiter} ".join(filter(None, cells[columns.text :]))
        tier, speaker = cell(cells, columns.tier), cell(cells, columns.speaker)
        found.append((tier or speaker, speaker or tier, Interval(start, end, text)))
    _note_other_columns(rows, columns, path, header, delimiter)
    if len({speaker for _, speaker, _ in found}) == len(found) >= _FEWEST_IDS:
        found = [("", "", interval) for *_, interval in found]
    if not any(speaker for _, speaker, _ in found):
        split = split_labels([interval.text for *_, interval in found], path)
        found = [
            (name, name, row[2]._replace(text=text)) for row, (name, text) in zip(found, split, strict=True)
        ]
    per_second = _units_per_second([interval for *_, interval in found], columns, path, header)
    scale = per_second or 1
    tiers = gather(
        (tier, speaker, Interval(start / scale, end / scale, text))
        for tier, speaker, (start, end, text) in found
    )
    return TimedText(tiers, faults, has_times=per_second is not None)


def _note_other_columns(
    rows: Rows, columns: _Columns, path: Path, header: Sequence[str], delimiter: str
) -> None:
    if others := [name for place, name in enumerate(header) if name and place not in columns[:5]]:
        note("ignored", path, f"the columns {quoted(others)} are not read.")
    if not header and delimiter == "\t" and any(any(cells[columns.text + 1 :]) for _, cells in rows):
        problem = f"the columns after the text, which is column {columns.text + 1}, are not read."
        cure = 'If that is wrong, add a header with "start", "end", "speaker" and "text".'
        note("ignored", path, f"{problem} {cure}", matters=True)


def _units_per_second(
    intervals: Sequence[Interval], columns: _Columns, path: Path, header: Sequence[str]
) -> int | None:
    """None if the times may as well be milliseconds as samples."""
    if header and _is_in_ms(names.column_name(header[columns.start])):
        return 1000
    is_htk = path.suffix.lower() == ".lab"
    lengths = [end - start for start, end, _ in intervals]
    are_whole = all(time.is_integer() for interval in intervals for time in interval[:2])
    if not lengths or not are_whole or (statistics.median(lengths) < _LONGEST_UTTERANCE and not is_htk):
        return 1
    if list(header) == ["start", "end", "text"]:
        note("guessed", path, "the times are read as milliseconds, as Whisper writes them.")
        return 1000
    problem = "the times are whole numbers of an unknown unit, so the text is read as one utterance."
    note("ignored", path, f"{problem} To use them, write them in seconds, as in 12.5.", matters=not is_htk)
    return None
