"""Several streams as one source of emission scores. Each has a source of its own, and their scores add."""

import dataclasses
import functools
import operator
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, bare_kernel
from tiedstate.model.emissions import Emissions, FrameScorer, PhoneScorer, Work
from tiedstate.ops import Band, Mixtures
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.settings import SearchSettings


class _Scorers(NamedTuple):
    """`splits` is where each stream's part of a frame's row starts, (streams + 1,)."""

    parts: tuple[FrameScorer, ...]
    splits: Array


def summed(parts: Sequence[Emissions], streams: Sequence[Mixtures]) -> Emissions:
    return SummedStreams(parts, [stream.means.shape[1] for stream in streams]) if len(parts) > 1 else parts[0]


@dataclass(frozen=True)
class SummedStreams:
    """`widths` is the features of each of the `parts`. Each stream selects its Gaussians by itself."""

    parts: Sequence[Emissions]
    widths: list[int]
    _row_widths: list[int] = field(default_factory=list)  # known once there have been rows

    @property
    def num_states(self) -> int:
        return self.parts[0].num_states

    @property
    def lookahead(self) -> PhoneScorer | None:
        scorers = [part.lookahead for part in self.parts if part.lookahead is not None]
        return _SummedPhones(scorers, self._row_widths) if scorers else None

    def for_search(self, settings: SearchSettings) -> "SummedStreams":
        parts = [
            part.for_search(settings) if isinstance(part, OnDemandMixtures) else part for part in self.parts
        ]
        return SummedStreams(parts, self.widths)

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        scores = (part.score_band(own, node_states, band) for part, own in self._by_stream(frames))
        return functools.reduce(operator.add, scores)

    def frame_scorer(self, frames: Tensor) -> FrameScorer:
        parts = tuple(part.frame_scorer(own) for part, own in self._by_stream(frames))
        return FrameScorer.of(_add_up, _Scorers(parts, np.zeros(len(parts) + 1, np.int64)), self.num_states)

    def rows(self, frames: Tensor, scorer: FrameScorer) -> Array:
        pairs = zip(self._by_stream(frames), scorer.workspace.parts, strict=True)
        rows = [part.rows(own, own_scorer) for (part, own), own_scorer in pairs]
        self._row_widths[:] = [own.shape[1] for own in rows]
        scorer.workspace.splits[1:] = np.cumsum(self._row_widths)
        return np.concatenate(rows, axis=1)

    def work(self, scorer: FrameScorer, frames: int) -> Work:
        works = [part.work(own, frames) for part, own in zip(self.parts, scorer.workspace.parts, strict=True)]
        return dataclasses.replace(sum(works, Work()), frames=frames, states=works[0].states)

    def _by_stream(self, frames: Tensor) -> list[tuple[Emissions, Tensor]]:
        if frames.ndim != 2 or frames.shape[1] != sum(self.widths):
            raise InputError(
                f"the model takes frames of shape (frames, {sum(self.widths)}), and was given "
                f"{tuple(frames.shape)}. Compute them with the model's own feature settings."
            )
        return list(zip(self.parts, frames.split(self.widths, dim=1), strict=True))


class _SummedPhones(NamedTuple):
    parts: Sequence[PhoneScorer]
    row_widths: list[int]

    def score_phones(self, frames: Tensor) -> Tensor:
        pairs = zip(self.parts, frames.split(self.row_widths, dim=1), strict=True)
        return functools.reduce(operator.add, (part.score_phones(own) for part, own in pairs))

    def work(self, frames: int) -> Work:
        return sum((part.work(frames) for part in self.parts), Work())


@bare_kernel
def _add_up(scorers: _Scorers, row: Array, wanted: Array, scores: Array) -> None:
    scores.fill(0)
    for number in range(len(scorers.parts)):
        part = scorers.parts[number]
        part.kernel(
            part.workspace, row[scorers.splits[number] : scorers.splits[number + 1]], wanted, part.scores
        )
        for state in range(len(scores)):
            scores[state] += part.scores[state]
