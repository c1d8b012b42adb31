"""Functions of earlier releases that nothing calls any more. `base/renamed.py` leads their names here."""

import numbers
from collections.abc import Sequence

from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.model.tying import Tying
from tiedstate.tying.statistics import ContextStats, View
from tiedstate.tying.units import Detail, back_off_map


def tied_state_uses(tying: Tying) -> Tensor:
    return tying.members.flatten(0, -2).byte()


def phone_states_of(tying: Tying) -> Tensor:
    return tying.phone_states


def back_off_table(stats: ContextStats, clusters: Tensor, layers: Sequence[tuple[Detail, Tensor]]) -> Tensor:
    return Tying(context_map=back_off_map(stats, View(True, True), clusters, layers)).table.to(
        clusters.device
    )


def require_whole(settings: object, name: str) -> None:
    if not isinstance(value := getattr(settings, name), numbers.Integral | None):
        raise InputError(f"{name} is {value!r} in {type(settings).__name__}. Make it a whole number.")
