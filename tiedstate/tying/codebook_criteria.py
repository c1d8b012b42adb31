"""Criteria that see a node as counts c over a fixed codebook (Duchateau and colleagues).

A node uses a small part of the pool, so all work is over the (node, Gaussian) pairs that have a count.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Annotated, ClassVar, Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, kernel
from tiedstate.base.settings import within
from tiedstate.base.transfers import send
from tiedstate.model.forest import NONE
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids, row_splits
from tiedstate.tying.chunks import in_chunks
from tiedstate.tying.criteria import Candidates, Column, Criterion, Scorer
from tiedstate.tying.overlaps import SparseRows, upper_overlaps
from tiedstate.tying.statistics import NO_COUNTS, ContextStats

# Each node's slots are padded to whole blocks, so that one batched product serves nodes of all sizes.
_SLOTS_PER_BLOCK = 32
_BYTES_PER_SLOT_AND_QUESTION = 64
# A child with less of a Gaussian's count has none: the rest is rounding.
_MIN_COUNT = 1e-9
# Keeps the logarithm finite where children share nothing, and lets the more even split win there.
_NO_OVERLAP = 1e-30


@dataclass(frozen=True)
class _Slots:
    """A slot for each Gaussian that a node has a count for.

    Attributes:
        table: (nodes, gaussians), with -1 where there is no count.
        block_nodes: the node that each block of slots belongs to, (blocks,).
        rows, slots, gaussians, counts: each count's row of the candidates, its slot, its Gaussian and its
            size, (entries,).
    """

    table: Tensor
    block_nodes: Tensor
    rows: Tensor
    slots: Tensor
    gaussians: Tensor
    counts: Tensor

    @classmethod
    def at(cls, candidates: Candidates, counts: SparseRows, gaussians: int) -> Self:
        rows, columns, values = counts.entries(candidates.rows, candidates.entries)
        cells = candidates.nodes.index_select(0, rows) * gaussians + columns
        used = cells.new_zeros(candidates.count * gaussians, dtype=torch.bool).index_fill_(0, cells, True)
        used = used.view(candidates.count, gaussians)
        ranks = used.cumsum(dim=1)
        blocks = row_splits((ranks[:, -1] + _SLOTS_PER_BLOCK - 1) // _SLOTS_PER_BLOCK)
        table = ranks.add_(blocks[:-1, None] * _SLOTS_PER_BLOCK - 1).masked_fill_(~used, NONE)
        return cls(table, row_ids(blocks), rows, table.take(cells), columns, values)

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
        return [partial(self._gains, stats.counts_by_row(half), gaussians) for half in halves]

    def _gains(self, counts: SparseRows, gaussians: int, candidates: Candidates) -> list[Tensor]:
        slots = _Slots.at(candidates, counts, gaussians)
        return [self._column_gains(slots, column) for column in candidates.columns]

    def _column_gains(self, slots: _Slots, column: Column) -> Tensor:
        by_value = slots.by_value(column)
        if by_value.is_cuda:
            losses = _slot_entropies(by_value, column.members)
        else:
            tensors = by_value, column.members.T.contiguous(), column.wanted[slots.block_nodes]
            losses = torch.from_numpy(_wanted_slot_entropies(*(tensor.numpy() for tensor in tensors)))
        frames = slots.by_node(by_value.sum(dim=1))
        yes, no = frames @ column.members.T, frames @ (1 - column.members).T
        return _split_entropy(yes, no) - slots.by_node(losses)


def _slot_entropies(by_value: Tensor, members: Tensor) -> Tensor:
    """`_split_entropy` of every slot under every question, summed by block: (blocks, questions)."""

    def of_chunk(chunk: slice) -> Tensor:
        yes = by_value[chunk] @ members.T
        no = by_value[chunk].sum(dim=2, keepdim=True) - yes
        return _split_entropy(yes, no).where(torch.minimum(yes, no) > _MIN_COUNT, 0).sum(dim=1)

    block_bytes = _SLOTS_PER_BLOCK * len(members) * _BYTES_PER_SLOT_AND_QUESTION
    return torch.cat(in_chunks(of_chunk, np.full(len(by_value), block_bytes), by_value.device))


@kernel
def _wanted_slot_entropies(by_value: Array, answers: Array, wanted: Array) -> Array:
    """The same on a CPU, for the `wanted` (blocks, questions). `answers` is (values, questions).

    A Gaussian whose count goes to one child whole, as most do, adds nothing and is passed over.
    """
    blocks, questions = wanted.shape
    entropies, yes = np.zeros((blocks, questions)), np.empty(questions)
    for block in range(blocks):
        asked = np.flatnonzero(wanted[block])
        for counts in by_value[block]:
            total, seen = 0.0, 0
            yes.fill(0)
            for value, count in enumerate(counts):
                if count > 0:
                    total, seen = total + count, seen + 1
                    for question in range(questions):
                        yes[question] += count * answers[value, question]
            if seen < 2:
                continue
            whole = total * math.log(total)
            for place in asked:
                one, other = yes[place], total - yes[place]
                if min(one, other) > _MIN_COUNT:
                    entropies[block, place] += whole - one * math.log(one) - other * math.log(other)
    return entropies


def _split_entropy(yes: Tensor, no: Tensor) -> Tensor:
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

    min_overlap: Annotated[float, within(1e-300, 1)] = 0.01

    needs_codebook: ClassVar[bool] = True
    additive: ClassVar[bool] = False

    def scorers(self, stats: ContextStats, halves: Sequence[int | None]) -> list[Scorer]:
        pool, device = _codebook(stats), stats.contexts.device
        overlaps = upper_overlaps(send(pool.means, device), send(pool.variances, device), self.min_overlap)
        return [partial(self._scores, stats.counts_by_row(half), overlaps) for half in halves]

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
    count, width = len(slots.block_nodes) * _SLOTS_PER_BLOCK, slots.table.shape[1]
    # A slot of padding has no counts. It is given the last Gaussian, whose row of the triangle is empty.
    gaussians = slots.slots.new_full((count,), width - 1).index_copy_(0, slots.slots, slots.gaussians)
    own, neighbours, values = overlaps.entries(gaussians)
    starts = (slots.block_nodes * width).repeat_interleave(_SLOTS_PER_BLOCK)
    others = slots.table.take(starts.index_select(0, own).add_(neighbours))
    if others.is_cuda:
        # Counting the overlaps that stay within the node would make the host wait, so the rest become 0.
        return SparseRows.of_sorted(own, others.clamp(min=0), values * (others != NONE), count)
    kept = (others != NONE).nonzero()[:, 0]
    return SparseRows.of_sorted(own.take(kept), others.take(kept), values.take(kept), count)


def _codebook(stats: ContextStats) -> Mixtures:
    if stats.codebook is None:
        raise InputError(NO_COUNTS)
    return stats.codebook
