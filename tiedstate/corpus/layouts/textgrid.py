"""A long recording with a Praat TextGrid: each tier is a speaker, and each labelled interval an utterance."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_text
from tiedstate.corpus.utterance import Seconds, Utterance

# Praat's long and short forms hold the same strings and numbers in the same order; the rest is decoration.
_VALUE = re.compile(r'"((?:[^"]|"")*)"|![^\n]*|(?<![^\s=])([-+]?\d*\.?\d+(?:[eE][-+]?\d+)?)(?!\S)')
_NOT_SPEECH = re.compile(r"(?i)(.* - )?(phones?|phonemes?|syllables?|notes?|comments?|translations?)")
_WORD_TIER = re.compile(r"(?i)(?:(.*) - )?words?")
_NO_SPEAKER = re.compile(r"(?i)|utt|utterances?|sentences?|phrases?|text|transcript(ion)?|speech|silences")


class Interval(NamedTuple):
    start: Seconds
    end: Seconds
    text: str


@dataclass(frozen=True)
class _Tier:
    name: str
    intervals: list[Interval]


def read(path: Path, recording: Utterance) -> list[Utterance]:
    """Segments of `recording`, numbered in order of time. One with no labels stays whole, untranscribed."""
    tiers = [tier for tier in _tiers(path) if tier.intervals and not _NOT_SPEECH.fullmatch(tier.name)]
    tiers = [tier for tier in tiers if not _WORD_TIER.fullmatch(tier.name)] or list(map(_joined, tiers))
    segments = sorted((*interval, tier.name) for tier in tiers for interval in tier.intervals)
    return [
        replace(
            recording,
            id=f"{recording.id}-{number:04d}",
            speaker=recording.speaker if _NO_SPEAKER.fullmatch(tier) else tier,
            text=text,
            start=max(start, 0.0),
            end=end,
        )
        for number, (start, end, text, tier) in enumerate(segments, 1)
    ] or [recording]


def _joined(words: _Tier) -> _Tier:
    """A tier of single words, such as an aligner writes, as one utterance."""
    text = " ".join(word.text for word in words.intervals)
    return _Tier(
        words.name.rpartition(" - ")[0], [Interval(words.intervals[0].start, words.intervals[-1].end, text)]
    )


def _tiers(path: Path) -> list[_Tier]:
    """The interval tiers, without their blank intervals."""
    values = _Values(read_text(path))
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
                tiers.append(
                    _Tier(name, [Interval(start, end, text) for (start, end), text in marks if text])
                )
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
