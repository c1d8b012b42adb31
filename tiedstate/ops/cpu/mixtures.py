"""Scores and statistics of mixtures, tile by tile."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel, piece
from tiedstate.base.threads import parallel_map, shares
from tiedstate.ops import lanes
from tiedstate.ops.cpu.tiles import Pool, Tile, clear_tile, enlist, score_tile, weighted_density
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
        return cls(*(each.detach().numpy() for each in (frames, node_states, band.first, band.cell_offsets)))


class _Sums(NamedTuple):
    gaussians: Array  # (gaussians, 1 + 2 dims, padded to whole vectors)
    weights: Array
    moments: Array  # [1, x, x²] of the tile's frames, (LANES, padded)
    state_posteriors: Array  # (slots, LANES), zero between tiles
    gaussian_posteriors: Array  # likewise


def score(frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band) -> Tensor:
    pool, cells = Pool.of(mixtures), _Cells.of(frames, node_states, band)
    scores = np.empty(band.cells, np.float32)
    scores[cells.offsets[-1] :] = 0
    list(
        parallel_map(lambda share: _score(cells, pool, Tile.empty(pool), *share, scores), shares(len(frames)))
    )
    return torch.from_numpy(scores)


def accumulate(
    frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band, posteriors: Tensor
) -> tuple[Tensor, Tensor]:
    pool, cells = Pool.of(mixtures), _Cells.of(frames, node_states, band)
    columns = 1 + 2 * frames.shape[1]
    padded = -(-columns // LANES) * LANES

    def accumulate_share(share: tuple[int, int]) -> _Sums:
        tile = Tile.empty(pool)
        sums = _Sums(
            np.zeros((len(pool.constants), padded)),
            np.zeros(len(pool.log_weights)),
            np.zeros((LANES, padded), np.float32),
            np.zeros_like(tile.state_scores),
            np.zeros_like(tile.densities),
        )
        _accumulate(cells, posteriors.detach().numpy(), pool, tile, *share, sums)
        return sums

    total, *others = parallel_map(accumulate_share, shares(len(frames)))
    for other in others:
        total.gaussians[...] += other.gaussians
        total.weights[...] += other.weights
    return torch.from_numpy(total.gaussians)[:, :columns], torch.from_numpy(total.weights)


def best_gaussians(
    frames: Tensor, mixtures: PackedMixtures, states: Tensor, count: int
) -> tuple[Tensor, Tensor]:
    pool, cells = Pool.of(mixtures), _Cells.of(frames, states, Band.along(torch.arange(len(states))))
    gaussians = np.zeros((len(frames), count), np.int64)
    scores = np.full((len(frames), count), -np.inf, np.float32)

    def rank_share(share: tuple[int, int]) -> None:
        _rank(cells, pool, Tile.empty(pool), *share, gaussians, scores)

    list(parallel_map(rank_share, shares(len(frames))))
    return torch.from_numpy(gaussians), torch.from_numpy(scores).softmax(dim=1)


@piece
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
def _score(cells: _Cells, pool: Pool, tile: Tile, begin: int, end: int, scores: Array) -> None:
    for start in range(begin, end, LANES):
        stop = min(start + LANES, end)
        states = _enlist_band(cells, tile, start, stop)
        gaussians = score_tile(tile, pool, cells.frames, start, stop, states)
        for frame in range(start, stop):
            shift = cells.first[frame] - cells.offsets[frame]
            for cell in range(cells.offsets[frame], cells.offsets[frame + 1]):
                slot = tile.state_slots[np.uintp(cells.node_states[np.uintp(cell + shift)])]
                scores[np.uintp(cell)] = tile.state_scores[np.uintp(slot), np.uintp(frame - start)]
        clear_tile(tile, states, gaussians)


@bare_kernel
def _accumulate(
    cells: _Cells, posteriors: Array, pool: Pool, tile: Tile, begin: int, end: int, sums: _Sums
) -> None:
    for start in range(begin, end, LANES):
        stop, states = min(start + LANES, end), 0
        for frame in range(start, stop):
            lane, shift = frame - start, cells.first[frame] - cells.offsets[frame]
            for cell in range(cells.offsets[frame], cells.offsets[frame + 1]):
                if posteriors[np.uintp(cell)] > _NEGLIGIBLE:
                    state = cells.node_states[cell + shift]
                    states = enlist(state, tile.states, tile.state_slots, states)
                    sums.state_posteriors[tile.state_slots[state], lane] += posteriors[cell]
            _set_moments(cells.frames, frame, sums.moments, lane)
        gaussians = score_tile(tile, pool, cells.frames, start, stop, states)
        for slot in range(states):
            _share_out(tile, pool, slot, sums)
        for slot in range(gaussians):
            _add_moments(slot, tile.gaussians[slot], sums)
        clear_tile(tile, states, gaussians)


@piece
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


@piece
def _share_out(tile: Tile, pool: Pool, slot: int, sums: _Sums) -> None:
    """Divide a state's posterior among its Gaussians."""
    state, state_score = tile.states[slot], lanes.load(tile.state_scores, slot * LANES)
    state_posterior = lanes.load(sums.state_posteriors, slot * LANES)
    lanes.store(sums.state_posteriors, slot * LANES, lanes.splat(0.0))
    for entry in range(pool.row_offsets[state], pool.row_offsets[state + 1]):
        share = lanes.exp(lanes.subtract(weighted_density(tile, pool, entry), state_score))
        posterior = lanes.multiply(share, state_posterior)
        sums.weights[np.uintp(entry)] += lanes.total(posterior)
        index = tile.gaussian_slots[np.uintp(pool.row_gaussians[np.uintp(entry)])] * LANES
        lanes.store(
            sums.gaussian_posteriors, index, lanes.add(lanes.load(sums.gaussian_posteriors, index), posterior)
        )


@piece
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
            lanes.add_to_doubles(sums.gaussians, gaussian * width + column, lanes.add(halves[0], halves[1]))
    lanes.store(sums.gaussian_posteriors, slot * LANES, lanes.splat(0.0))


@piece
def _four(values: Array, index: int) -> tuple[lanes.Lanes, ...]:
    first, second = lanes.load_splat(values, index), lanes.load_splat(values, index + 1)
    return first, second, lanes.load_splat(values, index + 2), lanes.load_splat(values, index + 3)


@piece
def _mixed(weights: tuple[lanes.Lanes, ...], rows: Array, index: int) -> lanes.Lanes:
    """The weighted sum of a vector of `rows` and the three below it."""
    width = rows.shape[1]
    total = lanes.multiply(weights[0], lanes.load(rows, index))
    total = lanes.multiply_add(weights[1], lanes.load(rows, index + width), total)
    total = lanes.multiply_add(weights[2], lanes.load(rows, index + 2 * width), total)
    return lanes.multiply_add(weights[3], lanes.load(rows, index + 3 * width), total)


@bare_kernel
def _rank(cells: _Cells, pool: Pool, tile: Tile, begin: int, end: int, best: Array, scores: Array) -> None:
    for start in range(begin, end, LANES):
        stop = min(start + LANES, end)
        states = _enlist_band(cells, tile, start, stop)
        gaussians = score_tile(tile, pool, cells.frames, start, stop, states)
        for frame in range(start, stop):
            state = cells.node_states[frame]
            for entry in range(pool.row_offsets[state], pool.row_offsets[state + 1]):
                gaussian, place = pool.row_gaussians[entry], best.shape[1] - 1
                value = tile.densities[tile.gaussian_slots[gaussian], frame - start] + pool.log_weights[entry]
                if value > scores[frame, place]:
                    while place > 0 and value > scores[frame, place - 1]:
                        best[frame, place], scores[frame, place] = (
                            best[frame, place - 1],
                            scores[frame, place - 1],
                        )
                        place -= 1
                    best[frame, place], scores[frame, place] = gaussian, value
        clear_tile(tile, states, gaussians)
