"""Scores and statistics of mixtures, a program to each tile of frames."""

from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor

from tiedstate.ops.cuda.launch import Block, device_function, kernel, launch
from tiedstate.ops.cuda.tiles import (
    DIMS,
    FRAMES,
    LOG_ZERO,
    NO_NODE,
    NODES,
    SPAN,
    Cells,
    Group,
    block_cells,
    block_rows,
    group_entries,
    log_densities,
    longest_group,
    mix,
    next_node,
    own_tile,
)
from tiedstate.ops.mixtures import PackedMixtures
from tiedstate.ops.trellis import Band

_NEGLIGIBLE = tl.constexpr(1e-5)  # a posterior that is not worth adding to the statistics
_SHORT_ROW, _LONG_ROW = 16, 32  # Gaussians in a block, by the mean length of a row
_RANKED = tl.constexpr(32)  # Gaussians in a block of `_rank`


class _Sums(NamedTuple):
    gaussians: Tensor  # (gaussians, 1 + 2 dims)
    weights: Tensor


class _Best(NamedTuple):
    gaussians: Tensor  # (frames, count)
    posteriors: Tensor  # likewise


def score(frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band) -> Tensor:
    scores = frames.new_zeros(band.cells)
    short = len(mixtures.log_weights) <= _SHORT_ROW * (len(mixtures.row_offsets) - 1)
    _launch_on_tiles(_score, frames, mixtures, node_states, band, scores, _SHORT_ROW if short else _LONG_ROW)
    return scores


def accumulate(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, posteriors: Tensor
) -> tuple[Tensor, Tensor]:
    sums = _Sums(
        frames.new_zeros(len(mixtures.constants), 1 + 2 * frames.shape[1], dtype=torch.float64),
        frames.new_zeros(len(mixtures.log_weights), dtype=torch.float64),
    )
    # The longer block would not fit in a thread's registers here.
    _launch_on_tiles(_accumulate, frames, mixtures, node_states, band, posteriors, sums, _SHORT_ROW)
    return sums.gaussians, sums.weights


def best_gaussians(
    frames: Tensor, mixtures: PackedMixtures, states: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    shape = (len(frames), count)
    best = _Best(frames.new_empty(shape, dtype=torch.int64), frames.new_empty(shape))
    sizes = (count, frames.shape[1], triton.next_power_of_2(count))
    launch(_rank, (len(frames),), frames, mixtures, states, best, *sizes, warps=1)
    return best.gaussians, best.posteriors


def _launch_on_tiles(
    function: Any, frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, *rest: Any
) -> None:
    count, dims = frames.shape
    grid = (triton.cdiv(count, FRAMES.value), triton.cdiv(band.width, SPAN.value))
    cells = Cells(node_states, band.first, band.cell_offsets)
    launch(function, grid, frames, count, mixtures, cells, *rest, dims, warps=4)


@kernel("frames", "count")
def _score(
    frames: Block,
    count: Block,
    pool: PackedMixtures,
    cells: Cells,
    scores: Block,
    block: tl.constexpr,
    dims: tl.constexpr,
) -> None:
    tile = own_tile(frames, count, cells, dims)
    node = next_node(tile, 0)
    while node < NO_NODE:
        cell, inside = block_cells(tile, node)
        starts, lengths, keys = block_rows(pool, cells, node, inside)
        found = tl.full((FRAMES, NODES), 0, tl.float32)
        while tl.max(lengths) > 0:
            group = longest_group(starts, lengths, keys)
            peaks, totals = mix(tile.frames, tile.low < tile.high, pool, group, dims, block)
            found = tl.where(group.members[None, :], peaks[:, None] + tl.log(totals), found)
            lengths = tl.where(group.members, 0, lengths)
        tl.store(scores + cell, found, inside)
        node = next_node(tile, node + NODES)


@kernel("frames", "count", "posteriors")
def _accumulate(
    frames: Block,
    count: Block,
    pool: PackedMixtures,
    cells: Cells,
    posteriors: Block,
    sums: _Sums,
    block: tl.constexpr,
    dims: tl.constexpr,
) -> None:
    tile = own_tile(frames, count, cells, dims)
    node = next_node(tile, 0)
    while node < NO_NODE:
        cell, inside = block_cells(tile, node)
        posterior = tl.load(posteriors + cell, inside, 0)
        wanted = posterior > _NEGLIGIBLE
        starts, lengths, keys = block_rows(pool, cells, node, wanted)
        while tl.max(lengths) > 0:
            group = longest_group(starts, lengths, keys)
            shared = tl.where(wanted & group.members[None, :], posterior, 0)
            _share_out(tile.frames, shared, pool, group, sums, dims, block)
            lengths = tl.where(group.members, 0, lengths)
        node = next_node(tile, node + NODES)


@device_function
def _share_out(
    frames: Block,
    posterior: Block,
    pool: PackedMixtures,
    group: Group,
    sums: _Sums,
    dims: tl.constexpr,
    block: tl.constexpr,
) -> None:
    """Divide the posteriors (FRAMES, NODES) of a group's nodes among its Gaussians."""
    # The other frames are never read: in a product, a NaN would survive its posterior of zero.
    live = tl.max(posterior, 1) > 0
    peaks, totals = mix(frames, live, pool, group, dims, block)
    ratios = tl.where(posterior > 0, posterior / totals, 0)
    for place in range(0, group.length, block):
        places = place + tl.arange(0, block)
        gaussians, weights = group_entries(pool, group, places)
        densities = tl.exp(log_densities(frames, live, pool, gaussians, dims) - peaks[:, None])
        densities = tl.trans(densities)  # (block, FRAMES)
        by_weight = weights * tl.dot(densities, ratios, input_precision="ieee")
        entries = sums.weights + group.row_starts[None, :] + places[:, None]
        _add(entries, by_weight, (weights > 0) & (by_weight != 0))
        by_frame = densities * tl.dot(weights, tl.trans(ratios), input_precision="ieee")
        _add_moments(frames, live, gaussians, by_frame, sums, dims)


@device_function
def _add_moments(
    frames: Block, live: Block, gaussians: Block, posteriors: Block, sums: _Sums, dims: tl.constexpr
) -> None:
    """`posteriors` is (block, FRAMES)."""
    occupancy, rows = tl.sum(posteriors, 1), sums.gaussians + gaussians * (1 + 2 * dims)
    worthwhile = (gaussians >= 0) & (occupancy > _NEGLIGIBLE)
    _add(rows, occupancy, worthwhile)
    for start in range(0, dims, DIMS):
        dim = start + tl.arange(0, DIMS)[None, :]
        x = tl.load(frames[:, None] + dim, live[:, None] & (dim < dims), 0)
        columns, present = rows[:, None] + 1 + dim, worthwhile[:, None] & (dim < dims)
        _add(columns, tl.dot(posteriors, x, input_precision="ieee"), present)
        _add(columns + dims, tl.dot(posteriors, x * x, input_precision="ieee"), present)


@device_function
def _add(sums: Block, values: Block, mask: Block) -> None:
    # Relaxed, because nothing reads the sums before the kernel ends.
    tl.atomic_add(sums, values.to(tl.float64), mask, sem="relaxed")


@kernel("frames", "states", "count")
def _rank(
    frames: Block,
    pool: PackedMixtures,
    states: Block,
    best: _Best,
    count: Block,
    dims: tl.constexpr,
    slots: tl.constexpr,
) -> None:
    """One frame's best Gaussians. They stay in their slots, and only their ranks move."""
    frame = tl.program_id(0).to(tl.int64)
    state = tl.load(states + frame)
    stop = tl.load(pool.row_offsets + state + 1)
    ranks, place = tl.arange(0, slots), tl.arange(0, _RANKED)
    kept, kept_scores = tl.full((slots,), 0, tl.int64), tl.full((slots,), LOG_ZERO, tl.float32)
    for entry in range(tl.load(pool.row_offsets + state), stop, _RANKED):
        scores = _weighted_densities(frames + frame * dims, pool, entry + place, stop, dims)
        peak, winner = tl.max(scores, 0, return_indices=True)
        while peak > tl.min(kept_scores):
            rank, evicted = tl.sum((kept_scores >= peak).to(tl.int32)), ranks == slots - 1
            ranks = tl.where(evicted, rank, ranks + (ranks >= rank).to(tl.int32))
            kept = tl.where(evicted, tl.load(pool.row_gaussians + entry + winner), kept)
            kept_scores = tl.where(evicted, peak, kept_scores)
            scores = tl.where(place == winner, LOG_ZERO, scores)
            peak, winner = tl.max(scores, 0, return_indices=True)
    shares = tl.where(ranks < count, tl.exp(kept_scores - tl.max(kept_scores)), 0)
    tl.store(best.gaussians + frame * count + ranks, kept, ranks < count)
    tl.store(best.posteriors + frame * count + ranks, shares / tl.sum(shares), ranks < count)


@device_function
def _weighted_densities(
    frame: Block, pool: PackedMixtures, entries: Block, stop: Block, dims: tl.constexpr
) -> Block:
    """log w + log N of one frame, for the entries (_RANKED,) before `stop`."""
    gaussians = tl.load(pool.row_gaussians + entries, entries < stop, 0)
    distances = tl.full((_RANKED, DIMS), 0, tl.float32)
    for start in range(0, dims, DIMS):
        dim = start + tl.arange(0, DIMS)[None, :]
        pairs, present = pool.coefficients + 2 * (gaussians[:, None] * dims + dim), dim < dims
        term = tl.load(frame + dim, present, 0) * tl.load(pairs, present, 0) + tl.load(pairs + 1, present, 0)
        distances += term * term
    scores = tl.load(pool.constants + gaussians) - tl.sum(distances, 1)
    scores += tl.load(pool.log_weights + entries, entries < stop, LOG_ZERO)
    return tl.where(scores > LOG_ZERO, scores, LOG_ZERO)  # threads would disagree on the maximum of a NaN
