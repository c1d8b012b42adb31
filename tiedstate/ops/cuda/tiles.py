"""Walking through the nodes that a tile of consecutive frames has in its band.

Cells are taken node by node. Neighbouring threads then have the same row, so they finish together and
their loads touch few cache lines.
"""

from typing import NamedTuple

import triton.language as tl
from torch import Tensor

from tiedstate.ops.cuda.launch import WARP, Block, device_function

SPAN = tl.constexpr(256)  # the cells of one frame that a program takes
LISTED_FRAMES = tl.constexpr(128)  # in a tile whose cells are listed
NEGLIGIBLE = tl.constexpr(1e-5)  # a posterior that is not worth adding to the statistics
NO_NODE = tl.constexpr(2**62)


class BandCells(NamedTuple):
    node_states: Tensor
    first: Tensor
    offsets: Tensor


class Tile(NamedTuple):
    """Each frame has the nodes from `low` up to `high`, and node n is its cell `shift + n`: (size,).

    Where the tile overhangs the batch, it repeats the last frame with no nodes.
    """

    frames: Block
    low: Block
    high: Block
    shift: Block


class CellList(NamedTuple):
    """Some cells of a tile, node by node, each as node × LISTED_FRAMES + its frame's time in the tile."""

    begin: Block  # the tile's first frame
    items: Block
    length: Block


@device_function
def own_tile(count: Block, cells: BandCells, size: tl.constexpr) -> Tile:
    """This program's part of the band of `count` frames. The grid is (tiles, spans of the band's width)."""
    wanted = tl.program_id(0).to(tl.int64) * size + tl.arange(0, size)
    frames, skipped = tl.minimum(wanted, count - 1), tl.program_id(1).to(tl.int64) * SPAN
    first, offsets = tl.load(cells.first + frames), tl.load(cells.offsets + frames)
    widths = tl.where(wanted < count, tl.load(cells.offsets + frames + 1) - offsets, 0)
    is_last = tl.program_id(1) == tl.num_programs(1) - 1  # and so takes whatever the estimate left out
    widths = tl.where(is_last, widths, tl.minimum(widths, skipped + SPAN))
    return Tile(frames, first + skipped, first + widths, offsets - first)


@device_function
def next_run(tile: Tile, node: Block) -> tuple[Block, Block]:
    """The start and stop of some consecutive nodes of the tile, from the first that is not before `node`.

    The start is NO_NODE if there are no more. Two sequences in one tile may lie far apart.
    """
    starts = tl.maximum(tile.low, node)
    start = tl.min(tl.where(starts < tile.high, starts, NO_NODE))
    return start, tl.max(tl.where(tile.low <= start, tile.high, 0))


@device_function
def has_node(tile: Tile, node: Block) -> Block:
    return (tile.low <= node) & (node < tile.high)


@device_function
def list_cells(count: Block, cells: BandCells, posteriors: Block, scratch: Block) -> CellList:
    """This program's cells that have a posterior, or all if `posteriors` is None. `scratch` is (cells,)."""
    tile, begin = own_tile(count, cells, LISTED_FRAMES), tl.program_id(0).to(tl.int64) * LISTED_FRAMES
    items, length = scratch + tl.load(cells.offsets + begin), tl.full((), 0, tl.int64)
    start, stop = next_run(tile, 0)
    while start < NO_NODE:
        for node in range(start, stop):
            wanted = has_node(tile, node)
            if posteriors is not None:
                wanted = tl.load(posteriors + tile.shift + node, wanted, 0) > NEGLIGIBLE
            found = tl.sum(wanted.to(tl.int32))
            if found > 0:
                slots = items + length - 1 + tl.cumsum(wanted.to(tl.int32))
                tl.store(slots, tl.arange(0, LISTED_FRAMES) + node * LISTED_FRAMES, wanted)
                length += found
        start, stop = next_run(tile, stop)
    tl.debug_barrier()  # other threads will read the list
    return CellList(begin, items, length)


@device_function
def take_cells(listed: CellList, cells: BandCells, skipped: Block) -> tuple[Block, Block, Block, Block]:
    """The times, states and numbers of the next cells, and which are not repeats of the last: (WARP,)."""
    slots = skipped + tl.arange(0, WARP)
    items = tl.load(listed.items + tl.minimum(slots, listed.length - 1))
    nodes, times = items // LISTED_FRAMES, (items % LISTED_FRAMES).to(tl.int32)
    shifts = tl.load(cells.offsets + listed.begin + times) - tl.load(cells.first + listed.begin + times)
    return times, tl.load(cells.node_states + nodes), shifts + nodes, slots < listed.length
