"""Scoring long rows by matrix products, a tile of frames against a block of consecutive nodes.

The nodes of a block fall into groups whose rows list the same Gaussians: the nodes of one state, or states
that weight the whole of one codebook. A group's Gaussians are computed once, a block at a time,

    log N_g(x) = constants[g] - Σ_d b² - x² · a² - x · 2ab,

and a second product with the group's weights mixes them for all of its nodes. Every product is in IEEE
float32, because the terms cancel and TF32 keeps only three digits.
"""

from typing import NamedTuple

import triton
import triton.language as tl

from tiedstate.ops.cuda.launch import LOG_ZERO, LOWEST, Block, device_function, kernel
from tiedstate.ops.cuda.tiles import NO_NODE, BandCells, next_run, own_tile
from tiedstate.ops.mixtures import PackedMixtures

FRAMES = tl.constexpr(32)
REGISTERS = 255  # of a thread, and the most that it can have
_NODES = tl.constexpr(16)
_GAUSSIANS = tl.constexpr(32)
# The dimensions of one product. Eight keep its operands in registers, but Triton before 3.8 demands 16.
_DIMS = tl.constexpr(8 if tuple(map(int, triton.__version__.split(".")[:2])) >= (3, 8) else 16)


class _Group(NamedTuple):
    """Nodes whose rows list the same `length` Gaussians, as does the row at entry `start`."""

    members: Block  # (_NODES,)
    row_starts: Block  # (_NODES,)
    start: Block
    length: Block


@kernel("frames", "count")
def score_by_products(
    frames: Block, count: Block, pool: PackedMixtures, cells: BandCells, scores: Block, dims: tl.constexpr
) -> None:
    tile = own_tile(count, cells, FRAMES)
    node, _ = next_run(tile, 0)
    while node < NO_NODE:
        nodes = node + tl.arange(0, _NODES)[None, :]
        inside = (tile.low[:, None] <= nodes) & (nodes < tile.high[:, None])
        starts, lengths, keys = _block_rows(pool, cells, node, inside)
        found = tl.full((FRAMES, _NODES), 0, tl.float32)
        while tl.max(lengths) > 0:
            group = _longest_group(starts, lengths, keys)
            peaks, totals = _mix(frames + tile.frames * dims, pool, group, dims)
            found = tl.where(group.members[None, :], peaks[:, None] + tl.log(totals), found)
            lengths = tl.where(group.members, 0, lengths)
        tl.store(scores + tile.shift[:, None] + nodes, found, inside)
        node, _ = next_run(tile, node + _NODES)


@device_function
def _block_rows(
    pool: PackedMixtures, cells: BandCells, node: Block, wanted: Block
) -> tuple[Block, Block, Block]:
    """The start, length and key of each node's row, (_NODES,). `wanted` is (FRAMES, _NODES).

    Rows of equal length and key list the same Gaussians. A node that no frame wants has length zero.
    """
    used = tl.max(wanted.to(tl.int32), 0) > 0
    states = tl.load(cells.node_states + node + tl.arange(0, _NODES), used, 0)
    starts, stops = tl.load(pool.row_offsets + states), tl.load(pool.row_offsets + states + 1)
    lowest, highest = tl.load(pool.row_gaussians + starts), tl.load(pool.row_gaussians + stops - 1)
    # A row ascends, so one without gaps is known by its first Gaussian. Any other equals only itself.
    keys = tl.where(highest - lowest == stops - 1 - starts, 2 * lowest, 2 * starts + 1)
    return starts, tl.where(used, stops - starts, 0).to(tl.int32), keys


@device_function
def _longest_group(starts: Block, lengths: Block, keys: Block) -> _Group:
    length = tl.max(lengths)
    members = (lengths == length) & (keys == tl.max(tl.where(lengths == length, keys, 0)))
    return _Group(members, starts, tl.max(tl.where(members, starts, 0)), length)


@device_function
def _group_entries(pool: PackedMixtures, group: _Group, places: Block) -> tuple[Block, Block]:
    """The Gaussians at some places (_GAUSSIANS,) of the rows, and their weights (_GAUSSIANS, _NODES)."""
    listed = places < group.length
    entries = pool.log_weights + group.row_starts[None, :] + places[:, None]
    weights = tl.exp(tl.load(entries, listed[:, None] & group.members[None, :], LOG_ZERO))
    return tl.load(pool.row_gaussians + group.start + places, listed, -1), weights


@device_function
def _log_densities(frames: Block, pool: PackedMixtures, gaussians: Block, dims: tl.constexpr) -> Block:
    """(FRAMES, _GAUSSIANS). Gaussian -1 has density zero."""
    listed = gaussians >= 0
    distances = tl.full((FRAMES, _GAUSSIANS), 0, tl.float32)
    squared_shifts = tl.full((_DIMS, _GAUSSIANS), 0, tl.float32)
    for start in range(0, dims, _DIMS):
        dim = start + tl.arange(0, _DIMS)
        x = tl.load(frames[:, None] + dim[None, :], (dim < dims)[None, :], 0)
        pairs = pool.coefficients + 2 * (gaussians[None, :] * dims + dim[:, None])
        present = listed[None, :] & (dim < dims)[:, None]
        scales, shifts = tl.load(pairs, present, 0), tl.load(pairs + 1, present, 0)
        distances = tl.dot(x * x, scales * scales, distances, input_precision="ieee")
        distances = tl.dot(x, 2 * scales * shifts, distances, input_precision="ieee")
        squared_shifts += shifts * shifts
    constants = tl.load(pool.constants + gaussians, listed, LOG_ZERO) - tl.sum(squared_shifts, 0)
    return constants[None, :] - distances


@device_function
def _mix(frames: Block, pool: PackedMixtures, group: _Group, dims: tl.constexpr) -> tuple[Block, Block]:
    """p(frame | node) = exp(peak) total for a group's members: (FRAMES,) and (FRAMES, _NODES).

    The peak is the best density of the group. Every member weights that Gaussian, so no total underflows.
    """
    peaks = tl.full((FRAMES,), LOWEST, tl.float32)
    totals = tl.full((FRAMES, _NODES), 0, tl.float32)
    for place in range(0, group.length, _GAUSSIANS):
        gaussians, weights = _group_entries(pool, group, place + tl.arange(0, _GAUSSIANS))
        densities = _log_densities(frames, pool, gaussians, dims)
        raised = tl.maximum(peaks, tl.max(densities, 1))
        totals *= tl.exp(peaks - raised)[:, None]
        totals = tl.dot(tl.exp(densities - raised[:, None]), weights, totals, input_precision="ieee")
        peaks = raised
    return peaks, tl.where(group.members[None, :], totals, 1)
