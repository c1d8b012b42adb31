"""Merging leaves of one tree, whatever their parents."""

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.base.transfers import fetch, send
from tiedstate.ops.ragged import ranges
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.chunks import in_chunks
from tiedstate.tying.criteria import GaussianCriterion

# How many copies of a pair's statistics are alive at once while its loss is computed.
_COPIES = 4


def merge_leaves(
    leaves: GaussianStats, trees: Tensor, thresholds: Tensor, criterion: GaussianCriterion, floor: Tensor
) -> Tensor:
    """Merge while a pair loses less than its tree's threshold.

    Each round merges every two clusters that are each other's cheapest partner. The device computes the
    losses, and the host keeps the few pairs that are under the threshold.

    Args:
        leaves: (leaves, parts)
        trees: the tree of each leaf, on the host, (leaves,).
        thresholds: (trees,)

    Returns:
        The first leaf of each leaf's cluster, on the host, (leaves,).
    """
    values, device = leaves.values.clone(), leaves.values.device
    max_losses, tree_of = thresholds[send(trees, device)], trees.numpy()
    clusters = np.arange(len(trees))

    def objective(values: Tensor) -> Tensor:
        return criterion.objective(GaussianStats(values), floor).sum(dim=-1)

    def cheap_pairs(is_changed: Array) -> tuple[Array, Array]:
        """The pairs under the threshold (pairs, 2) with a member that `is_changed`, and their losses."""
        # With a tree's changed clusters first, each of them is paired with all that follow it in the tree.
        alive = np.flatnonzero(clusters == np.arange(len(clusters)))
        alive = alive[np.argsort(2 * tree_of[alive] + ~is_changed[alive], kind="stable")]
        firsts = np.flatnonzero(is_changed[alive])
        partners = np.searchsorted(tree_of[alive], tree_of[alive[firsts]], side="right") - firsts - 1
        order, alone = send(alive, device), objective(values)

        def pairs_of(chunk: slice) -> tuple[Tensor, Tensor]:
            places, lengths = send(firsts[chunk], device), send(partners[chunk], device)
            size = int(partners[chunk].sum())
            one = order[places].repeat_interleave(lengths, output_size=size)
            other = order.index_select(0, ranges(places + 1, lengths, size))
            together = objective(values.index_select(0, one).add_(values.index_select(0, other)))
            losses = alone[one] + alone[other] - together
            cheap = (losses < max_losses[one]).nonzero()[:, 0]
            return torch.stack([one[cheap], other[cheap]], dim=1), losses[cheap]

        chunks = in_chunks(pairs_of, partners * _COPIES * values[0].nbytes, device)
        pairs, losses = fetch(*map(torch.cat, zip(*chunks, strict=True)))
        return pairs.numpy(), losses.numpy()

    pairs, losses = cheap_pairs(np.ones(len(trees), bool))
    while len(pairs):
        merged = pairs[_are_mutually_cheapest(pairs, losses, len(trees))]
        kept, absorbed = merged.min(axis=1), merged.max(axis=1)
        values.index_add_(0, send(kept, device), values[send(absorbed, device)])
        successors, is_changed = np.arange(len(trees)), np.zeros(len(trees), bool)
        successors[absorbed], is_changed[merged] = kept, True
        clusters = successors[clusters]
        untouched = ~(is_changed[pairs[:, 0]] | is_changed[pairs[:, 1]])
        new_pairs, new_losses = cheap_pairs(is_changed)
        pairs = np.concatenate([pairs[untouched], new_pairs])
        losses = np.concatenate([losses[untouched], new_losses])
    return torch.from_numpy(clusters)


def _are_mutually_cheapest(pairs: Array, losses: Array, clusters: int) -> Array:
    """True for the `pairs` (n, 2) that are the cheapest of both their members. Earlier pairs win ties."""
    ranks = np.empty(len(losses), np.int64)
    ranks[np.argsort(losses, kind="stable")] = np.arange(len(losses))
    best = np.full(clusters, len(losses))
    np.minimum.at(best, pairs.ravel(), ranks.repeat(2))
    return np.asarray((best[pairs[:, 0]] == ranks) & (best[pairs[:, 1]] == ranks))
