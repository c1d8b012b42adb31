"""Tying by furthest-neighbour clustering of the contexts of each phone state."""

from dataclasses import dataclass, field
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.settings import at_least
from tiedstate.model.forest import NONE, Axis
from tiedstate.model.tying import MergeCurve, Tying
from tiedstate.ops.ragged import row_splits
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.checks import checked
from tiedstate.tying.dendrogram import Dendrogram, distances
from tiedstate.tying.methods import TyingMethod, require_part
from tiedstate.tying.statistics import ContextStats, View
from tiedstate.tying.stopping import ClusterRule, Knee, StoppingRule
from tiedstate.tying.units import (
    Detail,
    back_off_map,
    frequent_units,
    number_by_phone_state,
    with_remainders,
)

_UNSEEN, _SEEN = (Detail.PHONE_STATE, Detail.NEARER_SIDE), (Detail.TRIPHONE, Detail.ALL)


@dataclass(frozen=True, kw_only=True)
class BottomUpTying(TyingMethod):
    """Merge the two closest clusters, again and again.

    An unseen triphone gets the cluster that best fits the frames of all contexts with the same phone on the
    state's nearer side, or else those of its whole phone state.

    Attributes:
        a_priori: first states merge only if they share the left phone, and last states the right.
        min_context_occupancy: the Gaussian of a context with fewer frames is too rough to measure
            distances from. Such contexts are pooled by the nearer side, and if still too few count as unseen.
        max_contexts: of one phone state, commonest first. The others are pooled likewise, since
            the work grows with the square of this number.
    """

    stop: ClusterRule = field(default_factory=Knee)
    a_priori: bool = False
    min_context_occupancy: Annotated[float, at_least(0)] = 30.0
    max_contexts: Annotated[int, at_least(1)] = 1000
    cross_word: bool = True
    word_position: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        require_part("stop", self.stop, StoppingRule)
        if not isinstance(self.stop, ClusterRule):
            raise InputError(
                f"{type(self.stop).__name__} is not a stopping rule for bottom-up clustering. "
                "Use tying=tree, or a rule such as tying/stop=knee."
            )

    def tie(self, stats: ContextStats) -> Tying:
        view = View(self.cross_word, self.word_position)
        stats = view.stats(stats)
        members = self._members(stats)
        rows = members != NONE
        count = len(members[rows].unique())
        contexts = stats.contexts.new_zeros(count, len(Axis)).index_put_(
            (members[rows],), stats.contexts[rows]
        )
        groups = (Detail.TRANSITION if self.a_priori else Detail.PHONE_STATE).keys(stats, contexts).cpu()
        dendrogram = Dendrogram.build(
            GaussianStats(stats.totals[rows].pooled(members[rows], count).values.cpu()),
            stats.phone_states_of(contexts).cpu(),
            groups,
            num_phone_states=stats.num_phone_states,
            floor=stats.variance_floor.cpu(),
        )
        made = checked(self.stop, "merges", self.stop.merges(dendrogram), dendrogram.distances.shape)
        of_members = _absorb_small(dendrogram, dendrogram.clusters(made), groups, self.stop.min_occupancy)
        clusters = members.masked_scatter(rows, of_members.to(members.device)[members[rows]])
        layers = [
            *((detail, _likeliest(stats, clusters, detail)) for detail in _UNSEEN),
            *((detail, clusters) for detail in _SEEN),
        ]
        curve = MergeCurve(dendrogram.distances.sort().values.float(), dendrogram.knee(), int(made.sum()))
        return Tying(context_map=back_off_map(stats, view, clusters, layers), merges=curve)

    def _members(self, stats: ContextStats) -> Tensor:
        """What each row is clustered as, numbered densely by phone state, or -1: (n,)."""
        phone_states = stats.phone_states_of(stats.contexts)
        order = stats.totals.occupancy.argsort(descending=True, stable=True)
        order = order[phone_states[order].argsort(stable=True)]
        ranks = order.argsort() - row_splits(phone_states.bincount())[phone_states]
        units = frequent_units(stats, Detail.ALL, ranks < self.max_contexts, self.min_context_occupancy)
        pooled = frequent_units(stats, Detail.NEARER_SIDE, units == NONE, self.min_context_occupancy)
        units = with_remainders(stats, units.where(units != NONE, pooled))
        return number_by_phone_state(stats, units)


def _likeliest(stats: ContextStats, clusters: Tensor, detail: Detail) -> Tensor:
    """Pool the rows by `detail`, and find the cluster under which each pool's frames are likeliest.

    The commonest cluster is a poor guess, since it is often the narrow one of a single frequent word.
    `clusters` and the result are (n,), with -1 for none.
    """
    totals, phone_states = (
        GaussianStats(stats.totals.values.cpu()),
        stats.phone_states_of(stats.contexts).cpu(),
    )
    keys, given = detail.keys(stats, stats.contexts).cpu(), clusters.cpu()
    found = torch.full_like(given, NONE)
    for rows in phone_states.argsort(stable=True).split(phone_states.bincount().tolist()):
        if len(members := rows[given[rows] != NONE]):
            names, places = given[members].unique(return_inverse=True)
            gaussians = totals[members].pooled(places, len(names)).fit(stats.variance_floor.cpu())
            distinct, pools = keys[rows].unique(return_inverse=True)
            pooled = GaussianStats(totals[rows].pooled(pools, len(distinct)).values.unsqueeze(1))
            found[rows] = names[pooled.log_likelihood(*gaussians).argmax(dim=1)][pools]
    return found.to(clusters.device)


def _absorb_small(dendrogram: Dendrogram, clusters: Tensor, groups: Tensor, min_occupancy: float) -> Tensor:
    """Let each small cluster join the nearest large one, of its own group if that has any.

    `clusters`, `groups` and the result are all (members,).
    """
    targets = torch.arange(len(dendrogram.phone_states))
    group_of = torch.zeros_like(targets).index_put_((clusters,), groups)
    nodes = clusters.unique()
    for phone_state in dendrogram.phone_states[nodes].unique():
        own = nodes[dendrogram.phone_states[nodes] == phone_state]
        is_large = dendrogram.stats.occupancy[own] >= min_occupancy
        small, large = own[~is_large], own[is_large]
        if not len(large):
            targets[small] = small[0]
            continue
        between = distances(dendrogram.stats[small], dendrogram.stats[large], dendrogram.variance_floor)
        foreign = group_of[small, None] != group_of[large]
        between.masked_fill_(foreign & ~foreign.all(dim=1, keepdim=True), torch.inf)
        targets[small] = large[between.argmin(dim=1)]
    return targets[clusters]
