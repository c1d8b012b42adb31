"""The gradients of `score`, and `score` itself in float64, in plain torch for any device.

With z = x a + b, log N_g(x) = c_g - Σ_d z². A cell's gradient is shared among its state's Gaussians by their
posteriors, and summed by frame and Gaussian. The rest is matrix products. Unlike the kernels, this makes the
host wait for the device.
"""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from tiedstate.ops.mixtures import PackedMixtures
from tiedstate.ops.ragged import ranges
from tiedstate.ops.trellis import Band

_BLOCK_VALUES = 2**21


class _Block(NamedTuple):
    """Some cells, scored. A term is one weighted Gaussian of one cell.

    Attributes:
        cells: (cells,)
        frames: the distinct frames of those cells, (frames,).
        scores: (cells,)
        term_cells: indices into `cells`, (terms,).
        term_weights: indices into the mixtures' weights, (terms,).
        term_densities: indices into a flattened table of (frames, gaussians), (terms,).
        posteriors: each term's share of its cell, (terms,).
    """

    cells: Tensor
    frames: Tensor
    scores: Tensor
    term_cells: Tensor
    term_weights: Tensor
    term_densities: Tensor
    posteriors: Tensor


def score(frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band) -> Tensor:
    scores = frames.new_zeros(band.cells)
    for block in _blocks(frames, mixtures, node_states, band, torch.ones_like(scores)):
        scores[block.cells] = block.scores
    return scores


def score_gradients(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, upstream: Tensor
) -> tuple[Tensor, ...]:
    """Of the frames, coefficients, constants and log weights. Cells whose `upstream` is zero cost nothing."""
    a, b = mixtures.coefficients.double().unbind(2)
    of_frames, of_weights = a.new_zeros(frames.shape), a.new_zeros(len(mixtures.log_weights))
    moments, factors = a.new_zeros(len(a), 1 + 2 * a.shape[1]), torch.cat([a * b, a * a], dim=1)
    for block in _blocks(frames, mixtures, node_states, band, upstream):
        x, of_terms = (
            frames[block.frames].double(),
            block.posteriors * upstream[block.cells][block.term_cells],
        )
        of_weights.index_add_(0, block.term_weights, of_terms)
        of_densities = a.new_zeros(len(x) * len(a)).index_add_(0, block.term_densities, of_terms)
        of_densities = of_densities.view(len(x), len(a))
        moments.addmm_(of_densities.T, _powers(x))
        offset, slope = (of_densities @ factors).chunk(2, dim=1)
        of_frames.index_add_(0, block.frames, -2 * (offset + slope * x))
    counts, sums, squares = moments.split([1, a.shape[1], a.shape[1]], dim=1)
    of_coefficients = -2 * torch.stack([a * squares + b * sums, a * sums + b * counts], dim=2)
    gradients = of_frames, of_coefficients, counts[:, 0].clone(), of_weights
    return tuple(gradient.to(frames.dtype) for gradient in gradients)


def _powers(frames: Tensor) -> Tensor:
    """1, x and x²: (frames, dims) to (frames, 1 + 2 dims)."""
    return torch.cat([torch.ones_like(frames[:, :1]), frames, frames**2], dim=1)


def _blocks(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, wanted: Tensor
) -> Iterator[_Block]:
    """The cells at which `wanted` (cells,) is not zero, in blocks of bounded memory."""
    a, b = mixtures.coefficients.double().unbind(2)
    constants = mixtures.constants.unsqueeze(1) - (b * b).sum(dim=1, keepdim=True)
    factors = torch.cat([constants, -2 * a * b, -a * a], dim=1)
    all_cells = wanted[: int(band.cell_offsets[-1])].nonzero()[:, 0]
    all_frames = torch.searchsorted(band.cell_offsets, all_cells, right=True) - 1
    all_states = node_states[all_cells + (band.first - band.cell_offsets[:-1])[all_frames]]
    row_sizes = mixtures.row_offsets.diff()
    loads = row_sizes[all_states] + len(a) * (all_frames != all_frames.roll(1))
    counts = (loads.cumsum(0) // _BLOCK_VALUES).unique_consecutive(return_counts=True)[1].tolist()
    columns = (column.split(counts) for column in (all_cells, all_frames, all_states) if counts)
    for cells, cell_frames, states in zip(*columns, strict=True):
        distinct, rows = cell_frames.unique_consecutive(return_inverse=True)
        term_cells = torch.repeat_interleave(row_sizes[states])
        weights = ranges(mixtures.row_offsets[states], row_sizes[states], len(term_cells))
        densities = (rows * len(a))[term_cells] + mixtures.row_gaussians[weights]
        terms = (_powers(frames[distinct].double()) @ factors.T).take(densities)
        terms += mixtures.log_weights[weights]
        peaks = terms.new_zeros(len(cells)).scatter_reduce_(0, term_cells, terms, "amax", include_self=False)
        terms = (terms - peaks[term_cells]).exp_()
        totals = torch.zeros_like(peaks).index_add_(0, term_cells, terms)
        posteriors = terms / totals[term_cells]
        yield _Block(cells, distinct, peaks + totals.log(), term_cells, weights, densities, posteriors)
