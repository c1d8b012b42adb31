"""The statistics of frames by any grouping of a graph's nodes, which needs no model."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.ops.functional import accumulate
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.trellis import Band

_NEGLIGIBLE = 1e-5  # as in `accumulate`


def add_moments(sums: Tensor, node_groups: Tensor, frames: Tensor, band: Band, posteriors: Tensor) -> None:
    """Add each cell's posterior times [1, x, x²] to its node's group.

    Args:
        sums: (groups, 1 + 2 dims), float64.
        node_groups: (nodes,)
        frames: (frames, dims)
        posteriors: (cells,)
    """
    moment_adder(node_groups, frames, band, posteriors)(sums)


def moment_adder(
    node_groups: Tensor, frames: Tensor, band: Band, posteriors: Tensor
) -> Callable[[Tensor], object]:
    """`add_moments` in two steps. The first takes all the memory, and so can be tried again with less."""
    if frames.is_cpu:
        arrays = (node_groups, frames.contiguous(), band.first, band.cell_offsets, posteriors)
        return lambda sums: _add(sums.numpy(), *(values.numpy() for values in arrays))
    # A state of one Gaussian, whatever its shape, takes all that its cells are given.
    ones = frames.new_ones(len(node_groups), frames.shape[1])
    singles = Mixtures.unshared(ones, ones, ones[:, 0], torch.ones_like(node_groups))
    by_node = accumulate(frames, singles, singles.state_codebooks, band, posteriors).gaussians.values
    return lambda sums: sums.index_add_(0, node_groups, by_node)


@kernel
def _add(sums: Array, groups: Array, frames: Array, first: Array, offsets: Array, posteriors: Array) -> None:
    dims = frames.shape[1]
    for frame in range(len(frames)):
        values = frames[frame]
        for cell in range(offsets[frame], offsets[frame + 1]):
            posterior = np.float64(posteriors[cell])
            if posterior > _NEGLIGIBLE:
                row = sums[groups[first[frame] + cell - offsets[frame]]]
                row[0] += posterior
                linear, squares = row[1 : 1 + dims], row[1 + dims :]
                for dim in range(dims):
                    linear[dim] += posterior * values[dim]
                for dim in range(dims):
                    squares[dim] += posterior * values[dim] * values[dim]
