"""What a search returns."""

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Self

if TYPE_CHECKING:
    from tiedstate.search.lattice import Lattice


@dataclass(frozen=True)
class DecodedWord:
    """A word over the frames [start, end). It has a confidence, its posterior, if a lattice was made."""

    word: str
    start: int
    end: int
    confidence: float | None = None


@dataclass(frozen=True)
class Work:
    """What a search computed, summed over frames. Work adds.

    Attributes:
        gaussians: distances begun, whether or not they were finished.
        components: the one-dimensional terms of those distances.
        overhead: the cost of choosing Gaussians, in whole distances.
        states: tied states scored.
        hmms: phone HMMs advanced.
    """

    frames: int = 0
    gaussians: int = 0
    components: int = 0
    overhead: float = 0.0
    states: int = 0
    hmms: int = 0

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def gaussians_per_frame(self) -> float:
        return self.gaussians / max(self.frames, 1)

    @property
    def components_per_frame(self) -> float:
        return self.components / max(self.frames, 1)

    @property
    def overhead_per_frame(self) -> float:
        return self.overhead / max(self.frames, 1)


@dataclass(frozen=True)
class Hypothesis:
    """A path and its weighted log score. It is `complete` if it ends a sentence at the last frame."""

    words: tuple[DecodedWord, ...]
    score: float
    work: Work = Work()
    lattice: "Lattice | None" = None
    complete: bool = True

    @property
    def text(self) -> str:
        return " ".join(each.word for each in self.words)
