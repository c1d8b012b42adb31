"""Tyings that need no clustering. The fourth baseline, model-based tying, is `TreeTying(roots="phone")`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import torch

from tiedstate.base.settings import at_least
from tiedstate.model.forest import NONE
from tiedstate.model.tying import Tying
from tiedstate.tying.methods import TyingMethod
from tiedstate.tying.statistics import ContextStats, View
from tiedstate.tying.units import Detail, back_off_map, frequent_units, with_remainders


@dataclass(frozen=True)
class Monophones(TyingMethod):
    """No context at all."""

    def tie(self, stats: ContextStats) -> Tying:
        return Tying.monophones(len(stats.phones), stats.states_per_phone)


@dataclass(frozen=True, kw_only=True)
class UntiedTriphones(TyingMethod):
    """A state for each context with `min_occupancy` frames.

    Rarer contexts are pooled by the phone on the state's nearer side, and what is still rare by phone state.
    """

    min_occupancy: Annotated[float, at_least(0)] = 300.0
    cross_word: bool = True
    word_position: bool = False

    def tie(self, stats: ContextStats) -> Tying:
        view = View(self.cross_word, self.word_position)
        return _cascade(stats, view, [Detail.ALL, Detail.NEARER_SIDE], self.min_occupancy)


@dataclass(frozen=True, kw_only=True)
class TransitionUnits(TyingMethod):
    """Stationary and transition units (Chesta, Laface and Ravera).

    A phone's first state depends on the left phone alone, its last on the right phone alone, and those
    between on neither. Transitions with under `min_occupancy` frames are pooled by phone state.
    """

    min_occupancy: Annotated[float, at_least(0)] = 100.0
    cross_word: bool = True

    def tie(self, stats: ContextStats) -> Tying:
        view = View(self.cross_word, word_position=False)
        return _cascade(stats, view, [Detail.TRANSITION], self.min_occupancy)


def _cascade(stats: ContextStats, view: View, details: Sequence[Detail], min_occupancy: float) -> Tying:
    """Give each row the first of `details` at which it has frames enough, or else its phone state."""
    stats = view.stats(stats)
    units = torch.full_like(stats.contexts[:, 0], NONE)
    layers = []
    for detail in [*details, Detail.PHONE_STATE]:
        found = frequent_units(stats, detail, units == NONE, min_occupancy)
        units = found.where(found != NONE, units)
        layers.append((detail, found))
    units = with_remainders(stats, units)
    layers.append((Detail.PHONE_STATE, units))
    return Tying(context_map=back_off_map(stats, view, units, layers[::-1]))
