"""The records that a corpus is made of."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Seconds = float


@dataclass(frozen=True)
class StoredMatrix:
    """Where an utterance's features are kept.

    Attributes:
        offsets: the byte at which a Kaldi matrix starts, or the bytes that bound lilcom's chunks.
        rows, columns: the first, and the one after the last. With no rows, the utterance's times choose them.
        hop, seconds: the time from one frame to the next, and that of them all, if the corpus gives it.
    """

    path: Path
    format: Literal["kaldi", "numpy", "lilcom", "htk"]
    offsets: tuple[int, ...] = ()
    rows: tuple[int, int | None] | None = None
    columns: tuple[int, int | None] = (0, None)
    hop: Seconds | None = None
    seconds: Seconds | None = None


@dataclass(frozen=True)
class Utterance:
    """A recording, or a segment of one.

    Attributes:
        audio: the recording, or if there are only stored features their file.
        text: as the user wrote it, or None with no transcript.
        session: tells apart one speaker's recordings when their microphones and rooms may differ.
        tier: the place of its tier among those of its transcript.
    """

    id: str
    audio: Path
    speaker: str
    text: str | None = None
    start: Seconds = 0.0
    end: Seconds | None = None
    channel: int | None = None  # None mixes all channels
    gender: str | None = None  # "f" or "m"
    session: str | None = None
    matrix: StoredMatrix | None = None
    tier: int = 0

    @property
    def has_audio(self) -> bool:
        return self.matrix is None or self.matrix.path != self.audio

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
    """The utterances that were read, and those that were skipped with their reasons."""

    utterances: tuple[Utterance, ...]
    skipped: tuple[Skipped, ...] = ()

    @property
    def has_only_features(self) -> bool:
        return bool(self.utterances) and not any(utterance.has_audio for utterance in self.utterances)
