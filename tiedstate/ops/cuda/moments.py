"""Summing the statistics of the few cells that have any posterior.

A program is one warp. It lists the live cells of its tile node by node, and takes them a thread to a cell
to divide their posteriors among the Gaussians. Then it takes a thread to a dimension, so that the frames of
one Gaussian are summed in registers and reach the float64 sums by one row of neighbouring atomic additions.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from tiedstate.ops.cuda.densities import load_frames, load_rows, row_sums, weighted_density
from tiedstate.ops.cuda.launch import WARP, Block, device_function, kernel
from tiedstate.ops.cuda.tiles import NEGLIGIBLE, BandCells, list_cells, take_cells
from tiedstate.ops.mixtures import PackedMixtures

REGISTERS = 168  # of a thread, which let a multiprocessor hold twelve warps


class Sums(NamedTuple):
    """Each term has its column's `rounders` added and then subtracted, unless that is None."""

    gaussians: Tensor  # (gaussians, 1 + 2 dims)
    weights: Tensor
    rounders: Tensor | None  # (1 + 2 dims,)


def exact_sum_rounders(frames: Tensor, posteriors: Tensor) -> Tensor:
    """Numbers that round the terms of each column of statistics so that their sum is the same in any order.

    Let B bound the sum of the terms' sizes. Adding 4 B to a term and subtracting it again leaves a multiple
    of the float64 spacing at 2 B. Every sum of such terms is below 2 B, and therefore exact.

    Returns:
        (1 + 2 dims,)
    """
    peaks = frames.nan_to_num(0, 0, 0).abs_().amax(dim=0).double()
    mass = posteriors.nan_to_num(0, 0, 0).abs_().sum(dtype=torch.float64)
    return 4 * mass * torch.cat([peaks.new_ones(1), peaks, peaks**2])


@kernel("frames", "count", "posteriors")
def sum_moments(
    frames: Block,
    count: Block,
    pool: PackedMixtures,
    cells: BandCells,
    posteriors: Block,
    scratch: Block,
    sums: Sums,
    dims: tl.constexpr,
    padded_dims: tl.constexpr,
) -> None:
    listed = list_cells(count, cells, posteriors, scratch)
    frames += listed.begin * dims
    for skipped in range(0, listed.length, WARP):
        times, states, numbers, present = take_cells(listed, cells, skipped)
        own_frames, rows = load_frames(frames + times * dims, dims), load_rows(pool, states)
        peaks, totals = row_sums(own_frames, pool, rows, dims)
        ratios = tl.load(posteriors + numbers, present, 0) / totals
        for place in range(tl.max(rows.lengths)):
            gaussians, densities = weighted_density(own_frames, pool, rows, place, dims)
            shares = ratios * tl.exp(densities - peaks)
            _add(sums.weights + rows.starts + place, shares, shares > 0, sums, 0)
            _add_moments(frames, times, gaussians.to(tl.int32), shares, sums, dims, padded_dims)


@device_function
def _add_moments(
    frames: Block,
    times: Block,
    gaussians: Block,
    shares: Block,
    sums: Sums,
    dims: tl.constexpr,
    padded_dims: tl.constexpr,
) -> None:
    """Add a share of the frame at each time to a Gaussian, unless all its shares are negligible: (WARP,)."""
    dim, keys = tl.arange(0, padded_dims), times * WARP + tl.arange(0, WARP)
    # The maximum of integers over a warp is one instruction, and positive floats are ordered as their bits.
    share_bits = shares.to(tl.int32, bitcast=True)
    remaining = tl.where(shares > NEGLIGIBLE, gaussians, -1)
    gaussian = tl.max(remaining)
    while gaussian >= 0:
        # Once a Gaussian is worth its atomic additions, smaller shares come cheaply.
        waiting = tl.where((gaussians == gaussian) & (shares > NEGLIGIBLE / 100), keys, -1)
        occupancy = tl.full((), 0, tl.float32)
        linear, squares = tl.zeros(dim.shape, tl.float32), tl.zeros(dim.shape, tl.float32)
        key = tl.max(waiting)
        while key >= 0:
            share = tl.max(tl.where(keys == key, share_bits, 0)).to(tl.float32, bitcast=True)
            x = tl.load(frames + tl.minimum(dim, dims - 1) + key // WARP * dims)
            occupancy, linear, squares = occupancy + share, linear + share * x, squares + share * x * x
            waiting = tl.where(keys == key, -1, waiting)
            key = tl.max(waiting)
        row = sums.gaussians + gaussian.to(tl.int64) * (1 + 2 * dims)
        _add(row, occupancy, occupancy > 0, sums, 0)
        _add(row + 1 + dim, linear, dim < dims, sums, 1 + tl.minimum(dim, dims - 1))
        _add(row + 1 + dims + dim, squares, dim < dims, sums, 1 + dims + tl.minimum(dim, dims - 1))
        remaining = tl.where(gaussians == gaussian, -1, remaining)
        gaussian = tl.max(remaining)


@device_function
def _add(targets: Block, terms: Block, mask: Block, sums: Sums, columns: Block) -> None:
    terms = terms.to(tl.float64)
    if sums.rounders is not None:
        rounders = tl.load(sums.rounders + columns)
        terms = (terms + rounders) - rounders
    # Relaxed, because nothing reads the sums before the kernel ends.
    tl.atomic_add(targets, terms, mask, sem="relaxed")
