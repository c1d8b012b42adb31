"""Pooling rare contexts, and backing off from unseen ones, for the methods that have no tree."""

from collections.abc import Sequence
from enum import Enum, auto

import torch
from torch import Tensor

from tiedstate.model.forest import NONE, Axis
from tiedstate.tying.statistics import MIN_DATA, ContextStats


class Detail(Enum):
    """How much of a context tells it from others."""

    PHONE_STATE = auto()
    # The left phone for a first state, the right for a last, and nothing for those between.
    TRANSITION = auto()
    # The left phone up to the middle state, and the right after it.
    NEARER_SIDE = auto()
    TRIPHONE = auto()
    ALL = auto()

    def keys(self, stats: ContextStats, contexts: Tensor) -> Tensor:
        """Equal for `contexts` (n, 5) that this detail does not tell apart: (n,)."""
        state, last = contexts[:, Axis.STATE], stats.states_per_phone - 1
        contexts = contexts.clone()
        if self is Detail.PHONE_STATE:
            contexts[:, Axis.LEFT :] = 0
        elif self is Detail.TRANSITION:
            contexts[:, Axis.LEFT] *= (state == 0) & (state != last)
            contexts[:, Axis.RIGHT] *= (state != 0) & (state == last)
        elif self is Detail.NEARER_SIDE:
            contexts[:, Axis.LEFT] *= 2 * state <= last
            contexts[:, Axis.RIGHT] *= 2 * state > last
        if self is not Detail.ALL:
            contexts[:, Axis.POSITION] = 0
        return stats.keys_of(contexts)


def frequent_units(stats: ContextStats, detail: Detail, rows: Tensor, min_occupancy: float) -> Tensor:
    """Pool the `rows` (True in (n,)) by `detail`.

    Returns:
        For each row a number that names its pool, among those of any detail, or -1 if the pool has too
        few frames, (n,).
    """
    keys, pools = detail.keys(stats, stats.contexts).unique(return_inverse=True)
    occupancy = stats.totals.occupancy * rows
    frequent = occupancy.new_zeros(len(keys)).index_add_(0, pools, occupancy) >= max(min_occupancy, MIN_DATA)
    return torch.where(rows & frequent[pools], pools + detail.value * len(pools), NONE)


def with_remainders(stats: ContextStats, units: Tensor) -> Tensor:
    """`units` (n,), and one for each phone state that has data but no unit."""
    phone_states = stats.phone_states_of(stats.contexts)
    unserved = ~torch.isin(phone_states, phone_states[units != NONE].unique())
    return units.where(~unserved, frequent_units(stats, Detail.PHONE_STATE, unserved, 0))


def number_by_phone_state(stats: ContextStats, units: Tensor) -> Tensor:
    """Number `units` (n,) densely from 0, one phone state after another. -1 stays."""
    rows = units != NONE
    names = (
        stats.phone_states_of(stats.contexts[rows]) * len(units) + units[rows].unique(return_inverse=True)[1]
    )
    return units.masked_scatter(rows, names.unique(return_inverse=True)[1])


def back_off_table(stats: ContextStats, clusters: Tensor, layers: Sequence[tuple[Detail, Tensor]]) -> Tensor:
    """A table in which every cluster is a state, as is every phone state that has no cluster.

    Args:
        clusters: each row's cluster, or -1, (n,). A cluster lies within one phone state.
        layers: details, coarsest first, each with the cluster that each row votes for, or -1, (n,). A context
            gets the cluster with most frames' votes among the rows like it, in the last layer that has any.
    """
    states = number_by_phone_state(stats, clusters)
    phone_states = stats.phone_states_of(stats.contexts)
    ends = states.new_zeros(stats.num_phone_states).scatter_reduce_(0, phone_states, states + 1, "amax")
    unseen_so_far = (ends == 0).cumsum(0)
    states += unseen_so_far[phone_states]
    last_states = ends.cummax(0).values + unseen_so_far - 1

    names, order = clusters.sort()
    phones, *others = stats.table_shape
    table = last_states.int().view(phones, -1, 1, 1, 1).expand(stats.table_shape).contiguous()
    grid = torch.ones(1, *others, device=clusters.device).nonzero()
    for detail, votes in layers:
        rows = votes != NONE
        keys, commonest = _commonest(
            detail.keys(stats, stats.contexts[rows]),
            states[order[torch.searchsorted(names, votes[rows])]],
            stats.totals.occupancy[rows],
        )
        by_key = table.new_full((table.numel(),), NONE).index_copy_(0, keys, commonest.int())
        layer = by_key.view(phones, -1).index_select(1, detail.keys(stats, grid)).view_as(table)
        table = layer.where(layer != NONE, table)
    return table.cpu()


def _commonest(keys: Tensor, states: Tensor, occupancy: Tensor) -> tuple[Tensor, Tensor]:
    """The distinct `keys`, and for each the state that has most of its frames."""
    if not len(keys):
        return keys, states
    span = int(states.max()) + 1
    pairs, places = (keys * span + states).unique(return_inverse=True)
    frames = occupancy.new_zeros(len(pairs)).index_add_(0, places, occupancy)
    pairs = pairs[frames.argsort(descending=True, stable=True)]
    pairs = pairs[(pairs // span).argsort(stable=True)]
    distinct, counts = (pairs // span).unique_consecutive(return_counts=True)
    return distinct, pairs[counts.cumsum(0) - counts] % span
