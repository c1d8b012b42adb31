"""Beam and histogram pruning."""

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.search.compiled import piece
from tiedstate.search.workspace import HISTOGRAM_BINS


@piece
def cutoff_of(scores: Array, best: np.float32, beam: np.float32, cap: int, histogram: Array) -> np.float32:
    """The score to exceed, to be within the beam and among about the `cap` best."""
    cutoff = best - beam
    if len(scores) <= cap:
        return cutoff
    lowest = best
    for score in scores:
        lowest = min(lowest, score if score > cutoff else best)
    width = max((best - lowest) / np.float32(HISTOGRAM_BINS - 1), np.float32(1e-3))
    histogram[:] = 0
    for score in scores:
        if score > cutoff:
            histogram[min(np.uint32((best - score) / width), HISTOGRAM_BINS - 1)] += 1
    kept = 0
    for index in range(HISTOGRAM_BINS):
        kept += histogram[index]
        if kept > cap:
            return max(cutoff, best - width * np.float32(max(index, 1)))
    return cutoff
