"""Merging leaves of one tree, whatever their parents."""

import math

import torch
from torch import Tensor

from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.criteria import GaussianCriterion

_PAIRS_PER_CHUNK = 4096


def merge_leaves(
    leaves: GaussianStats, trees: Tensor, thresholds: Tensor, criterion: GaussianCriterion, floor: Tensor
) -> Tensor:
    """Merge while a pair loses less than its tree's threshold.

    Each round merges every two clusters that are each other's cheapest partner.

    Args:
        leaves: (leaves, parts)
        trees: the tree of each leaf, ascending, (leaves,).
        thresholds: (trees,)

    Returns:
        The first leaf of each leaf's cluster, (leaves,).
    """
    values = leaves.values.clone()
    clusters = everyone = torch.arange(len(trees), device=trees.device)
    sizes = trees.bincount()
    starts = row_splits(sizes)

    def objective(values: Tensor) -> Tensor:
        return criterion.objective(GaussianStats(values), floor).sum(dim=-1)

    def cheap_pairs(changed: Tensor) -> tuple[Tensor, Tensor]:
        """The pairs under the threshold (pairs, 2) with a member in `changed`, and their losses."""
        alone, is_changed = objective(values), torch.isin(everyone, changed)
        pairs, losses = [], []
        for some in changed.split(max(_PAIRS_PER_CHUNK // int(sizes.max()), 1)):
            one, other = (
                some.repeat_interleave(sizes[trees[some]]),
                ranges(starts[trees[some]], sizes[trees[some]]),
            )
            wanted = (clusters[other] == other) & ((one < other) | ~is_changed[other])
            one, other = one[wanted], other[wanted]
            together = objective(values.index_select(0, one).add_(values.index_select(0, other)))
            loss = alone[one] + alone[other] - together
            cheap = loss < thresholds[trees[one]]
            pairs.append(torch.stack([one, other], dim=1)[cheap])
            losses.append(loss[cheap])
        return torch.cat(pairs).sort(dim=1).values, torch.cat(losses)

    pairs, losses = cheap_pairs(everyone)
    while len(pairs):
        ranks = losses.argsort(stable=True).argsort().double()[:, None].expand(-1, 2)
        best = values.new_full(trees.shape, math.inf).scatter_reduce_(
            0, pairs.flatten(), ranks.flatten(), "amin"
        )
        merged = pairs[(best[pairs] == ranks).all(dim=1)]
        kept, absorbed = merged.T
        values[kept] += values[absorbed]
        clusters = everyone.index_put((absorbed,), kept)[clusters]
        untouched = ~torch.isin(pairs, merged).any(dim=1)
        new_pairs, new_losses = cheap_pairs(kept.contiguous())
        pairs, losses = torch.cat([pairs[untouched], new_pairs]), torch.cat([losses[untouched], new_losses])
    return clusters
