"""Editing the sparse rows of weights, held meanwhile as (state, Gaussian, weight) triples."""

import torch
from torch import Tensor

from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids, row_splits


def with_rows(mixtures: Mixtures, states: Tensor, gaussians: Tensor, weights: Tensor) -> Mixtures:
    """The pool of `mixtures` under new rows, normalised, and without the Gaussians that no row uses.

    The triples are distinct and sorted by state, then by Gaussian. Every state has one at least, and a
    state's Gaussians lie in one codebook.
    """
    row_offsets = row_splits(torch.bincount(states))
    totals = weights.new_zeros(len(row_offsets) - 1).index_add_(0, states, weights)
    used = torch.zeros(mixtures.num_gaussians, dtype=torch.bool).index_fill_(0, gaussians, True)
    _, codebooks, sizes = torch.unique_consecutive(
        row_ids(mixtures.codebook_offsets)[used], return_inverse=True, return_counts=True
    )
    gaussians = (used.cumsum(0) - 1)[gaussians]
    return Mixtures(
        means=mixtures.means[used],
        variances=mixtures.variances[used],
        codebook_offsets=row_splits(sizes),
        state_codebooks=codebooks[gaussians[row_offsets[:-1]]],
        row_offsets=row_offsets,
        row_gaussians=gaussians,
        row_weights=(weights / totals[states]).float(),
        background=torch.zeros(len(totals)),
    )


def heaviest_of_rows(groups: Tensor, values: Tensor) -> Tensor:
    """True where a value is the largest of its group. Both are (n,)."""
    peaks = values.new_zeros(int(groups.max()) + 1).scatter_reduce_(
        0, groups, values, "amax", include_self=False
    )
    return values == peaks[groups]


def ranks_within(groups: Tensor, values: Tensor) -> Tensor:
    """Each value's place in its group, the largest being 0. `groups` (n,) is sorted."""
    order = values.argsort(descending=True, stable=True)
    order = order[groups[order].argsort(stable=True)]
    places = torch.arange(len(groups)) - row_splits(torch.bincount(groups))[groups]
    return torch.empty_like(places).scatter_(0, order, places)


def gaussian_occupancy(mixtures: Mixtures, state_occupancy: Tensor) -> Tensor:
    """The frames of each Gaussian, (gaussians,), from those of each state."""
    counts = mixtures.row_weights * state_occupancy[row_ids(mixtures.row_offsets)]
    return counts.new_zeros(mixtures.num_gaussians).index_add_(0, mixtures.row_gaussians, counts)
