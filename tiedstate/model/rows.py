"""Editing the sparse rows of weights, held meanwhile as (state, Gaussian, weight) triples on any device."""

import torch
from torch import Tensor

from tiedstate.base.transfers import fetch
from tiedstate.ops.mixtures import Mixtures, zero_background
from tiedstate.ops.ragged import row_splits


def with_rows(
    mixtures: Mixtures, states: Tensor, gaussians: Tensor, weights: Tensor, kept: Tensor | None = None
) -> Mixtures:
    """The pool of `mixtures` under new rows, normalised, and without the Gaussians that no row uses.

    The triples are distinct and sorted by state, then by Gaussian. `kept` picks some of them. Every state
    keeps one, and a state's Gaussians lie in one codebook. The host waits once, for the new sizes.
    """
    kept = torch.ones_like(states, dtype=torch.bool) if kept is None else kept
    used = states.new_zeros(mixtures.num_gaussians).index_add_(0, gaussians, kept.long()) > 0
    new_numbers = row_splits(used)
    sizes = new_numbers[mixtures.codebook_offsets].diff()
    counts = fetch(kept.sum(), new_numbers[-1], sizes.count_nonzero(), (states * kept).max() + 1)
    num_weights, num_gaussians, num_codebooks, num_states = map(int, counts)

    entries, pool = _places(kept, num_weights), _places(used, num_gaussians)
    states, gaussians, weights = states[entries], new_numbers[gaussians[entries]], weights[entries]
    row_offsets = torch.searchsorted(states, torch.arange(num_states + 1, device=states.device))
    codebook_offsets = row_splits(sizes[_places(sizes, num_codebooks)])
    totals = weights.new_zeros(num_states).index_add_(0, states, weights)
    return Mixtures(
        means=mixtures.means[pool],
        variances=mixtures.variances[pool],
        codebook_offsets=codebook_offsets,
        state_codebooks=torch.searchsorted(codebook_offsets, gaussians[row_offsets[:-1]], right=True) - 1,
        row_offsets=row_offsets,
        row_gaussians=gaussians,
        row_weights=(weights / totals[states]).float(),
        background=zero_background(num_states, states.device),
    )


def _places(mask: Tensor, count: int) -> Tensor:
    return torch.nonzero_static(mask, size=count)[:, 0]


def heaviest_of_rows(groups: Tensor, values: Tensor) -> Tensor:
    """True where a value is the largest of its group. Both are (n,), and no group is empty."""
    return (
        values
        == torch.zeros_like(values).scatter_reduce_(0, groups, values, "amax", include_self=False)[groups]
    )


def ranks_within(groups: Tensor, values: Tensor) -> Tensor:
    """Each value's place in its group, the largest being 0. `groups` (n,) is sorted."""
    order = values.argsort(descending=True, stable=True)
    order = order[groups[order].argsort(stable=True)]
    places = torch.arange(len(groups), device=groups.device) - torch.searchsorted(groups, groups)
    return torch.empty_like(places).scatter_(0, order, places)


def gaussian_occupancy(mixtures: Mixtures, state_occupancy: Tensor) -> Tensor:
    """The frames of each Gaussian, (gaussians,), from those of each state."""
    counts = mixtures.row_weights * state_occupancy[mixtures.row_states]
    return counts.new_zeros(mixtures.num_gaussians).index_add_(0, mixtures.row_gaussians, counts)


def row_sums(mixtures: Mixtures, values: Tensor) -> Tensor:
    """Give each weight the sum of its row's `values`: (weights,)."""
    states = mixtures.row_states
    return values.new_zeros(mixtures.num_states).index_add_(0, states, values)[states]


def in_own_rows(mixtures: Mixtures, values: Tensor) -> Tensor:
    """Of a value for each weight of `mixtures.without_background()`, those for the weights of `mixtures`."""
    every, own = (
        rows.row_states * rows.num_gaussians + rows.row_gaussians
        for rows in (mixtures.without_background(), mixtures)
    )
    return values[torch.searchsorted(every, own)]


def above_background(mixtures: Mixtures, weights: Tensor) -> Tensor:
    """New `weights` (weights,), scaled so that a row holds what it held and the background keeps its part."""
    # Only what stands above the background is shared out, since no weight may fall below that.
    floors = mixtures.background[mixtures.row_states].double()
    claims = (weights - floors).clamp(min=1e-30)
    room = row_sums(mixtures, mixtures.row_weights - floors)
    return (floors + claims * room / row_sums(mixtures, claims)).float()
