"""Each boundary moves to where the recording itself changes from the one sound to the other.

A model's states may have learnt any part of a transition, and its deltas reach well into a pause, so its
boundaries have steady biases. Here each side of a boundary is described by nothing but the mean of its own
cepstra, without deltas. A frame's place on the line from the left mean to the right one is the evidence for
its side, the model's boundary is the prior, and the new boundary is the posterior mean.
"""

import math

import numpy as np

from tiedstate.align.boundaries import Boundaries
from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.corpus.utterance import Seconds
from tiedstate.ops.compiled import dot

_CONTEXT: Seconds = 0.05  # on either side, over which the means are taken
_PAUSE_CONTEXT: Seconds = 0.15  # at the edge of a pause, since speech fades slowly
_DEVIATION: Seconds = 0.02  # of the prior
_EVIDENCE = 300.0  # the log-likelihood ratio of a second of frames that lie a whole line from its middle
# Of the line. In a log spectrum, the least speech in a window outweighs the silence in the rest of it.
_TOWARDS_SPEECH = 0.1
_REACH = 3.0  # deviations
_MAX_MOVE = 0.4  # of the phone or pause that a boundary moves into; under a half, so that none vanishes
_MAX_SHIFT: Seconds = 0.01  # between two phones, where a larger change may be a stop's own burst
_SAMPLED_FRAMES = 4096
_DECIMALS = 6  # of a frame, to which a phone's end and the next one's start agree
_TINY = 1e-12


def at_change_points(found: Boundaries, cepstra: Array, frame_seconds: Seconds) -> Boundaries:
    """`cepstra` is (frames, dims). A boundary at either end of the utterance stays there."""
    times = np.clip([found.starts, found.ends], 0, len(cepstra)).round(_DECIMALS)
    edges, places = np.unique(np.append([0, len(cepstra)], times), return_inverse=True)
    starts, ends = places[2:].reshape(2, -1)
    onsets = np.bincount(starts, minlength=len(edges)) - np.bincount(ends, minlength=len(edges))
    moved = _moved(cepstra, _precisions(cepstra), edges, onsets, frame_seconds)
    return found._replace(starts=moved[starts], ends=moved[ends])


def _precisions(cepstra: Array) -> Array:
    """Weights under which each column changes as much across two frames, whatever its scale: (dims,)."""
    step = 1 + len(cepstra) // _SAMPLED_FRAMES
    changes = cepstra[2::step].astype(np.float64) - cepstra[:-2:step]
    return np.asarray(1 / ((changes**2).sum(axis=0) + _TINY))


@kernel
def _moved(cepstra: Array, precisions: Array, edges: Array, onsets: Array, frame_seconds: float) -> Array:
    """The new place of each edge.

    Args:
        edges: in frames, ascending from zero to the number of frames, (edges,).
        onsets: 1 where a pause ends, -1 where one starts, and 0 between two phones, (edges,).
    """
    moved, deviation, direction = edges.copy(), _DEVIATION / frame_seconds, np.empty(len(precisions))
    for index in range(1, len(edges) - 1):
        before, edge, after = edges[index - 1], edges[index], edges[index + 1]
        context = (_PAUSE_CONTEXT if onsets[index] else _CONTEXT) / frame_seconds
        length, middle = _TINY, 0.0
        for dim in range(len(direction)):
            left = _mean(cepstra, dim, max(before, edge - context), edge)
            right = _mean(cepstra, dim, edge, min(after, edge + context))
            direction[dim] = (right - left) * precisions[dim]
            length += direction[dim] * (right - left)
            middle += direction[dim] * (left + right) / 2
        threshold = middle / length + _TOWARDS_SPEECH * onsets[index]

        earliest = edge - min(_MAX_MOVE * (edge - before), _REACH * deviation)
        latest = edge + min(_MAX_MOVE * (after - edge), _REACH * deviation)
        first, evidence, expected, log_total = int(earliest + 0.5), 0.0, 0.0, -math.inf
        for cut in range(first, int(latest + 0.5) + 1):
            if cut > first:  # one more frame lies on the left
                rightness = dot(cepstra[cut - 1], direction) / length - threshold
                evidence -= _EVIDENCE * frame_seconds * rightness
            log_posterior = evidence - 0.5 * ((cut - edge) / deviation) ** 2
            log_total = np.logaddexp(log_total, log_posterior)
            expected += math.exp(log_posterior - log_total) * (cut - expected)  # a running mean
        limit = math.inf if onsets[index] else _MAX_SHIFT / frame_seconds
        moved[index] = min(max(expected, earliest, edge - limit), latest, edge + limit)
    return moved


@inlined
def _mean(cepstra: Array, dim: int, start: float, end: float) -> float:
    """Of the frames from `start` to `end`, of which the first and last may count in part."""
    total = 0.0
    for frame in range(int(start), math.ceil(end)):
        total += (min(frame + 1, end) - max(frame, start)) * cepstra[frame, dim]
    return total / (end - start)
