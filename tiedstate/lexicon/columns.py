"""The fields of a lexicon's lines: which is the word, which are numbers and which are phones."""

import re
from collections.abc import Iterable
from pathlib import Path
from statistics import mode
from typing import NamedTuple

from tiedstate.base.notes import note, quoted
from tiedstate.base.text import split_cells
from tiedstate.lexicon.cells import (
    DECIMAL,
    DELIMITERS,
    HTK_OUTPUT_SYMBOL,
    NAME_COLUMNS,
    Line,
    SplitLine,
    as_fields,
    as_table,
    headword,
)
from tiedstate.lexicon.phones import are_phones, is_unspaced_ipa
from tiedstate.lexicon.text import VARIANT_NUMBER

_COMMENT_LINE = re.compile(r";;;|##|#\s|#$|//")
_TRAILING_COMMENT = re.compile(r"\s#\s+[a-z]{3}.*")  # as in CMUdict; a bare "#" may be a phone
_DIGIT_PHONE = re.compile(r"[0-9][:~]?")  # as in SAMPA
_MAX_NUMBERS = 4  # probability, pause, and two corrections for the silence before the word
_HEADINGS = {
    "word": re.compile(r"(head)?words?|orth(ography)?|graphemes?|spelling|entry|token|form"),
    "phones": re.compile(
        r"phones|phonemes|pron(unciations?)?|(phonetic )?transcription|ipa|arpabet|(x.)?sampa"
    ),
    "probability": re.compile(r"prob(ability)?"),
    "pause": re.compile(r"pause"),
}
_HEADER_LINES = 5  # a title may stand above the header
_SAMPLE = 1000  # rows that show what a column holds
_PARTS_OF_SPEECH = frozenset(
    """ADJ ADP ADV AUX CCONJ CONJ DET INTJ NOUN NUM PART PREP PRON PROPN SCONJ VERB
    CC DT IN JJ NN NNP NNS PRP RB VB VBD VBG VBN VBP VBZ""".split()  # noqa: SIM905
)


class Row(NamedTuple):
    """`numbers` start with the probability and the pause."""

    line: int
    word: str
    numbers: list[str]
    phones: list[str]


def read_rows(lines: Iterable[Line], path: Path) -> list[Row]:
    """A row for each line but comments, headers, and words that HTK would not print."""
    lines = [
        (number, _TRAILING_COMMENT.sub("", line) if "#" in line else line)
        for number, line in lines
        if not _COMMENT_LINE.match(line.lstrip()) and line.strip().strip(f'{DELIMITERS}" ')
    ]
    for place, (number, line) in enumerate(lines[:_HEADER_LINES]):
        for delimiter in f"{DELIMITERS} ":
            headings = [_heading(cell) for cell in split_cells(line.rstrip(delimiter), delimiter)]
            if "word" in headings and "phones" in headings:
                if place:
                    note("ignored", path, "the lines above this header are taken for a title.", number)
                body = [(number, text) for number, text in lines[place:] if text != line]
                if delimiter == " " or headings == ["word", "phones"]:  # which says nothing new
                    return read_rows(body, path)
                return _named_rows(lines[place], body, delimiter, path)
    lines = [(number, line.strip("\t ")) for number, line in lines]
    table = as_table(lines, path)
    return _unnamed_rows(table, path) if table else _plain_rows(as_fields(lines), path)


def _heading(cell: str) -> str | None:
    name = cell.strip().lower().replace("_", " ")
    return next((heading for heading, names in _HEADINGS.items() if names.fullmatch(name)), None)


def _named_rows(first: Line, body: list[Line], delimiter: str, path: Path) -> list[Row]:
    number, header = first
    names = [name.strip() for name in split_cells(header, delimiter)]
    headings = list(map(_heading, names))
    columns = {heading: headings.index(heading) for heading in _HEADINGS if heading in headings}
    if unused := [name for place, name in enumerate(names) if name and place not in columns.values()]:
        note("ignored", path, f"the columns {quoted(unused)} are not used.", number)
    is_last = not any(names[columns["phones"] + 1 :])  # and so may go on, with a phone in each cell
    rows = []
    for number, line in body:
        cells = [cell.strip(" ") for cell in split_cells(line, delimiter)] + [""] * len(names)
        phones = " ".join(cells[columns["phones"] :]) if is_last else cells[columns["phones"]]
        numbers = [cells[columns[name]] if name in columns else "" for name in ("probability", "pause")]
        rows.append(Row(number, headword(cells[columns["word"]]), numbers, phones.split()))
    return rows


def _unnamed_rows(table: list[SplitLine], path: Path) -> list[Row]:
    """Of a table with no header."""
    table = _with_whole_headwords(table, path)
    usual = mode(len(row.rest) for row in table)
    is_full = 2 * sum(len(row.rest) == usual and all(row.rest) for row in table) > len(table)
    table = [
        row if is_full and len(row.rest) == usual else row._replace(rest=_trimmed(row.rest)) for row in table
    ]
    if all(len(row.rest) <= 1 for row in table):
        return _plain_rows(_flattened(table), path)
    rows = _in_line(_with_numbers(table, path))  # whose `phones` are still cells
    width = max((len(row.phones) for row in rows), default=0)
    sample = [row.phones + [""] * width for row in rows[:: len(rows) // _SAMPLE + 1]]
    column = next((place for place in range(width) if are_phones([row[place] for row in sample])), None)
    if column is None:  # a phone in each cell
        return _plain_rows(_flattened(table), path)

    for place in sorted(set(range(width)) - {column}):
        if row := next((row for row in rows if row.phones[place : place + 1] not in ([], [""])), None):
            number = 2 + len(row.numbers) + place
            message = (
                f'column {number}, which holds "{row.phones[place]}", is ignored, and column '
                f"{number + column - place} is taken for the phones. {NAME_COLUMNS}"
            )
            note("ignored", path, message, row.line, matters=True)
    # A line with fewer cells than the others has its phones in the last.
    chosen = [row._replace(phones=_symbols(row.phones[: column + 1][-1:])) for row in rows]
    if any(row.numbers for row in chosen) and not any(
        row.phones and DECIMAL.fullmatch(row.phones[0]) for row in chosen
    ):
        return chosen
    return _with_numbers([SplitLine(row.line, row.word, row.numbers + row.phones) for row in chosen], path)


def _with_whole_headwords(table: list[SplitLine], path: Path) -> list[SplitLine]:
    """Tabs may part a headword's syllables. The phones are then last, however many cells come before."""
    cells = [_trimmed(row.rest) for row in table]
    wide = [own for own in cells if len(own) > 1]
    if not (0 < len(wide) < sum(map(bool, cells)) and are_phones([own[-1] for own in wide])):
        return table
    phones = {phone for own in cells if len(own) == 1 for phone in own[0].split()}
    parts = [cell for own in wide for cell in own[:-1]]
    are_words = all(
        re.fullmatch(r"[^\W\d_][^\s\d]*", part) and part.upper() not in _PARTS_OF_SPEECH for part in parts
    )
    is_like_the_rest = 2 * sum(not phones.isdisjoint(own[-1].split()) for own in wide) > sum(
        part in phones for part in parts
    )
    if not (are_words and is_like_the_rest and 2 * sum(part in phones for part in parts) < len(parts)):
        return table
    rows = [
        SplitLine(row.line, " ".join([row.word, *own[:-1]]), own[-1:])
        for row, own in zip(table, cells, strict=True)
    ]
    first = next(row for row, own in zip(rows, cells, strict=True) if len(own) > 1)
    message = f'tabs seem to part the words of entries such as "{first.word}". To be sure, put spaces there.'
    note("guessed", path, message, first.line, matters=True)
    return rows


def _in_line(rows: list[Row]) -> list[Row]:
    """A row as wide as most has its numbers where they do, even if one is blank or is no number."""
    numbers, others = mode([(len(row.numbers), len(row.phones)) for row in rows] or [(0, 0)])
    for place, row in enumerate(rows):
        cells = row.numbers + row.phones
        if len(row.numbers) < numbers and len(cells) == numbers + others:
            rows[place] = row._replace(numbers=cells[:numbers], phones=cells[numbers:])
    return rows


def _trimmed(cells: list[str]) -> list[str]:
    """Tabs may be repeated to line the phones up, and spreadsheets pad short rows."""
    filled = [place for place, cell in enumerate(cells) if cell.strip()]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _flattened(table: list[SplitLine]) -> list[SplitLine]:
    return [SplitLine(line, word, _symbols(rest)) for line, word, rest in table]


def _symbols(cells: Iterable[str]) -> list[str]:
    text = " ".join(cells)
    is_quoted = len(text) > 1 and text[0] == text[-1] == '"'
    return (text[1:-1].replace('""', '"') if is_quoted else text).split()


def _plain_rows(table: list[SplitLine], path: Path) -> list[Row]:
    """Of lines whose fields are single symbols."""
    rows = _with_numbers(table, path)
    if len(rows) < 3 or any(len(row.phones) < 2 for row in rows):
        return rows
    last, others = [row.phones[-1] for row in rows], {phone for row in rows for phone in row.phones[:-1]}
    # Tone numbers end every line too, but they are few and short.
    are_counts = all(field.isdigit() or DECIMAL.fullmatch(field) for field in last) and (
        len(set(last)) > min(len(last) - 1, 30)
        or not all(re.fullmatch("[0-9]|[1-5]{2,3}", field) for field in last)
    )
    are_tags = 2 * sum(field.upper() in _PARTS_OF_SPEECH for field in last) > len(last)
    if (are_counts or are_tags) and 10 * sum(field in others for field in last) < len(last):
        message = f'the last field of each line, such as "{last[0]}", is taken for no phone. {NAME_COLUMNS}'
        note("ignored", path, message, matters=True)
        return [row._replace(phones=row.phones[:-1]) for row in rows]
    return rows


def _with_numbers(table: list[SplitLine], path: Path) -> list[Row]:
    """Part each row's numbers from its phones.

    SAMPA has phones such as "1" and "9". So a whole number is a probability only if a decimal follows it, or
    if other rows have one in its place.
    """
    if all(row.rest and row.rest[0][:1].isalpha() for row in table):
        return [Row(line, word, [], rest) for line, word, rest in table]
    table = _without_counts(
        [_without_output_symbol(row, path) for row in table if row.rest[:1] != ["[]"]], path
    )
    runs = [_leading_numbers(row.rest) for row in table]
    with_decimals = {place for run in runs for place, field in enumerate(run) if not field.isdigit()}
    in_all = min(map(len, runs), default=0)
    if all(run[:1] == ["1"] for run in runs):
        with_decimals.add(0)
    has_digit_phones = any(
        _DIGIT_PHONE.fullmatch(field)
        for row, run in zip(table, runs, strict=True)
        for field in row.rest[len(run) :]
    )
    rows, doubtful = [], None
    for (line, word, rest), run in zip(table, runs, strict=True):
        count = max((place + 1 for place, field in enumerate(run) if not field.isdigit()), default=0)
        while count < len(run) and count in with_decimals:
            if count >= in_all:
                doubtful = doubtful or (line, run[count])
                if has_digit_phones:
                    break
            count += 1
        rows.append(Row(line, word, rest[:count], rest[count:]))
    if doubtful:
        message = (
            f'"{doubtful[1]}" may be a probability or a phone, and is taken for '
            f"{'a phone' if has_digit_phones else 'a probability'}. To be sure, give each line a probability."
        )
        note("guessed", path, message, doubtful[0], matters=True)
    return rows


def _without_output_symbol(row: SplitLine, path: Path) -> SplitLine:
    """HTK's is in square brackets, as IPA may be."""
    if len(row.rest) < 2 or not HTK_OUTPUT_SYMBOL.fullmatch(row.rest[0]):
        return row
    is_ipa = row.rest[0][1:-1].lower() != row.word.lower() and is_unspaced_ipa(row.rest[:1])
    if not is_ipa and row.rest[0][1:-1].lower() != VARIANT_NUMBER.sub("", row.word).lower():
        message = (
            f'output symbols are ignored, so "{row.word}" is printed and not "{row.rest[0][1:-1]}". '
            "Write each word as it should be printed, here and in the language model."
        )
        note("ignored", path, message, row.line, matters=True)
    return row if is_ipa else row._replace(rest=row.rest[1:])


def _without_counts(table: list[SplitLine], path: Path) -> list[SplitLine]:
    are_numbers = all(len(rest) > 1 and rest[0].isdigit() and not rest[-1].isdigit() for _, _, rest in table)
    if not are_numbers or all(len(row.rest[0]) == 1 for row in table):
        return table
    message = f'column 2, which holds whole numbers such as "{table[0].rest[0]}", is ignored. {NAME_COLUMNS}'
    note("ignored", path, message, matters=True)
    return [row._replace(rest=row.rest[1:]) for row in table]


def _leading_numbers(fields: list[str]) -> list[str]:
    """Those that may be probabilities. A last field is one only if it is a decimal."""
    count = 0
    for field in fields[:_MAX_NUMBERS]:
        if not (field in ("0", "1") and count + 1 < len(fields)) and (
            field.isalpha() or not DECIMAL.fullmatch(field)
        ):
            break
        count += 1
    return fields[:count]
