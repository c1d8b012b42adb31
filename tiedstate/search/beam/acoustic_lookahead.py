"""Acoustic lookahead: how well the frames to come suit each state of each phone.

A backward Viterbi pass through a loop of context-independent phones gives the best score from each state on.
Its distance from the frame's best is the lookahead. It is rough, so it only prunes and never enters a path's
score.
"""

import numpy as np
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.model.emissions import PhoneScorer

HORIZON = 24  # frames; the pass has forgotten where it began long before
_PHONE_CHANGE = np.float32(-3.0)


def acoustic_lookahead(scorer: PhoneScorer, frames: Tensor, weight: float) -> Array:
    """The weighted lookahead of some frames, which is at most zero: (frames, states per phone, phones)."""
    scores = scorer.score_phones(frames.detach().cpu()).contiguous().numpy()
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
