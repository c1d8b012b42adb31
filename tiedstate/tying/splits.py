"""Which splits are open to some nodes, and what each would gain.

The rows of the statistics are on their device. The host knows how many each node has, so it can shape
the work without waiting.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.base.transfers import fetch, send
from tiedstate.model.forest import Axis, Questions
from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.tying.chunks import in_chunks
from tiedstate.tying.criteria import Candidates, Column, Scorer
from tiedstate.tying.statistics import MIN_DATA


class Totals(NamedTuple):
    """Each node's number of rows, of frames, and of entries among the codebook counts: (nodes,) each."""

    rows: Array
    frames: Array
    entries: Array

    @classmethod
    def of(cls, sums: Tensor) -> Self:
        """From (nodes, 3) on the host."""
        rows, frames, entries = sums.numpy().T
        return cls(rows.astype(np.int64), frames, entries.astype(np.int64))

    def at(self, chosen: Array) -> Self:
        return type(self)(*(totals[chosen] for totals in self))


@dataclass(frozen=True)
class Nodes:
    """Some nodes, and the rows of the statistics at each. Only `totals` is on the host.

    Attributes:
        rows: node after node, (totals.rows.sum(),).
        levels: 1 at a root, (nodes,).
        min_gain: what a split must gain more than, (nodes,).
    """

    rows: Tensor
    totals: Totals
    levels: Tensor
    min_gain: Tensor

    def __len__(self) -> int:
        return len(self.totals.rows)

    def __getitem__(self, chosen: Tensor | Array) -> Self:
        """`chosen` is (n,) on the host, and may name a node more than once."""
        totals, places = self.totals.at(np.asarray(chosen)), send(chosen, self.rows.device)
        rows = self.rows[ranges(self._starts[places], self.sizes[places], int(totals.rows.sum()))]
        return type(self)(rows, totals, self.levels[places], self.min_gain[places])

    @cached_property
    def sizes(self) -> Tensor:
        """The number of rows at each node."""
        return send(self.totals.rows, self.rows.device)

    @cached_property
    def _starts(self) -> Tensor:
        return row_splits(self.sizes)

    @cached_property
    def row_nodes(self) -> Tensor:
        """The node of each row."""
        return torch.repeat_interleave(self.sizes, output_size=len(self.rows))

    def children(self, row_children: Tensor, totals: Totals) -> Self:
        """The yes and the no child of each node in turn. `row_children` (rows,) says where each row goes."""
        return type(self)(
            rows=self.rows[row_children.argsort(stable=True)],
            totals=totals,
            levels=self.levels.repeat_interleave(2) + 1,
            min_gain=self.min_gain.repeat_interleave(2),
        )


class Footprint(NamedTuple):
    """The bytes that scoring takes for each node, each row and each entry among the codebook counts."""

    node: int
    row: int
    entry: int


@dataclass(frozen=True)
class SplitScorer:
    """Scores splits on one set of statistics.

    Attributes:
        contexts: (n, 5)
        row_totals: what each row adds to the `Totals` of its node, (n, 3).
        members: for each column that is asked about, 1 where a value answers yes, (questions, values).
        min_occupancy: of each child.
        parts: the tied states at a leaf. That is 1, or with whole models at the nodes, the states per
            phone. Then a gain is the sum over the states, and each state needs the minimum occupancy.
        last_state: the number of a phone's last HMM state.
    """

    contexts: Tensor
    row_totals: Tensor
    questions: Questions
    members: dict[int, Tensor]
    scorer: Scorer
    footprint: Footprint
    min_occupancy: float
    parts: int
    last_state: int

    @cached_property
    def occupancy(self) -> Tensor:
        """(n,)"""
        return self.row_totals[:, 1].contiguous()

    def gains(self, nodes: Nodes) -> Tensor:
        """(nodes, questions), with minus infinity for a split that may not be made.

        Of the questions about one column that part a node's rows alike, only the first may be asked.
        """
        gains = self.row_totals.new_full((len(nodes), len(self.questions)), -math.inf)
        large = np.flatnonzero(
            (nodes.totals.frames >= 2 * self.parts * self.min_occupancy) & (nodes.totals.rows > 1)
        )
        if len(large):
            totals, (per_node, per_row, per_entry) = nodes.totals.at(large), self.footprint
            node_bytes = per_node * self.parts + per_row * totals.rows + per_entry * totals.entries
            chunks = in_chunks(lambda chunk: self._gains(nodes[large[chunk]]), node_bytes, gains.device)
            gains[send(large, gains.device)] = torch.cat(chunks)
        return gains.masked_fill_(~(gains > nodes.min_gain[:, None]), -math.inf)

    def children(self, nodes: Nodes, asked: Tensor) -> Nodes:
        """The yes and the no child of each node in turn, were it asked its question in `asked` (nodes,)."""
        row_children, sums = self.partition(nodes, asked)
        return nodes.children(row_children, Totals.of(*fetch(sums)))

    def partition(self, nodes: Nodes, asked: Tensor) -> tuple[Tensor, Tensor]:
        """The child that each row would go to, (rows,), and the children's totals, (2 × nodes, 3)."""
        yes = self.questions.answers(asked[nodes.row_nodes], self.contexts.index_select(0, nodes.rows))
        row_children = 2 * nodes.row_nodes + ~yes
        sums = self.row_totals.new_zeros(2 * len(nodes), len(Totals._fields))
        return row_children, sums.index_add_(0, row_children, self.row_totals.index_select(0, nodes.rows))

    @cached_property
    def _hashes(self) -> Tensor:
        """A random whole number for each value, so that a set of values is known by its exact sum."""
        hashes = np.random.default_rng(0).integers(2**40, size=self.questions.members.shape[1])
        return send(hashes.astype(np.float64), self.contexts.device)

    def _gains(self, nodes: Nodes) -> Tensor:
        contexts, occupancy = self.contexts.index_select(0, nodes.rows), self.occupancy[nodes.rows]
        row_parts = nodes.row_nodes * self.parts + contexts[:, Axis.STATE] % self.parts
        count, columns = len(nodes) * self.parts, []
        for axis, members in self.members.items():
            values, width = contexts[:, axis], members.shape[1]
            by_value = occupancy.new_zeros(count * width).index_add_(0, row_parts * width + values, occupancy)
            wanted = self._open_splits(by_value.view(-1, self.parts, width), members)
            columns.append(Column(values, members, wanted.repeat_interleave(self.parts, dim=0)))
        candidates = Candidates(nodes.rows, row_parts, count, columns, int(nodes.totals.entries.sum()))
        gains = torch.cat(self.scorer(candidates), dim=1)
        gains.masked_fill_(~torch.cat([column.wanted for column in columns], dim=1), -math.inf)
        return gains.view(len(nodes), self.parts, -1).sum(dim=1)

    def _open_splits(self, occupancy: Tensor, members: Tensor) -> Tensor:
        """From frames by value (nodes, parts, values), the splits worth scoring: (nodes, questions)."""
        yes, no = members.T, 1 - members.T
        smaller_child = torch.minimum(occupancy @ yes, occupancy @ no)
        if self.parts > 1:  # a phone may have fewer states
            smaller_child.masked_fill_(occupancy.sum(dim=2, keepdim=True) == 0, math.inf)
        smaller_child = smaller_child.amin(dim=1)
        hashes = (occupancy.sum(dim=1) > 0) * self._hashes[: members.shape[1]]
        partitions, order = torch.minimum(hashes @ yes, hashes @ no).sort(stable=True)
        new = partitions.diff(prepend=partitions[:, :1] - 1) != 0
        first_of_its_kind = torch.zeros_like(new).scatter_(1, order, new)
        return first_of_its_kind & (smaller_child >= max(self.min_occupancy, MIN_DATA))
