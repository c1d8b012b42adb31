"""Extended Baum-Welch. With statistics (γ, X, Q) that are the numerator's less the denominator's,

    μ' = (X + D μ) / (γ + D)        σ'² = (Q + D (σ² + μ²)) / (γ + D) − μ'²

Each Gaussian has its own D, and a larger one takes a shorter step.
"""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.base.settings import Settings, at_least
from tiedstate.model.rows import above_background, in_own_rows, row_sums
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.training.em import EmOptions

_WEIGHT_ITERATIONS = 50


@dataclass(frozen=True)
class ExtendedBaumWelch(Settings):
    """Larger values take shorter steps.

    Attributes:
        e: D is at least this many times a Gaussian's denominator occupancy.
        tau: the frames of the previous estimate that I-smoothing adds to each Gaussian's numerator.
        weight_tau: the same for each state's weights. None keeps the weights as they are.
    """

    e: Annotated[float, at_least(0)] = 2.0
    tau: Annotated[float, at_least(0.01)] = 100.0
    weight_tau: Annotated[float | None, at_least(0.01)] = 20.0

    def updated(
        self, mixtures: Mixtures, numerator: MixtureStats, denominator: MixtureStats, floors: EmOptions
    ) -> Mixtures:
        """The same pool and rows, with new values."""
        means, variances = self._gaussians(mixtures, numerator.gaussians, denominator.gaussians)
        least = floors.floor_for(numerator.gaussians).minimum(mixtures.variances)
        weights = self._weights(mixtures, numerator.weights, denominator.weights, floors.weight_floor)
        return dataclasses.replace(
            mixtures, means=means.float(), variances=variances.maximum(least).float(), row_weights=weights
        )

    def _gaussians(
        self, mixtures: Mixtures, numerator: GaussianStats, denominator: GaussianStats
    ) -> tuple[Tensor, Tensor]:
        stats, means, variances = (
            numerator - denominator,
            mixtures.means.double(),
            mixtures.variances.double(),
        )
        # About the old mean and in units of the old deviation, the previous estimate is (1, 0, 1) a frame.
        seen = stats.occupancy.unsqueeze(1)
        sums = (stats.sums - seen * means) / variances.sqrt()
        squares = (stats.squares - 2 * means * stats.sums + seen * means**2) / variances + self.tau
        occupancy = seen + self.tau
        # A variance is positive for any D above the larger root of (Q + D) (γ + D) = X².
        roots = (torch.hypot(squares - occupancy, 2 * sums) - squares - occupancy) / 2
        d = torch.maximum(self.e * denominator.occupancy, 2 * roots.amax(dim=1)).unsqueeze(1)
        shifts = sums / (occupancy + d)
        return means + shifts * variances.sqrt(), variances * ((squares + d) / (occupancy + d) - shifts**2)

    def _weights(self, mixtures: Mixtures, numerator: Tensor, denominator: Tensor, floor: float) -> Tensor:
        """Povey's iteration, w ← γ_num + (max r − r) w with r = γ_den / w_old, normalised each time."""
        if self.weight_tau is None:
            return mixtures.row_weights
        rows = mixtures.without_background()
        states, weights = rows.row_states, rows.row_weights.double()
        counts, ratios = numerator + self.weight_tau * weights, denominator / weights
        largest = ratios.new_zeros(rows.num_states).scatter_reduce_(0, states, ratios, "amax")
        slack = largest[states] - ratios
        for _ in range(_WEIGHT_ITERATIONS):
            weights = counts + slack * weights
            weights = weights / row_sums(rows, weights)
        return above_background(mixtures, in_own_rows(mixtures, weights).clamp(min=floor))
