"""Criteria that see a node as counts c over a fixed codebook (Duchateau and colleagues).

A node uses a small part of the pool, so all work is over the (node, Gaussian) pairs that have a count.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, Self

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.model.forest import NONE
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.tying.criteria import Candidates, Column, Criterion, Scorer
from tiedstate.tying.methods import require_at_least
from tiedstate.tying.overlaps import SparseRows, upper_overlaps
from tiedstate.tying.statistics import ContextStats

# Each node's slots are padded to whole blocks, so that one batched product serves nodes of all sizes.
_SLOTS_PER_BLOCK = 32
_BLOCKS_PER_CHUNK = 64
# Keeps the logarithm finite where children share nothing, and lets the more even split win there.
_NO_OVERLAP = 1e-30
_NO_COUNTS = "this criterion needs counts over a codebook, but got none. Use tying/criterion=likelihood."


@dataclass(frozen=True)
class _Slots:
    """A slot for each Gaussian that a node has a count for.

    Attributes:
        table: (nodes, gaussians), with -1 where there is no count.
        block_nodes: the node that each block of slots belongs to, (blocks,).
        rows, slots, counts: each count's row of the candidates, its slot and its size, (entries,).
    """

    table: Tensor
    block_nodes: Tensor
    rows: Tensor
    slots: Tensor
    counts: Tensor

    @classmethod
    def at(cls, candidates: Candidates, counts: SparseRows, gaussians: int) -> Self:
        rows, columns, values = counts.entries(candidates.rows)
        cells = candidates.nodes.index_select(0, rows) * gaussians + columns
        used = cells.new_zeros(candidates.count * gaussians, dtype=torch.bool).index_fill_(0, cells, True)
        used = used.view(candidates.count, gaussians)
        ranks = used.cumsum(dim=1)
        blocks = (ranks[:, -1] + _SLOTS_PER_BLOCK - 1) // _SLOTS_PER_BLOCK
        table = ranks.add_(row_splits(blocks)[:-1, None] * _SLOTS_PER_BLOCK - 1).masked_fill_(~used, NONE)
        return cls(table, torch.repeat_interleave(blocks), rows, table.take(cells), values)

    def by_value(self, column: Column) -> Tensor:
        """The counts summed by the column's value: (blocks, slots of a block, values)."""
        width = column.members.shape[1]
        sums = self.counts.new_zeros(len(self.block_nodes), _SLOTS_PER_BLOCK, width)
        sums.view(-1).index_add_(
            0, self.slots * width + column.values.index_select(0, self.rows), self.counts
        )
        return sums

    def by_node(self, by_block: Tensor) -> Tensor:
        """(blocks, ...) summed to (nodes, ...)"""
        return by_block.new_zeros(len(self.table), *by_block.shape[1:]).index_add_(
            0, self.block_nodes, by_block
        )


@dataclass(frozen=True)
class Entropy(Criterion):
    """A node is a discrete distribution: L(S) = Σ_g c_g log(c_g / Γ)."""

    needs_codebook: ClassVar[bool] = True

    def scorers(self, stats: ContextStats, halves: Sequence[int | None]) -> list[Scorer]:
        gaussians = _codebook(stats).num_gaussians
        return [partial(self._gains, _counts(stats, half), gaussians) for half in halves]

    def _gains(self, counts: SparseRows, gaussians: int, candidates: Candidates) -> list[Tensor]:
        slots = _Slots.at(candidates, counts, gaussians)
        return [self._column_gains(slots, column) for column in candidates.columns]

    def _column_gains(self, slots: _Slots, column: Column) -> Tensor:
        by_value = slots.by_value(column)
        frames = slots.by_node(by_value.sum(dim=1))
        gains = _parting(frames @ column.members.T, frames @ (1 - column.members).T)
        for blocks, nodes in zip(
            by_value.split(_BLOCKS_PER_CHUNK), slots.block_nodes.split(_BLOCKS_PER_CHUNK), strict=True
        ):
            # A Gaussian whose count goes to one child whole, as most do, adds nothing.
            yes = blocks @ column.members.T
            no = blocks.sum(dim=2, keepdim=True) - yes
            parted = ((torch.minimum(yes, no) > 1e-9) & column.wanted[nodes, None]).flatten().nonzero()[:, 0]
            losses = _parting(yes.take(parted), no.take(parted))
            gains.index_add_(0, nodes, yes.zero_().put_(parted, losses).sum(dim=1), alpha=-1)
        return gains


def _parting(yes: Tensor, no: Tensor) -> Tensor:
    """The entropy of sending `yes` frames one way and `no` the other, times their number."""
    both = yes + no
    return -(yes * (yes / both).log_() + no * (no / both).log_()).nan_to_num_(nan=0.0)


@dataclass(frozen=True)
class Overlap(Criterion):
    """A node is a mixture with weights w = c / Γ. The best split has the least (w_Yᵀ O w_N) / √(Γ_Y Γ_N).

    With C a node's counts by value, M = C O Cᵀ is small, and a question's 0/1 vector q gives
    c_Yᵀ O c_N = qᵀ M (1 − q). The score is minus the logarithm, so that larger is better.

    Attributes:
        min_overlap: two Gaussians that overlap less count as apart, which keeps O sparse.
    """

    min_overlap: float = 0.01

    needs_codebook: ClassVar[bool] = True
    additive: ClassVar[bool] = False

    def __post_init__(self) -> None:
        require_at_least("tying.criterion.min_overlap", self.min_overlap, 1e-300)
        if self.min_overlap > 1:
            raise InputError(f"tying.criterion.min_overlap is {self.min_overlap}, but no overlap is over 1.")

    def scorers(self, stats: ContextStats, halves: Sequence[int | None]) -> list[Scorer]:
        pool = _codebook(stats).to(stats.contexts.device)
        overlaps = upper_overlaps(pool.means, pool.variances, self.min_overlap)
        return [partial(self._scores, _counts(stats, half), overlaps) for half in halves]

    def _scores(self, counts: SparseRows, overlaps: SparseRows, candidates: Candidates) -> list[Tensor]:
        slots = _Slots.at(candidates, counts, len(overlaps.offsets) - 1)
        among_slots = _among_slots(overlaps, slots)
        return [self._column_scores(slots, among_slots, column) for column in candidates.columns]

    def _column_scores(self, slots: _Slots, overlaps: SparseRows, column: Column) -> Tensor:
        by_value = slots.by_value(column)
        spread = torch.nn.functional.embedding_bag(
            overlaps.columns,
            by_value.flatten(0, 1),
            overlaps.offsets[:-1],
            mode="sum",
            per_sample_weights=overlaps.values,
        )
        # O is U + Uᵀ, where U is its upper triangle with half the diagonal.
        upper = slots.by_node(by_value.mT @ spread.view_as(by_value).add_(by_value, alpha=0.5))
        yes, no = column.members, 1 - column.members
        shared = (yes @ (upper + upper.mT) * no).sum(dim=2)
        frames = slots.by_node(by_value.sum(dim=1))
        sizes = (frames @ yes.T) * (frames @ no.T)
        return 0.5 * sizes.log() - (shared / sizes + _NO_OVERLAP).log()


def _among_slots(overlaps: SparseRows, slots: _Slots) -> SparseRows:
    """The overlaps between slots of one node."""
    nodes, gaussians = (slots.table != NONE).nonzero(as_tuple=True)
    owners, neighbours, values = overlaps.entries(gaussians)
    others = slots.table.take((nodes * slots.table.shape[1]).index_select(0, owners).add_(neighbours))
    kept = (others != NONE).nonzero()[:, 0]
    own = slots.table[nodes, gaussians].take(owners.take(kept))
    return SparseRows.of_sorted(
        own, others.take(kept), values.take(kept), len(slots.block_nodes) * _SLOTS_PER_BLOCK
    )


def _codebook(stats: ContextStats) -> Mixtures:
    if stats.codebook is None:
        raise InputError(_NO_COUNTS)
    return stats.codebook


def _counts(stats: ContextStats, half: int | None) -> SparseRows:
    """(n, gaussians)"""
    if stats.counts is None:
        raise InputError(_NO_COUNTS)
    (halves, rows, gaussians), values = stats.counts.indices(), stats.counts.values()
    _, height, width = stats.counts.shape
    if half is not None:
        chosen = halves == half
        return SparseRows.of_sorted(rows[chosen], gaussians[chosen], values[chosen], height)
    cells, places = (rows * width + gaussians).unique(return_inverse=True)
    sums = values.new_zeros(len(cells)).index_add_(0, places, values)
    return SparseRows.of_sorted(cells // width, cells % width, sums, height)
