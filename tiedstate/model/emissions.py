"""Sources of emission scores, log p(frame | tied state), which are all that a search knows of the acoustics.

Forced alignment asks a source for a whole band of the trellis at once. The beam search and lattice rescoring
learn which states they need only as they go, and ask frame by frame, as with Kaldi's `DecodableInterface`.
A frame is whatever the source reads: a feature vector for mixtures, or a row of a matrix of scores.
"""

import functools
import operator
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numba
import numpy as np
from numba.core.types import CompileResultWAP
from torch import Tensor

from tiedstate import ops
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.model.acoustic import AcousticModel, by_stream
from tiedstate.model.phone_model import with_filler
from tiedstate.ops import Band, Mixtures
from tiedstate.ops.lanes import LANES

MAX_MAGNITUDE = 1e9  # of a feature or a score; sums of larger ones could overflow float32
_FRAMES_PER_BLOCK = 2048


@dataclass(frozen=True)
class Work:
    """What a search computed, summed over frames. Work adds.

    Attributes:
        gaussians: distances begun, whether or not they were finished.
        components: the one-dimensional terms of those distances.
        overhead: the cost of choosing Gaussians, in whole distances.
        states: tied states scored.
        hmms: phone HMMs advanced.
        multiply_adds: those of the distances, Gaussian selection, mixture sums and feature transforms.
    """

    frames: int = 0
    gaussians: int = 0
    components: int = 0
    overhead: float = 0.0
    states: int = 0
    hmms: int = 0
    multiply_adds: int = 0

    @classmethod
    def of_distances(cls, gaussians: int, components: int) -> Self:
        """A component takes one multiply-add to scale and shift the feature, and one to add its square."""
        return cls(gaussians=gaussians, components=components, multiply_adds=2 * components)

    @classmethod
    def of_mixtures(cls, weights: int, dims: int) -> Self:
        """Of mixtures that are scored one by one, so that each of their weights takes a distance."""
        return cls.of_distances(weights, weights * dims) + cls(multiply_adds=weights)

    @property
    def counts(self) -> Array:
        """The fields as float64, in order."""
        return np.array(list(vars(self).values()), np.float64)

    @classmethod
    def records(cls, counts: Array) -> Array:
        """(frames, fields) as a record for each frame."""
        return np.ascontiguousarray(counts).view([(name, np.float64) for name in vars(cls())])[:, 0]

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(operator.add, vars(self).values(), vars(other).values()))

    @property
    def gaussians_per_frame(self) -> float:
        return self.gaussians / max(self.frames, 1)

    @property
    def components_per_frame(self) -> float:
        return self.components / max(self.frames, 1)

    @property
    def overhead_per_frame(self) -> float:
        return self.overhead / max(self.frames, 1)

    @property
    def multiply_adds_per_frame(self) -> float:
        return self.multiply_adds / max(self.frames, 1)


class FrameScorer(NamedTuple):
    """The compiled side of a source, for one utterance.

    A search reaches the kernel through a function pointer, so that its own machine code holds none of the
    source's, and either can change without the other being compiled again.

    Attributes:
        kernel: `kernel(workspace, frame, wanted, scores)` writes at least the scores that are wanted.
        workspace: an array or a named tuple that only the kernel reads.
        wanted: the search sets a flag for each state that it needs, (states + 1,). The last flag is ignored.
        scores: (states,), and room for a whole vector past the last.
    """

    kernel: Any
    workspace: Any
    wanted: Array
    scores: Array

    @classmethod
    def of(cls, kernel: Callable[[Any, Array, Array, Array], None], workspace: Any, num_states: int) -> Self:
        pointer = _function_pointer(kernel, numba.typeof(workspace))
        return cls(
            pointer, workspace, np.zeros(num_states + 1, bool), np.zeros(num_states + LANES, np.float32)
        )


@functools.cache
def _function_pointer(kernel: Any, workspace_type: Any) -> Any:
    floats, flags = numba.float32[::1], numba.boolean[::1]
    return CompileResultWAP(kernel.get_compile_result(numba.void(workspace_type, floats, flags, floats)))


@bare_inlined
def score_wanted(scorer: FrameScorer, frame: Array) -> None:
    """Fill `scores` for the states that are wanted in this frame, and clear their flags."""
    scorer.kernel(scorer.workspace, frame, scorer.wanted, scorer.scores)
    scorer.wanted.fill(False)


class PhoneScorer(Protocol):
    """Cheap scores of context-independent phones, from which the beam search makes its acoustic lookahead."""

    def score_phones(self, frames: Tensor) -> Tensor:
        """A source's `rows`, (frames, any), to new float32 log scores, (frames, states per phone, phones).

        They may lack a constant in each frame.
        """

    def work(self, frames: int) -> Work:
        """What scoring so many frames costs. Its own count of frames is zero."""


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


class Emissions(BandEmissions, Protocol):
    """What the beam search and lattice rescoring need of a source. Threads may share one."""

    @property
    def num_states(self) -> int: ...

    @property
    def lookahead(self) -> PhoneScorer | None:
        """Without one, paths are pruned with no acoustic lookahead."""

    def frame_scorer(self, frames: Tensor) -> FrameScorer:
        """A scorer for one pass over these frames, (frames, width). It refuses any other shape."""

    def rows(self, frames: Tensor, scorer: FrameScorer) -> Array:
        """Frames on the host, as the scorer's kernel reads them: float32 and contiguous, (frames, any)."""

    def work(self, scorer: FrameScorer, frames: int) -> Work:
        """What a scorer computed over so many frames."""


def blocks(
    emissions: Emissions, scorer: FrameScorer, frames: Tensor, count: int | None = None, ahead: int = 0
) -> Iterator[tuple[Array, int]]:
    """The rows of the first `count` frames, a few at a time, so that a long recording is never copied whole.

    Each block comes with its length, and goes on past that for `ahead` more rows if there are any.
    """
    count = len(frames[:count])
    for first in range(0, count, _FRAMES_PER_BLOCK):
        length = min(_FRAMES_PER_BLOCK, count - first)
        yield emissions.rows(frames[first : first + length + ahead].detach().cpu(), scorer), length


def require_states_of(model: AcousticModel, emissions: Emissions) -> None:
    if emissions.num_states != model.mixtures.num_states:
        raise InputError(
            f"the model has {model.mixtures.num_states} tied states, and the scores are of "
            f"{emissions.num_states}. Give scores of this model's states."
        )


@dataclass(frozen=True)
class ExactMixtures:
    """Mixtures with no Gaussian selection, for forced alignment. A frame is a feature vector."""

    mixtures: Mixtures
    further_streams: tuple[Mixtures, ...] = ()

    @classmethod
    def of(cls, model: AcousticModel, filler_weight: float = 0.0) -> Self:
        """With a `filler_weight`, each stream has a filler. See `with_filler`."""
        first, *further = (
            with_filler(model.with_streams([stream]), filler_weight) if filler_weight else stream
            for stream in model.streams
        )
        return cls(first, tuple(further))

    @property
    def streams(self) -> tuple[Mixtures, ...]:
        return self.mixtures, *self.further_streams

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        pairs = zip(by_stream(frames, self.streams), self.streams, strict=True)
        return functools.reduce(operator.add, (ops.score(*pair, node_states, band) for pair in pairs))


@dataclass(frozen=True)
class ScoreMatrix:
    """Scores that were computed elsewhere, as by a network.

    A frame is a row with the score of every tied state. Minus infinity forbids a state in that frame.
    """

    num_states: int
    lookahead: PhoneScorer | None = None

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        """The result is differentiable in `frames`."""
        self._require_shape(frames, len(band.first))
        rows, nodes = band.coordinates()
        return frames[rows, node_states.long()[nodes]].float()

    def frame_scorer(self, frames: Tensor) -> FrameScorer:
        self._require_shape(frames, len(frames))
        return FrameScorer.of(_copy_row, np.zeros(1, np.int64), self.num_states)

    def rows(self, frames: Tensor, scorer: FrameScorer) -> Array:
        rows = frames.float().contiguous().numpy()
        if not rows.max() < MAX_MAGNITUDE:
            raise InputError("the scores hold a NaN or an enormous value. Give log-likelihoods.")
        return rows

    def work(self, scorer: FrameScorer, frames: int) -> Work:
        return Work(frames, states=int(scorer.workspace[0]))

    def _require_shape(self, scores: Tensor, frames: int) -> None:
        if scores.shape != (frames, self.num_states):
            raise InputError(
                f"expected scores of shape {(frames, self.num_states)}, not {tuple(scores.shape)}. "
                "Give a row for each frame and a column for each tied state."
            )


@bare_kernel
def _copy_row(states_read: Array, row: Array, wanted: Array, scores: Array) -> None:
    count = 0
    for state in range(len(row)):
        scores[state] = row[state]
        count += wanted[state]
    states_read[0] += count
