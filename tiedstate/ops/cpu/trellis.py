"""Forward-backward and Viterbi inside a band.

The forward pass is α_t(j) = b_t(j) + ⊕_i (α_{t-1}(i) + a_ij), where ⊕ is log-sum-exp or max. The backward
pass needs no β. It hands each cell's posterior to its predecessors in proportion to α_{t-1}(i) + a_ij, and
so visits only the few cells that have any.
"""

import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel, piece
from tiedstate.base.threads import parallel_map
from tiedstate.ops.trellis import Band, Graphs, Posteriors

_NEGLIGIBLE = 1e-9
_REACH, _STEPS = 16, 256
# log(1 + e^-d) up to d = _REACH, then zero. Interpolated, it is right to 5e-7.
_SOFTPLUS = np.append(np.log1p(np.exp(-np.arange(_REACH * _STEPS) / _STEPS)), [0, 0]).astype(np.float32)


class _Trellis(NamedTuple):
    scores: Array
    start: Array
    final: Array
    loop: Array
    arc_offsets: Array
    arc_sources: Array
    arc_weights: Array
    first: Array
    offsets: Array


class _Results(NamedTuple):
    cells: Array
    occupancy: Array
    loops: Array
    path: Array


def traverse(scores: Tensor, graphs: Graphs, band: Band, best_only: bool) -> Posteriors:
    found = Posteriors.blank(scores, graphs, band)
    trellis = _Trellis(*(each.detach().numpy() for each in (scores, *graphs, band.first, band.cell_offsets)))
    results = _Results(*(each.numpy() for each in found[1:]))
    bounds = band.frame_offsets.tolist()

    def traverse_one(sequence: int) -> float:
        begin, end = bounds[sequence : sequence + 2]
        forward = np.empty(trellis.offsets[end] - trellis.offsets[begin])
        _forward(trellis, begin, end, best_only, forward)
        return _backward(trellis, begin, end, best_only, forward, results)

    found.log_likelihood.numpy()[:] = list(parallel_map(traverse_one, range(len(bounds) - 1)))
    return found


@piece
def _combine(a: float, b: float, best_only: bool) -> float:
    high = max(a, b)
    gap = abs(a - b)  # NaN for two log zeros, which fails the test below
    if best_only:
        return high
    place = (gap if gap < _REACH else _REACH) * _STEPS
    index = np.int64(place)
    below, above = _SOFTPLUS[np.uintp(index)], _SOFTPLUS[np.uintp(index + 1)]
    return high + below + (above - below) * (place - index)  # type: ignore[no-any-return]


@piece
def _row(trellis: _Trellis, frame: int, begin: int) -> tuple[int, int, int]:
    """A frame's first node, its number of cells, and where they start in the forward scores."""
    width = trellis.offsets[frame + 1] - trellis.offsets[frame]
    return trellis.first[frame], width, trellis.offsets[frame] - trellis.offsets[begin]


@piece
def _look_up(forward: Array, row: tuple[int, int, int], node: int) -> float:
    first, width, start = row
    return forward[np.uintp(start + node - first)] if np.uintp(node - first) < np.uintp(width) else -math.inf


@bare_kernel
def _forward(trellis: _Trellis, begin: int, end: int, best_only: bool, forward: Array) -> None:
    base, before = trellis.offsets[begin], _row(trellis, begin, begin)
    for cell in range(before[1]):
        forward[cell] = trellis.start[before[0] + cell] + trellis.scores[base + cell]
    for frame in range(begin + 1, end):
        first, width, start = _row(trellis, frame, begin)
        for node in range(first, first + width):
            total = _look_up(forward, before, node) + trellis.loop[np.uintp(node)]
            for arc in range(trellis.arc_offsets[np.uintp(node)], trellis.arc_offsets[np.uintp(node + 1)]):
                arriving = _look_up(forward, before, trellis.arc_sources[np.uintp(arc)])
                total = _combine(total, arriving + trellis.arc_weights[np.uintp(arc)], best_only)
            cell = start + node - first
            forward[np.uintp(cell)] = total + trellis.scores[np.uintp(base + cell)]
        before = (first, width, start)


@bare_kernel
def _backward(
    trellis: _Trellis, begin: int, end: int, best_only: bool, forward: Array, out: _Results
) -> float:
    base = trellis.offsets[begin]
    first, width, start = _row(trellis, end - 1, begin)
    total, peak, node = -math.inf, -math.inf, -1
    for cell in range(width):
        ending = forward[start + cell] + trellis.final[first + cell]
        total = _combine(total, ending, best_only)
        if ending > peak:
            peak, node = ending, first + cell
    if node < 0:
        return -math.inf
    _trace_back(trellis, begin, end, node, forward, out.path)

    if best_only:
        for frame in range(begin, end):
            node = out.path[frame]
            out.cells[trellis.offsets[frame] + node - trellis.first[frame]] = 1
            out.occupancy[node] += 1
            out.loops[node] += frame > begin and out.path[frame - 1] == node
        return total
    for cell in range(width):
        out.cells[base + start + cell] = math.exp(forward[start + cell] + trellis.final[first + cell] - total)
    for frame in range(end - 1, begin - 1, -1):
        first, width, start = _row(trellis, frame, begin)
        for cell in range(width):
            posterior = out.cells[np.uintp(base + start + cell)]
            if posterior > _NEGLIGIBLE:
                out.occupancy[first + cell] += posterior
                if frame > begin:
                    _hand_back(trellis, forward, begin, frame, first + cell, posterior, out)
    return total


@piece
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


@piece
def _hand_back(
    trellis: _Trellis, forward: Array, begin: int, frame: int, node: int, posterior: float, out: _Results
) -> None:
    first, _, start = _row(trellis, frame, begin)
    before, base = _row(trellis, frame - 1, begin), trellis.offsets[begin]
    cell, shift = start + node - first, base + before[2] - before[0]
    total = forward[cell] - trellis.scores[base + cell]
    # The likeliest predecessor takes what rounding leaves, so that no probability leaks over many frames.
    left, heir, heir_share = posterior, node, 0.0
    for arc in range(trellis.arc_offsets[node] - 1, trellis.arc_offsets[node + 1]):
        is_loop = arc < trellis.arc_offsets[node]
        source = node if is_loop else trellis.arc_sources[arc]
        weight = trellis.loop[node] if is_loop else trellis.arc_weights[arc]
        log_share = _look_up(forward, before, source) + weight - total
        if log_share > -2 * _REACH:
            share = posterior * math.exp(np.float32(log_share))
            out.cells[shift + source] += share
            out.loops[node] += share * is_loop
            left -= share
            if share > heir_share:
                heir, heir_share = source, share
    out.cells[shift + heir] += left
