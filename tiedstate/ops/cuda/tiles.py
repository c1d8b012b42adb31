"""Scoring a tile of consecutive frames against a block of consecutive nodes, by matrix products.

The nodes of a block fall into groups whose rows list the same Gaussians: the nodes of one state, or states
that weight the whole of one codebook. A group's Gaussians are computed once, a block at a time,

    log N_g(x) = constants[g] - Σ_d b² - x² · a² - x · 2ab,

and a second product with the group's weights mixes them for all of its nodes. Every product is in IEEE
float32, because the terms cancel and TF32 keeps only three digits.
"""

from typing import NamedTuple

import triton.language as tl
from torch import Tensor

from tiedstate.ops.cuda.launch import Block, device_function
from tiedstate.ops.mixtures import PackedMixtures

FRAMES = tl.constexpr(32)
NODES = tl.constexpr(16)
DIMS = tl.constexpr(8)  # of one product, which keeps its operands in registers
SPAN = tl.constexpr(512)  # the most cells of one frame that a program takes
NO_NODE = tl.constexpr(2**62)
LOG_ZERO = tl.constexpr(float("-inf"))
_LOWEST = tl.constexpr(-3e38)  # a peak to start from, finite so that no -inf is taken from -inf


class Cells(NamedTuple):
    node_states: Tensor
    first: Tensor
    offsets: Tensor


class Tile(NamedTuple):
    """Each frame wants the nodes from `low` up to `high`, and node n is its cell `shift + n`: (FRAMES,)."""

    frames: Block  # pointers to their first dimension
    low: Block
    high: Block
    shift: Block


class Group(NamedTuple):
    """Nodes whose rows list the same `length` Gaussians, as does the row at entry `start`."""

    members: Block  # (NODES,)
    row_starts: Block  # (NODES,)
    start: Block
    length: Block


@device_function
def own_tile(frames: Block, count: Block, cells: Cells, dims: tl.constexpr) -> Tile:
    """This program's part of the band. The grid is (tiles of frames, spans of the band's width)."""
    frame = tl.program_id(0).to(tl.int64) * FRAMES + tl.arange(0, FRAMES)
    skipped, present = tl.program_id(1).to(tl.int64) * SPAN, frame < count
    first, offset = tl.load(cells.first + frame, present, 0), tl.load(cells.offsets + frame, present, 0)
    width = tl.load(cells.offsets + frame + 1, present, 0) - offset
    is_last = tl.program_id(1) == tl.num_programs(1) - 1  # and so takes whatever the estimate left out
    width = tl.where(is_last, width, tl.minimum(width, skipped + SPAN))
    return Tile(frames + frame * dims, first + skipped, first + width, offset - first)


@device_function
def next_node(tile: Tile, node: Block) -> Block:
    """The first node from `node` on that any frame wants. Two sequences in one tile may lie far apart."""
    wanted = tl.maximum(tile.low, node)
    return tl.min(tl.where(wanted < tile.high, wanted, NO_NODE))


@device_function
def block_cells(tile: Tile, node: Block) -> tuple[Block, Block]:
    """The cells of the block that starts at `node`, and which of them exist: each (FRAMES, NODES)."""
    nodes = node + tl.arange(0, NODES)[None, :]
    return tile.shift[:, None] + nodes, (tile.low[:, None] <= nodes) & (nodes < tile.high[:, None])


@device_function
def block_rows(pool: PackedMixtures, cells: Cells, node: Block, wanted: Block) -> tuple[Block, Block, Block]:
    """The start, length and key of each node's row, (NODES,). `wanted` is (FRAMES, NODES).

    Rows of equal length and key list the same Gaussians. A node that no frame wants has length zero.
    """
    used = tl.max(wanted.to(tl.int32), 0) > 0
    states = tl.load(cells.node_states + node + tl.arange(0, NODES), used, 0)
    starts, stops = tl.load(pool.row_offsets + states), tl.load(pool.row_offsets + states + 1)
    lowest, highest = tl.load(pool.row_gaussians + starts), tl.load(pool.row_gaussians + stops - 1)
    # A row ascends, so one without gaps is known by its first Gaussian. Any other equals only itself.
    keys = tl.where(highest - lowest == stops - 1 - starts, 2 * lowest, 2 * starts + 1)
    return starts, tl.where(used, stops - starts, 0).to(tl.int32), keys


@device_function
def longest_group(starts: Block, lengths: Block, keys: Block) -> Group:
    length = tl.max(lengths)
    members = (lengths == length) & (keys == tl.max(tl.where(lengths == length, keys, 0)))
    return Group(members, starts, tl.max(tl.where(members, starts, 0)), length)


@device_function
def group_entries(pool: PackedMixtures, group: Group, places: Block) -> tuple[Block, Block]:
    """The Gaussians at some places (block,) of a group's rows, and their weights (block, NODES)."""
    listed = places < group.length
    entries = pool.log_weights + group.row_starts[None, :] + places[:, None]
    weights = tl.exp(tl.load(entries, listed[:, None] & group.members[None, :], LOG_ZERO))
    return tl.load(pool.row_gaussians + group.start + places, listed, -1), weights


@device_function
def log_densities(
    frames: Block, live: Block, pool: PackedMixtures, gaussians: Block, dims: tl.constexpr
) -> Block:
    """(FRAMES, block). A frame that is not `live` reads as zeros, and Gaussian -1 has density zero."""
    listed = gaussians >= 0
    distances = tl.full((FRAMES, gaussians.shape[0]), 0, tl.float32)
    squared_shifts = tl.full((DIMS, gaussians.shape[0]), 0, tl.float32)
    for start in range(0, dims, DIMS):
        dim = start + tl.arange(0, DIMS)
        x = tl.load(frames[:, None] + dim[None, :], live[:, None] & (dim < dims)[None, :], 0)
        pairs = pool.coefficients + 2 * (gaussians[None, :] * dims + dim[:, None])
        present = listed[None, :] & (dim < dims)[:, None]
        scales, shifts = tl.load(pairs, present, 0), tl.load(pairs + 1, present, 0)
        distances = tl.dot(x * x, scales * scales, distances, input_precision="ieee")
        distances = tl.dot(x, 2 * scales * shifts, distances, input_precision="ieee")
        squared_shifts += shifts * shifts
    constants = tl.load(pool.constants + gaussians, listed, LOG_ZERO) - tl.sum(squared_shifts, 0)
    return constants[None, :] - distances


@device_function
def mix(
    frames: Block, live: Block, pool: PackedMixtures, group: Group, dims: tl.constexpr, block: tl.constexpr
) -> tuple[Block, Block]:
    """p(frame | node) = exp(peak) total for a group's members: (FRAMES,) and (FRAMES, NODES).

    The peak is the best density of the group. Every member weights that Gaussian, so no total underflows.
    """
    peaks = tl.full((FRAMES,), _LOWEST, tl.float32)
    totals = tl.full((FRAMES, NODES), 0, tl.float32)
    for place in range(0, group.length, block):
        gaussians, weights = group_entries(pool, group, place + tl.arange(0, block))
        densities = log_densities(frames, live, pool, gaussians, dims)
        raised = tl.maximum(peaks, tl.max(densities, 1))
        totals *= tl.exp(peaks - raised)[:, None]
        totals = tl.dot(tl.exp(densities - raised[:, None]), weights, totals, input_precision="ieee")
        peaks = raised
    return peaks, tl.where(group.members[None, :], totals, 1)
