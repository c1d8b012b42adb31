"""The likeliest linear map of the features, for diagonal Gaussians. MLLT and fMLLR are both this.

A transform W is a square matrix A, perhaps with a column of offsets beside it. Up to a constant, the
expected log-likelihood of the transformed frames, with its Jacobian, is

    Q(W) = Γ log |det A| + Σ_d (w_d · k_d − ½ w_d G_d w_dᵀ)

for rows w_d. With the other rows fixed, the best row is a root of a quadratic.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.ops.compiled import dot

_CPU_TILE = 2**8  # frames whose outer products are held at once
_FLOAT32_FRAMES = 2**16  # the most that are summed before going on in float64


@dataclass(frozen=True)
class TransformStats:
    """In float64. The width is `dims`, or one more if there are offsets.

    Attributes:
        occupancy: Γ, (...,).
        linear: k, (..., dims, width).
        quadratic: G, (..., dims, width, width).
    """

    occupancy: Tensor
    linear: Tensor
    quadratic: Tensor

    def __add__(self, other: Self) -> Self:
        return type(self)(
            self.occupancy + other.occupancy, self.linear + other.linear, self.quadratic + other.quadratic
        )

    def scaled(self, factor: float) -> Self:
        return type(self)(factor * self.occupancy, factor * self.linear, factor * self.quadratic)

    def mapped(self, matrix: Tensor) -> Self:
        """The statistics of the same frames after `matrix` (..., width, width)."""
        each_row = matrix.unsqueeze(-3)
        return type(self)(self.occupancy, self.linear @ matrix.mT, each_row @ self.quadratic @ each_row.mT)

    def diagonal(self) -> Self:
        """Statistics whose best transform is the best of those that only scale and shift each feature."""
        dims, width = self.linear.shape[-2:]
        free = torch.eye(dims, width, dtype=torch.bool, device=self.linear.device)
        free[:, dims:] = True
        identity = torch.eye(width, device=free.device)
        quadratic = torch.where(free.unsqueeze(1) & free.unsqueeze(2), self.quadratic, identity)
        return type(self)(self.occupancy, self.linear * free, quadratic)

    def objective(self, transform: Tensor) -> Tensor:
        """Q of `transform` (..., dims, width): (...,)."""
        pull = (self.quadratic @ transform.unsqueeze(-1)).squeeze(-1)
        fit = (transform * (self.linear - pull / 2)).sum(dim=(-2, -1))
        return self.occupancy * log_jacobian(transform) + fit

    def improved(self, start: Tensor, sweeps: int) -> Tensor:
        """From `start` (..., dims, width), set each row in turn to its best, `sweeps` times over.

        Each of those small steps needs the one before, so the host takes them, and the result is on the host.
        """
        dims, width = self.linear.shape[-2:]
        spreads = torch.linalg.inv_ex(self.quadratic).inverse
        centres = (spreads @ self.linear.unsqueeze(-1)).squeeze(-1)
        transform = (
            start.cpu().double().expand(self.linear.shape).clone(memory_format=torch.contiguous_format)
        )
        inverse = torch.linalg.inv(transform[..., :dims]).mT
        parts = (transform, inverse, spreads, centres, self.occupancy)
        shapes = ((dims, width), (dims, dims), (dims, width, width), (dims, width), ())
        arrays = (
            part.cpu().reshape(-1, *shape).contiguous() for part, shape in zip(parts, shapes, strict=True)
        )
        for one in zip(*(array.numpy() for array in arrays), strict=True):
            _improve_rows(*one, sweeps)  # type: ignore[call-arg]
        return transform


@kernel
def _improve_rows(
    transform: Array, cofactors: Array, spreads: Array, centres: Array, occupancy: float, sweeps: int
) -> None:
    """In place. `cofactors` is the transposed inverse of A, and `spreads` the inverses of G."""
    dims, width = transform.shape
    direction, change, own = np.empty(width), np.empty(dims), np.empty(dims)
    for step in range(sweeps * dims):
        row = step % dims
        for column in range(width):
            direction[column] = dot(cofactors[row], spreads[row, column])
        a, b = dot(cofactors[row], direction), dot(cofactors[row], centres[row])
        length = 2 * occupancy / (b + math.copysign(math.sqrt(b * b + 4 * a * occupancy), b))
        for column in range(width):
            best = centres[row, column] + length * direction[column]
            direction[column], transform[row, column] = best - transform[row, column], best
        # One row changed, so the inverse changes by an outer product (Sherman and Morrison).
        for other in range(dims):
            change[other], own[other] = dot(cofactors[other], direction), cofactors[row, other]
        for other in range(dims):
            for column in range(dims):
                cofactors[other, column] -= own[column] * change[other] / (1 + change[row])


def log_jacobian(transform: Tensor) -> Tensor:
    """What a transform (..., dims, width) adds to each frame's log-likelihood: (...,)."""
    log_determinant: Tensor = torch.linalg.slogdet(transform[..., : transform.shape[-2]].double()).logabsdet
    return log_determinant


def homogeneous(transform: Tensor) -> Tensor:
    """[A | b] (..., dims, dims + 1) as a square matrix, which multiplies and inverts."""
    square = torch.nn.functional.pad(transform, (0, 0, 0, 1))
    square[..., -1, -1] = 1
    return square


def sum_of_products(left: Tensor, right: Tensor) -> Tensor:
    """Σ_t left[t] right[t]ᵀ in float64: (frames, rows) and (frames, columns) to (rows, columns)."""
    parts = zip(left.split(_FLOAT32_FRAMES), right.split(_FLOAT32_FRAMES), strict=True)
    return torch.stack([some.T @ others for some, others in parts]).sum(dim=0, dtype=torch.float64)


def weighted_scatter(weights: Tensor, vectors: Tensor) -> Tensor:
    """Σ_t weights[t, d] vectors[t] vectors[t]ᵀ for each d, in float64.

    Args:
        weights: (frames, dims)
        vectors: (frames, width)

    Returns:
        (dims, width, width)
    """
    width, device = vectors.shape[1], vectors.device
    # Half of its wrapped diagonals give a symmetric matrix, and each is the vector times a shift of itself.
    shifts, tile = width // 2 + 1, _CPU_TILE if device.type == "cpu" else _FLOAT32_FRAMES
    sums = vectors.new_zeros(len(vectors) // _FLOAT32_FRAMES + 1, shifts * width, weights.shape[1])
    products = vectors.new_empty(shifts, width, min(tile, len(vectors)))
    for number, (some_weights, some) in enumerate(zip(weights.split(tile), vectors.split(tile), strict=True)):
        wrapped, held = torch.cat([some.T, some.T[: shifts - 1]]), products[:, :, : len(some)]
        torch.mul(wrapped.unfold(0, width, 1).mT, wrapped[:width], out=held)
        sums[number * tile // _FLOAT32_FRAMES].addmm_(held.flatten(0, 1), some_weights)
    rows = torch.arange(width, device=device)
    distances = (rows - rows.unsqueeze(1)) % width
    places = distances * width + rows.unsqueeze(1)
    return sums.sum(dim=0, dtype=torch.float64).T[:, torch.minimum(places, places.T)]
