"""Scoring a tile of eight consecutive frames, one frame to a SIMD lane.

A tile lists the states that its frames want, and the Gaussians that those states weight. Each Gaussian is
computed once, however many states share it, as a small product of the tile with the listed Gaussians.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, piece
from tiedstate.ops import lanes
from tiedstate.ops.lanes import LANES
from tiedstate.ops.mixtures import PackedMixtures

_AT_ONCE = 4  # Gaussians in flight, enough to hide the latency of a multiply-add


class Pool(NamedTuple):
    """`PackedMixtures` as NumPy arrays."""

    coefficients: Array
    constants: Array
    row_offsets: Array
    row_gaussians: Array
    log_weights: Array

    @classmethod
    def of(cls, mixtures: PackedMixtures) -> "Pool":
        return cls(*(tensor.detach().numpy() for tensor in mixtures))


class Tile(NamedTuple):
    """Scratch space. A slot is a place in the tile's list, and -1 for what is not listed."""

    frames: Array  # (dims, LANES)
    states: Array
    state_slots: Array
    state_scores: Array  # (slots, LANES)
    gaussians: Array
    gaussian_slots: Array
    densities: Array  # (slots, LANES)

    @classmethod
    def empty(cls, pool: Pool) -> "Tile":
        states, (gaussians, dims, _) = len(pool.row_offsets) - 1, pool.coefficients.shape
        return cls(
            frames=np.zeros((dims, LANES), np.float32),
            states=np.zeros(states, np.int32),
            state_slots=np.full(states, -1, np.int32),
            state_scores=np.empty((states, LANES), np.float32),
            gaussians=np.zeros(gaussians + _AT_ONCE, np.int32),
            gaussian_slots=np.full(gaussians, -1, np.int32),
            densities=np.empty((gaussians + _AT_ONCE, LANES), np.float32),
        )


@piece
def enlist(item: int, items: Array, slots: Array, count: int) -> int:
    """Give `item` a slot if it has none. Returns the new length of the list."""
    # Unsigned indices spare Numba its test for counting from the end.
    if slots[np.uintp(item)] < 0:
        slots[np.uintp(item)] = count
        items[np.uintp(count)] = item
        count += 1
    return count


@piece
def score_tile(tile: Tile, pool: Pool, frames: Array, start: int, stop: int, states: int) -> int:
    """Fill in the densities and scores of the first `states` listed. Returns the Gaussians listed."""
    for lane in range(stop - start):
        for dim in range(frames.shape[1]):
            tile.frames[dim, lane] = frames[np.uintp(start + lane), dim]
    gaussians = 0
    for slot in range(states):
        state = tile.states[slot]
        for entry in range(pool.row_offsets[state], pool.row_offsets[state + 1]):
            gaussian = pool.row_gaussians[np.uintp(entry)]
            gaussians = enlist(gaussian, tile.gaussians, tile.gaussian_slots, gaussians)
    for slot in range(0, gaussians, _AT_ONCE):
        _four_densities(tile, pool, slot)
    for slot in range(states):
        lanes.store(tile.state_scores, slot * LANES, _log_sum(tile, pool, tile.states[slot]))
    return gaussians


@piece
def clear_tile(tile: Tile, states: int, gaussians: int) -> None:
    for slot in range(states):
        tile.state_slots[tile.states[slot]] = -1
    for slot in range(gaussians):
        tile.gaussian_slots[np.uintp(tile.gaussians[slot])] = -1


@piece
def weighted_density(tile: Tile, pool: Pool, entry: int) -> lanes.Lanes:
    """log w + log N for one entry of a row."""
    slot = tile.gaussian_slots[np.uintp(pool.row_gaussians[np.uintp(entry)])]
    return lanes.add(lanes.load(tile.densities, slot * LANES), lanes.load_splat(pool.log_weights, entry))


@piece
def _log_sum(tile: Tile, pool: Pool, state: int) -> lanes.Lanes:
    first, stop = pool.row_offsets[state], pool.row_offsets[state + 1]
    peak = weighted_density(tile, pool, first)
    if stop == first + 1:
        return peak
    for entry in range(first + 1, stop):
        peak = lanes.maximum(peak, weighted_density(tile, pool, entry))
    total = lanes.splat(0.0)
    for entry in range(first, stop):
        total = lanes.add(total, lanes.exp(lanes.subtract(weighted_density(tile, pool, entry), peak)))
    return lanes.add(peak, lanes.log(total))


@piece
def _four_densities(tile: Tile, pool: Pool, slot: int) -> None:
    # Slots past the end of the list hold stale but valid Gaussians, whose results nobody reads.
    dims = tile.frames.shape[0]
    a, b = tile.gaussians[slot], tile.gaussians[slot + 1]
    c, d = tile.gaussians[slot + 2], tile.gaussians[slot + 3]
    sum_a = sum_b = sum_c = sum_d = lanes.splat(0.0)
    for dim in range(dims):
        x = lanes.load(tile.frames, dim * LANES)
        sum_a = _add_square(sum_a, x, pool.coefficients, 2 * (a * dims + dim))
        sum_b = _add_square(sum_b, x, pool.coefficients, 2 * (b * dims + dim))
        sum_c = _add_square(sum_c, x, pool.coefficients, 2 * (c * dims + dim))
        sum_d = _add_square(sum_d, x, pool.coefficients, 2 * (d * dims + dim))
    for step, (gaussian, distance) in enumerate(((a, sum_a), (b, sum_b), (c, sum_c), (d, sum_d))):
        density = lanes.subtract(lanes.load_splat(pool.constants, gaussian), distance)
        lanes.store(tile.densities, (slot + step) * LANES, density)


@piece
def _add_square(total: lanes.Lanes, x: lanes.Lanes, coefficients: Array, index: int) -> lanes.Lanes:
    scale, shift = lanes.load_splat(coefficients, index), lanes.load_splat(coefficients, index + 1)
    term = lanes.multiply_add(x, scale, shift)
    return lanes.multiply_add(term, term, total)
