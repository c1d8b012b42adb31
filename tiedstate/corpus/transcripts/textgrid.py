"""Praat's TextGrids, in the long and the short text form."""

import re
from collections.abc import Iterator
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.text import read_text
from tiedstate.corpus.transcripts.tiers import Interval, Tier

# Praat's long and short forms hold the same strings and numbers in the same order; the rest is decoration.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|(?<![^\s=])([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)(?!\S)')
_HEADER = re.compile(r'\s*(File type = )?"ooTextFile')


def recognises(text: str) -> bool:
    return _HEADER.match(text) is not None


def read_tiers(path: Path) -> list[Tier]:
    """Every interval tier, without its blank intervals."""
    return parse(read_text(path), path)


def parse(text: str, path: Path) -> list[Tier]:
    values = _Values(text)
    try:
        if not values.string().startswith("ooTextFile") or values.string() != "TextGrid":
            raise ValueError
        values.numbers(2)
        tiers = []
        for _ in range(values.count()):
            is_intervals, name = values.string() == "IntervalTier", values.string()
            values.numbers(2)
            marks = [
                (values.numbers(2 if is_intervals else 1), values.string()) for _ in range(values.count())
            ]
            if is_intervals:
                intervals = [Interval(start, end, label) for (start, end), label in marks if label]
                tiers.append(Tier(name, sorted(intervals), speaker=name))
            elif marks:
                note("ignored", path, f'the tier "{name}" holds points, and not intervals.')
        if not values.exhausted():
            raise ValueError
    except ValueError:
        problem = 'this is not a whole TextGrid. In Praat, write it with "Save as text file".'
        raise InputError(problem, path, values.line) from None
    return tiers


class _Values:
    """Raises ValueError if the next value is of the wrong kind, or there is none."""

    def __init__(self, text: str) -> None:
        self._text, self._position = text, 0
        self._matches: Iterator[re.Match[str]] = (match for match in _VALUE.finditer(text) if match.lastindex)

    @property
    def line(self) -> int:
        return self._text.count("\n", 0, self._position) + 1

    def string(self) -> str:
        return " ".join(self._next(group=1).replace('""', '"').split())

    def numbers(self, count: int) -> list[float]:
        return [float(self._next(group=2)) for _ in range(count)]

    def count(self) -> int:
        return int(self._next(group=2))

    def exhausted(self) -> bool:
        return next(self._matches, None) is None

    def _next(self, group: int) -> str:
        match = next(self._matches, None)
        self._position = match.start() if match else self._position
        if match is None or match.lastindex != group:
            raise ValueError
        return match[group]
