"""Log densities of listed Gaussians in one frame."""

from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_inlined
from tiedstate.ops import lanes
from tiedstate.ops.compiled import LOG_ZERO, prefetch
from tiedstate.ops.lanes import LANES

_PREFETCH_DISTANCE = 8  # Gaussians, which is about as long as one takes to come from memory


class Gaussians(NamedTuple):
    """log N(x) = normaliser − Σ (scale · x + shift)², with the dimensions padded to whole vectors.

    Attributes:
        terms: a vector of scales, then a vector of shifts, (gaussians, vectors, 2, LANES).
    """

    dims: int
    terms: Array
    normalisers: Array


@bare_inlined
def _add_squares(
    terms: Array, frame: Array, gaussian: np.uint32, vector: int, sums: lanes.Lanes
) -> lanes.Lanes:
    place = (gaussian * terms.shape[1] + vector) * 2 * LANES
    scale, shift = lanes.load(terms, place), lanes.load(terms, place + LANES)
    deviation = lanes.multiply_add(lanes.load(frame, vector * LANES), scale, shift)
    return lanes.multiply_add(deviation, deviation, sums)


@bare_inlined
def prefetch_terms(gaussians: Gaussians, gaussian: np.uint32) -> None:
    vectors = gaussians.terms.shape[1]
    for vector in range(vectors):
        prefetch(gaussians.terms, (gaussian * vectors + vector) * 2 * LANES)


@bare_inlined
def compute_all(gaussians: Gaussians, frame: Array, members: Array, logs: Array) -> None:
    """Four at a time, so that their loads overlap. The last few go one by one."""
    terms, zero = gaussians.terms, lanes.splat(np.float32(0.0))
    whole = len(members) - len(members) % 4
    for index in range(0, whole, 4):
        for upcoming in members[index + _PREFETCH_DISTANCE : index + _PREFETCH_DISTANCE + 4]:
            prefetch_terms(gaussians, upcoming)
        four, a, b, c, d = members[index : index + 4], zero, zero, zero, zero
        for vector in range(terms.shape[1]):
            a = _add_squares(terms, frame, four[0], vector, a)
            b = _add_squares(terms, frame, four[1], vector, b)
            c = _add_squares(terms, frame, four[2], vector, c)
            d = _add_squares(terms, frame, four[3], vector, d)
        logs[index], logs[index + 1] = lanes.total(a), lanes.total(b)
        logs[index + 2], logs[index + 3] = lanes.total(c), lanes.total(d)
    for index in range(whole, len(members)):
        sums = zero
        for vector in range(terms.shape[1]):
            sums = _add_squares(terms, frame, members[index], vector, sums)
        logs[index] = lanes.total(sums)
    for index in range(len(members)):
        logs[index] = gaussians.normalisers[members[index]] - logs[index]


@bare_inlined
def compute_top_n(
    gaussians: Gaussians, frame: Array, members: Array, logs: Array, top_n: Array, margin: np.float32
) -> tuple[int, int]:
    """Keep the members of one codebook that are among its best `len(top_n)` and near enough to its best.

    With a finite margin, a distance is abandoned as soon as it shows that its Gaussian is not.

    Args:
        members, logs: both are compacted in place.

    Returns:
        How many are kept, and how many distance components were computed.
    """
    terms = gaussians.terms
    best, threshold, kept, components = LOG_ZERO, LOG_ZERO, 0, 0
    top_n.fill(LOG_ZERO)
    for gaussian in members:
        log, sums, vectors = gaussians.normalisers[gaussian], lanes.splat(np.float32(0.0)), 0
        while vectors < terms.shape[1] and (log >= threshold or not vectors or margin == np.inf):
            sums = _add_squares(terms, frame, gaussian, vectors, sums)
            log, vectors = gaussians.normalisers[gaussian] - lanes.total(sums), vectors + 1
        components += min(vectors * LANES, gaussians.dims)
        if log >= threshold:
            members[kept], logs[kept], kept = gaussian, log, kept + 1
            best = max(best, log)
            threshold = max(best - margin, _insert(top_n, log))
    count = 0
    for index in range(kept):
        members[count], logs[count] = members[index], logs[index]
        count += logs[index] >= threshold
    return count, components


@bare_inlined
def _insert(top_n: Array, log: np.float32) -> np.float32:
    """Put a log among the top N, which descend, and return the least of them."""
    if not len(top_n):
        return LOG_ZERO
    place = len(top_n) - 1
    while place and top_n[place - 1] < log:
        top_n[place], place = top_n[place - 1], place - 1
    top_n[place] = log
    return np.float32(top_n[-1])
