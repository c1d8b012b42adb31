"""When each word and phone was said. Times are seconds from the start of the audio file."""

import math
from dataclasses import KW_ONLY, InitVar, dataclass
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.corpus.utterance import Seconds
from tiedstate.lexicon.lexicon import SILENCE

_SPARE_SECONDS = 0.2  # by which another front end's padding may change the number of frames


@dataclass(frozen=True, slots=True)
class AlignedPhone:
    """A phone of a word, with its times in seconds.

    Attributes:
        score: its goodness of pronunciation, which is its mean log posterior against all phones.
    """

    phone: str
    start: Seconds
    end: Seconds
    score: float = 0.0


class SkippedWord(NamedTuple):
    """A word that was not said, and its place among all the words of the transcript, from 0."""

    place: int
    word: str


@dataclass(frozen=True, slots=True)
class AlignedWord:
    """A word of a transcript, with its times in seconds.

    Attributes:
        word: as the transcript spells it, without the punctuation around it.
        score: the mean over its frames of their log-likelihood, less that of the phone that fits best.
    """

    word: str
    start: Seconds
    end: Seconds
    score: float
    phones: tuple[AlignedPhone, ...]


@dataclass(frozen=True)
class Alignment:
    """Silence is the time between the words.

    Attributes:
        score: that of all frames plus that of the stretch that fits worst, less a cost for uncertain
            boundaries. The lower, the more doubtful.
        worst_time: the middle of that stretch.
        skipped_words: the passages of the transcript that were not said. They are not among `words`.
        mismatch: 0 if the words fit as well as a free loop of phones does, and 1 if as random phones do.
        mismatched: whether the transcript seems to belong to another recording.
        span: the start and end of the utterance in its file.
    """

    words: tuple[AlignedWord, ...]
    score: float
    worst_time: Seconds
    # Not a field, so that the fields stay plain values, which compare, hash and convert to JSON.
    best_path: InitVar[Tensor | None] = None
    _: KW_ONLY
    skipped_words: tuple[SkippedWord, ...] = ()
    mismatch: float = 0.0
    mismatched: bool = False
    span: tuple[Seconds, Seconds] | None = None

    def __post_init__(self, best_path: Tensor | None) -> None:
        vars(self)["best_path"] = best_path

    def __repr__(self) -> str:
        span = f" from {self.words[0].start:g} s to {self.words[-1].end:g} s" if self.words else ""
        faults = (
            f", {len(self.skipped_words):,} skipped" * bool(self.skipped_words)
            + ", mismatched" * self.mismatched
        )
        return f"Alignment({len(self.words):,} words{span}{faults}, score={self.score:g})"

    @property
    def states(self) -> Tensor:
        """Each frame's tied state on the best path, in int64 on the CPU: (frames,)."""
        states: Tensor | None = vars(self)["best_path"]
        if states is None:
            raise AttributeError("this alignment holds only times. `Recogniser.align` gives states too.")
        return states

    @property
    def phones(self) -> tuple[AlignedPhone, ...]:
        return tuple(phone for word in self.words for phone in word.phones)

    def durations(self, hop_seconds: Seconds = 0.01, frames: int | None = None) -> list[tuple[str, int]]:
        """Each phone, and each pause as SIL, with its whole frames at that hop.

        They sum to `frames`, which by default is the number of whole hops in the utterance. Every phone gets
        a frame if there are enough, and a pause that gets none is left out.
        """
        if not 0 < hop_seconds < math.inf:
            raise InputError(f"hop_seconds is {hop_seconds}. Give the seconds from one frame to the next.")
        start, end = self.span or (0.0, self.words[-1].end)
        whole = math.floor((end - start) / hop_seconds + 1e-6)
        if frames is not None and abs(frames - whole) > _SPARE_SECONDS / hop_seconds + 2:
            raise InputError(
                f"The utterance lasts {whole} frames of {hop_seconds:g} s, not {frames}. Check the hop."
            )
        frames = whole if frames is None else frames
        phones = self.phones
        times = np.array([start, *(time for phone in phones for time in (phone.start, phone.end)), end])
        # Pauses and phones alternate. Less the frame that each phone needs, the edges must only not fall.
        needed = np.arange(len(times)) // 2 * (len(phones) <= frames)
        edges = ((times - start) / hop_seconds).round().astype(int) - needed
        edges[-1] = frames - needed[-1]
        lengths = np.diff(np.maximum.accumulate(edges).clip(max=edges[-1]) + needed).tolist()
        labels = [*(label for phone in phones for label in (SILENCE, phone.phone)), SILENCE]
        pairs = enumerate(zip(labels, lengths, strict=True))
        is_gap = np.diff(times) > 0
        found: list[tuple[str, int]] = []
        for place, (label, length) in pairs:
            if place % 2 or (length and (is_gap[place] or not found)):
                found.append((label, length))
            elif length:  # only a remainder of rounding, which the last phone takes
                found[-1] = found[-1][0], found[-1][1] + length
        return found
