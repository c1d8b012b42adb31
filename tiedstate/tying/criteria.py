"""How good a split is, for all questions at all nodes at once.

Statistics are summed by (node, value of the column asked about). One product with the 0/1 matrix of
questions by values then gives every yes child Y, and the no child is N = P − Y:

    gain(P, q) = L(Y) + L(N) − L(P)

That is how a GPU does it. On a CPU, compiled loops form only the children whose gain is wanted.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.base.settings import Settings
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.checks import checked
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
    """Splits to score at some nodes.

    Attributes:
        rows: indices into the statistics, (rows,).
        nodes: the node that each row is at, from 0 to `count`, (rows,).
        entries: how many the rows have among the codebook counts, if the criterion needs those.
    """

    rows: Tensor
    nodes: Tensor
    count: int
    columns: Sequence[Column]
    entries: int | None = None


# Gives (nodes, questions) for each column. Larger is better.
Scorer = Callable[[Candidates], list[Tensor]]


class Criterion(Settings, ABC):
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
        return [partial(self._gains, stats.half(half), stats.variance_floor) for half in halves]

    def _gains(self, stats: GaussianStats, floor: Tensor, candidates: Candidates) -> list[Tensor]:
        at_rows, count = GaussianStats(stats.values.index_select(0, candidates.rows)), candidates.count

        def by_value(column: Column) -> Tensor:
            """(nodes, values, 1 + 2 dims)"""
            width = column.members.shape[1]
            sums = at_rows.pooled(candidates.nodes * width + column.values, count * width)
            return sums.values.view(count, width, -1)

        def objective(values: Tensor) -> Tensor:
            stats = GaussianStats(values.flatten(0, -2))
            # An empty child may give a NaN, as its gain is never read.
            result = checked(
                self,
                "objective",
                self.objective(stats, floor),
                stats.occupancy.shape,
                stats.occupancy > 1,
                math.nan,
            )
            return result.view(values.shape[:-1])

        parents, columns = at_rows.pooled(candidates.nodes, count).values, candidates.columns
        if parents.is_cuda:
            yes = torch.cat([column.members @ by_value(column) for column in columns], dim=1)
            gains = objective(yes) + objective(parents[:, None] - yes)
        else:
            by_column = []
            for column in columns:
                tensors = parents, by_value(column), column.members, column.wanted
                children = torch.from_numpy(_wanted_children(*(tensor.numpy() for tensor in tensors)))
                zeros = parents.new_zeros(column.wanted.shape)
                by_column.append(zeros.masked_scatter_(column.wanted, objective(children).sum(dim=0)))
            gains = torch.cat(by_column, dim=1)
        gains -= objective(parents)[:, None]
        return list(gains.split([len(column.members) for column in columns], dim=1))


@dataclass(frozen=True)
class Likelihood(GaussianCriterion):
    """A node is one diagonal Gaussian (Young, Odell and Woodland)."""

    def objective(self, stats: GaussianStats, variance_floor: Tensor) -> Tensor:
        # Both are stats.log_likelihood(*stats.fit(floor)), in fewer passes over memory.
        occupancy = stats.occupancy
        if occupancy.is_cuda:
            share = occupancy.clamp(min=1e-10).reciprocal().unsqueeze(-1)
            means = stats.sums * share
            variances = (stats.squares * share).addcmul_(means, means, value=-1)
            floored = torch.maximum(variances, variance_floor)
            costs = variances.div_(floored).sum(dim=-1)
            for block in floored.split(_DIMS_PER_LOG, dim=-1):
                costs += block.prod(dim=-1).log_()
        else:
            values = stats.values.reshape(-1, stats.values.shape[-1]).contiguous()
            floor = variance_floor.expand(stats.dims).contiguous()
            costs = torch.from_numpy(_costs_per_frame(values.numpy(), floor.numpy())).view_as(occupancy)
        return -0.5 * occupancy * (costs + stats.dims * math.log(2 * math.pi))


@kernel
def _wanted_children(parents: Array, by_value: Array, members: Array, wanted: Array) -> Array:
    """The statistics of the yes and the no child of each split in `wanted`: (2, splits, 1 + 2 dims)."""
    nodes, width, size = by_value.shape
    children, split = np.empty((2, np.count_nonzero(wanted), size)), 0
    seen, answering = np.empty(width, np.int64), np.empty(width, np.int64)
    for node in range(nodes):
        num_seen = 0
        for value in range(width):
            seen[num_seen] = value
            num_seen += by_value[node, value, 0] != 0
        for question in range(len(members)):
            if not wanted[node, question]:
                continue
            num_answering = 0
            for place in range(num_seen):
                answering[num_answering] = seen[place]
                num_answering += members[question, seen[place]] != 0
            for entry in range(size):
                children[0, split, entry] = 0
            for place in range(num_answering):
                value = answering[place]
                for entry in range(size):
                    children[0, split, entry] += by_value[node, value, entry]
            for entry in range(size):
                children[1, split, entry] = parents[node, entry] - children[0, split, entry]
            split += 1
    return children


@kernel
def _costs_per_frame(values: Array, floor: Array) -> Array:
    """Σ_d (σ²_d / floored σ²_d + log floored σ²_d) for each row of `values` (n, 1 + 2 dims)."""
    dims = len(floor)
    costs, floored = np.empty(len(values)), np.empty(dims)
    for row in range(len(values)):
        share, cost = 1 / max(values[row, 0], 1e-10), 0.0
        sums, squares = values[row, 1:], values[row, 1 + dims :]
        for dim in range(dims):
            variance = squares[dim] * share - (sums[dim] * share) ** 2
            floored[dim] = variance if variance > floor[dim] else floor[dim]
            cost += variance / floored[dim]
        for start in range(0, dims, _DIMS_PER_LOG):
            product = 1.0
            for factor in floored[start : start + _DIMS_PER_LOG]:
                product *= factor
            cost += math.log(product)
        costs[row] = cost
    return costs
