"""Beam and histogram pruning."""

import numpy as np

from tiedstate.base.jit import Array, bare_inlined
from tiedstate.ops.compiled import LOG_ZERO

_MAX_WIDENING = np.float32(2.0)


@bare_inlined
def count_above(scores: Array, cutoff: np.float32) -> int:
    count = 0
    for index in range(len(scores)):
        count += scores[index] > cutoff
    return count


@bare_inlined
def cutoff_of(
    scores: Array, best: np.float32, beam: np.float32, max_count: int, histogram: Array
) -> np.float32:
    """The score to exceed, to be within the beam and among about the `max_count` best."""
    cutoff, last_bin = best - beam, np.float32(len(histogram) - 1)
    if len(scores) <= max_count or count_above(scores, cutoff) <= max_count:
        return cutoff
    lowest = cutoff
    if cutoff == LOG_ZERO:
        lowest = best
        for score in scores:
            lowest = score if LOG_ZERO < score < lowest else lowest
    width = max((best - lowest) / last_bin, np.float32(1e-3))
    histogram.fill(0)
    for score in scores:
        histogram[np.uint32(min((best - score) / width, last_bin))] += 1
    kept = 0
    for index in range(len(histogram)):
        kept += histogram[index]
        if kept > max_count:
            return max(cutoff, best - width * np.float32(max(index, 1)))
    return cutoff


@bare_inlined
def widening_for(
    scores: Array, best: np.float32, beam: np.float32, min_count: int, histogram: Array
) -> np.float32:
    """The factor by which the beam must grow to hold about `min_count` scores."""
    if not best - beam > LOG_ZERO or count_above(scores, best - beam) >= min_count:
        return np.float32(1.0)
    return max(
        (best - cutoff_of(scores, best, _MAX_WIDENING * beam, min_count, histogram)) / beam, np.float32(1.0)
    )
