"""The rows of a CSV, TSV or JSON Lines file, by column name."""

import csv
import itertools
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from tiedstate.base.errors import InputError
from tiedstate.base.text import MAX_LINE_CHARACTERS, read_lines, read_text, split_cells, split_records

Row = dict[str, Any]
Rows = Iterator[tuple[int, Row | str]]  # a line number, with the row or with what is wrong with it

_DELIMITERS = "\t,;|"
_LINES_ABOVE_HEADER = 10
_LJSPEECH_ROW = re.compile(r"[^|,\t]+\|.*")


def json_rows(path: Path) -> Rows:
    """An object on each line, or one array of objects, whose places then serve as line numbers."""
    lines = read_lines(path)
    first = list(itertools.islice(lines, 1))
    if first and (first[0][1].startswith("[") or first[0][1] == "{"):
        try:
            whole = json.loads(read_text(path))
        except (ValueError, RecursionError) as error:
            raise InputError(f"is not JSON: {error}. Write one object on each line.", path) from None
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
    return {_column_name(name): cell for name, cell in value.items()}


def delimited_rows(path: Path, key_columns: Collection[str]) -> Rows:
    """The header is the first line that names one of `key_columns`, and shows the delimiter."""
    csv.field_size_limit(max(csv.field_size_limit(), MAX_LINE_CHARACTERS))
    lines = read_text(path).split("\n")
    for place, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        headers = {
            candidate: list(map(_column_name, split_cells(line, candidate))) for candidate in _DELIMITERS
        }
        delimiter = max(headers, key=lambda candidate: len(headers[candidate]))
        if any(name in key_columns for name in headers[delimiter]):
            return _named(split_records(lines, place + 1, delimiter), headers[delimiter])
    if _LJSPEECH_ROW.fullmatch(next(filter(str.strip, lines), "")):
        return _ljspeech_rows(lines)
    raise InputError(
        f'has no header that names the audio column. Start it with a line such as "audio,text,speaker". '
        f"The column may be called {', '.join(key_columns)}.",
        path,
    )


def _column_name(cell: str) -> str:
    return re.sub(r"[\s-]+", "_", cell.strip().lower())


def _named(records: Iterator[tuple[int, list[str]]], header: list[str]) -> Rows:
    for number, cells in records:
        if any(cells[len(header) :]):
            yield number, f"{len(cells)} cells for {len(header)} columns. Put quotes around text with commas."
        elif any(cells) and list(map(_column_name, cells)) != header:
            yield number, dict(zip(header, cells, strict=False))


def _ljspeech_rows(lines: list[str]) -> Rows:
    """`id|text|normalised text`, all read by one speaker."""
    for number, line in enumerate(lines, 1):
        name, *texts = (cell.strip() for cell in line.split("|"))
        if name and texts:
            text = next(filter(None, reversed(texts[:2])), "")
            yield number, {"audio": name.strip('"'), "text": text, "speaker": "reader"}
        elif name or any(texts):
            yield number, 'the row needs a recording and its words, as in "LJ001-0001|Printing".'
