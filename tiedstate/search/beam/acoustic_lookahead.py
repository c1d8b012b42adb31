"""Acoustic lookahead: how well the frames to come suit each state of each phone.

A backward Viterbi pass through a loop of context-independent phones gives the best score from each state on.
Its distance from the frame's best is the lookahead. It is rough, so it only prunes and never enters a path's
score.
"""

import functools

import numpy as np
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.model.emissions import PhoneScorer
from tiedstate.model.transitions import HmmTopology
from tiedstate.ops.compiled import largest

HORIZON = 24  # frames; the pass has forgotten where it began long before
_UNUSED = np.float32(-1e30)  # a state that its phone lacks
_PHONE_CHANGE = np.float32(-3.0)


def acoustic_lookahead(
    scorer: PhoneScorer, frames: Tensor, weight: float, hmms: HmmTopology | None = None
) -> Array:
    """The weighted lookahead of some frames, which is at most zero: (frames, states per phone, phones)."""
    scores = scorer.score_phones(frames.detach().cpu()).contiguous().numpy()
    if hmms and hmms.mask and scores.shape[1:] == hmms.shape[1::-1]:
        _pass_along_arcs(
            scores.reshape(len(scores), hmms.arcs[:, 1:, 0].size),
            *_arcs_of(hmms),
            np.empty((2, hmms.arcs[:, 1:, 0].size + 1), np.float32),
        )
    else:
        _backward_pass(scores)
    scores *= np.float32(weight)
    return scores


@bare_kernel
def _backward_pass(logs: Array) -> None:
    """Turn the scores of phone states into their lookahead, in place."""
    frames, states, phones = logs.shape
    entering = np.float32(0.0)
    for frame in range(frames - 1, -1, -1):
        best = np.float32(-np.inf)
        for state in range(states):
            for phone in range(phones):
                if frame < frames - 1:
                    moving = logs[frame + 1, state + 1, phone] if state < states - 1 else entering
                    logs[frame, state, phone] += max(logs[frame + 1, state, phone], moving)
                best = max(best, logs[frame, state, phone])
        entering = np.float32(-np.inf)
        for state in range(states):
            for phone in range(phones):
                logs[frame, state, phone] -= best
        for phone in range(phones):
            entering = max(entering, logs[frame, 0, phone] + _PHONE_CHANGE)


@functools.lru_cache(maxsize=8)
def _arcs_of(hmms: HmmTopology) -> tuple[Array, Array, Array]:
    """Sources, targets and entries, as state × phones + phone. The target after the last leaves the phone."""
    count = hmms.shape[0]
    phones, sources, targets = hmms.arcs[:, 1:].nonzero()
    entered, states = hmms.arcs[:, 0, :-1].nonzero()
    places = (
        sources * count + phones,
        np.minimum(targets * count + phones, hmms.shape[1] * count),
        states * count + entered,
    )
    return tuple(own.astype(np.uint32) for own in places)  # type: ignore[return-value]


@bare_kernel
def _pass_along_arcs(logs: Array, sources: Array, targets: Array, entries: Array, room: Array) -> None:
    """`_backward_pass` for any HMMs. `logs` is (frames, phone states), `room` scratch of (2, one more)."""
    after, onward = room[0], room[1]
    after.fill(0)
    for frame in range(len(logs) - 1, -1, -1):
        row = logs[frame]
        onward.fill(_UNUSED)
        for arc in range(len(sources)):
            onward[sources[arc]] = max(onward[sources[arc]], after[targets[arc]])
        for place in range(len(row)):
            row[place] += onward[place]
        best = largest(row)
        for place in range(len(row)):
            after[place] = row[place] = row[place] - best
        after[-1] = _UNUSED
        for place in entries:
            after[-1] = max(after[-1], row[place] + _PHONE_CHANGE)
