"""Stopping by data that the trees were not grown on (Chesta, Laface and Ravera).

Trees grow on one half of the speakers, A, and are pruned by the other, B. L(X_B|Y_A) is the
log-likelihood of node X's frames in B under the Gaussian fitted to node Y's frames in A. The halves then
swap, and the trees grow on from their leaves, until a turn adds nothing.
"""

import itertools
from abc import abstractmethod
from dataclasses import dataclass

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.transfers import fetch, send
from tiedstate.model.forest import Axis
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.growing import Grower, Growth
from tiedstate.tying.splits import SplitScorer
from tiedstate.tying.statistics import MIN_DATA
from tiedstate.tying.stopping import TreeRule


@dataclass(frozen=True)
class _Turn:
    """Growing on the first of `halves`, A, and judging by the second, B."""

    grower: Grower
    scorer: SplitScorer
    halves: tuple[int, int]

    def predict(self, tested: GaussianStats, fitted: GaussianStats) -> Tensor:
        return tested.log_likelihood(*fitted.fit(self.grower.stats.variance_floor)).sum(dim=-1)

    def has_evidence(self, tested: GaussianStats) -> Tensor:
        return tested.occupancy.amin(dim=-1) >= max(self.scorer.min_occupancy, MIN_DATA)


@dataclass(frozen=True, kw_only=True)
class _HeldOutRule(TreeRule):
    """A state needs half of `min_occupancy` in each half of the data."""

    @abstractmethod
    def _extend(self, growth: Growth, leaves: Tensor, turn: _Turn) -> Growth:
        """Grow from `leaves`, and keep the new splits that the other half bears out."""

    def grow(self, grower: Grower) -> Growth:
        speech = grower.stats.contexts[:, Axis.PHONE] >= FIRST_SPEECH_PHONE
        if ((grower.stats.halves.occupancy * speech).sum(dim=1) < MIN_DATA).any():
            raise InputError(
                "held-out stopping halves the data by speaker, and one half has no speech. "
                "Train on two speakers or more, or use tying/stop=mdl."
            )
        scorers = grower.split_scorers(self.min_occupancy / 2, halves=(0, 1))
        turns = [_Turn(grower, scorer, (half, 1 - half)) for half, scorer in enumerate(scorers)]
        growth = grower.start()
        growth = self._extend(growth, growth.leaves, turns[0])
        untried = growth.leaves
        for turn in itertools.cycle(reversed(turns)):
            if not len(untried):
                break
            # Older leaves have failed with both halves, and would fail again.
            old_nodes = growth.trees.num_nodes
            growth = self._extend(growth, untried, turn)
            untried = growth.leaves[growth.leaves >= old_nodes]
        return growth


@dataclass(frozen=True, kw_only=True)
class HeldOutTopDown(_HeldOutRule):
    """Undo a split at once if L(Y_B|P_A) > L(Y_B|Y_A) or L(N_B|P_A) > L(N_B|N_A)."""

    def _extend(self, growth: Growth, leaves: Tensor, turn: _Turn) -> Growth:
        grower, failed = turn.grower, [leaves[:0]]

        def review(growth: Growth, split: Tensor) -> tuple[Growth, Tensor]:
            children = growth.trees.children[split]
            on_device = send(children, grower.device)
            fitted, tested = (grower.leaf_stats(growth, half)[on_device] for half in turn.halves)
            by_parent = turn.predict(tested, GaussianStats(fitted.values.sum(dim=1, keepdim=True)))
            is_better = (turn.predict(tested, fitted) >= by_parent) & turn.has_evidence(tested)
            [holds] = fetch(is_better.all(dim=1))
            failed.append(split[~holds])
            return growth, children[holds].flatten()

        growth = grower.grow(growth, leaves, turn.scorer, review=review)
        return growth.pruned(torch.ones_like(growth.trees.is_leaf).index_fill_(0, torch.cat(failed), False))


@dataclass(frozen=True, kw_only=True)
class HeldOutBottomUp(_HeldOutRule):
    """Grow in full, then from the leaves up prune where L(P_B|P_A) beats the leaves left below P.

    This is Gelfand's iterative growing and pruning. What one turn keeps, later turns keep too, so it ends.
    """

    def _extend(self, growth: Growth, leaves: Tensor, turn: _Turn) -> Growth:
        settled = (~growth.trees.is_leaf).nonzero()[:, 0]
        growth = turn.grower.grow(growth, leaves, turn.scorer)
        fitted, tested = (turn.grower.node_stats(growth, half) for half in turn.halves)
        best, evident = fetch(turn.predict(tested, fitted), turn.has_evidence(tested))
        keep = torch.zeros_like(evident)
        for level in reversed(growth.trees.levels()):
            children = growth.trees.children[level]
            below = best[children].sum(dim=1)
            keep[level] = (below >= best[level]) & evident[children].all(dim=1)
            best[level] = below.where(keep[level], best[level])
        return growth.pruned(keep.index_fill_(0, settled, True))
