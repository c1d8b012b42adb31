"""Columns as LaTeX that fits the text of a page. It needs no package but booktabs."""

import re
import textwrap
from collections.abc import Iterator, Sequence

from tiedstate.report.columns import Column
from tiedstate.report.escaping import latex_text

_PAGE = 340.0  # points: the article class's text at 10 pt, which is narrower than most
_NORMAL, _SMALL = 11.0, 8.6  # points in an em, with room for a document at 11 pt
_NORMAL_GAP, _SMALL_GAP = 12.0, 6.0
_WIDEST_TEXT, _NARROWEST_NAME = 110.0, 55.0
_LONGEST_WORD = 10  # characters between the places where a line may break
_EMS = {
    **dict.fromkeys(" .,:;()[]ijlft'", 0.34),
    **dict.fromkeys("%mMW@&—", 1.0),
    **dict.fromkeys("+-=<>#×≤w", 0.8),
}


def tabular(columns: Sequence[Column], notes: Sequence[str]) -> str:
    """A table that is too wide is set smaller, with wrapped text. If need be it is cut, at its columns."""
    texts = [[column.heading, *(cell.text for cell in column.cells)] for column in columns]
    if sum(_NORMAL * max(map(_ems, own)) + _NORMAL_GAP for own in texts) <= _PAGE:
        kinds = ["r" if column.numeric else "l" for column in columns]
        lines = _lines(
            kinds, [[_cell(one, text) for text in own] for one, own in zip(columns, texts, strict=True)]
        )
    else:
        lines = [rf"{{\footnotesize\setlength{{\tabcolsep}}{{{_SMALL_GAP / 2:g}pt}}"]
        for part in _parts(columns):
            lines += [r"\noindent", *_narrow(part), r"\par\medskip"]
        lines[-1] = r"\par}"
    if notes:
        lines.append(rf"\par\smallskip{{\footnotesize\raggedright {_breakable(' '.join(notes))}\par}}")
    return "\n".join(lines) + "\n"


def _cell(column: Column, text: str) -> str:
    written = latex_text(text)
    return re.sub(r"-(?=\d)", "$-$", written) if column.key.startswith("difference") else written


def _lines(kinds: Sequence[str], columns: Sequence[Sequence[str]]) -> list[str]:
    heading, *body = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    start = rf"\begin{{tabular}}{{{''.join(kinds)}}}"
    return [start, r"\toprule", heading, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]


def _parts(columns: Sequence[Column]) -> Iterator[list[Column]]:
    """Each begins with the first column, which names the rows."""
    name, *rest = columns
    part, least = [name], min(_width(name), _NARROWEST_NAME) + _SMALL_GAP
    for column in rest:
        if part[1:] and least + sum(_width(one) + _SMALL_GAP for one in (*part[1:], column)) > _PAGE:
            held = [part.pop()] if column.key.endswith("_interval") and part[2:] else []  # its own measure
            yield part
            part = [name, *held]
        part.append(column)
    yield part


def _narrow(columns: Sequence[Column]) -> list[str]:
    widths = list(map(_width, columns))
    widths[0] = min(_natural_width(columns[0]), _PAGE - sum(widths[1:]) - _SMALL_GAP * len(widths))
    kinds, texts = [], []
    for column, width in zip(columns, widths, strict=True):
        side, is_wrapped = "r" if column.numeric else "l", width < _natural_width(column)
        kinds.append(f"p{{{width:.0f}pt}}" if is_wrapped else side)
        wrapped = rf"\parbox[t]{{{width:.0f}pt}}{{\raggedright %s\strut}}"
        cells = [
            wrapped % _breakable(cell.text) if is_wrapped else _cell(column, cell.text)
            for cell in column.cells
        ]
        heading = r"\\".join(map(latex_text, _heading_lines(column)))
        texts.append([rf"\begin{{tabular}}[b]{{@{{}}{side}@{{}}}}{heading}\end{{tabular}}", *cells])
    return _lines(kinds, texts)


def _heading_lines(column: Column) -> list[str]:
    longest = max((len(cell.text) for cell in column.cells), default=0)
    return textwrap.wrap(column.heading, min(max(longest, _LONGEST_WORD), 16)) or [""]


def _natural_width(column: Column) -> float:
    return _SMALL * max(map(_ems, [*_heading_lines(column), *(cell.text for cell in column.cells)]))


def _width(column: Column) -> float:
    return min(_natural_width(column), _WIDEST_TEXT)


def _ems(text: str) -> float:
    """About as wide as in Computer Modern, and no narrower."""
    return sum(_EMS.get(character, 0.78 if character.isupper() else 0.52) for character in text)


def _breakable(text: str) -> str:
    """TeX does not break a long path or key by itself."""

    def broken(word: str) -> str:
        parts = re.findall(rf"[^,=/._-]{{0,{_LONGEST_WORD}}}[,=/._-]|.{{1,{_LONGEST_WORD}}}", word)
        return r"\allowbreak{}".join(map(latex_text, parts if len(word) > 1.5 * _LONGEST_WORD else [word]))

    return " ".join(map(broken, text.split(" ")))
