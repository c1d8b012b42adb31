"""Scores and statistics of mixtures, by whichever kernel suits the band's width and the rows' length."""

from typing import NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from tiedstate.ops.cuda import moments, products
from tiedstate.ops.cuda.densities import load_frames, load_rows, row_sums, weighted_density, with_even_dims
from tiedstate.ops.cuda.launch import LOG_ZERO, WARP, Block, Blocks, device_function, kernel, launch
from tiedstate.ops.cuda.tiles import (
    LISTED_FRAMES,
    NO_NODE,
    SPAN,
    BandCells,
    has_node,
    list_cells,
    next_run,
    own_tile,
    take_cells,
)
from tiedstate.ops.mixtures import PackedMixtures
from tiedstate.ops.trellis import Band

_NARROW_BAND = 64  # cells in a frame
_SHORT_ROW = 16  # Gaussians, on average
_MANY_WEIGHTS = 1024  # in the rows of one frame's cells
_MAX_SPANS = 65_535  # CUDA's limit on a grid's second axis


class _Best(NamedTuple):
    gaussians: Tensor  # (frames, count)
    posteriors: Tensor  # likewise


def score(frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band) -> Tensor:
    (count, dims), row = frames.shape, len(mixtures.log_weights) / (len(mixtures.row_offsets) - 1)
    scores, cells = frames.new_zeros(band.cells), BandCells(node_states, band.first, band.cell_offsets)
    spans = min(max(triton.cdiv(band.width, SPAN.value), 1), _MAX_SPANS)
    if row > _SHORT_ROW and row * band.width > _MANY_WEIGHTS:
        grid = (triton.cdiv(count, products.FRAMES.value), spans)
        arguments = (frames, count, mixtures, cells, scores, dims)
        launch(products.score_by_products, grid, *arguments, warps=4, registers=products.REGISTERS)
    elif band.width > _NARROW_BAND:
        grid = (triton.cdiv(count, WARP.value), spans)
        launch(_score_wide, grid, frames, count, with_even_dims(mixtures), cells, scores, dims)
    else:
        grid, scratch = (triton.cdiv(count, LISTED_FRAMES.value), 1), band.first.new_empty(band.cells)
        launch(_score_narrow, grid, frames, count, with_even_dims(mixtures), cells, scratch, scores, dims)
    return scores


def accumulate(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, posteriors: Tensor
) -> tuple[Tensor, Tensor]:
    count, dims = frames.shape
    deterministic = torch.are_deterministic_algorithms_enabled()
    sums = moments.Sums(
        frames.new_zeros(len(mixtures.constants), 1 + 2 * dims, dtype=torch.float64),
        frames.new_zeros(len(mixtures.log_weights), dtype=torch.float64),
        moments.exact_sum_rounders(frames, posteriors) if deterministic else None,
    )
    pool, cells = with_even_dims(mixtures), BandCells(node_states, band.first, band.cell_offsets)
    grid, scratch = (triton.cdiv(count, LISTED_FRAMES.value),), band.first.new_empty(band.cells)
    arguments = (frames, count, pool, cells, posteriors, scratch, sums, dims, triton.next_power_of_2(dims))
    launch(moments.sum_moments, grid, *arguments, registers=moments.REGISTERS)
    return sums.gaussians, sums.weights


def best_gaussians(
    frames: Tensor, mixtures: PackedMixtures, states: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    shape, grid = (len(frames), count), (triton.cdiv(len(frames), WARP.value),)
    best = _Best(frames.new_empty(shape, dtype=torch.int64), frames.new_empty(shape))
    launch(_rank, grid, frames, len(frames), with_even_dims(mixtures), states, best, count, frames.shape[1])
    return best.gaussians, best.posteriors


@kernel("frames", "count")
def _score_narrow(
    frames: Block,
    count: Block,
    pool: PackedMixtures,
    cells: BandCells,
    scratch: Block,
    scores: Block,
    dims: tl.constexpr,
) -> None:
    """A thread to each cell."""
    listed = list_cells(count, cells, None, scratch)
    for skipped in range(0, listed.length, WARP):
        times, states, numbers, present = take_cells(listed, cells, skipped)
        own_frames = load_frames(frames + (listed.begin + times) * dims, dims)
        peaks, totals = row_sums(own_frames, pool, load_rows(pool, states), dims)
        tl.store(scores + numbers, peaks + tl.log(totals), present)


@kernel("frames", "count")
def _score_wide(
    frames: Block, count: Block, pool: PackedMixtures, cells: BandCells, scores: Block, dims: tl.constexpr
) -> None:
    """A thread to each frame and one node at a time, so that all threads load the same coefficients."""
    tile = own_tile(count, cells, WARP)
    own_frames = load_frames(frames + tile.frames * dims, dims)
    start, stop = next_run(tile, 0)
    while start < NO_NODE:
        for node in range(start, stop):
            rows = load_rows(pool, tl.full((WARP,), 0, tl.int64) + tl.load(cells.node_states + node))
            peaks, totals = row_sums(own_frames, pool, rows, dims)
            tl.store(scores + tile.shift + node, peaks + tl.log(totals), has_node(tile, node))
        start, stop = next_run(tile, stop)


@kernel("frames", "length", "states")
def _rank(
    frames: Block,
    length: Block,
    pool: PackedMixtures,
    states: Block,
    best: _Best,
    count: tl.constexpr,
    dims: tl.constexpr,
) -> None:
    """A thread to each frame, which keeps its best Gaussians in order by insertion."""
    wanted = tl.program_id(0).to(tl.int64) * WARP + tl.arange(0, WARP)
    frame = tl.minimum(wanted, length - 1)
    own_frames, rows = load_frames(frames + frame * dims, dims), load_rows(pool, tl.load(states + frame))
    kept = (tl.zeros((WARP,), tl.int64),) * count
    kept_scores = (tl.full((WARP,), LOG_ZERO, tl.float32),) * count
    for place in range(tl.max(rows.lengths)):
        gaussians, scores = weighted_density(own_frames, pool, rows, place, dims)
        kept, kept_scores = (
            _inserted(kept, gaussians, kept_scores, scores),
            _inserted(kept_scores, scores, kept_scores, scores),
        )
    totals = tl.zeros((WARP,), tl.float32)
    for rank in tl.static_range(count):
        totals += tl.exp(kept_scores[rank] - kept_scores[0])
    for rank in tl.static_range(count):
        posteriors = tl.exp(kept_scores[rank] - kept_scores[0]) / totals
        tl.store(best.gaussians + frame * count + rank, kept[rank], wanted < length)
        tl.store(best.posteriors + frame * count + rank, posteriors, wanted < length)


@device_function
def _inserted(values: Blocks, value: Block, keys: Blocks, key: Block) -> Blocks:
    """`values` with `value` at the place of `key` among the descending `keys`, and without the last."""
    result = ()  # type: Blocks
    for rank in tl.static_range(len(keys)):
        result += (tl.where(key > keys[rank], value, values[rank]),)
        value = tl.where(key > keys[rank], values[rank], value)
    return result
