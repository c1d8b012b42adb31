"""Fewer weights: zeroing and averaging (SRI), and the top M (Duchateau)."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Annotated, Literal

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings, above, at_least
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import ranks_within, with_rows
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits

_log = logging.getLogger(__name__)
_UNIT = 2**40  # Running sums of weights are in fixed point, since those of floats do not repeat on a GPU.


@dataclass(frozen=True, kw_only=True)
class WeightPruning(Settings):
    """A weight stays if it passes every limit that is given. A state's largest always stays.

    Attributes:
        method: the others are dropped ("zero"), or replaced by their mean, which is stored once ("average").
        threshold: the smallest weight.
        top: the most weights of a state.
        mass: a state keeps the fewest weights that add up to this.
        fraction: the fraction of all weights to keep, largest first.
    """

    method: Literal["zero", "average"] = "zero"
    threshold: Annotated[float | None, above(0, at_most=1)] = None
    top: Annotated[int | None, at_least(1)] = None
    mass: Annotated[float | None, above(0, at_most=1)] = None
    fraction: Annotated[float | None, above(0, at_most=1)] = None

    def apply(self, model: AcousticModel) -> AcousticModel:
        if (self.threshold, self.top, self.mass, self.fraction) == (None,) * 4:
            raise InputError(
                "No limit says which weights to keep. Give weights.threshold, top, mass or fraction."
            )
        return dataclasses.replace(
            model.with_streams(map(self._pruned, model.streams)),
            genders={name: self._pruned(mixtures) for name, mixtures in model.genders.items()},
            unadapted=model.unadapted and self._pruned(model.unadapted),
        )

    def _pruned(self, mixtures: Mixtures) -> Mixtures:
        rows = mixtures.without_background()
        states, weights = rows.row_states, rows.row_weights.double()
        kept = self._kept(states, weights, rows.row_offsets)
        if self.method == "zero":
            return with_rows(rows, states, rows.row_gaussians, weights, kept)
        offsets, entries = row_splits(kept)[rows.row_offsets], kept.nonzero()[:, 0]
        others = rows.codebook_offsets.diff()[rows.state_codebooks] - offsets.diff()
        dropped = weights.new_zeros(rows.num_states).index_add_(0, states, weights * ~kept)
        return dataclasses.replace(
            rows,
            row_offsets=offsets,
            row_gaussians=rows.row_gaussians[entries],
            row_weights=rows.row_weights[entries],
            background=(dropped / others.clamp(min=1)).float(),
        )

    def _kept(self, states: Tensor, weights: Tensor, offsets: Tensor) -> Tensor:
        ranks = ranks_within(states, weights)
        kept = ranks < (self.top or len(weights))
        if self.threshold:
            kept &= weights >= self.threshold
            if emptied := int((~kept & (ranks == 0)).sum()):
                _log.warning(
                    "A threshold of %g would empty %d states. Each keeps its largest weight.",
                    self.threshold,
                    emptied,
                )
        if self.fraction:
            kept &= weights >= weights.sort().values[max(round((1 - self.fraction) * len(weights)) - 1, 0)]
        if self.mass:
            slots = offsets[states] + ranks
            before = row_splits(torch.empty_like(slots).scatter_(0, slots, (weights * _UNIT).round().long()))
            kept &= before[slots] - before[offsets[states]] < round(self.mass * _UNIT)
        return kept | (ranks == 0)
