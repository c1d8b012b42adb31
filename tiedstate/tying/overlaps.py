"""How much the Gaussians of a pool overlap, as a sparse matrix.

    O[i,j] = Π_d √(2 σ_id σ_jd / (σ²_id + σ²_jd)) · exp(−(μ_id − μ_jd)² / (2 (σ²_id + σ²_jd)))

That is the integral of their product, scaled to a unit diagonal.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.ops.ragged import ranges
from tiedstate.tying.chunks import in_chunks

# The memory that a pair of Gaussians takes: for its bound, and for each dimension of its overlap.
_BOUND_BYTES, _OVERLAP_BYTES = 32, 64


@dataclass(frozen=True)
class SparseRows:
    """A matrix by rows: `offsets` is (rows + 1,), and `columns` and `values` are (entries,)."""

    offsets: Tensor
    columns: Tensor
    values: Tensor

    @classmethod
    def of_sorted(cls, rows: Tensor, columns: Tensor, values: Tensor, height: int) -> Self:
        return cls(torch.searchsorted(rows, torch.arange(height + 1, device=rows.device)), columns, values)

    def entries(self, rows: Tensor, size: int | None = None) -> tuple[Tensor, Tensor, Tensor]:
        """For every entry of `rows` (n,): its row's place in `rows`, its column and its value, each (size,).

        Without `size`, the host waits for the device.
        """
        lengths = self.offsets[rows + 1] - self.offsets[rows]
        places = torch.repeat_interleave(lengths, output_size=size)
        entries = ranges(self.offsets[rows], lengths, len(places))
        return places, self.columns.index_select(0, entries), self.values.index_select(0, entries)


def upper_overlaps(means: Tensor, variances: Tensor, min_overlap: float) -> SparseRows:
    """O[i,j] for i < j, wherever it is `min_overlap` or more. `means` and `variances` are (gaussians, dims).

    Most pairs are ruled out by two matrix products. With Δ = μ_i − μ_j, Cauchy-Schwarz gives

        −2 log O ≥ Σ Δ²/(σ²_i + σ²_j) ≥ A² / (A + B),    A = Σ Δ²/σ²_i,    B = Σ Δ² σ²_j/σ⁴_i
    """
    means, variances = means.double(), variances.double()
    means = means - means.mean(dim=0)
    limit = -2 * math.log(min_overlap)
    own = torch.stack([means**2, -2 * means, torch.ones_like(means)], dim=1) / variances[:, None]
    other = torch.stack([torch.ones_like(means), means, means**2], dim=1)
    a_own, a_other = own.flatten(1), other.flatten(1)
    b_own, b_other = (own / variances[:, None]).flatten(1), (other * variances[:, None]).flatten(1)

    def near_pairs(chunk: slice) -> Tensor:
        a, b = a_own[chunk] @ a_other[chunk.start :].T, b_own[chunk] @ b_other[chunk.start :].T
        near = b.add_(a).clamp_(min=1).mul_(limit) >= a.square_()
        return torch.nonzero(near.triu_(diagonal=1)).add_(chunk.start)

    (count, dims), device = means.shape, means.device
    pairs = torch.cat(in_chunks(near_pairs, _BOUND_BYTES * np.arange(count, 0, -1), device))
    pair_bytes = np.broadcast_to(_OVERLAP_BYTES * dims, len(pairs))
    overlaps = torch.cat(
        in_chunks(lambda chunk: _overlaps(means, variances, *pairs[chunk].T), pair_bytes, device)
    )
    kept = (overlaps >= min_overlap).nonzero()[:, 0]
    return SparseRows.of_sorted(pairs[kept, 0], pairs[kept, 1], overlaps[kept], count)


def _overlaps(means: Tensor, variances: Tensor, one: Tensor, other: Tensor) -> Tensor:
    first, second = variances.index_select(0, one), variances.index_select(0, other)
    precision = (first + second).reciprocal_()
    distance = (
        (means.index_select(0, one) - means.index_select(0, other)).square_().mul_(precision).sum(dim=1)
    )
    likeness = first.mul_(second).mul_(precision.square_()).mul_(4).prod(dim=1)
    return likeness**0.25 * (-0.5 * distance).exp()
