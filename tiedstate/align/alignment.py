"""When each word and phone was said. Times are seconds from the start of the audio file."""

from dataclasses import InitVar, dataclass

from torch import Tensor

from tiedstate.corpus.utterance import Seconds


@dataclass(frozen=True, slots=True)
class AlignedPhone:
    """A phone of a word, with its times in seconds."""

    phone: str
    start: Seconds
    end: Seconds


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
    """

    words: tuple[AlignedWord, ...]
    score: float
    worst_time: Seconds
    # Not a field, so that the fields stay plain values, which compare, hash and convert to JSON.
    best_path: InitVar[Tensor | None] = None

    def __post_init__(self, best_path: Tensor | None) -> None:
        vars(self)["best_path"] = best_path

    def __repr__(self) -> str:
        span = f" from {self.words[0].start:g} s to {self.words[-1].end:g} s" if self.words else ""
        return f"Alignment({len(self.words):,} words{span}, score={self.score:g})"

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
