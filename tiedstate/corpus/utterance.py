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
    session: str | None = None  # tells apart one speaker's sittings, whose microphones and rooms may differ

    @property
    def voice(self) -> str:
        """The speaker in one session, which is what shares a cepstral mean and an adaptation."""
        return self.speaker if self.session is None else f"{self.speaker}-{self.session}"


@dataclass(frozen=True)
class Skipped:
    """An utterance that could not be used. `reason` names the cause and the cure."""

    id: str
    reason: str


@dataclass(frozen=True)
class Corpus:
    utterances: tuple[Utterance, ...]
    skipped: tuple[Skipped, ...] = ()
