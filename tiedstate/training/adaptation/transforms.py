"""The likeliest linear map of the features, for diagonal Gaussians. MLLT and fMLLR are both this.

A transform W is a square matrix A, perhaps with a column of offsets beside it. Up to a constant, the
expected log-likelihood of the transformed frames, with its Jacobian, is

    Q(W) = Γ log |det A| + Σ_d (w_d · k_d − ½ w_d G_d w_dᵀ)

for rows w_d. With the other rows fixed, the best row is a root of a quadratic.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

_CPU_TILE, _GPU_TILE = 2**8, 2**16  # frames whose outer products are held at once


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
        free = torch.eye(dims, width, dtype=torch.bool)
        free[:, dims:] = True
        quadratic = torch.where(free.unsqueeze(1) & free.unsqueeze(2), self.quadratic, torch.eye(width))
        return type(self)(self.occupancy, self.linear * free, quadratic)

    def objective(self, transform: Tensor) -> Tensor:
        """Q of `transform` (..., dims, width): (...,)."""
        pull = (self.quadratic @ transform.unsqueeze(-1)).squeeze(-1)
        fit = (transform * (self.linear - pull / 2)).sum(dim=(-2, -1))
        return self.occupancy * log_jacobian(transform) + fit

    def improved(self, start: Tensor, sweeps: int) -> Tensor:
        """From `start` (..., dims, width), set each row in turn to its best, `sweeps` times over."""
        transform, dims = start.double().expand_as(self.linear).clone(), self.linear.shape[-2]
        spreads = torch.linalg.inv(self.quadratic)
        centres = (spreads @ self.linear.unsqueeze(-1)).squeeze(-1)
        for _ in range(sweeps):
            inverse = torch.linalg.inv(transform[..., :dims])
            for row, (spread, centre) in enumerate(zip(spreads.unbind(-3), centres.unbind(-2), strict=True)):
                cofactors = inverse[..., row : row + 1].mT  # up to a factor, which cancels
                direction = (cofactors @ spread[..., :dims, :]).squeeze(-2)
                a, b = (
                    torch.linalg.vecdot(cofactors[..., 0, :], each[..., :dims])
                    for each in (direction, centre)
                )
                root = (b**2 + 4 * a * self.occupancy).sqrt()
                step = 2 * self.occupancy / (b + torch.where(b < 0, -root, root))
                best = centre + step.unsqueeze(-1) * direction
                # One row changed, so the inverse changes by an outer product (Sherman and Morrison).
                change = (best - transform[..., row, :])[..., None, :dims] @ inverse
                inverse = inverse - cofactors.mT * (change / (1 + change[..., row : row + 1]))
                transform[..., row, :] = best
        return transform


def log_jacobian(transform: Tensor) -> Tensor:
    """What a transform (..., dims, width) adds to each frame's log-likelihood: (...,)."""
    log_determinant: Tensor = torch.linalg.slogdet(transform[..., : transform.shape[-2]].double()).logabsdet
    return log_determinant


def homogeneous(transform: Tensor) -> Tensor:
    """[A | b] (..., dims, dims + 1) as a square matrix, which multiplies and inverts."""
    square = torch.nn.functional.pad(transform, (0, 0, 0, 1))
    square[..., -1, -1] = 1
    return square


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
    shifts, tile = width // 2 + 1, _CPU_TILE if device.type == "cpu" else _GPU_TILE
    sums = vectors.new_zeros(shifts * width, weights.shape[1])
    products = vectors.new_empty(shifts, width, min(tile, len(vectors)))
    for some_weights, some in zip(weights.split(tile), vectors.split(tile), strict=True):
        wrapped, held = torch.cat([some.T, some.T[: shifts - 1]]), products[:, :, : len(some)]
        torch.mul(wrapped.unfold(0, width, 1).mT, wrapped[:width], out=held)
        sums.addmm_(held.flatten(0, 1), some_weights)
    rows = torch.arange(width, device=device)
    distances = (rows - rows.unsqueeze(1)) % width
    places = distances * width + rows.unsqueeze(1)
    return sums.T.double()[:, torch.minimum(places, places.T)]
