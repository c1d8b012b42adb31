"""Fewer weights: zeroing and averaging (SRI), and the top M (Duchateau)."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Literal

import torch
from torch import Tensor

from tiedstate.base.errors import InputError, require_at_least
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import ranks_within, with_rows
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids, row_splits

_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class WeightPruning:
    """A weight stays if it passes every limit that is given. A state's largest always stays.

    Attributes:
        method: the others are dropped ("zero"), or replaced by their mean, which is stored once ("average").
        threshold: the least weight.
        top: the most weights of a state.
        mass: a state keeps the fewest weights that add up to this.
        fraction: the fraction of all weights to keep, largest first.
    """

    method: Literal["zero", "average"] = "zero"
    threshold: float | None = None
    top: int | None = None
    mass: float | None = None
    fraction: float | None = None

    def __post_init__(self) -> None:
        require_at_least(1, self, "top")
        for name in ("threshold", "mass", "fraction"):
            if (value := getattr(self, name)) is not None and not 0 < value <= 1:
                raise InputError(f"weights.{name} is {value}. Make it above 0 and at most 1.")

    def apply(self, model: AcousticModel) -> AcousticModel:
        if (self.threshold, self.top, self.mass, self.fraction) == (None,) * 4:
            raise InputError(
                "No limit says which weights to keep. Give weights.threshold, top, mass or fraction."
            )
        return dataclasses.replace(
            model,
            mixtures=self._pruned(model.mixtures),
            genders={name: self._pruned(each) for name, each in model.genders.items()},
            unadapted=model.unadapted and self._pruned(model.unadapted),
        )

    def _pruned(self, mixtures: Mixtures) -> Mixtures:
        rows = mixtures.without_background()
        states, weights = row_ids(rows.row_offsets), rows.row_weights.double()
        kept = self._kept(states, weights, rows.row_offsets)
        if self.method == "zero":
            return with_rows(rows, states[kept], rows.row_gaussians[kept], weights[kept])
        lengths = torch.bincount(states[kept])
        others = rows.codebook_offsets.diff()[rows.state_codebooks] - lengths
        return dataclasses.replace(
            rows,
            row_offsets=row_splits(lengths),
            row_gaussians=rows.row_gaussians[kept],
            row_weights=rows.row_weights[kept],
            background=(torch.bincount(states, weights * ~kept) / others.clamp(min=1)).float(),
        )

    def _kept(self, states: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        places = ranks_within(states, weights)
        kept = places < (self.top or len(weights))
        if self.threshold:
            kept &= weights >= self.threshold
            if emptied := int((~kept[places == 0]).sum()):
                _log.warning(
                    "A threshold of %g would empty %d states. Each keeps its largest weight.",
                    self.threshold,
                    emptied,
                )
        if self.fraction:
            kept &= weights >= weights.kthvalue(max(1, round((1 - self.fraction) * len(weights)))).values
        if self.mass:
            slots = offsets[states] + places
            before = row_splits(torch.empty_like(weights).scatter_(0, slots, weights))
            kept &= before[slots] - before[offsets[states]] < self.mass
        return kept | (places == 0)
