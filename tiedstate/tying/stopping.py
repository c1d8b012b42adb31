"""When trees stop growing, and when bottom-up clustering stops merging."""

import logging
import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings, at_least
from tiedstate.tying.checks import checked
from tiedstate.tying.criteria import Criterion, GaussianCriterion
from tiedstate.tying.dendrogram import Dendrogram
from tiedstate.tying.growing import Grower, Growth

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class StoppingRule(Settings):
    """What every rule has.

    Attributes:
        min_occupancy: the fewest frames of a tied state. No split leaves fewer, and after bottom-up
            clustering a cluster with fewer joins its nearest neighbour.
    """

    min_occupancy: Annotated[float, at_least(0)] = 100.0


@dataclass(frozen=True, kw_only=True)
class TreeRule(StoppingRule, ABC):
    """A stopping rule that trees can use."""

    @abstractmethod
    def grow(self, grower: Grower) -> Growth:
        """The finished trees."""

    def check(self, criterion: Criterion) -> None:
        """Raise InputError if this rule means nothing under `criterion`."""


@dataclass(frozen=True, kw_only=True)
class ClusterRule(StoppingRule, ABC):
    """A stopping rule that bottom-up clustering can use."""

    @abstractmethod
    def merges(self, dendrogram: Dendrogram) -> Tensor:
        """True for the merges to make, (merges,). With each must come those that formed its halves."""


@dataclass(frozen=True, kw_only=True)
class GainRule(TreeRule, ClusterRule):
    """A state must be worth more log-likelihood than a threshold."""

    @abstractmethod
    def threshold(self, root_occupancy: Tensor, parameters: int) -> Tensor:
        """The threshold of each tree, (trees,), from its frames and the parameters that a split adds."""

    def check(self, criterion: Criterion) -> None:
        if not criterion.additive:
            raise InputError(
                f"{type(self).__name__} stops on the gain in log-likelihood, which "
                f"{type(criterion).__name__} does not measure. Use tying/stop=budget, or another criterion."
            )

    def grow(self, grower: Grower) -> Growth:
        [scorer], start = grower.split_scorers(self.min_occupancy), grower.start()
        min_gain = self._thresholds(grower.root_occupancy(), grower.parameters)
        return grower.grow(start, start.leaves, scorer, min_gain=min_gain)

    def merges(self, dendrogram: Dendrogram) -> Tensor:
        return dendrogram.cheapest_cut(
            self._thresholds(dendrogram.root_occupancy(), 2 * dendrogram.stats.dims)
        )

    def _thresholds(self, frames: Tensor, parameters: int) -> Tensor:
        return checked(
            self, "threshold", self.threshold(frames, parameters), frames.shape, frames > 1, math.inf
        )


@dataclass(frozen=True, kw_only=True)
class Thresholds(GainRule):
    """A minimum gain and a minimum occupancy (Young, Odell and Woodland)."""

    min_gain: Annotated[float, at_least(0)] = 600.0

    def threshold(self, root_occupancy: Tensor, parameters: int) -> Tensor:
        return torch.full_like(root_occupancy, self.min_gain)


@dataclass(frozen=True, kw_only=True)
class _PenaltyRule(GainRule):
    """A threshold of `weight` times a penalty for the new Gaussian's parameters."""

    weight: Annotated[float, at_least(0)] = 1.0

    def check(self, criterion: Criterion) -> None:
        if not isinstance(criterion, GaussianCriterion):
            raise InputError(
                f"{type(self).__name__} weighs a Gaussian's likelihood against its parameters, and "
                f"{type(criterion).__name__} fits no Gaussian. "
                "Use tying/stop=budget, or tying/criterion=likelihood."
            )


@dataclass(frozen=True, kw_only=True)
class MDL(_PenaltyRule):
    """Minimum description length: gain > weight · dims · log Γ(root) (Shinoda and Watanabe).

    The paper has no `min_occupancy`. Without one, the narrow Gaussians of a few frames pass for a large gain.
    """

    def threshold(self, root_occupancy: Tensor, parameters: int) -> Tensor:
        return self.weight * parameters / 2 * root_occupancy.clamp(min=math.e).log()


@dataclass(frozen=True, kw_only=True)
class AIC(_PenaltyRule):
    """Akaike's criterion: gain > weight · 2 dims."""

    def threshold(self, root_occupancy: Tensor, parameters: int) -> Tensor:
        return torch.full_like(root_occupancy, self.weight * parameters)


@dataclass(frozen=True, kw_only=True)
class Budget(TreeRule, ClusterRule):
    """A number of states: all phones together, the best split or the closest merge first.

    Attributes:
        states: in all, those of silence and garbage included.
    """

    states: Annotated[int, at_least(1)] = 2000

    def grow(self, grower: Grower) -> Growth:
        [scorer], start = grower.split_scorers(self.min_occupancy), grower.start()
        splits = max(self.states // grower.parts - start.trees.num_nodes, 0)

        def review(growth: Growth, split: Tensor) -> tuple[Growth, Tensor]:
            # Growth only adds rivals, so what is out of the running now stays out, with all below it.
            priorities = _priorities(growth, growth.split_scores)
            running = priorities[split] >= _nth_largest(priorities, splits)
            return growth, growth.trees.children[split[running]].flatten()

        growth = grower.grow(start, start.leaves, scorer, review=review) if splits else start
        growth = growth.pruned(_best_first(growth, splits))
        self._warn_if_missed(len(growth.leaves) * grower.parts, step=grower.parts)
        return growth

    def merges(self, dendrogram: Dendrogram) -> Tensor:
        # The count rises at first, as small clusters reach the minimum occupancy, and then falls.
        counts = dendrogram.state_counts(self.min_occupancy)
        made = int((counts >= min(self.states, int(counts.max()))).nonzero().max())
        self._warn_if_missed(int(counts[made]))
        return dendrogram.closest(made)

    def _warn_if_missed(self, states: int, step: int = 1) -> None:
        if states > self.states:
            _log.warning(
                "tying.stop.states=%d is fewer than this tying can have: using %d.", self.states, states
            )
        elif states <= self.states - step:
            _log.warning(
                "tying.stop.states=%d is more than the data can give with %g frames a state: reduced to %d.",
                self.states,
                self.min_occupancy,
                states,
            )


@dataclass(frozen=True, kw_only=True)
class Distance(ClusterRule):
    """Merge while no two members of a cluster are further apart than `largest`."""

    largest: Annotated[float, at_least(0)] = 0.7

    def merges(self, dendrogram: Dendrogram) -> Tensor:
        return dendrogram.distances <= self.largest


@dataclass(frozen=True, kw_only=True)
class Knee(ClusterRule):
    """Merge until the distances begin to climb, with no threshold (Chesta, Laface and Ravera)."""

    def merges(self, dendrogram: Dendrogram) -> Tensor:
        return dendrogram.closest(dendrogram.knee())


def _nth_largest(values: Tensor, n: int) -> Tensor:
    return values.topk(min(n, len(values))).values[-1]


def _priorities(growth: Growth, scores: Tensor) -> Tensor:
    """The lowest score from the root down to each split, which has to wait for those above it: (nodes,)."""
    priorities = scores.clone()
    for level in growth.trees.levels():
        children = growth.trees.children[level]
        priorities[children] = torch.minimum(priorities[children], priorities[level, None])
    return priorities


def _best_first(growth: Growth, count: int) -> Tensor:
    """The first `count` splits that a queue of leaves, best first, would make: True in (nodes,).

    They are those of highest priority. Splits that wait for the same one tie, so each round takes what is
    clearly in, and the split that the tied ones wait for.
    """
    splits = ~growth.trees.is_leaf
    count = min(count, int(splits.sum()))
    made = torch.zeros_like(splits)
    while missing := count - int(made.sum()):
        priorities = _priorities(growth, growth.split_scores.masked_fill(made, math.inf)).masked_fill(
            made, -math.inf
        )
        cutoff = _nth_largest(priorities, missing)
        made |= priorities > cutoff
        made[(priorities == cutoff).byte().argmax()] = True
    return made
