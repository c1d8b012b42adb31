"""Smoothing each state's weights toward those of its ancestors in the tree.

From the root down, w(node) = (counts(node) + τ w(parent)) / (Γ(node) + τ). Unrolled, a state's weights are a
sum over its ancestors' counts, so all states together are two products of a sparse and a dense matrix, which
torch calls `embedding_bag`. The dense matrix is narrow, since each tree numbers only the Gaussians it uses.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import embedding_bag, pad

from tiedstate.base.transfers import send
from tiedstate.model.forest import NONE
from tiedstate.model.rows import ranks_within
from tiedstate.model.tying import Tying
from tiedstate.training.sharing.counts import Counts, dense_table, largest_of_rows

_MIN_SHARE = 1e-4  # of a state's weight: what is left by then goes to the ancestor reached
_MAX_CELLS = 2**25  # of the (nodes, columns) table. Wider trees are taken some columns at a time.


class _Ancestry(NamedTuple):
    """Every pair of a state and a node at or above its leaf, listed by state and by node.

    Attributes:
        trees: the tree of each state, (states,).
        ancestors: each state's nodes from its leaf up, (pairs,), beginning at `ancestor_starts` (states,).
        descendants: each node's states, (pairs,), beginning at `descendant_starts` (nodes,).
        states: the state of each of `ancestors`, (pairs,).
        heights: how far each of `ancestors` is above its state's leaf, (pairs,).
        below_root: whether each of `ancestors` has a parent, (pairs,).
    """

    num_trees: int
    depth: int
    trees: Tensor
    ancestors: Tensor
    ancestor_starts: Tensor
    descendants: Tensor
    descendant_starts: Tensor
    states: Tensor
    heights: Tensor
    below_root: Tensor

    @classmethod
    def of(cls, tying: Tying, device: torch.device) -> "_Ancestry":
        leaves, parents = (nodes.numpy() for nodes in tying.ancestors())
        levels = [leaves]
        while (above := np.where(levels[-1] == NONE, NONE, parents[levels[-1]])).max() != NONE:
            levels.append(above)
        paths = np.stack(levels, axis=1)
        states, heights = np.nonzero(paths != NONE)
        ancestors = paths[states, heights]
        below_root, by_node = parents[ancestors] != NONE, np.argsort(ancestors, kind="stable")
        roots, trees = np.unique(ancestors[~below_root], return_inverse=True)
        return cls(
            num_trees=len(roots),
            depth=len(levels),
            trees=send(trees, device),
            ancestors=send(ancestors, device),
            ancestor_starts=send(np.flatnonzero(heights == 0), device),
            descendants=send(states[by_node], device),
            descendant_starts=send(np.searchsorted(ancestors[by_node], np.arange(len(parents))), device),
            states=send(states, device),
            heights=send(heights, device),
            below_root=send(below_root, device),
        )

    def node_sums(self, table: Tensor) -> Tensor:
        """(states, columns) to (nodes, columns)"""
        return embedding_bag(self.descendants, table, self.descendant_starts, mode="sum")

    def coefficients(self, occupancy: Tensor, prior_frames: float) -> Tensor:
        """What a frame of each of `ancestors` adds to its state's weights: (pairs,), from (states,)."""
        frames = self.node_sums(occupancy.unsqueeze(1))[self.ancestors, 0].clamp(min=1e-30)
        passed_on = frames.new_zeros(len(occupancy), self.depth)
        passed_on[self.states, self.heights] = self.below_root * prior_frames / (frames + prior_frames)
        left = passed_on.cumprod(dim=1)
        shares = -pad(left * (left > _MIN_SHARE), (1, 0), value=1).diff(dim=1)
        return (shares[self.states, self.heights] / frames).float()


def smoothed(
    counts: Counts, tying: Tying, codebooks: Tensor, prior_frames: float, max_weights: int | None
) -> Counts:
    """Each state's `max_weights` largest weights within its codebook, (states,), with τ = `prior_frames`."""
    pool, device = counts.pool, counts.frames.device
    ancestry = _Ancestry.of(tying, device)
    coefficients, trees = ancestry.coefficients(counts.occupancy(), prior_frames), ancestry.trees

    # A Gaussian's column in a tree is the number of earlier Gaussians that the tree uses.
    places = trees[counts.states] * (pool.num_gaussians + 1) + counts.gaussians
    used = torch.zeros(ancestry.num_trees, pool.num_gaussians + 1, dtype=torch.int64, device=device)
    numbers = used.flatten().index_fill_(0, places + 1, 1).view_as(used).cumsum(dim=1)
    columns, width = numbers.flatten()[places], int(numbers[:, -1].max())
    first, end = (numbers[trees, pool.codebook_offsets[codebooks + side]].unsqueeze(1) for side in (0, 1))

    def largest_between(start: int, stop: int) -> Counts:
        shape, numbered = (counts.num_states, stop - start), torch.arange(start, stop, device=device)
        clamped = columns.clamp(start, stop - 1)
        table = dense_table(counts.states, clamped - start, counts.frames * (clamped == columns), shape)
        weights = embedding_bag(
            ancestry.ancestors,
            ancestry.node_sums(table),
            ancestry.ancestor_starts,
            mode="sum",
            per_sample_weights=coefficients,
        )
        weights.masked_fill_((numbered < first) | (numbered >= end), 0)
        best, weights = largest_of_rows(weights, max_weights)
        gaussians = torch.searchsorted(numbers, numbered.repeat(len(numbers), 1), right=True) - 1
        return Counts.from_rows(
            pool, gaussians.clamp(max=pool.num_gaussians - 1)[trees[:, None], best], weights
        )

    step = max(_MAX_CELLS // len(ancestry.descendant_starts), 1)
    if width <= step:
        return largest_between(0, width)
    parts = (largest_between(start, min(start + step, width)) for start in range(0, width, step))
    weights = Counts.joined(part[part.frames.nonzero()[:, 0]] for part in parts)
    weights = weights[weights.states.argsort(stable=True)]
    if max_weights is None:
        return weights
    return weights[(ranks_within(weights.states, weights.frames) < max_weights).nonzero()[:, 0]]
