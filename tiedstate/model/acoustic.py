"""The acoustic model, as plain data."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from torch import Tensor

from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures


@dataclass(frozen=True)
class AcousticModel:
    """Left-to-right phone HMMs, without skips, whose states are tied.

    Attributes:
        phones: silence, garbage, then the speech phones.
        stay: the probability of each state's self-loop, (phones, states per phone). The rest moves on.
        occupancy: the training frames that each tied state got, (states,).
        genders: mixtures re-estimated for each gender, over the same tying.
        unadapted: for a speaker-adaptive model, mixtures for frames that have no speaker transform yet.
    """

    phones: tuple[str, ...]
    tying: Tying
    mixtures: Mixtures
    stay: Tensor
    occupancy: Tensor
    genders: Mapping[str, Mixtures] = field(default_factory=dict)
    unadapted: Mixtures | None = None
