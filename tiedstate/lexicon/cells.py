"""A lexicon's lines, cut into a word and the cells or fields after it."""

import re
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from tiedstate.base.notes import note
from tiedstate.base.text import split_cells
from tiedstate.lexicon.phones import are_phones

Line = tuple[int, str]

DECIMAL = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.)([eE][-+]?\d+)?|\d+[eE]-\d+")
HTK_OUTPUT_SYMBOL = re.compile(r"\[\S*\]")
DELIMITERS = "\t;,|"
NAME_COLUMNS = "To be sure, put tabs between the columns, and name them word and phones in a first line."

_SAMPLE = 1000  # rows that show what a column holds
_MAX_FIRST_PHONE_LENGTH = 2.2  # characters, on average; words are longer


class SplitLine(NamedTuple):
    line: int
    word: str
    rest: list[str]


def as_table(lines: list[Line], path: Path) -> list[SplitLine]:
    """There are no rows if only single spaces part the fields."""
    rows = _split(lines)
    if not rows:
        return []
    has_late_tabs = False
    if _has_phones_first(rows[:_SAMPLE]):
        note("guessed", path, f"the phones are taken to stand before the words. {NAME_COLUMNS}", matters=True)
        rows = [[*row[1:2], row[0], *row[2:]] for row in rows]
    elif _has_row_numbers(rows):
        note("guessed", path, f"the first column is taken to number the rows. {NAME_COLUMNS}", matters=True)
        rows = [row[1:] for row in rows]
    else:
        has_late_tabs = all(" " in row[0] for row in rows) and not are_phones([row[-1] for row in rows])
    table = []
    for (number, _), (word, *rest) in zip(lines, rows, strict=True):
        head, _, tail = word.partition(" ")
        if tail and (has_late_tabs or not any(rest) or _is_annotation(tail.split(" ")[0])):
            word, rest = head, [tail, *rest]
        table.append(SplitLine(number, headword(word), rest))
    _note_undivided_lines(table, [len(row) == 1 for row in rows], path)
    return table


def as_fields(lines: list[Line]) -> list[SplitLine]:
    """Of lines that spaces divide. A word goes on to a tab or over a no-break space, unless phones follow."""
    table = []
    for number, line in lines:
        word, _, rest = line.partition("\t" if "\t" in line else " ")
        table.append(SplitLine(number, headword(word), rest.split()))
    spaced = {place: parts for place, row in enumerate(table) if len(parts := row.word.split()) > 1}
    phones = {field for row in table for field in row.rest} if spaced else set()
    for place, (word, *fields) in spaced.items():
        row = table[place]
        are_known = 2 * sum(field in phones or _is_annotation(field) for field in fields) > len(fields)
        if not row.rest or are_known or 2 * len(spaced) > len(table) > 1:
            table[place] = SplitLine(row.line, word, fields + row.rest)
    return table


def headword(cell: str) -> str:
    """Other white space than ASCII's may be part of a word, or all of it."""
    return cell if cell.isalnum() else re.sub("[ \t]+", " ", cell.strip() or cell)


def _split(lines: list[Line]) -> list[list[str]]:
    texts = [line for _, line in lines]
    if not texts or 2 * sum("\t" in line for line in texts) > len(texts):
        is_quoted = all(line.startswith('"') for line in texts)
        rows = [split_cells(line, "\t") if is_quoted else line.split("\t") for line in texts]
    elif delimiter := next((mark for mark in DELIMITERS[1:] if _is_delimiter(mark, texts)), None):
        rows = [split_cells(line, delimiter) for line in texts]
    elif all("  " in line for line in texts):  # as in CMUdict
        rows = [line.split("  ", 1) for line in texts]
        rows = rows if 0 < 2 * sum(" " in row[0] for row in rows) < len(rows) else []
    else:
        rows = []
    return [[cell.strip(" ") for cell in row] for row in rows]


def _is_delimiter(mark: str, lines: Sequence[str]) -> bool:
    """A line of a plain lexicon may have a comma too, but not every line. A decimal comma does not count."""
    between_cells = re.compile(rf"(?<=\D)[{mark}]|(?<=.)[{mark}](?!\d)")
    return all(map(between_cells.search, lines))


def _has_phones_first(rows: list[list[str]]) -> bool:
    first, second = [row[0] for row in rows], [" ".join(row[1:2]) for row in rows]
    return (
        all(first)
        and are_phones(first)
        and fmean(len(cell.split(" ")[0]) for cell in first) <= _MAX_FIRST_PHONE_LENGTH
        and not any(are_phones([" ".join(row[place : place + 1]) for row in rows]) for place in (1, 2))
        and 2 * sum(" " in cell for cell in first) > len(rows)
        and not any(map(_is_annotation, second))
    )


def _has_row_numbers(rows: list[list[str]]) -> bool:
    return (
        all(len(row) > 2 and row[0].isdigit() and not _is_annotation(row[1]) for row in rows)
        and not are_phones([row[1] for row in rows])
        and any(are_phones([row[place] for row in rows]) for place in (2, -1))
    )


def _is_annotation(field: str) -> bool:
    return bool(DECIMAL.fullmatch(field) or HTK_OUTPUT_SYMBOL.fullmatch(field))


def _note_undivided_lines(table: list[SplitLine], undivided: list[bool], path: Path) -> None:
    """A line of one cell is read as a word and its phones, but may be a title or a word that has none."""
    rows = list(zip(table, undivided, strict=True)) if any(undivided) else []
    known = {symbol for row, alone in rows if not alone for cell in row.rest for symbol in cell.split()}
    for row, alone in rows:
        if alone and row.rest and known.isdisjoint(row.rest[0].split()):
            message = (
                f'"{row.rest[0]}" is taken for the phones of "{row.word}", but no other line has them. '
                "Put a tab before the phones, or remove the line."
            )
            note("guessed", path, message, row.line, matters=True)
