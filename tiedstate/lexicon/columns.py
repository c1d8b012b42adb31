"""The fields of a lexicon's lines: which is the word, which are numbers and which are phones."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from tiedstate.base.notes import note, quoted
from tiedstate.base.text import split_cells
from tiedstate.lexicon.phones import is_unspaced_ipa

Line = tuple[int, str]

DECIMAL = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.)([eE][-+]?\d+)?|\d+[eE]-\d+")

_COMMENT_LINE = re.compile(r";;;|##|#\s|#$|//")
_TRAILING_COMMENT = re.compile(r"\s#\s+[a-z]{3}.*")  # as in CMUdict; a bare "#" may be a phone
_HTK_OUTPUT_SYMBOL = re.compile(r"\[\S*\]")
_DIGIT_PHONE = re.compile(r"[0-9][:~]?")  # as in SAMPA
_MAX_NUMBERS = 4  # probability, pause, and two corrections for the silence before the word
_DELIMITERS = "\t;,|"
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
_MAX_PHONE_LENGTH = 3.5  # characters, on average
_PARTS_OF_SPEECH = frozenset(
    """ADJ ADP ADV AUX CCONJ CONJ DET INTJ NOUN NUM PART PREP PRON PROPN SCONJ VERB
    CC DT IN JJ NN NNP NNS PRP RB VB VBD VBG VBN VBP VBZ""".split()  # noqa: SIM905
)
_NAME_COLUMNS = "To be sure, put tabs between the columns, and name them word and phones in a first line."


class Row(NamedTuple):
    """`numbers` start with the probability and the pause."""

    line: int
    word: str
    numbers: list[str]
    phones: list[str]


class _Cells(NamedTuple):
    line: int
    word: str
    rest: list[str]


def read_rows(lines: Iterable[Line], path: Path) -> list[Row]:
    """A row for each line but comments, headers, and words that HTK would not print."""
    lines = [
        (number, _TRAILING_COMMENT.sub("", line) if "#" in line else line)
        for number, line in lines
        if not _COMMENT_LINE.match(line.lstrip()) and line.strip().strip(f'{_DELIMITERS}" ')
    ]
    for place, (number, line) in enumerate(lines[:_HEADER_LINES]):
        for delimiter in f"{_DELIMITERS} ":
            headings = [_heading(cell) for cell in split_cells(line.rstrip(delimiter), delimiter)]
            if "word" in headings and "phones" in headings:
                if place:
                    note("ignored", path, "the lines above this header are taken for a title.", number)
                body = [(number, text) for number, text in lines[place:] if text != line]
                if delimiter == " " or headings == ["word", "phones"]:  # which says nothing new
                    return read_rows(body, path)
                return _named_rows(lines[place], body, delimiter, path)
    lines = [(number, line.strip("\t ")) for number, line in lines]
    if lines and (cells := _as_cells(lines)):
        return _unnamed_rows(_without_row_numbers(cells, path), path)
    return _plain_rows(_as_fields(lines), path)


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
        rows.append(Row(number, _headword(cells[columns["word"]]), numbers, phones.split()))
    return rows


def _as_cells(lines: list[Line]) -> list[_Cells]:
    """The rows of a table. There are none if only single spaces part the fields."""
    texts = [line for _, line in lines]
    if 2 * sum("\t" in line for line in texts) > len(texts):
        is_quoted = all(line.startswith('"') for line in texts)
        rows = [split_cells(line, "\t") if is_quoted else line.split("\t") for line in texts]
    elif delimiter := next((mark for mark in _DELIMITERS[1:] if _is_delimiter(mark, texts)), None):
        rows = [split_cells(line, delimiter) for line in texts]
    elif all("  " in line for line in texts) and 0 < 2 * _count_spaced(texts, "  ") < len(texts):
        rows = [line.split("  ", 1) for line in texts]
    else:
        return []
    rows = [[cell.strip(" ") for cell in row] for row in rows]
    is_late = _has_late_tabs(rows[:_SAMPLE])
    table = []
    for (number, _), (word, *rest) in zip(lines, rows, strict=True):
        head, _, tail = word.partition(" ")
        if tail and (is_late or not any(rest) or _is_annotation(tail.split(" ")[0])):
            word, rest = head, [tail, *rest]
        table.append(_Cells(number, _headword(word), rest))
    return table


def _has_late_tabs(rows: list[list[str]]) -> bool:
    """Whether the first cell holds the phones as well as the word."""
    tails = [row[0].split(" ")[1:] for row in rows]
    return (
        all(tails)
        and fmean(len(field) for tail in tails for field in tail) <= _MAX_PHONE_LENGTH
        and not _are_phones([row[-1] for row in rows])
    )


def _is_delimiter(mark: str, lines: Sequence[str]) -> bool:
    """A line of a plain lexicon may have a comma too, but not every line. A decimal comma does not count."""
    between_cells = re.compile(rf"(?<=\D)[{mark}]|(?<=.)[{mark}](?!\d)")
    return all(map(between_cells.search, lines))


def _count_spaced(lines: Sequence[str], separator: str) -> int:
    return sum(" " in line.partition(separator)[0] for line in lines)


def _is_annotation(field: str) -> bool:
    return bool(DECIMAL.fullmatch(field) or _HTK_OUTPUT_SYMBOL.fullmatch(field))


def _headword(cell: str) -> str:
    """Other white space than ASCII's may be part of a word, or all of it."""
    return re.sub(" +", " ", cell.strip() or cell) if not cell.isalnum() else cell


def _as_fields(lines: list[Line]) -> list[_Cells]:
    """A no-break space may be inside a word, as in "10 000", but not if phones follow it."""
    table = [_Cells(number, *_first_field(line)) for number, line in lines]
    spaced = {place: row.word.split() for place, row in enumerate(table) if len(row.word.split()) > 1}
    phones = {field for row in table for field in row.rest} if spaced else set()
    for place, (word, *fields) in spaced.items():
        line, _, rest = table[place]
        if not rest or 2 * len(spaced) > len(table) > 1 or phones.issuperset(fields):
            table[place] = _Cells(line, word, fields + rest)
    return table


def _first_field(line: str) -> tuple[str, list[str]]:
    word, _, rest = line.replace("\t", " ").partition(" ")
    return _headword(word), rest.split()


def _without_row_numbers(table: list[_Cells], path: Path) -> list[_Cells]:
    is_numbered = all(row.word.isdigit() and len(row.rest) > 1 for row in table)
    if not is_numbered or _are_phones([row.rest[0] for row in table]) or DECIMAL.fullmatch(table[0].rest[0]):
        return table
    note("guessed", path, f"the first column is taken to number the rows. {_NAME_COLUMNS}", matters=True)
    return [_Cells(line, _headword(rest[0]), rest[1:]) for line, _, rest in table]


def _unnamed_rows(table: list[_Cells], path: Path) -> list[Row]:
    """Of a table with no header."""
    filled = [_Cells(line, word, _trimmed(rest)) for line, word, rest in table]
    filled = [row for row in filled if row.word or row.rest]
    if all(len(row.rest) <= 1 for row in filled):
        return _plain_rows(_flattened(filled), path)
    rows = _with_numbers(filled, path)  # whose `phones` are still cells
    width = max((len(row.phones) for row in rows), default=0)
    sample = [row.phones + [""] * width for row in rows[:: len(rows) // _SAMPLE + 1]]
    column = next((place for place in range(width) if _are_phones([row[place] for row in sample])), None)
    if column is None:  # a phone in each cell
        return _plain_rows(_flattened(filled), path)

    for place in sorted(set(range(width)) - {column}):
        if row := next((row for row in rows if row.phones[place : place + 1] not in ([], [""])), None):
            number = 2 + len(row.numbers) + place
            message = (
                f'column {number}, which holds "{row.phones[place]}", is ignored, and column '
                f"{number + column - place} is taken for the phones. {_NAME_COLUMNS}"
            )
            note("ignored", path, message, row.line, matters=True)
    # A line with fewer cells than the others has its phones in the last.
    chosen = [row._replace(phones=_symbols(row.phones[: column + 1][-1:])) for row in rows]
    if any(row.numbers for row in chosen) and not any(
        row.phones and DECIMAL.fullmatch(row.phones[0]) for row in chosen
    ):
        return chosen
    return _with_numbers([_Cells(row.line, row.word, row.numbers + row.phones) for row in chosen], path)


def _trimmed(cells: list[str]) -> list[str]:
    """Tabs may be repeated to line the phones up, and spreadsheets pad short rows."""
    filled = [place for place, cell in enumerate(cells) if cell.strip()]
    return cells[filled[0] : filled[-1] + 1] if filled else []


def _flattened(table: list[_Cells]) -> list[_Cells]:
    return [_Cells(line, word, _symbols(rest)) for line, word, rest in table]


def _symbols(cells: Iterable[str]) -> list[str]:
    text = " ".join(cells)
    is_quoted = len(text) > 1 and text[0] == text[-1] == '"'
    return (text[1:-1].replace('""', '"') if is_quoted else text).split()


def _are_phones(column: Sequence[str]) -> bool:
    cells = [cell.split() for cell in column if cell.strip()]
    if 3 * sum(len(cell) > 1 for cell in cells) >= len(cells) > 0:
        return fmean(
            len(symbol) for cell in cells for symbol in cell
        ) <= _MAX_PHONE_LENGTH or is_unspaced_ipa(column)
    return is_unspaced_ipa(column)


def _plain_rows(table: list[_Cells], path: Path) -> list[Row]:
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
        message = f'the last field of each line, such as "{last[0]}", is taken for no phone. {_NAME_COLUMNS}'
        note("ignored", path, message, matters=True)
        return [row._replace(phones=row.phones[:-1]) for row in rows]
    return rows


def _with_numbers(table: list[_Cells], path: Path) -> list[Row]:
    """Part each row's numbers from its phones.

    SAMPA has phones such as "1" and "9". So a whole number is a probability only if a decimal follows it, or
    if other rows have one in its place.
    """
    table = _without_counts([_without_output_symbol(row) for row in table if row.rest[:1] != ["[]"]], path)
    runs = [_leading_numbers(row.rest) for row in table]
    if not any(runs):
        return [Row(line, word, [], rest) for line, word, rest in table]
    with_decimals = {place for run in runs for place, field in enumerate(run) if not field.isdigit()}
    in_all = min(map(len, runs))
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


def _without_output_symbol(row: _Cells) -> _Cells:
    """HTK's is in square brackets, as IPA may be."""
    if len(row.rest) < 2 or not _HTK_OUTPUT_SYMBOL.fullmatch(row.rest[0]):
        return row
    is_ipa = row.rest[0][1:-1].lower() != row.word.lower() and is_unspaced_ipa(row.rest[:1])
    return row if is_ipa else row._replace(rest=row.rest[1:])


def _without_counts(table: list[_Cells], path: Path) -> list[_Cells]:
    are_numbers = all(len(rest) > 1 and rest[0].isdigit() and not rest[-1].isdigit() for _, _, rest in table)
    if not are_numbers or all(len(row.rest[0]) == 1 for row in table):
        return table
    message = f'column 2, which holds whole numbers such as "{table[0].rest[0]}", is ignored. {_NAME_COLUMNS}'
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
