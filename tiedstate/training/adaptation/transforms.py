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
from tiedstate.base.threads import parallel_map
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

    def best_diagonal(self) -> Tensor:
        """`diagonal().improved`, in closed form: (..., dims, dims + 1), on the statistics' device."""
        own = self.quadratic.diagonal(dim1=-3, dim2=-2)  # [..., column, d] is G_d[d, column]
        squares, sums, count = own.diagonal(dim1=-2, dim2=-1), own[..., -1, :], self.quadratic[..., -1, -1]
        pulls, offsets = self.linear.diagonal(dim1=-2, dim2=-1), self.linear[..., -1]
        a, b = squares - sums**2 / count, pulls - sums * offsets / count
        scales = (b + (b**2 + 4 * a * self.occupancy[..., None]).sqrt().copysign(b)) / (2 * a)
        return torch.cat([scales.diag_embed(), ((offsets - scales * sums) / count)[..., None]], dim=-1)

    def objective(self, transform: Tensor) -> Tensor:
        """Q of `transform` (..., dims, width): (...,)."""
        pull = (self.quadratic @ transform.unsqueeze(-1)).squeeze(-1)
        fit = (transform * (self.linear - pull / 2)).sum(dim=(-2, -1))
        return self.occupancy * log_jacobian(transform) + fit

    def improved(self, start: Tensor, sweeps: int) -> Tensor:
        """From `start` (..., dims, width), set each row in turn to its best, `sweeps` times over.

        Each of those small steps needs the one before, so the host's threads take them, and the result is on
        the host.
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
        each = zip(*(array.numpy() for array in arrays), strict=True)
        list(parallel_map(lambda one: _improve_rows(*one, sweeps), each))  # type: ignore[call-arg]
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
    tile = _CPU_TILE if vectors.is_cpu else _FLOAT32_FRAMES
    sums = vectors.new_zeros(
        len(vectors) // _FLOAT32_FRAMES + 1, (vectors.shape[1] // 2 + 1) * vectors.shape[1], weights.shape[1]
    )
    for number, (some_weights, some) in enumerate(zip(weights.split(tile), vectors.split(tile), strict=True)):
        sums[number * tile // _FLOAT32_FRAMES].addmm_(_products(some), some_weights)
    return _symmetric(sums.sum(dim=0, dtype=torch.float64), vectors.shape[1])


def scatter_by_group(weights: Tensor, vectors: Tensor, groups: Tensor, count: int) -> Tensor:
    """`weighted_scatter` of (tiles, frames, any), summed by `groups`: (count, dims, width, width)."""
    width, at_once = vectors.shape[2], 1 if vectors.is_cpu else _FLOAT32_FRAMES // vectors.shape[1]
    sums = vectors.new_zeros(count, (width // 2 + 1) * width, weights.shape[2])
    for some_weights, some, own in zip(
        *(part.split(at_once) for part in (weights, vectors, groups)), strict=True
    ):
        sums.index_add_(0, own, _products(some) @ some_weights)
    return _symmetric(sums, width).double()


def _products(vectors: Tensor) -> Tensor:
    """From (..., frames, width) to (..., pairs, frames), with each pair of a vector's entries at least once.

    Half of its wrapped diagonals give a symmetric matrix, and each is the vector times a shift of itself.
    """
    width = vectors.shape[-1]
    wrapped = torch.cat([vectors.mT, vectors.mT[..., : width // 2, :]], dim=-2)
    products = vectors.new_empty(*vectors.shape[:-2], width // 2 + 1, width, vectors.shape[-2])
    return torch.mul(wrapped.unfold(-2, width, 1).mT, wrapped[..., None, :width, :], out=products).flatten(
        -3, -2
    )


def _symmetric(sums: Tensor, width: int) -> Tensor:
    """From (..., pairs, dims) to (..., dims, width, width)."""
    rows = torch.arange(width, device=sums.device)
    places = (rows - rows.unsqueeze(1)) % width * width + rows.unsqueeze(1)
    return sums.mT[..., torch.minimum(places, places.T)]
