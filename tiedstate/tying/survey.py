"""Which splits are open to some nodes, and what each would gain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.model.forest import Axis, Questions
from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.tying.criteria import Candidates, Column, Scorer
from tiedstate.tying.statistics import MIN_DATA

# Nodes are scored in chunks that stay in the processor's cache, which also bounds the memory.
_NODES_PER_CHUNK = 96
_ROWS_PER_CHUNK = 16_000


@dataclass(frozen=True)
class Nodes:
    """Some nodes, and the rows of the statistics at each.

    Attributes:
        rows: node after node, (sizes.sum(),).
        sizes: (nodes,)
        levels: 1 at a root, (nodes,).
        min_gain: what a split must gain more than, (nodes,).
    """

    rows: Tensor
    sizes: Tensor
    levels: Tensor
    min_gain: Tensor

    def __len__(self) -> int:
        return len(self.sizes)

    def __getitem__(self, chosen: Tensor) -> Self:
        rows = self.rows[ranges(self._starts[chosen], self.sizes[chosen])]
        return type(self)(rows, self.sizes[chosen], self.levels[chosen], self.min_gain[chosen])

    @cached_property
    def _starts(self) -> Tensor:
        return row_splits(self.sizes)[:-1]

    @cached_property
    def owners(self) -> Tensor:
        """The node of each row."""
        return torch.repeat_interleave(self.sizes)

    def chunks(self, chosen: Tensor) -> Iterator[tuple[Tensor, Self]]:
        """The `chosen` nodes (n,) a few at a time, with their places in `chosen`."""
        work = (self.sizes[chosen].double() / _ROWS_PER_CHUNK + 1 / _NODES_PER_CHUNK).cumsum(0)
        lengths = work.long().unique_consecutive(return_counts=True)[1]
        for places in torch.arange(len(chosen), device=chosen.device).split(lengths.tolist()):
            yield places, self[chosen[places]]


@dataclass(frozen=True)
class Survey:
    """Scores splits on one set of statistics.

    Attributes:
        contexts: (n, 5)
        occupancy: (n,)
        min_occupancy: of each child.
        parts: the tied states at a leaf. That is 1, or with whole models at the nodes, the states per
            phone. Then a gain is the sum over the states, and each state needs the least occupancy.
        last_state: the number of a phone's last HMM state.
    """

    contexts: Tensor
    occupancy: Tensor
    questions: Questions
    scorer: Scorer
    min_occupancy: float
    parts: int
    last_state: int

    def gains(self, nodes: Nodes) -> Tensor:
        """(nodes, questions), with minus infinity for a split that may not be made.

        Of the questions about one column that part a node's rows alike, only the first may be asked.
        """
        gains = self.occupancy.new_full((len(nodes), len(self.questions)), -math.inf)
        frames = self.occupancy.new_zeros(len(nodes)).index_add_(0, nodes.owners, self.occupancy[nodes.rows])
        large = ((frames >= 2 * self.parts * self.min_occupancy) & (nodes.sizes > 1)).nonzero()[:, 0]
        for places, chunk in nodes.chunks(large):
            gains[large[places]] = self._chunk_gains(chunk)
        return gains.masked_fill_(~(gains > nodes.min_gain[:, None]), -math.inf)

    def children(self, nodes: Nodes, asked: Tensor) -> Nodes:
        """The yes and the no child of each node in turn, were it asked its question in `asked` (nodes,)."""
        yes = self.questions.answers(asked[nodes.owners], self.contexts.index_select(0, nodes.rows))
        child = 2 * nodes.owners + ~yes
        return Nodes(
            rows=nodes.rows[child.argsort(stable=True)],
            sizes=child.bincount(minlength=2 * len(nodes)),
            levels=nodes.levels.repeat_interleave(2) + 1,
            min_gain=nodes.min_gain.repeat_interleave(2),
        )

    @cached_property
    def _members_by_axis(self) -> dict[int, Tensor]:
        members = {}
        for axis in self.questions.axes.unique().tolist():
            width = int(self.contexts[:, axis].max()) + 1
            members[axis] = self.questions.members[self.questions.axes == axis, :width].double()
        return members

    @cached_property
    def _tags(self) -> Tensor:
        """A random whole number for each value, so that a set of values is known by its exact sum."""
        tags = np.random.default_rng(0).integers(2**40, size=self.questions.members.shape[1])
        return torch.from_numpy(tags).to(self.occupancy)

    def _chunk_gains(self, nodes: Nodes) -> Tensor:
        contexts, occupancy = self.contexts.index_select(0, nodes.rows), self.occupancy[nodes.rows]
        part, count = (
            nodes.owners * self.parts + contexts[:, Axis.STATE] % self.parts,
            len(nodes) * self.parts,
        )
        columns = []
        for axis, members in self._members_by_axis.items():
            width = members.shape[1]
            by_value = occupancy.new_zeros(count * width).index_add_(
                0, part * width + contexts[:, axis], occupancy
            )
            wanted = self._open_splits(by_value.view(len(nodes), self.parts, width), members)
            columns.append(Column(contexts[:, axis], members, wanted.repeat_interleave(self.parts, dim=0)))
        gains = torch.cat(self.scorer(Candidates(nodes.rows, part, count, columns)), dim=1)
        gains.masked_fill_(~torch.cat([column.wanted for column in columns], dim=1), -math.inf)
        return gains.view(len(nodes), self.parts, -1).sum(dim=1)

    def _open_splits(self, occupancy: Tensor, members: Tensor) -> Tensor:
        """From frames by value (nodes, parts, values), the splits worth scoring: (nodes, questions)."""
        smaller_child = torch.minimum(occupancy @ members.T, occupancy @ (1 - members).T).amin(dim=1)
        tags = (occupancy.sum(dim=1) > 0) * self._tags[: members.shape[1]]
        partitions, order = torch.minimum(tags @ members.T, tags @ (1 - members).T).sort(stable=True)
        new = partitions.diff(prepend=partitions[:, :1] - 1) != 0
        first_of_its_kind = torch.empty_like(new).scatter_(1, order, new)
        return first_of_its_kind & (smaller_child >= max(self.min_occupancy, MIN_DATA))
