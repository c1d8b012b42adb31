"""Mixtures over a shared pool of diagonal Gaussians.

The pool is cut into codebooks, and a state s owns a sparse row of weights over one of them:

    p(x | s) = Σ_{g in row(s)} w[s,g] N_g(x) + background[s] Σ_{g in codebook(s), not in row(s)} N_g(x)
"""

import dataclasses
import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.utils.weak import WeakTensorKeyDictionary

from tiedstate.base.transfers import send
from tiedstate.ops.ragged import ranges, row_ids, row_splits

# Asking a device whether a background is zero would make the host wait, so it remembers those that it made.
_known_zero = WeakTensorKeyDictionary()


def zero_background(states: int, device: torch.device) -> Tensor:
    background = torch.zeros(states, device=device)
    _known_zero[background] = True
    return background


class PackedMixtures(NamedTuple):
    """Mixtures as the kernels read them: log N_g(x) = constants[g] - Σ_d (x_d a[g,d] + b[g,d])².

    Attributes:
        coefficients: a and b, (gaussians, dims, 2).
        constants: (gaussians,)
        row_offsets: (states + 1,)
        row_gaussians: (weights,)
        log_weights: (weights,)
    """

    coefficients: Tensor
    constants: Tensor
    row_offsets: Tensor
    row_gaussians: Tensor
    log_weights: Tensor


def pack(
    means: Tensor, variances: Tensor, row_offsets: Tensor, row_gaussians: Tensor, weights: Tensor
) -> PackedMixtures:
    """Of rows that have no background."""
    scales = (2 * variances).rsqrt()
    return PackedMixtures(
        torch.stack([scales, -means * scales], dim=2),
        _log_normalisers(variances).to(scales.dtype),
        row_offsets.contiguous(),
        row_gaussians.contiguous(),
        weights.log(),
    )


def _log_normalisers(variances: Tensor) -> Tensor:
    return -0.5 * (2 * math.pi * variances.double()).log().sum(dim=1)


@dataclass(frozen=True)
class Mixtures:
    """Real values are float32 and indices int64.

    Attributes:
        means: (gaussians, dims)
        variances: (gaussians, dims)
        codebook_offsets: where each codebook starts in the pool, (codebooks + 1,).
        state_codebooks: (states,)
        row_offsets: where each state's row starts, (states + 1,). No row is empty.
        row_gaussians: indices into the pool, ascending within a row, (weights,).
        row_weights: positive, and no less than their state's background, (weights,).
        background: the one weight of every Gaussian that a row leaves out, often zero, (states,).
    """

    means: Tensor
    variances: Tensor
    codebook_offsets: Tensor
    state_codebooks: Tensor
    row_offsets: Tensor
    row_gaussians: Tensor
    row_weights: Tensor
    background: Tensor

    @classmethod
    def unshared(cls, means: Tensor, variances: Tensor, weights: Tensor, sizes: Tensor) -> Self:
        """A codebook for each state, of `sizes` (states,) consecutive Gaussians."""
        offsets = row_splits(sizes)
        return cls(
            means=means.float(),
            variances=variances.float(),
            codebook_offsets=offsets,
            state_codebooks=torch.arange(len(sizes), device=means.device),
            row_offsets=offsets,
            row_gaussians=torch.arange(len(means), device=means.device),
            row_weights=weights.float(),
            background=zero_background(len(sizes), means.device),
        )

    def __repr__(self) -> str:
        return f"Mixtures({self.num_states:,} states, {self.num_gaussians:,} Gaussians)"

    @property
    def num_states(self) -> int:
        return len(self.state_codebooks)

    @property
    def num_gaussians(self) -> int:
        return len(self.means)

    @property
    def num_codebooks(self) -> int:
        return len(self.codebook_offsets) - 1

    @property
    def num_weights(self) -> int:
        """Weights stored, a state's background counting as one."""
        return len(self.row_weights) + int(self.background.count_nonzero())

    @cached_property
    def row_states(self) -> Tensor:
        """The state of each weight: (weights,)."""
        return row_ids(self.row_offsets, len(self.row_weights))

    @cached_property
    def gaussian_codebooks(self) -> Tensor:
        """The codebook of each Gaussian: (gaussians,)."""
        return row_ids(self.codebook_offsets, self.num_gaussians)

    def _has_background(self) -> bool:
        return (self.background.is_cpu or self.background not in _known_zero) and bool(self.background.any())

    def log_normalisers(self) -> Tensor:
        """Each Gaussian's log density at its mean, in float64: (gaussians,)."""
        return _log_normalisers(self.variances)

    def without_background(self) -> Self:
        """The same densities, with every background weight written out in its row."""
        if not self._has_background():
            return self
        sizes = self.codebook_offsets.diff()[self.state_codebooks] * (self.background > 0)
        states = torch.cat([torch.repeat_interleave(sizes), self.row_states])
        gaussians = torch.cat(
            [ranges(self.codebook_offsets[self.state_codebooks], sizes), self.row_gaussians]
        )
        weights = torch.cat([torch.repeat_interleave(self.background, sizes), self.row_weights])
        keys, slots = torch.unique(states * self.num_gaussians + gaussians, return_inverse=True)
        return dataclasses.replace(
            self,
            row_offsets=row_splits(torch.bincount(keys // self.num_gaussians)),
            row_gaussians=keys % self.num_gaussians,
            row_weights=weights.new_zeros(len(keys)).scatter_reduce_(0, slots, weights, "amax"),
            background=zero_background(self.num_states, self.background.device),
        )

    @cached_property
    def packed(self) -> PackedMixtures:
        rows = self.without_background()
        return pack(self.means, self.variances, rows.row_offsets, rows.row_gaussians, rows.row_weights)

    def to(self, device: torch.device | str) -> Self:
        """On `device`. A copy to a GPU does not make the host wait."""
        device = torch.device(device)
        if device == self.means.device:
            return self
        moved = {field.name: send(getattr(self, field.name), device) for field in dataclasses.fields(self)}
        if not self._has_background():
            _known_zero[moved["background"]] = True
        return type(self)(**moved)
