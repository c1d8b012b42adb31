"""The rows of a CSV, TSV or JSON Lines file, by column name."""

import csv
import difflib
import itertools
import json
import re
import statistics
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.text import MAX_LINE_CHARACTERS, read_lines, read_text, split_cells, split_records
from tiedstate.corpus import columns
from tiedstate.corpus.layouts.files import is_audio

Row = dict[str, Any]
Rows = Iterator[tuple[int, Row | str]]  # a line number, with the row or with what is wrong with it

_DELIMITERS = "\t,;|"
_LISTS = ("segments", "utterances", "audios", "data")
_ROWS_SAMPLED = 100
_ALIKE = 0.5
_BARRED_ROW = re.compile(r"[^|,\t]+\|.*")


def json_rows(path: Path) -> Rows:
    """An object on each line, or one array of objects, whose places then serve as line numbers."""
    lines = read_lines(path)
    first = list(itertools.islice(lines, 1))
    if first and (first[0][1].startswith("[") or first[0][1] == "{"):
        try:
            whole = json.loads(read_text(path))
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not JSON: {error}. Write one object on each line.", path) from None
        if isinstance(whole, dict) and all(_is_object(row) and "wav" in row for row in whole.values()):
            whole = [{"id": id, **row} for id, row in whole.items()]  # as SpeechBrain writes it
        yield from enumerate(map(_json_row, whole if isinstance(whole, list) else [whole]), 1)
        return
    for number, line in itertools.chain(first, lines):
        try:
            yield number, _json_row(json.loads(line.removesuffix(",")))
        except (ValueError, RecursionError):
            yield number, "the line is not JSON. Write one whole object on each line."


def _json_row(value: object) -> Row | str:
    if not isinstance(value, dict):
        return 'this is not a JSON object such as {"audio": "1.wav", "text": "hello"}.'
    return {columns.column_name(name): cell for name, cell in value.items()}


def flattened(rows: Rows) -> Rows:
    """Nested objects become columns, such as "audio_path", and a list of segments becomes a row for each."""
    for number, row in rows:
        if isinstance(row, str):
            yield number, row
        else:
            yield from ((number, part) for part in _parts(row, {}))


def _parts(row: Row, outer: Row) -> Iterator[Row]:
    flat = outer | _flat(row)
    if not any(flat.get(name) for name in columns.TEXT):
        for name in _LISTS:
            if isinstance(parts := flat.get(name), list) and parts and all(map(_is_object, parts)):
                shared = {
                    key: cell for key, cell in flat.items() if key not in (name, "duration", *columns.ID)
                }
                yield from (inner for part in parts for inner in _parts(part, shared))
                return
    yield flat


def _is_object(value: object) -> bool:
    return isinstance(value, dict)


def _flat(row: Row) -> Row:
    flat: Row = {}
    for name, cell in row.items():
        if _is_object(cell):
            flat |= {columns.column_name(f"{name}_{key}"): inner for key, inner in cell.items()}
        else:
            flat[columns.column_name(name)] = cell
    return flat


def delimited_rows(path: Path) -> Rows:
    """The header is the first line that names a column of audio, and shows the delimiter."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    lines = read_text(path).split("\n")
    for place, line in enumerate(lines[: columns.LINES_ABOVE_HEADER]):
        cells = {candidate: split_cells(line, candidate) for candidate in _DELIMITERS}
        delimiter = max(cells, key=lambda candidate: len(cells[candidate]))
        header = list(map(columns.column_name, cells[delimiter]))
        if set(header) & set(columns.AUDIO) and not any(is_audio(Path(cell)) for cell in cells[delimiter]):
            if any(map(str.strip, lines[:place])):
                note("ignored", path, "what is above the header is not read.", place + 1)
            return _named(split_records(lines, place + 1, delimiter), header)
    first = next(filter(str.strip, lines), "")
    if _BARRED_ROW.fullmatch(first):
        return _unnamed(lines, "|", path)
    if "\t" in first and is_audio(Path(first.partition("\t")[0])):
        return _unnamed(lines, "\t", path)
    raise InputError(
        'has no header that names the audio column. Start it with a line such as "audio,text,speaker".', path
    )


def _named(records: Iterator[tuple[int, list[str]]], header: list[str]) -> Rows:
    names = [name or f"column_{place + 1}" for place, name in enumerate(header)]
    names = [f"{name}_{place + 1}" if name in names[:place] else name for place, name in enumerate(names)]
    for number, cells in records:
        if any(cells[len(header) :]):
            yield number, f"{len(cells)} cells for {len(header)} columns. Put quotes around text with commas."
        elif 0 < len(cells) < len(header) and cells[-1].startswith('"') and cells[-1].count('"') == 1:
            yield number, "the row ends inside quotes, before its last columns. Keep each row on one line."
        elif any(cells) and list(map(columns.column_name, cells)) != header:
            yield number, dict(zip(names, cells, strict=False))


def _unnamed(lines: list[str], delimiter: str, path: Path) -> Rows:
    """A recording and then its words, and perhaps a speaker before or after them, as for speech synthesis."""
    rows = {
        number: _unquoted([cell.strip() for cell in line.split(delimiter)])
        for number, line in enumerate(lines, 1)
        if line.strip(delimiter + " ")
    }
    text, speaker = _guess_columns([cells for cells in rows.values() if cells[0] and cells[1:]], path)
    for number, cells in rows.items():
        if cells[0] and cells[1:]:
            words = next(filter(None, (cells[place] for place in text if place < len(cells))), "")
            name = cells[speaker] if speaker and speaker < len(cells) else "reader"
            yield number, {"audio": cells[0].strip('"'), "text": words, "speaker": name}
        else:
            yield number, 'the row needs a recording and its words, as in "LJ001-0001|Printing".'


def _unquoted(cells: list[str]) -> list[str]:
    """Quotes are part of the text, unless a spreadsheet put them around every cell."""
    is_quoted = all(len(cell) > 1 and cell[0] == cell[-1] == '"' for cell in cells)
    return [cell[1:-1].replace('""', '"') for cell in cells] if is_quoted else cells


def _guess_columns(rows: list[list[str]], path: Path) -> tuple[tuple[int, ...], int | None]:
    """The places of the text, in order of preference, and that of the speaker."""
    sample = rows[:: 1 + len(rows) // _ROWS_SAMPLED]
    by_place = dict(enumerate(itertools.zip_longest(*sample, fillvalue="")))
    cells = {place: list(filter(None, column)) for place, column in by_place.items() if place and any(column)}
    if len(cells) < 2:
        return tuple(cells), None
    if 1 in cells and 2 in cells and _are_alike(by_place[1], by_place[2]):  # LJSpeech's third is normalised
        text, others = [2, 1], [place for place in cells if place > 2]
    else:
        best, *others = sorted(cells, key=lambda place: _wordiness(cells[place]), reverse=True)
        text = [best]
    labels = [place for place in sorted(others) if _are_labels(cells[place])]
    speaker = next((place for place in labels or sorted(others) if _wordiness(cells[place])[1] < 3), None)
    is_clear = labels == sorted(others) and (len(text) > 1 or _wordiness(cells[text[0]])[1] >= 2)
    message = (
        f"it has no header, so column {text[0] + 1} is taken as the text"
        f"{f' and column {speaker + 1} as the speaker' if speaker else ''}. "
        'If that is wrong, start it with a line such as "audio|speaker|text".'
    )
    note("guessed", path, message, matters=not is_clear)
    return tuple(text), speaker


def _are_alike(first: Sequence[str], second: Sequence[str]) -> bool:
    pairs = [(one.casefold(), other.casefold()) for one, other in zip(first, second, strict=True) if other]
    return statistics.median(difflib.SequenceMatcher(None, *pair).ratio() for pair in pairs) > _ALIKE


def _wordiness(cells: Sequence[str]) -> tuple[bool, float, float]:
    """Whether a column has letters, and a cell's mean number of words, and of bytes."""
    words = statistics.mean(len(cell.split()) for cell in cells)
    return any(map(str.isalpha, "".join(cells))), words, statistics.mean(len(cell.encode()) for cell in cells)


def _are_labels(cells: Sequence[str]) -> bool:
    return all(map(str.isdecimal, cells)) or len(set(cells)) <= len(cells) / 2
