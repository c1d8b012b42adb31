"""Tables that fit a terminal without losing a character."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich.cells import cell_len, chop_cells
from rich.console import Console, ConsoleOptions, RenderResult
from rich.text import Text

from tiedstate.report.columns import Column

# Where a sentence, a run's name and a dotted key may wrap, the best first. A number never does.
_BREAKS = (r"(?<= )", r"(?<=/)|(?<=\D,)|(?<=,)(?!\d{3}\b)", r"(?<=\D\.)", r"(?<==)|(?<=[^\W\d]-)")
GOOD_BREAKS = re.compile("|".join(_BREAKS[:-1]))
_FILE_WIDTH = 80  # a log is read in a terminal too
_GAP = 2


@dataclass(frozen=True)
class TerminalTable:
    """Long text wraps. Columns that still do not fit go in further tables, which repeat the first column.

    Rich's own table would make room by cutting numbers and headings short.
    """

    columns: Sequence[Column]
    notes: Sequence[str] = ()

    def __rich_console__(self, console: Console, options: ConsoleOptions) -> RenderResult:
        width = options.max_width if console.is_terminal else min(options.max_width, _FILE_WIDTH)
        for columns in self._parts(width):
            widths = _widths(columns, width)
            yield Text()
            yield Text(_row([column.heading for column in columns], columns, widths, bottom=True), "bold")
            yield Text("─" * _total(widths))
            for cells in zip(*(column.cells for column in columns), strict=True):
                yield Text(_row([cell.text for cell in cells], columns, widths))
        yield Text()
        for note in self.notes:
            yield Text("\n".join(wrap(note, width)))

    def _parts(self, width: int) -> Iterator[list[Column]]:
        part: list[Column] = []
        for column in self.columns:
            if len(part) > 1 and _total([_min_width(other, width) for other in (*part, column)]) > width:
                yield part
                part = part[:1]
            part.append(column)
        if part:
            yield part


def wrap(text: str, width: int) -> list[str]:
    """Lines of at most `width` cells. A word is broken only if it is longer than a line."""
    lines = [""]
    for piece in _pieces(text, width, _BREAKS):
        if lines[-1] and cell_len((lines[-1] + piece).rstrip()) > width:
            lines.append("")
        lines[-1] += piece
    return [line.rstrip() for line in lines]


def _pieces(text: str, width: int, breaks: Sequence[str]) -> list[str]:
    if cell_len(text.rstrip()) <= width:
        return [text]
    if not breaks:
        return chop_cells(text, width)
    return [piece for part in re.split(breaks[0], text) for piece in _pieces(part, width, breaks[1:])]


def _min_width(column: Column, width: int) -> int:
    longest = max(
        cell_len(piece.rstrip()) for text in _texts(column) for piece in re.split("|".join(_BREAKS), text)
    )
    return max(min(longest, (width - _GAP) // 2), 2)


def _widths(columns: Sequence[Column], width: int) -> list[int]:
    """Spare room goes to the cells that would wrap, in equal parts, and then to the headings."""
    widths = [_min_width(column, width) for column in columns]
    for wanted in (
        [max((cell_len(cell.text) for cell in column.cells), default=0) for column in columns],
        [cell_len(column.heading) for column in columns],
    ):
        for _ in range(width - _total(widths)):
            if short := [index for index, given in enumerate(widths) if given < wanted[index]]:
                widths[min(short, key=widths.__getitem__)] += 1
    return [
        max(cell_len(line) for text in _texts(column) for line in wrap(text, given)) or 1
        for column, given in zip(columns, widths, strict=True)
    ]


def _texts(column: Column) -> list[str]:
    return [column.heading, *(cell.text for cell in column.cells)]


def _total(widths: Sequence[int]) -> int:
    return sum(widths) + _GAP * (len(widths) - 1)


def _row(texts: Sequence[str], columns: Sequence[Column], widths: Sequence[int], bottom: bool = False) -> str:
    wrapped = [wrap(text, width) for text, width in zip(texts, widths, strict=True)]
    height, padded = max(map(len, wrapped)), []
    for lines, column, width in zip(wrapped, columns, widths, strict=True):
        blank, pad = [""] * (height - len(lines)), str.rjust if column.numeric else str.ljust
        full = blank + lines if bottom else lines + blank
        padded.append([pad(line, width + len(line) - cell_len(line)) for line in full])
    return "\n".join((" " * _GAP).join(line).rstrip() for line in zip(*padded, strict=True))
