"""The records that a corpus is made of."""

from dataclasses import dataclass
from pathlib import Path

Seconds = float


@dataclass(frozen=True)
class Utterance:
    """A recording, or a segment of one. `text` is as the user wrote it, or None with no transcript."""

    id: str
    audio: Path
    speaker: str
    text: str | None = None
    start: Seconds = 0.0
    end: Seconds | None = None
    channel: int | None = None  # None mixes all channels
    gender: str | None = None  # "f" or "m"
    session: str | None = (
        None  # tells apart one speaker's recordings when their microphones and rooms may differ
    )

    @property
    def is_segment(self) -> bool:
        return bool(self.start) or self.end is not None

    @property
    def voice(self) -> str:
        """The speaker in one session, which is the unit of cepstral normalisation and of adaptation."""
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
