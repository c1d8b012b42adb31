"""Sources of emission scores, log p(frame | tied state). This is all that a search knows of the acoustics."""

from dataclasses import astuple, dataclass
from typing import Protocol, Self

from torch import Tensor

from tiedstate import ops
from tiedstate.base.errors import InputError
from tiedstate.ops import Band, Mixtures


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


class BandEmissions(Protocol):
    """What forced alignment needs of a source."""

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        """The score of each cell of a band, on the device of the arguments.

        Args:
            frames: (frames, width), in the form that this source reads.
            node_states: the tied state of each node, (nodes,).

        Returns:
            (cells,)
        """


@dataclass(frozen=True)
class ExactMixtures:
    """Mixtures with no Gaussian selection. A frame is a feature vector."""

    mixtures: Mixtures

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        return ops.score(frames, self.mixtures, node_states, band)


@dataclass(frozen=True)
class ScoreMatrix:
    """Scores that were computed elsewhere, as by a network. A frame is a row with each tied state's score."""

    num_states: int

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        """The result is differentiable in `frames`."""
        if frames.shape != (len(band.first), self.num_states):
            raise InputError(
                f"expected scores of shape {(len(band.first), self.num_states)}, not {tuple(frames.shape)}. "
                "Give a row for each frame and a column for each tied state."
            )
        rows, nodes = band.coordinates()
        return frames[rows, node_states.long()[nodes]].float()
