"""How much the Gaussians of a pool overlap, as a sparse matrix.

    O[i,j] = Π_d √(2 σ_id σ_jd / (σ²_id + σ²_jd)) · exp(−(μ_id − μ_jd)² / (2 (σ²_id + σ²_jd)))

That is the integral of their product, scaled to a unit diagonal.
"""

import math
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tiedstate.ops.ragged import ranges, row_splits

_BOUNDS_PER_BLOCK = 1 << 18
_PAIRS_PER_BLOCK = 4096


@dataclass(frozen=True)
class SparseRows:
    """A matrix by rows: `offsets` is (rows + 1,), and `columns` and `values` are (entries,)."""

    offsets: Tensor
    columns: Tensor
    values: Tensor

    @classmethod
    def of_sorted(cls, rows: Tensor, columns: Tensor, values: Tensor, height: int) -> Self:
        return cls(row_splits(rows.bincount(minlength=height)), columns, values)

    def entries(self, rows: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """For every entry of `rows` (n,): its row's place in `rows`, its column and its value."""
        lengths = self.offsets[rows + 1] - self.offsets[rows]
        entries = ranges(self.offsets[rows], lengths)
        return (
            torch.repeat_interleave(lengths),
            self.columns.index_select(0, entries),
            self.values.index_select(0, entries),
        )


def upper_overlaps(means: Tensor, variances: Tensor, least: float) -> SparseRows:
    """O[i,j] for i < j, wherever it is `least` or more. `means` and `variances` are (gaussians, dims).

    Most pairs are ruled out by two matrix products. With Δ = μ_i − μ_j, Cauchy-Schwarz gives

        −2 log O ≥ Σ Δ²/(σ²_i + σ²_j) ≥ A² / (A + B),    A = Σ Δ²/σ²_i,    B = Σ Δ² σ²_j/σ⁴_i
    """
    means, variances = means.double(), variances.double()
    means = means - means.mean(dim=0)
    limit = -2 * math.log(least)
    own = torch.stack([means**2, -2 * means, torch.ones_like(means)], dim=1) / variances[:, None]
    other = torch.stack([torch.ones_like(means), means, means**2], dim=1)
    a_own, a_other = own.flatten(1), other.flatten(1)
    b_own, b_other = (own / variances[:, None]).flatten(1), (other * variances[:, None]).flatten(1)

    pairs, overlaps = [], []
    step = max(_BOUNDS_PER_BLOCK // len(means), 1)
    for start in range(0, len(means), step):
        a = a_own[start : start + step] @ a_other[start:].T
        b = b_own[start : start + step] @ b_other[start:].T
        near = (a * a <= limit * (a + b).clamp_(min=1)).triu_(diagonal=1).nonzero() + start
        for some in near.split(_PAIRS_PER_BLOCK):
            overlap = _overlaps(means, variances, *some.T)
            pairs.append(some[overlap >= least])
            overlaps.append(overlap[overlap >= least])
    rows, columns = torch.cat(pairs).T.contiguous()
    return SparseRows.of_sorted(rows, columns, torch.cat(overlaps), len(means))


def _overlaps(means: Tensor, variances: Tensor, one: Tensor, other: Tensor) -> Tensor:
    first, second = variances.index_select(0, one), variances.index_select(0, other)
    precision = (first + second).reciprocal_()
    distance = (
        (means.index_select(0, one) - means.index_select(0, other)).square_().mul_(precision).sum(dim=1)
    )
    likeness = first.mul_(second).mul_(precision.square_()).mul_(4).prod(dim=1)
    return likeness**0.25 * (-0.5 * distance).exp()
