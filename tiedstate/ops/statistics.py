"""Sufficient statistics of sets of frames, (Γ, Σx, Σx²), which add."""

import math
from dataclasses import dataclass
from typing import Any, Self

import torch
from torch import Tensor


@dataclass(frozen=True)
class GaussianStats:
    """`values` is (..., 1 + 2 dims) in float64: the occupancy, the sums, then the sums of squares."""

    values: Tensor

    @property
    def dims(self) -> int:
        return self.values.shape[-1] // 2

    @property
    def occupancy(self) -> Tensor:
        return self.values[..., 0]

    @property
    def sums(self) -> Tensor:
        return self.values[..., 1 : 1 + self.dims]

    @property
    def squares(self) -> Tensor:
        return self.values[..., 1 + self.dims :]

    def __add__(self, other: Self) -> Self:
        return type(self)(self.values + other.values)

    def __sub__(self, other: Self) -> Self:
        return type(self)(self.values - other.values)

    def __getitem__(self, index: Any) -> Self:
        return type(self)(self.values[index])

    def pooled(self, groups: Tensor, count: int) -> Self:
        """Sum the first axis into `count` groups; `groups` is (n,)."""
        zeros = self.values.new_zeros(count, *self.values.shape[1:])
        return type(self)(zeros.index_add_(0, groups, self.values))

    def fit(self, variance_floor: Tensor) -> tuple[Tensor, Tensor]:
        """The likeliest means and floored variances, each (..., dims). An empty set gets 0 and the floor."""
        occupancy = self.occupancy.clamp(min=1e-10).unsqueeze(-1)
        means = self.sums / occupancy
        return means, torch.maximum(self.squares / occupancy - means**2, variance_floor)

    def log_likelihood(self, means: Tensor, variances: Tensor) -> Tensor:
        """Log-likelihood of each set under a Gaussian: (...,)."""
        occupancy = self.occupancy.unsqueeze(-1)
        scatter = self.squares - 2 * means * self.sums + occupancy * means**2
        return -0.5 * (occupancy * (2 * math.pi * variances).log() + scatter / variances).sum(dim=-1)


@dataclass(frozen=True)
class MixtureStats:
    """What re-estimates mixtures: `gaussians` is (gaussians,), and `weights` the occupancy of each weight."""

    gaussians: GaussianStats
    weights: Tensor
