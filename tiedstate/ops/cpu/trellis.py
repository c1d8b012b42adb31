"""Forward-backward and Viterbi inside a band.

The forward pass is α_t(j) = b_t(j) + ⊕_i (α_{t-1}(i) + a_ij), where ⊕ is log-sum-exp or max. The backward
pass needs no β. It hands each cell's posterior to its predecessors in proportion to α_{t-1}(i) + a_ij, and
so visits only the few cells that have any.
"""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.base.threads import parallel_map, thread_count
from tiedstate.ops.trellis import Band, Graphs, Posteriors

_NEGLIGIBLE = 1e-9
_REACH, _STEPS = 16, 16


def _softplus_table() -> Array:
    """A parabola in d for each step of log(1 + e^-d) up to d = _REACH, then zero. It is right to 3e-7."""
    gaps = (np.arange(_REACH * _STEPS)[:, None] + np.array([0, 0.5, 1])) / _STEPS
    parabolas = np.linalg.solve(gaps[..., None] ** np.arange(3), np.log1p(np.exp(-gaps))[..., None])
    return np.append(parabolas[..., 0], np.zeros((1, 3)), axis=0)


_SOFTPLUS = _softplus_table()


class _Trellis(NamedTuple):
    scores: Array
    start: Array
    final: Array
    loop: Array
    arc_offsets: Array
    arc_sources: Array
    arc_weights: Array
    frame_offsets: Array
    first: Array
    offsets: Array


class _Arcs(NamedTuple):
    """Most nodes have one arc. The later arcs are kept apart, so that no branch depends on their number."""

    first_sources: Array  # (nodes,)
    first_weights: Array  # (nodes,), and log zero for a node without arcs
    later_offsets: Array  # (nodes + 1,)
    later_arcs: Array
    later_targets: Array


class _Row(NamedTuple):
    """A frame's first node, its number of cells, and where they start in the forward scores and the band.

    A log zero follows each frame's forward scores, and stands for every node outside the band.
    """

    first: int
    width: int
    start: int
    cell: int


class _Results(NamedTuple):
    log_likelihood: Array
    cells: Array
    occupancy: Array
    loops: Array
    path: Array
    arcs: Array  # empty unless they are counted


def traverse(scores: Tensor, graphs: Graphs, band: Band, best_only: bool) -> Posteriors:
    return _run(scores, graphs, band, best_only, np.zeros(0, np.float32))


def count_arcs(scores: Tensor, graphs: Graphs, band: Band) -> tuple[Tensor, ...]:
    counts = scores.new_zeros(len(graphs.arc_sources))
    return *_run(scores, graphs, band, False, counts.numpy()), counts


def _run(scores: Tensor, graphs: Graphs, band: Band, best_only: bool, arc_counts: Array) -> Posteriors:
    found, nodes, arc_count = (
        Posteriors.blank(scores, graphs, band),
        len(graphs.loop),
        len(graphs.arc_sources),
    )
    trellis = _Trellis(*(tensor.detach().numpy() for tensor in (scores, *graphs, *band[:3])))
    arcs = _Arcs(
        np.empty(nodes, np.int64),
        np.empty(nodes),
        np.empty(nodes + 1, np.int64),
        *np.empty((2, arc_count), np.int64),
    )
    _split_arcs(trellis, arcs)
    results = _Results._make([*(tensor.numpy() for tensor in found), arc_counts])
    sizes = np.diff(trellis.offsets[trellis.frame_offsets] + trellis.frame_offsets)
    threads = min(thread_count(), len(sizes))

    def traverse_share(thread: int) -> _Results:
        # Sequences may share nodes, so each thread counts for itself.
        own = results._replace(
            occupancy=np.zeros(nodes, np.float32),
            loops=np.zeros(nodes, np.float32),
            arcs=np.zeros_like(arc_counts),
        )
        _traverse(trellis, arcs, thread, threads, best_only, np.empty(sizes[thread::threads].max()), own)
        return own

    for share in parallel_map(traverse_share, range(threads)):
        results.occupancy[...] += share.occupancy
        results.loops[...] += share.loops
        results.arcs[...] += share.arcs
    return found


@bare_kernel
def _split_arcs(trellis: _Trellis, arcs: _Arcs) -> None:
    count = arcs.later_offsets[0] = 0
    for node in range(len(trellis.loop)):
        first, stop = trellis.arc_offsets[node], trellis.arc_offsets[node + 1]
        arcs.first_sources[node] = trellis.arc_sources[first] if first < stop else node
        arcs.first_weights[node] = trellis.arc_weights[first] if first < stop else -math.inf
        for arc in range(first + 1, stop):
            arcs.later_arcs[count], arcs.later_targets[count] = arc, node
            count += 1
        arcs.later_offsets[node + 1] = count


@bare_kernel
def _traverse(
    trellis: _Trellis, arcs: _Arcs, thread: int, threads: int, best_only: bool, forward: Array, out: _Results
) -> None:
    for sequence in range(thread, len(out.log_likelihood), threads):
        begin, end = trellis.frame_offsets[sequence], trellis.frame_offsets[sequence + 1]
        _forward(trellis, arcs, begin, end, best_only, forward)
        total, node = _ending(trellis, _row(trellis, end - 1, begin), best_only, forward)
        out.log_likelihood[sequence] = total if node >= 0 else -math.inf
        if node >= 0:
            _trace_back(trellis, begin, end, node, forward, out.path)
            if best_only:
                _count_path(trellis, begin, end, out)
            else:
                _backward(trellis, arcs, begin, end, total, forward, out)


@bare_inlined
def _combine(a: float, b: float, best_only: bool) -> float:
    high = b if b > a else a
    if best_only:
        return high
    gap = abs(a - b)  # NaN for two log zeros, which fails the test below
    gap = gap if gap < _REACH else float(_REACH)
    step = np.uintp(np.int64(gap * _STEPS))
    return high + (_SOFTPLUS[step, 0] + gap * (_SOFTPLUS[step, 1] + gap * _SOFTPLUS[step, 2]))  # type: ignore[no-any-return]


@bare_inlined
def _row(trellis: _Trellis, frame: int, begin: int) -> _Row:
    # Unsigned indices spare Numba its test for counting from the end.
    cell, stop = trellis.offsets[np.uintp(frame)], trellis.offsets[np.uintp(frame + 1)]
    start = cell - trellis.offsets[np.uintp(begin)] + frame - begin
    return _Row(trellis.first[np.uintp(frame)], stop - cell, start, cell)


@bare_inlined
def _look_up(forward: Array, row: _Row, node: int) -> float:
    return forward[np.uintp(row.start) + min(np.uintp(node - row.first), np.uintp(row.width))]  # type: ignore[no-any-return]


@bare_inlined
def _two_ways_in(
    trellis: _Trellis, arcs: _Arcs, forward: Array, before: _Row, node: int
) -> tuple[float, float]:
    """The scores of reaching a node by its self-loop and by its first arc."""
    index = np.uintp(node)
    staying = _look_up(forward, before, node) + trellis.loop[index]
    return staying, _look_up(forward, before, arcs.first_sources[index]) + arcs.first_weights[index]


@bare_inlined
def _forward(trellis: _Trellis, arcs: _Arcs, begin: int, end: int, best_only: bool, forward: Array) -> None:
    before = _row(trellis, begin, begin)
    for place in range(before.width):
        forward[place] = trellis.start[before.first + place] + trellis.scores[before.cell + place]
    forward[before.width] = -math.inf
    for frame in range(begin + 1, end):
        row = _row(trellis, frame, begin)
        for place in range(row.width):
            staying, arriving = _two_ways_in(trellis, arcs, forward, before, row.first + place)
            total = _combine(staying, arriving, best_only)
            forward[np.uintp(row.start + place)] = total + trellis.scores[np.uintp(row.cell + place)]
        forward[np.uintp(row.start + row.width)] = -math.inf
        for later in range(arcs.later_offsets[row.first], arcs.later_offsets[row.first + row.width]):
            arc, place = (
                np.uintp(arcs.later_arcs[np.uintp(later)]),
                arcs.later_targets[np.uintp(later)] - row.first,
            )
            arriving = _look_up(forward, before, trellis.arc_sources[arc]) + trellis.arc_weights[arc]
            arriving += trellis.scores[np.uintp(row.cell + place)]
            if arriving > -math.inf:
                slot = np.uintp(row.start + place)
                forward[slot] = _combine(forward[slot], arriving, best_only)
        before = row


@bare_inlined
def _ending(trellis: _Trellis, last: _Row, best_only: bool, forward: Array) -> tuple[float, int]:
    """The log-likelihood, and the likeliest node to end in or -1."""
    total, peak, best = -math.inf, -math.inf, -1
    for node in range(last.first, last.first + last.width):
        ending = _look_up(forward, last, node) + trellis.final[node]
        total = _combine(total, ending, best_only)
        if ending > peak:
            peak, best = ending, node
    return total, best


@bare_inlined
def _trace_back(trellis: _Trellis, begin: int, end: int, node: int, forward: Array, path: Array) -> None:
    path[end - 1] = node
    for frame in range(end - 2, begin - 1, -1):
        row, after = _row(trellis, frame, begin), node
        peak = _look_up(forward, row, after) + trellis.loop[after]
        for arc in range(trellis.arc_offsets[after], trellis.arc_offsets[after + 1]):
            arriving = _look_up(forward, row, trellis.arc_sources[arc]) + trellis.arc_weights[arc]
            if arriving > peak:
                peak, node = arriving, trellis.arc_sources[arc]
        path[frame] = node


@bare_inlined
def _count_path(trellis: _Trellis, begin: int, end: int, out: _Results) -> None:
    for frame in range(begin, end):
        node = out.path[frame]
        out.cells[trellis.offsets[frame] + node - trellis.first[frame]] = 1
        out.occupancy[node] += 1
        out.loops[node] += frame > begin and out.path[frame - 1] == node


@bare_inlined
def _backward(
    trellis: _Trellis, arcs: _Arcs, begin: int, end: int, total: float, forward: Array, out: _Results
) -> None:
    row = _row(trellis, end - 1, begin)
    low, high = row.first, row.first + row.width - 1  # the nodes that may have a posterior
    for node in range(low, high + 1):
        ending = _look_up(forward, row, node) + trellis.final[node]
        out.cells[row.cell + node - row.first] = math.exp(ending - total)
    for frame in range(end - 1, begin - 1, -1):
        before = _row(trellis, max(frame - 1, begin), begin)
        nodes = range(max(low, row.first), min(high + 1, row.first + row.width))
        low, high = len(trellis.loop), -1
        for node in nodes:
            posterior = out.cells[np.uintp(row.cell + node - row.first)]
            if posterior > _NEGLIGIBLE:
                out.occupancy[np.uintp(node)] += posterior
                if frame == begin:
                    continue
                if arcs.later_offsets[np.uintp(node)] == arcs.later_offsets[np.uintp(node + 1)]:
                    lowest, highest = _hand_back_two_ways(
                        trellis, arcs, forward, before, node, posterior, out
                    )
                else:
                    lowest, highest = _hand_back(trellis, forward, before, row, node, posterior, out)
                low, high = min(low, lowest), max(high, highest)
        row = before


@bare_inlined
def _hand_back_two_ways(
    trellis: _Trellis, arcs: _Arcs, forward: Array, before: _Row, node: int, posterior: float, out: _Results
) -> tuple[int, int]:
    """`_hand_back` for a node with one arc at most."""
    staying, arriving = _two_ways_in(trellis, arcs, forward, before, node)
    gap, source = abs(staying - arriving), arcs.first_sources[np.uintp(node)]
    likelier, other = (source, node) if arriving > staying else (node, source)
    share = 0.0
    if gap < 2 * _REACH:
        share = posterior / (1 + math.exp(np.float32(gap)))
        out.cells[np.uintp(before.cell + other - before.first)] += share
    out.cells[np.uintp(before.cell + likelier - before.first)] += posterior - share
    out.loops[np.uintp(node)] += share if arriving > staying else posterior - share
    if len(out.arcs) and source != node:
        out.arcs[trellis.arc_offsets[node]] += posterior - share if arriving > staying else share
    return min(node, source), max(node, source)


@bare_inlined
def _hand_back(
    trellis: _Trellis, forward: Array, before: _Row, row: _Row, node: int, posterior: float, out: _Results
) -> tuple[int, int]:
    """Divide a cell's posterior among its predecessors. Returns the lowest and the highest of them."""
    total = _look_up(forward, row, node) - trellis.scores[row.cell + node - row.first]
    # The likeliest predecessor takes what rounding leaves, so that no probability leaks over many frames.
    left, likeliest, largest_share, lowest, highest = float(posterior), node, 0.0, node, node
    for arc in range(trellis.arc_offsets[node] - 1, trellis.arc_offsets[node + 1]):
        is_loop = arc < trellis.arc_offsets[node]
        source = node if is_loop else trellis.arc_sources[arc]
        weight = trellis.loop[node] if is_loop else trellis.arc_weights[arc]
        log_share = _look_up(forward, before, source) + weight - total
        if log_share > -2 * _REACH:
            share = posterior * math.exp(np.float32(log_share))
            out.cells[before.cell + source - before.first] += share
            out.loops[node] += share * is_loop
            if len(out.arcs) and not is_loop:
                out.arcs[arc] += share
            left, lowest, highest = left - share, min(lowest, source), max(highest, source)
            if share > largest_share:
                likeliest, largest_share = source, share
    out.cells[before.cell + likeliest - before.first] += left
    return lowest, highest
