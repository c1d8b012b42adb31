"""Pooling rare contexts, and backing off from unseen ones, for the methods that have no tree."""

from collections.abc import Sequence
from enum import Enum, auto

import torch
from torch import Tensor

from tiedstate.model.context_map import ContextMap
from tiedstate.model.forest import NONE, Axis
from tiedstate.tying.statistics import MIN_DATA, ContextStats, View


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
        state, last = contexts[:, Axis.STATE], stats.last_state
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


def back_off_map(
    stats: ContextStats, view: View, clusters: Tensor, layers: Sequence[tuple[Detail, Tensor]]
) -> ContextMap:
    """A map in which every cluster is a state, as is every phone state that has no cluster.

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
    winners = []
    for detail, votes in layers:
        rows = votes != NONE
        keys, commonest = _commonest(
            detail.keys(stats, stats.contexts[rows]),
            states[order[torch.searchsorted(names, votes[rows])]],
            stats.totals.occupancy[rows],
        )
        winners += [(detail, keys.cpu(), commonest.cpu())] if len(keys) else []
    last_states = last_states.cpu()

    def states_of(contexts: Tensor) -> Tensor:
        found = last_states[stats.phone_states_of(contexts)]
        for detail, keys, commonest in winners:
            own = detail.keys(stats, contexts)
            places = torch.searchsorted(keys, own).clamp(max=len(keys) - 1)
            found = commonest[places].where(keys[places] == own, found)
        return found

    return view.context_map(_seen(stats, Axis.LEFT), _seen(stats, Axis.RIGHT), states_of)


def _seen(stats: ContextStats, axis: Axis) -> Tensor:
    """Each phone that a phone state has had on one side, and -1 for the rest: (phones, states, phones)."""
    contexts, labels = stats.contexts.cpu(), torch.full(stats.table_shape[:3], NONE)
    labels[contexts[:, Axis.PHONE], contexts[:, Axis.STATE], contexts[:, axis]] = contexts[:, axis]
    return labels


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
