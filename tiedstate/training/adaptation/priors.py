"""MAP re-estimation: an earlier model counts as some frames, and new frames move it from there."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

from torch import Tensor

from tiedstate.base.settings import Settings, at_least
from tiedstate.model.rows import above_background, in_own_rows, row_sums
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats, MixtureStats


@dataclass(frozen=True)
class Prior(Settings):
    """The frames that the earlier model counts for. None keeps that part of it as it is.

    Attributes:
        means, variances: for each Gaussian.
        weights: for each state.
    """

    means: Annotated[float, at_least(0.01)] = 10.0
    variances: Annotated[float | None, at_least(0.01)] = 50.0
    weights: Annotated[float | None, at_least(0.01)] = 30.0

    def updated(self, mixtures: Mixtures, stats: MixtureStats) -> Mixtures:
        """The same pool and rows, with new values. `stats` is as `ops.accumulate` gives it."""
        seen = stats.gaussians
        means = (seen.sums + self.means * mixtures.means) / (seen.occupancy.unsqueeze(1) + self.means)
        return dataclasses.replace(
            mixtures,
            means=means.float(),
            variances=self.updated_variances(mixtures, scatter_about(means, seen), seen.occupancy),
            row_weights=self._updated_weights(mixtures, stats.weights),
        )

    def updated_variances(self, mixtures: Mixtures, scatter: Tensor, occupancy: Tensor) -> Tensor:
        """From the `scatter` (gaussians, dims) of `occupancy` (gaussians,) frames about their new means."""
        if self.variances is None:
            return mixtures.variances
        return (
            (scatter + self.variances * mixtures.variances) / (occupancy.unsqueeze(1) + self.variances)
        ).float()

    def _updated_weights(self, mixtures: Mixtures, counts: Tensor) -> Tensor:
        if self.weights is None:
            return mixtures.row_weights
        counts = in_own_rows(mixtures, counts)
        frames = row_sums(mixtures, counts) + self.weights
        return above_background(mixtures, (counts + self.weights * mixtures.row_weights) / frames)


def scatter_about(means: Tensor, stats: GaussianStats) -> Tensor:
    """Σ (x − mean)² over each Gaussian's frames: (gaussians, dims)."""
    return (stats.squares - 2 * means * stats.sums + stats.occupancy.unsqueeze(1) * means**2).clamp(min=0)
