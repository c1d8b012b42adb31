"""How good a split is, for all questions at all nodes at once.

Statistics are summed by (node, value of the column asked about). One product with the 0/1 matrix of
questions by values then gives every yes child Y, and the no child is N = P − Y:

    gain(P, q) = L(Y) + L(N) − L(P)
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.statistics import ContextStats

# A logarithm costs ten products. This many variances can be multiplied without leaving float64's range.
_DIMS_PER_LOG = 20


@dataclass(frozen=True)
class Column:
    """The questions about one column of the contexts.

    Attributes:
        values: that column, for each row of the candidates, (rows,).
        members: 1 where a value answers yes, (questions, values).
        wanted: the splits whose gain will be read, (nodes, questions).
    """

    values: Tensor
    members: Tensor
    wanted: Tensor


@dataclass(frozen=True)
class Candidates:
    """Splits to score, at a few dozen nodes.

    Attributes:
        rows: indices into the statistics, (rows,).
        nodes: the node that each row is at, from 0 to `count`, (rows,).
    """

    rows: Tensor
    nodes: Tensor
    count: int
    columns: Sequence[Column]


# Gives (nodes, questions) for each column. Larger is better.
Scorer = Callable[[Candidates], list[Tensor]]


class Criterion(ABC):
    """A frozen dataclass that says how good splits are."""

    needs_codebook: ClassVar[bool] = False
    # Whether scores are gains in log-likelihood, which can be added up and held against a threshold.
    additive: ClassVar[bool] = True

    @abstractmethod
    def scorers(self, stats: ContextStats, halves: Sequence[int | None]) -> list[Scorer]:
        """A scorer for each of `halves` of the data, None being all of it."""


class GaussianCriterion(Criterion):
    """A criterion that needs only a node's occupancy, sums and sums of squares."""

    @abstractmethod
    def objective(self, stats: GaussianStats, variance_floor: Tensor) -> Tensor:
        """The log-likelihood of each set of frames under the model fitted to it: (...,)."""

    def scorers(self, stats: ContextStats, halves: Sequence[int | None]) -> list[Scorer]:
        return [self._scorer(stats.half(half), stats.variance_floor) for half in halves]

    def _scorer(self, stats: GaussianStats, floor: Tensor) -> Scorer:
        def gains(candidates: Candidates) -> list[Tensor]:
            at_rows = GaussianStats(stats.values.index_select(0, candidates.rows))
            return [self._gains(at_rows, candidates, column, floor) for column in candidates.columns]

        return gains

    def _gains(self, at_rows: GaussianStats, candidates: Candidates, column: Column, floor: Tensor) -> Tensor:
        count, width = candidates.count, column.members.shape[1]
        by_value = at_rows.pooled(column.values * count + candidates.nodes, width * count).values.view(
            width, -1
        )
        parents = by_value.sum(dim=0).view(count, -1)
        question, node = column.wanted.T.nonzero(as_tuple=True)
        yes = (column.members @ by_value).view(-1, parents.shape[1]).index_select(0, question * count + node)
        no = parents.index_select(0, node).sub_(yes)
        of_yes, of_no, of_parents = (self.objective(GaussianStats(x), floor) for x in (yes, no, parents))
        gains = parents.new_zeros(column.wanted.shape)
        return gains.index_put_((node, question), of_yes + of_no - of_parents[node])


@dataclass(frozen=True)
class Likelihood(GaussianCriterion):
    """A node is one diagonal Gaussian (Young, Odell and Woodland)."""

    def objective(self, stats: GaussianStats, variance_floor: Tensor) -> Tensor:
        # stats.log_likelihood(*stats.fit(floor)), in a third of the passes over memory.
        share = stats.occupancy.clamp(min=1e-10).reciprocal().unsqueeze(-1)
        means = stats.sums * share
        variances = (stats.squares * share).addcmul_(means, means, value=-1)
        floored = torch.maximum(variances, variance_floor)
        log_determinant = sum(block.prod(dim=-1).log() for block in floored.split(_DIMS_PER_LOG, dim=-1))
        per_frame = variances.div_(floored).sum(dim=-1) + log_determinant
        return -0.5 * stats.occupancy * (per_frame + stats.dims * math.log(2 * math.pi))
