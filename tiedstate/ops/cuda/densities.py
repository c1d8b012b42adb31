"""Densities with a thread to each pair of a frame and a state, which suits short rows and narrow bands.

A program is one warp, and every block here is (WARP,). A thread keeps its frame in registers and walks along
its state's row.
"""

from typing import NamedTuple

import torch
import triton.language as tl

from tiedstate.ops.cuda.launch import LOG_ZERO, LOWEST, Block, Blocks, device_function
from tiedstate.ops.mixtures import PackedMixtures

_HELD_DIMS = tl.constexpr(48)  # any further dimensions are read again for each Gaussian


class Frames(NamedTuple):
    pointers: Block
    held: Blocks  # a block for each of the first dimensions


class Rows(NamedTuple):
    starts: Block
    lengths: Block


def with_even_dims(mixtures: PackedMixtures) -> PackedMixtures:
    """Pad the coefficients with zeros, so that one aligned load fetches those of two dimensions."""
    padding = (0, 0, 0, mixtures.coefficients.shape[1] % 2)
    return mixtures._replace(coefficients=torch.nn.functional.pad(mixtures.coefficients, padding))


@device_function
def load_frames(pointers: Block, dims: tl.constexpr) -> Frames:
    held = ()  # type: Blocks
    for dim in tl.static_range(dims + dims % 2 if dims < _HELD_DIMS else _HELD_DIMS):
        held += (tl.load(pointers + dim) if dim < dims else tl.zeros(pointers.shape, tl.float32),)
    return Frames(pointers, held)


@device_function
def load_rows(pool: PackedMixtures, states: Block) -> Rows:
    starts = tl.load(pool.row_offsets + states)
    return Rows(starts, (tl.load(pool.row_offsets + states + 1) - starts).to(tl.int32))


@device_function
def weighted_density(
    frames: Frames, pool: PackedMixtures, rows: Rows, place: Block, dims: tl.constexpr
) -> tuple[Block, Block]:
    """The Gaussian at one place of each row, and its log w + log N, which is log zero past a row's end."""
    entries = rows.starts + tl.minimum(place, rows.lengths - 1)
    gaussians = tl.load(pool.row_gaussians + entries)
    coefficients = (pool.coefficients + gaussians * (2 * (dims + dims % 2)))[:, None] + tl.arange(0, 4)
    distances = tl.zeros(gaussians.shape, tl.float32)
    for dim in tl.static_range(0, len(frames.held), 2):
        distances = _add_squares(distances, frames.held[dim], frames.held[dim + 1], coefficients + 2 * dim)
    for late in range(len(frames.held), dims, 2):
        even, odd = tl.load(frames.pointers + late), tl.load(frames.pointers + late + 1, late + 1 < dims, 0)
        distances = _add_squares(distances, even, odd, coefficients + 2 * late)
    densities = tl.load(pool.constants + gaussians) - distances + tl.load(pool.log_weights + entries)
    return gaussians, tl.where(place < rows.lengths, densities, LOG_ZERO)


@device_function
def _add_squares(distances: Block, even: Block, odd: Block, coefficients: Block) -> Block:
    """Add (a x + b)² for two dimensions. `coefficients` points to their a, b, a, b: (WARP, 4)."""
    scales, shifts = tl.split(tl.reshape(tl.load(coefficients), (coefficients.shape[0], 2, 2)))
    even_terms, odd_terms = tl.split(tl.fma(tl.join(even, odd), scales, shifts))
    return tl.fma(odd_terms, odd_terms, tl.fma(even_terms, even_terms, distances))


@device_function
def row_sums(frames: Frames, pool: PackedMixtures, rows: Rows, dims: tl.constexpr) -> tuple[Block, Block]:
    """The peaks and totals for which p(frame | state) = exp(peak) total."""
    peaks, totals = tl.full(rows.starts.shape, LOWEST, tl.float32), tl.zeros(rows.starts.shape, tl.float32)
    for place in range(tl.max(rows.lengths)):
        _, densities = weighted_density(frames, pool, rows, place, dims)
        ratios = tl.exp(-tl.abs(densities - peaks))
        totals = tl.where(densities > peaks, totals * ratios + 1, totals + ratios)
        peaks = tl.maximum(peaks, densities)
    return peaks, totals
