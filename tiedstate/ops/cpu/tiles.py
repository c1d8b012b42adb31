"""Scoring a tile of eight consecutive frames, one frame to a SIMD lane.

A tile lists the states that its frames want, and the Gaussians that those states weight. Each Gaussian is
computed once, however many states share it, as a small product of the tile with the listed Gaussians.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_inlined
from tiedstate.ops import lanes
from tiedstate.ops.compiled import prefetch
from tiedstate.ops.lanes import LANES
from tiedstate.ops.mixtures import PackedMixtures

_AT_ONCE = 4  # Gaussians in flight, enough to hide the latency of a multiply-add
_CACHE_LINE = 64  # bytes


class TiledPool(NamedTuple):
    """`PackedMixtures` as NumPy arrays."""

    coefficients: Array
    constants: Array
    row_offsets: Array
    row_gaussians: Array
    log_weights: Array

    @classmethod
    def of(cls, mixtures: PackedMixtures) -> "TiledPool":
        return cls(*(tensor.detach().numpy() for tensor in mixtures))


class Tile(NamedTuple):
    """Scratch space. A slot is a place in the tile's list, and -1 for what is not listed."""

    frames: Array  # (dims, LANES)
    states: Array
    state_slots: Array
    state_values: Array  # scores or posteriors, (slots, LANES)
    gaussians: Array
    gaussian_slots: Array
    densities: Array  # (slots, LANES)
    terms: Array  # of one row, (entries, LANES)

    @classmethod
    def empty(cls, pool: TiledPool) -> "Tile":
        states, (gaussians, dims, _) = len(pool.row_offsets) - 1, pool.coefficients.shape
        return cls(
            frames=np.zeros((dims, LANES), np.float32),
            states=np.zeros(states, np.int32),
            state_slots=np.full(states, -1, np.int32),
            state_values=np.zeros((states, LANES), np.float32),
            gaussians=np.zeros(gaussians + 2 * _AT_ONCE, np.int32),
            gaussian_slots=np.full(gaussians, -1, np.int32),
            densities=np.empty((gaussians + _AT_ONCE, LANES), np.float32),
            terms=np.empty((gaussians, LANES), np.float32),
        )


@bare_inlined
def prefetch_row(array: Array, row: int, length: int, item_bytes: int) -> None:
    """Start to bring `array[row]` into the cache. A large model's rows are seldom there already.

    The caller gives the sizes, because the array's own would cost two divisions.
    """
    for index in range(row * length, (row + 1) * length, _CACHE_LINE // item_bytes):
        prefetch(array, index)


@bare_inlined
def enlist(item: int, items: Array, slots: Array, count: int) -> int:
    """Give `item` a slot if it has none. Returns the new length of the list."""
    # Unsigned indices spare Numba its test for counting from the end.
    if slots[np.uintp(item)] < 0:
        slots[np.uintp(item)] = count
        items[np.uintp(count)] = item
        count += 1
    return count


@bare_inlined
def enlist_gaussians(tile: Tile, pool: TiledPool, states: int) -> int:
    """List the Gaussians of the first `states` listed, and return their number."""
    gaussians = 0
    for slot in range(states):
        for entry in entries_of(pool, tile.states[slot]):
            gaussian = pool.row_gaussians[np.uintp(entry)]
            gaussians = enlist(gaussian, tile.gaussians, tile.gaussian_slots, gaussians)
    return gaussians


@bare_inlined
def entries_of(pool: TiledPool, state: int) -> range:
    return range(pool.row_offsets[np.uintp(state)], pool.row_offsets[np.uintp(state + 1)])


@bare_inlined
def fill_densities(tile: Tile, pool: TiledPool, frames: Array, start: int, stop: int, gaussians: int) -> None:
    dims = frames.shape[1]
    if stop - start == LANES and dims >= LANES:
        for block in range(0, dims, LANES):
            dim = min(block, dims - LANES)
            lanes.transpose(frames, start * dims + dim, dims, tile.frames[dim])
    else:
        for lane in range(stop - start):
            for dim in range(dims):
                tile.frames[dim, lane] = frames[np.uintp(start + lane), dim]
    for slot in range(0, gaussians, _AT_ONCE):
        for ahead in range(_AT_ONCE, 2 * _AT_ONCE):
            prefetch_row(pool.coefficients, tile.gaussians[np.uintp(slot + ahead)], 2 * frames.shape[1], 4)
        _four_densities(tile, pool, slot)


@bare_inlined
def clear_tile(tile: Tile, states: int, gaussians: int) -> None:
    for slot in range(states):
        tile.state_slots[tile.states[slot]] = -1
    for slot in range(gaussians):
        tile.gaussian_slots[np.uintp(tile.gaussians[slot])] = -1


@bare_inlined
def weighted_density(tile: Tile, pool: TiledPool, entry: int) -> lanes.Lanes:
    """log w + log N for one entry of a row."""
    slot = tile.gaussian_slots[np.uintp(pool.row_gaussians[np.uintp(entry)])]
    return lanes.add(lanes.load(tile.densities, slot * LANES), lanes.load_splat(pool.log_weights, entry))


@bare_inlined
def row_sum(tile: Tile, pool: TiledPool, state: int) -> tuple[lanes.Lanes, lanes.Lanes]:
    """The peak and total for which p(frame | state) = exp(peak) total. The terms stay in `tile.terms`."""
    peak, total, length = lanes.splat(-np.inf), lanes.splat(0.0), 0
    for entry in entries_of(pool, state):
        density = weighted_density(tile, pool, entry)
        lanes.store(tile.terms, length * LANES, density)
        peak, length = lanes.maximum(peak, density), length + 1
    for place in range(length):
        term = lanes.exp(lanes.subtract(lanes.load(tile.terms, place * LANES), peak))
        lanes.store(tile.terms, place * LANES, term)
        total = lanes.add(total, term)
    return peak, total


@bare_inlined
def _four_densities(tile: Tile, pool: TiledPool, slot: int) -> None:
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


@bare_inlined
def _add_square(total: lanes.Lanes, x: lanes.Lanes, coefficients: Array, index: int) -> lanes.Lanes:
    scale, shift = lanes.load_splat(coefficients, index), lanes.load_splat(coefficients, index + 1)
    term = lanes.multiply_add(x, scale, shift)
    return lanes.multiply_add(term, term, total)
