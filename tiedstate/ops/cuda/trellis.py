"""Forward-backward and Viterbi inside a band, a program to each sequence and a thread to each node.

The recursions are those of `tiedstate.ops.cpu.trellis`. A frame's values pass from thread to thread through
global memory, so a band may be of any width, and a barrier parts each frame from the next. Forward scores are
float64. Only their differences, which are small where they matter, go through `exp` and `log` in float32.
The backward pass counts probability in whole units, whose sums are exact and so the same in any order.
"""

from typing import NamedTuple

import torch
import triton.language as tl
from torch import Tensor

from tiedstate.ops.cuda.launch import LOG_ZERO, WARP, Block, device_function, kernel, launch
from tiedstate.ops.trellis import Band, Graphs, Posteriors

_UNITS = tl.constexpr(2.0**30)  # in a probability of one
_BLOCKS = (32, 128, 512)  # nodes taken at once; there are few sizes because each is compiled


class _Trellis(NamedTuple):
    frame_offsets: Tensor
    first: Tensor
    offsets: Tensor
    forward: Tensor  # (cells,)
    back_pointers: Tensor  # each cell's likeliest predecessor, as a place in the frame before, (cells,)


class _Counts(NamedTuple):
    """As in `Posteriors`, but in units. Cells are int32, and become float32 in place. The rest are int64."""

    cells: Tensor
    occupancy: Tensor
    loops: Tensor
    arcs: Tensor


class _Row(NamedTuple):
    """A frame's first node, its number of cells, and its first cell."""

    first: Block
    width: Block
    start: Block


def traverse(scores: Tensor, graphs: Graphs, band: Band, best_only: bool) -> Posteriors:
    return _run(scores, graphs, band, best_only, None)


def count_arcs(scores: Tensor, graphs: Graphs, band: Band) -> tuple[Tensor, ...]:
    units = torch.zeros_like(graphs.arc_sources, dtype=torch.int64)
    found = _run(scores, graphs, band, False, units)
    return *found, (units / _UNITS.value).float()


def _run(scores: Tensor, graphs: Graphs, band: Band, best_only: bool, arcs: Tensor | None) -> Posteriors:
    found = Posteriors.blank(scores, graphs, band)
    forward, back_pointers = (torch.empty_like(scores, dtype=kind) for kind in (torch.float64, torch.int32))
    trellis = _Trellis(band.frame_offsets, band.first, band.cell_offsets, forward, back_pointers)
    grid = (len(found.log_likelihood),)
    block = next((size for size in _BLOCKS if size >= band.width), _BLOCKS[-1])
    warps = block // WARP.value
    launch(_forward, grid, scores, graphs, trellis, best_only, block, warps=warps)
    launch(_trace_back, grid, graphs.final, trellis, found, best_only, WARP.value)
    if best_only:
        return found
    occupancy, loops = (torch.zeros_like(found.loops, dtype=torch.int64) for _ in range(2))
    counts = _Counts(found.cells.view(torch.int32), occupancy, loops, loops if arcs is None else arcs)
    launch(
        _backward,
        grid,
        scores,
        graphs,
        trellis,
        found.log_likelihood,
        counts,
        arcs is not None,
        block,
        warps=warps,
    )
    torch.div(counts.occupancy, _UNITS.value, out=found.occupancy)
    torch.div(counts.loops, _UNITS.value, out=found.loops)
    return found


@device_function
def _own_frames(trellis: _Trellis) -> tuple[Block, Block]:
    bounds = trellis.frame_offsets + tl.program_id(0)
    return tl.load(bounds), tl.load(bounds + 1)


@device_function
def _row(trellis: _Trellis, frame: Block) -> _Row:
    start = tl.load(trellis.offsets + frame)
    width = (tl.load(trellis.offsets + frame + 1) - start).to(tl.int32)
    return _Row(tl.load(trellis.first + frame), width, start)


@device_function
def _arrive(trellis: _Trellis, before: _Row, sources: Block, weights: Block, live: Block) -> Block:
    """α(source) + the weight that `weights` points to, and log zero from outside the band."""
    place = sources - before.first
    inside = live & (place >= 0) & (place < before.width)
    return tl.load(trellis.forward + before.start + place, inside, LOG_ZERO) + tl.load(weights, live, 0)


@device_function
def _arcs_into(graphs: Graphs, nodes: Block, live: Block) -> tuple[Block, Block]:
    """Each node's first arc, and how many it has."""
    arcs = tl.load(graphs.arc_offsets + nodes, live, 0)
    return arcs, (tl.load(graphs.arc_offsets + nodes + 1, live, 0) - arcs).to(tl.int32)


@kernel("scores")
def _forward(
    scores: Block, graphs: Graphs, trellis: _Trellis, best_only: tl.constexpr, block: tl.constexpr
) -> None:
    begin, end = _own_frames(trellis)
    before = _row(trellis, begin)
    for skipped in range(0, before.width, block):
        place = skipped + tl.arange(0, block)
        live, cell = place < before.width, before.start + place
        weight = tl.load(graphs.start + before.first + place, live, 0).to(tl.float64)
        tl.store(trellis.forward + cell, weight + tl.load(scores + cell, live, 0), live)
    for frame in range(begin + 1, end):
        row = _row(trellis, frame)
        tl.debug_barrier()  # other threads stored the frame before
        for skipped in range(0, row.width, block):
            place = skipped + tl.arange(0, block)
            live, cell = place < row.width, row.start + place
            score = tl.load(scores + cell, live, 0)
            total, likeliest = _combine(graphs, trellis, before, row.first + place, live, best_only)
            tl.store(trellis.forward + cell, total + score, live)
            tl.store(trellis.back_pointers + cell, (likeliest - before.first).to(tl.int32), live)
        before = row


@device_function
def _combine(
    graphs: Graphs, trellis: _Trellis, before: _Row, nodes: Block, live: Block, best_only: tl.constexpr
) -> tuple[Block, Block]:
    """⊕ over the ways into each node, and the best one's source. Ties go to the loop, then the first arc."""
    peak, likeliest = _arrive(trellis, before, nodes, graphs.loop + nodes, live), nodes
    total = tl.full(nodes.shape, 1, tl.float32)  # in units of exp(peak)
    arcs, degrees = _arcs_into(graphs, nodes, live)
    for step in range(tl.max(degrees)):
        present = step < degrees
        sources = tl.load(graphs.arc_sources + arcs + step, present, 0)
        arriving = _arrive(trellis, before, sources, graphs.arc_weights + arcs + step, present)
        better = arriving > peak
        if not best_only:
            gap = arriving - tl.where(arriving > LOG_ZERO, peak, 0)  # two log zeros would give NaN
            ratio = tl.exp(-tl.abs(gap.to(tl.float32)))
            total = tl.where(better, total * ratio + 1, total + ratio)
        peak, likeliest = tl.where(better, arriving, peak), tl.where(better, sources, likeliest)
    if not best_only:
        peak += tl.log(total)
    return peak, likeliest


@device_function
def _endings(final: Block, trellis: _Trellis, last: _Row, place: Block) -> Block:
    """The score of ending at each place of the last frame. No path ends in NaN."""
    nodes = last.first + place
    endings = _arrive(trellis, last, nodes, final + nodes, place < last.width)
    return tl.where(endings > LOG_ZERO, endings, LOG_ZERO)


@kernel("final")
def _trace_back(
    final: Block, trellis: _Trellis, found: Posteriors, best_only: tl.constexpr, block: tl.constexpr
) -> None:
    """Find the log-likelihood and the path, and for Viterbi count along it."""
    begin, end = _own_frames(trellis)
    last = _row(trellis, end - 1)
    total, place = tl.full((), LOG_ZERO, tl.float64), tl.full((), 0, tl.int32)
    for skipped in range(0, last.width, block):
        endings = _endings(final, trellis, last, skipped + tl.arange(0, block))
        peak, winner = tl.max(endings, 0, return_indices=True)
        place, total = tl.where(peak > total, skipped + winner, place), tl.maximum(peak, total)
    # A score above log zero came from inside the band, so every back-pointer followed here exists.
    if total > LOG_ZERO:
        after = tl.full((), -1, tl.int64)
        for frame in range(end - 1, begin - 1, -1):
            node, cell = tl.load(trellis.first + frame) + place, tl.load(trellis.offsets + frame) + place
            tl.store(found.path + frame, node)
            if best_only:
                tl.store(found.cells + cell, 1.0)
                tl.atomic_add(found.occupancy + node, 1.0, sem="relaxed")
                tl.atomic_add(found.loops + node, 1.0, node == after, sem="relaxed")
            place, after = tl.load(trellis.back_pointers + cell, frame > begin, 0), node
        if not best_only:
            shares = tl.full((block,), 0, tl.float64)
            for skipped in range(0, last.width, block):
                shares += tl.exp(_endings(final, trellis, last, skipped + tl.arange(0, block)) - total)
            total += tl.log(tl.sum(shares))
    tl.store(found.log_likelihood + tl.program_id(0), total)


@kernel("scores")
def _backward(
    scores: Block,
    graphs: Graphs,
    trellis: _Trellis,
    totals: Block,
    counts: _Counts,
    counts_arcs: tl.constexpr,
    block: tl.constexpr,
) -> None:
    begin, end = _own_frames(trellis)
    total = tl.load(totals + tl.program_id(0))
    if total > LOG_ZERO:
        row = _row(trellis, end - 1)
        for skipped in range(0, row.width, block):
            place = skipped + tl.arange(0, block)
            units = _share(_UNITS, _endings(graphs.final, trellis, row, place) - total)
            tl.store(counts.cells + row.start + place, units, place < row.width)
        for frame in range(end - 1, begin - 1, -1):
            before = _row(trellis, tl.maximum(frame - 1, begin))
            tl.debug_barrier()  # other threads added to this frame
            for skipped in range(0, row.width, block):
                place = skipped + tl.arange(0, block)
                # Volatile, to read past the L1 cache: atomics are done in L2.
                units = tl.load(counts.cells + row.start + place, place < row.width, 0, volatile=True)
                posterior = (units.to(tl.float32) * (1 / _UNITS)).to(tl.int32, bitcast=True)
                tl.store(counts.cells + row.start + place, posterior, units != 0)
                _give(counts.occupancy + row.first + place, units, units > 0)
                if frame > begin:
                    _hand_back(scores, graphs, trellis, counts, before, row, place, units, counts_arcs)
            row = before


@device_function
def _hand_back(
    scores: Block,
    graphs: Graphs,
    trellis: _Trellis,
    counts: _Counts,
    before: _Row,
    row: _Row,
    place: Block,
    units: Block,
    counts_arcs: tl.constexpr,
) -> None:
    """Divide the posteriors at some places of a frame among their predecessors in the frame before."""
    live, nodes, cell = units > 0, row.first + place, row.start + place
    total = tl.load(trellis.forward + cell, live, 0) - tl.load(scores + cell, live, 0)
    likeliest = before.first + tl.load(trellis.back_pointers + cell, live, 0)
    by_node = counts.cells + (before.start - before.first)

    share = _share(units, _arrive(trellis, before, nodes, graphs.loop + nodes, live) - total)
    _give(counts.loops + nodes, share, live)
    given = _give(by_node + nodes, share, nodes != likeliest)
    arcs, degrees = _arcs_into(graphs, nodes, live)
    for step in range(tl.max(degrees)):
        present = step < degrees
        sources = tl.load(graphs.arc_sources + arcs + step, present, 0)
        share = _share(
            units, _arrive(trellis, before, sources, graphs.arc_weights + arcs + step, present) - total
        )
        given += _give(by_node + sources, share, sources != likeliest)
        if counts_arcs:
            _give(counts.arcs + arcs + step, share, present)
    # The likeliest predecessor takes what is left, so that no probability leaks over many frames.
    _give(by_node + likeliest, units - given, live)


@device_function
def _share(units: Block, log_ratios: Block) -> Block:
    return (tl.exp(log_ratios.to(tl.float32)) * units).to(tl.int32)


@device_function
def _give(counts: Block, shares: Block, wanted: Block) -> Block:
    """Add the shares that are wanted, and return them. A source outside the band has a share of zero."""
    shares = tl.where(wanted, shares, 0)
    tl.atomic_add(counts, shares.to(counts.dtype.element_ty), shares > 0, sem="relaxed")
    return shares
