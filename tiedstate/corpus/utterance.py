"""The records that a corpus is made of."""

from dataclasses import dataclass
from pathlib import Path

Seconds = float


@dataclass(frozen=True)
class Utterance:
    """A stretch of one recording. `text` is as the user wrote it, and None if there is no transcript."""

    id: str
    audio: Path
    speaker: str
    text: str | None = None
    start: Seconds = 0.0
    end: Seconds | None = None
    channel: int | None = None  # None mixes all channels
    gender: str | None = None  # "f" or "m"


@dataclass(frozen=True)
class Skipped:
    """An utterance that could not be used. `reason` names the cause and the cure."""

    id: str
    reason: str


@dataclass(frozen=True)
class Corpus:
    utterances: tuple[Utterance, ...]
    skipped: tuple[Skipped, ...] = ()
