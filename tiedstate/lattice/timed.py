"""Decoded words with their times in seconds."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from tiedstate.corpus.utterance import Seconds
from tiedstate.lattice.lattice import DecodedWord


class TimedWord(NamedTuple):
    word: str
    start: Seconds
    end: Seconds
    confidence: float | None


@dataclass(frozen=True)
class TimedUtterance:
    """The words between two long pauses. There is one at least."""

    words: tuple[TimedWord, ...]

    def __repr__(self) -> str:
        return f"TimedUtterance({self.text!r}, start={self.start:g}, end={self.end:g})"

    @property
    def start(self) -> Seconds:
        return self.words[0].start

    @property
    def end(self) -> Seconds:
        return self.words[-1].end

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)


def timed_words(
    words: Iterable[DecodedWord], frame_seconds: Seconds, start: Seconds
) -> tuple[TimedWord, ...]:
    """`start` is the time of frame 0."""

    def seconds(frame: int) -> Seconds:
        return round(start + frame * frame_seconds, 3)

    return tuple(
        TimedWord(word.word, seconds(word.start), seconds(word.end), word.confidence) for word in words
    )
