"""Every merge of furthest-neighbour clustering, within each phone state, by Young's distance:

    d(i,j) = √( (1/D) Σ_d (μ_id − μ_jd)² / (σ_id σ_jd) )

Merging is serial, so it runs on the CPU.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.ops.ragged import row_splits
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.criteria import Likelihood

# The distance between members that may not merge. SciPy refuses infinity.
_APART = 1e30
_MERGES_AT_EACH_END = 10


def distances(first: GaussianStats, second: GaussianStats, variance_floor: Tensor) -> Tensor:
    """(a,) and (b,) to (a, b), by one matrix product."""
    (means, variances), (other_means, other_variances) = first.fit(variance_floor), second.fit(variance_floor)
    ones, other_ones = torch.ones_like(means), torch.ones_like(other_means)
    rows = torch.stack([means**2, -2 * means, ones], dim=1) * variances.rsqrt()[:, None]
    columns = torch.stack([other_ones, other_means, other_means**2], dim=1) * other_variances.rsqrt()[:, None]
    return (rows.flatten(1) @ columns.flatten(1).T).clamp_(min=0).div_(first.dims).sqrt_()


def knee_line(curve: Tensor) -> Tensor:
    """The straight line from the mean of the first ten distances to that of the last ten: (merges,)."""
    start, end = curve[:_MERGES_AT_EACH_END].mean(), curve[-_MERGES_AT_EACH_END:].mean()
    return torch.linspace(start, end, len(curve), dtype=curve.dtype)


@dataclass(frozen=True)
class Dendrogram:
    """Nodes are the members, then the merges. Both are in order of phone state, the merges then of distance.

    Attributes:
        children: the nodes that each merge joins, (merges, 2).
        distances: between their furthest members, (merges,).
        stats: (nodes,)
        phone_states: (nodes,)
    """

    children: Tensor
    distances: Tensor
    stats: GaussianStats
    phone_states: Tensor
    num_phone_states: int
    variance_floor: Tensor

    @classmethod
    def build(
        cls,
        members: GaussianStats,
        phone_states: Tensor,
        groups: Tensor,
        *,
        num_phone_states: int,
        floor: Tensor,
    ) -> Self:
        """Cluster `members` within their `groups`. All are (m,), and `phone_states` ascend."""
        children, heights = [np.empty((0, 2), np.int64)], [np.empty(0)]
        next_node = len(groups)
        for own in torch.arange(len(groups)).split(phone_states.bincount().tolist()):
            if len(own) < 2:
                continue
            between = distances(members[own], members[own], floor)
            between.masked_fill_(groups[own, None] != groups[own], _APART)
            condensed = scipy.spatial.distance.squareform(between.numpy(), checks=False)
            merges = scipy.cluster.hierarchy.linkage(condensed, method="complete")
            merges = merges[merges[:, 2] < _APART]
            nodes = np.concatenate([own.numpy(), next_node + np.arange(len(merges))])
            children.append(nodes[merges[:, :2].astype(np.int64)])
            heights.append(merges[:, 2])
            next_node += len(merges)
        pairs = np.concatenate(children)
        values = np.pad(members.values.numpy(), [(0, len(pairs)), (0, 0)])
        owners = np.pad(phone_states.numpy(), (0, len(pairs)))
        _fill_merges(pairs, values, owners)
        return cls(
            children=torch.from_numpy(pairs),
            distances=torch.from_numpy(np.concatenate(heights)),
            stats=GaussianStats(torch.from_numpy(values)),
            phone_states=torch.from_numpy(owners),
            num_phone_states=num_phone_states,
            variance_floor=floor,
        )

    @property
    def num_members(self) -> int:
        return len(self.phone_states) - len(self.distances)

    def root_occupancy(self) -> Tensor:
        """(phone states,)"""
        members = slice(self.num_members)
        return self.stats[members].pooled(self.phone_states[members], self.num_phone_states).occupancy

    def closest(self, count: int) -> Tensor:
        """The first `count` merges of all phone states together: True in (merges,)."""
        return self.distances.argsort(stable=True).argsort() < count

    def knee(self) -> int:
        """The number of merges at which the distance is furthest below the line from its start to its end."""
        curve = self.distances.sort().values
        return int((curve - knee_line(curve)).argmin()) + 1 if len(curve) else 0

    def cheapest_cut(self, penalties: Tensor) -> Tensor:
        """Stop each phone state where its log-likelihood, less a penalty for each cluster, is largest.

        `penalties` is (phone states,), and the result True in (merges,).
        """
        likelihoods = Likelihood().objective(self.stats, self.variance_floor)
        owners = self.phone_states[self.num_members :]
        saved = self._running_sums(self._changes(likelihoods) + penalties[owners])
        best = torch.zeros_like(penalties).scatter_reduce_(0, owners, saved, "amax")
        merges = torch.arange(len(owners))
        ends = (merges + 1) * (saved == best[owners])
        return merges < owners.new_zeros(len(penalties)).scatter_reduce_(0, owners, ends, "amax")[owners]

    def state_counts(self, min_occupancy: float) -> Tensor:
        """The states left by the closest 0, 1, ... merges, with small clusters absorbed: (merges + 1,)."""
        large = (self.stats.occupancy >= min_occupancy).long()
        members, owners = self.phone_states.split([self.num_members, len(self.distances)])
        at_first = large.new_zeros(self.num_phone_states).index_add_(0, members, large[: len(members)])
        changes = self._changes(large)
        after = at_first[owners] + self._running_sums(changes)
        steps = after.clamp(min=1) - (after - changes).clamp(min=1)
        return at_first.clamp(min=1).sum() + row_splits(steps[self.distances.argsort(stable=True)])

    def clusters(self, made: Tensor) -> Tensor:
        """The node that each member ends in after the merges `made` (merges,): (members,)."""
        parents = torch.arange(len(self.phone_states))
        parents[self.children[made]] = self.num_members + made.nonzero()
        while not torch.equal(grandparents := parents[parents], parents):
            parents = grandparents
        return parents[: self.num_members]

    def _changes(self, values: Tensor) -> Tensor:
        """What each merge adds to the sum of `values` (nodes,) over the clusters: (merges,)."""
        return values[self.num_members :] - values[self.children].sum(dim=1)

    def _running_sums(self, values: Tensor) -> Tensor:
        """Sums of `values` (merges,) so far, starting afresh at each phone state."""
        owners, sums = self.phone_states[self.num_members :], row_splits(values)
        return sums[1:] - sums[torch.searchsorted(owners, owners)]


@kernel
def _fill_merges(children: Array, values: Array, phone_states: Array) -> None:
    members = len(values) - len(children)
    for merge in range(len(children)):
        first, second = children[merge, 0], children[merge, 1]
        phone_states[members + merge] = phone_states[first]
        for column in range(values.shape[1]):
            values[members + merge, column] = values[first, column] + values[second, column]
