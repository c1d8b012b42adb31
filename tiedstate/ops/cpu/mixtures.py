"""Scores and statistics of mixtures, tile by tile."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.base.threads import parallel_map, shares
from tiedstate.ops import lanes
from tiedstate.ops.cpu.tiles import (
    Tile,
    TiledPool,
    clear_tile,
    enlist,
    enlist_gaussians,
    entries_of,
    fill_densities,
    prefetch_row,
    row_sum,
    weighted_density,
)
from tiedstate.ops.lanes import LANES
from tiedstate.ops.mixtures import PackedMixtures
from tiedstate.ops.trellis import Band

_NEGLIGIBLE = 1e-5  # a posterior that is not worth adding to the statistics


class _Cells(NamedTuple):
    frames: Array
    node_states: Array
    first: Array
    offsets: Array

    @classmethod
    def of(cls, frames: Tensor, node_states: Tensor, band: Band) -> "_Cells":
        return cls(
            *(tensor.detach().numpy() for tensor in (frames, node_states, band.first, band.cell_offsets))
        )


class _Sums(NamedTuple):
    gaussians: Array  # (gaussians + LANES, 1 + 2 dims), as the last vector of a row adds zeros beyond it
    weights: Array
    moments: Array  # [1, x, x²] of the tile's frames, (LANES, padded with zeros to whole vectors)
    gaussian_posteriors: Array  # (slots, LANES), zero between tiles


def score(frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band) -> Tensor:
    pool, cells = TiledPool.of(mixtures), _Cells.of(frames, node_states, band)
    scores = np.empty(band.cells, np.float32)
    scores[cells.offsets[-1] :] = 0
    list(
        parallel_map(lambda share: _score(cells, pool, Tile.empty(pool), *share, scores), shares(len(frames)))
    )
    return torch.from_numpy(scores)


def accumulate(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, posteriors: Tensor
) -> tuple[Tensor, Tensor]:
    pool, cells = TiledPool.of(mixtures), _Cells.of(frames, node_states, band)
    columns = 1 + 2 * frames.shape[1]
    padded = -(-columns // LANES) * LANES

    def accumulate_share(share: tuple[int, int]) -> _Sums:
        tile = Tile.empty(pool)
        sums = _Sums(
            np.zeros((len(pool.constants) + LANES, columns)),
            np.zeros(len(pool.log_weights)),
            np.zeros((LANES, padded), np.float32),
            np.zeros_like(tile.densities),
        )
        _accumulate(cells, posteriors.detach().numpy(), pool, tile, *share, sums)
        return sums

    total, *others = parallel_map(accumulate_share, shares(len(frames)))
    for other in others:
        total.gaussians[...] += other.gaussians
        total.weights[...] += other.weights
    return torch.from_numpy(total.gaussians[:-LANES]), torch.from_numpy(total.weights)


def best_gaussians(
    frames: Tensor, mixtures: PackedMixtures, states: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    pool, arrays = TiledPool.of(mixtures), (frames.detach().numpy(), states.numpy())
    gaussians = np.zeros((len(frames), count), np.int64)
    posteriors = np.full((len(frames), count), -np.inf, np.float32)

    def rank_share(share: tuple[int, int]) -> None:
        _rank(*arrays, pool, Tile.empty(pool), *share, gaussians, posteriors)

    list(parallel_map(rank_share, shares(len(frames))))
    return torch.from_numpy(gaussians), torch.from_numpy(posteriors)


@bare_inlined
def _enlist_band(cells: _Cells, tile: Tile, start: int, stop: int) -> int:
    states = listed_from = listed_to = 0
    for frame in range(start, stop):
        low = cells.first[frame]
        high = low + cells.offsets[frame + 1] - cells.offsets[frame]
        # Most of a frame's nodes were those of the frame before.
        for node in range(max(low, listed_to) if low >= listed_from else low, high):
            states = enlist(cells.node_states[node], tile.states, tile.state_slots, states)
        listed_from, listed_to = low, high
    return states


@bare_kernel
def _score(cells: _Cells, pool: TiledPool, tile: Tile, begin: int, end: int, scores: Array) -> None:
    for start in range(begin, end, LANES):
        stop = min(start + LANES, end)
        states = _enlist_band(cells, tile, start, stop)
        gaussians = enlist_gaussians(tile, pool, states)
        fill_densities(tile, pool, cells.frames, start, stop, gaussians)
        for slot in range(states):
            lanes.store(tile.state_values, slot * LANES, _state_score(tile, pool, tile.states[slot]))
        for frame in range(start, stop):
            shift = cells.first[frame] - cells.offsets[frame]
            for cell in range(cells.offsets[frame], cells.offsets[frame + 1]):
                slot = tile.state_slots[np.uintp(cells.node_states[np.uintp(cell + shift)])]
                scores[np.uintp(cell)] = tile.state_values[np.uintp(slot), np.uintp(frame - start)]
        clear_tile(tile, states, gaussians)


@bare_inlined
def _state_score(tile: Tile, pool: TiledPool, state: int) -> lanes.Lanes:
    entries = entries_of(pool, state)
    if entries.stop == entries.start + 1:
        return weighted_density(tile, pool, entries.start)
    peak, total = row_sum(tile, pool, state)
    return lanes.add(peak, lanes.log(total))


@bare_kernel
def _accumulate(
    cells: _Cells, posteriors: Array, pool: TiledPool, tile: Tile, begin: int, end: int, sums: _Sums
) -> None:
    has_mixtures = len(pool.log_weights) >= len(pool.row_offsets)  # a lone Gaussian takes all, whatever it is
    for start in range(begin, end, LANES):
        stop, states = min(start + LANES, end), 0
        for frame in range(start, stop):
            states = _gather_frame(cells, posteriors, frame, frame - start, tile, states, sums.moments)
        gaussians = enlist_gaussians(tile, pool, states)
        if has_mixtures:
            fill_densities(tile, pool, cells.frames, start, stop, gaussians)
        for slot in range(states):
            _share_out(tile, pool, slot, sums)
        for slot in range(gaussians):
            prefetch_row(sums.gaussians, tile.gaussians[slot + 2], sums.gaussians.shape[1], 8)
            _add_moments(slot, tile.gaussians[slot], sums)
        clear_tile(tile, states, gaussians)


@bare_inlined
def _gather_frame(
    cells: _Cells, posteriors: Array, frame: int, lane: int, tile: Tile, states: int, moments: Array
) -> int:
    """Sum a frame's posteriors by state. Returns the new number of states listed."""
    low, high = cells.offsets[frame], cells.offsets[frame + 1]
    shift, negligible, is_used = cells.first[frame] - low, lanes.splat(_NEGLIGIBLE), False
    while high - low >= LANES and not lanes.any_above(lanes.load(posteriors, low), negligible):
        low += LANES
    while high - low >= LANES and not lanes.any_above(lanes.load(posteriors, high - LANES), negligible):
        high -= LANES
    for cell in range(low, high):
        if posteriors[np.uintp(cell)] > _NEGLIGIBLE:
            state = cells.node_states[np.uintp(cell + shift)]
            states, is_used = enlist(state, tile.states, tile.state_slots, states), True
            slot = tile.state_slots[np.uintp(state)]
            tile.state_values[np.uintp(slot), np.uintp(lane)] += posteriors[np.uintp(cell)]
    if is_used:  # in a product, a NaN would survive its posterior of zero
        _set_moments(cells.frames, frame, moments, lane)
    return states


@bare_inlined
def _set_moments(frames: Array, frame: int, moments: Array, lane: int) -> None:
    dims = frames.shape[1]
    whole, row = dims - dims % LANES, lane * moments.shape[1]
    moments[lane, 0] = 1
    for dim in range(0, whole, LANES):
        values = lanes.load(frames, frame * dims + dim)
        lanes.store(moments, row + 1 + dim, values)
        lanes.store(moments, row + 1 + dims + dim, lanes.multiply(values, values))
    for dim in range(whole, dims):
        moments[lane, 1 + dim], moments[lane, 1 + dims + dim] = frames[frame, dim], frames[frame, dim] ** 2


@bare_inlined
def _share_out(tile: Tile, pool: TiledPool, slot: int, sums: _Sums) -> None:
    """Divide a state's posterior among its Gaussians."""
    entries, posterior = entries_of(pool, tile.states[slot]), lanes.load(tile.state_values, slot * LANES)
    lanes.store(tile.state_values, slot * LANES, lanes.splat(0.0))
    if entries.stop == entries.start + 1:
        lanes.store(tile.terms, 0, lanes.splat(1.0))
    else:
        posterior = lanes.divide(posterior, row_sum(tile, pool, tile.states[slot])[1])
    for entry in entries:
        share = lanes.multiply(lanes.load(tile.terms, (entry - entries.start) * LANES), posterior)
        sums.weights[np.uintp(entry)] += lanes.total(share)
        index = tile.gaussian_slots[np.uintp(pool.row_gaussians[np.uintp(entry)])] * LANES
        lanes.store(
            sums.gaussian_posteriors, index, lanes.add(lanes.load(sums.gaussian_posteriors, index), share)
        )


@bare_inlined
def _add_moments(slot: int, gaussian: int, sums: _Sums) -> None:
    width = sums.moments.shape[1]
    if lanes.any_above(lanes.load(sums.gaussian_posteriors, slot * LANES), lanes.splat(_NEGLIGIBLE)):
        # Read before the loop, whose stores might overwrite them for all that the compiler knows.
        early, late = (
            _four(sums.gaussian_posteriors, slot * LANES),
            _four(sums.gaussian_posteriors, slot * LANES + 4),
        )
        for column in range(0, width, LANES):
            halves = _mixed(early, sums.moments, column), _mixed(late, sums.moments, 4 * width + column)
            lanes.add_to_doubles(
                sums.gaussians, gaussian * sums.gaussians.shape[1] + column, lanes.add(halves[0], halves[1])
            )
    lanes.store(sums.gaussian_posteriors, slot * LANES, lanes.splat(0.0))


@bare_inlined
def _four(values: Array, index: int) -> tuple[lanes.Lanes, ...]:
    first, second = lanes.load_splat(values, index), lanes.load_splat(values, index + 1)
    return first, second, lanes.load_splat(values, index + 2), lanes.load_splat(values, index + 3)


@bare_inlined
def _mixed(weights: tuple[lanes.Lanes, ...], rows: Array, index: int) -> lanes.Lanes:
    """The weighted sum of a vector of `rows` and the three below it."""
    width = rows.shape[1]
    total = lanes.multiply(weights[0], lanes.load(rows, index))
    total = lanes.multiply_add(weights[1], lanes.load(rows, index + width), total)
    total = lanes.multiply_add(weights[2], lanes.load(rows, index + 2 * width), total)
    return lanes.multiply_add(weights[3], lanes.load(rows, index + 3 * width), total)


@bare_kernel
def _rank(
    frames: Array,
    states: Array,
    pool: TiledPool,
    tile: Tile,
    begin: int,
    end: int,
    best: Array,
    scores: Array,
) -> None:
    """`scores` starts as log zero, and ends as posteriors."""
    for start in range(begin, end, LANES):
        stop, listed = min(start + LANES, end), 0
        for frame in range(start, stop):
            listed = enlist(states[frame], tile.states, tile.state_slots, listed)
        gaussians = enlist_gaussians(tile, pool, listed)
        fill_densities(tile, pool, frames, start, stop, gaussians)
        for frame in range(start, stop):
            for entry in entries_of(pool, states[frame]):
                gaussian = pool.row_gaussians[np.uintp(entry)]
                density = tile.densities[
                    np.uintp(tile.gaussian_slots[np.uintp(gaussian)]), np.uintp(frame - start)
                ]
                _insert(best[frame], scores[frame], gaussian, density + pool.log_weights[np.uintp(entry)])
            _softmax(scores[frame])
        clear_tile(tile, listed, gaussians)


@bare_inlined
def _insert(best: Array, scores: Array, gaussian: int, score: float) -> None:
    """Keep `scores` descending, and `best` in step with it."""
    place = len(best) - 1
    if score > scores[place]:
        while place > 0 and score > scores[np.uintp(place - 1)]:
            best[np.uintp(place)], scores[np.uintp(place)] = (
                best[np.uintp(place - 1)],
                scores[np.uintp(place - 1)],
            )
            place -= 1
        best[np.uintp(place)], scores[np.uintp(place)] = gaussian, score


@bare_inlined
def _softmax(descending: Array) -> None:
    peak, total = descending[0], np.float32(0)
    for place in range(len(descending)):
        descending[place] = math.exp(descending[place] - peak)
        total += descending[place]
    for place in range(len(descending)):
        descending[place] /= total
