"""A coarse alignment: a rough path through a long recording, for the banded passes to refine.

It is a Viterbi search over the transcript's chain, scored by the phone-level model, in steps of a phone's
shortest length. That is cheap enough to need no beam, which a long pause or untranscribed speech would lead
astray. It keeps no back-pointers, only how far each path has come since the last of regular checkpoints.
"""

import numpy as np
from torch import Tensor

from tiedstate.align.long_audio.chain import Chain, in_steps
from tiedstate.base.jit import Array, kernel
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import phone_scores
from tiedstate.model.tying import FIRST_SPEECH_PHONE, SILENCE_PHONE
from tiedstate.ops import Mixtures

_Pair = tuple[Array, Array]

LONG_FRAMES = 4500  # an utterance with more gets a coarse alignment

_WINDOW = 16_384  # states searched around the diagonal, which is some ten minutes of speech either way
STEPS_PER_CHECKPOINT = 16
# Log densities a frame, below that of the best phone.
_FILLER_SCORE, _WORST_SCORE = -4.0, -15.0
# Without it, single words would be strewn over untranscribed speech, wherever they happen to fit.
_PAUSE_COST = 16.0


def coarse_alignment(
    frames: Tensor, spellings: FlatTranscripts, utterance: int, model: AcousticModel, monophones: Mixtures
) -> Array:
    """A node of the utterance's topology for each of its frames, (frames,). It need not be a path."""
    chain, counts = Chain.of(spellings, utterance), model.hmm_topology.state_counts
    stride = max(
        min(int(counts[FIRST_SPEECH_PHONE:].max()), len(frames) // (len(chain.phones) - len(chain.pauses))), 1
    )
    scores = in_steps(phone_scores(frames, monophones, len(model.phones)), stride)
    scores = (scores - scores.amax(dim=1, keepdim=True)).clamp(min=_WORST_SCORE)
    scores[:, :FIRST_SPEECH_PHONE].clamp_(min=_FILLER_SCORE)
    states = checkpoints(scores.numpy(), chain, _WINDOW)
    steps = np.minimum(np.arange(len(states)) * STEPS_PER_CHECKPOINT, len(scores))

    tokens = build_topology(spellings, np.array([utterance]), model.hmm_topology).tokens
    pause_nodes = np.flatnonzero(tokens == NONE)[counts[SILENCE_PHONE] // 2 :: counts[SILENCE_PHONE]]
    nodes = np.interp(states, chain.pauses, pause_nodes)
    path: Array = np.interp(np.arange(len(frames)), steps * stride, nodes).round().astype(np.int32)
    return path


def checkpoints(scores: Array, chain: Chain, window: int) -> Array:
    """The state that the best path has reached at the start, at every checkpoint and at the end.

    Args:
        scores: (steps, phones)
    """
    width = min(window, len(chain.phones))
    steps = np.arange(0, len(scores), STEPS_PER_CHECKPOINT) + STEPS_PER_CHECKPOINT // 2
    firsts = (steps * len(chain.phones) // len(scores) - width // 2).clip(0, len(chain.phones) - width)
    advances = np.empty((len(firsts), width), np.uint8)
    weights = np.stack([np.zeros(len(chain.phones), np.float32), chain.skips()])
    weights[0, chain.pauses] = -_PAUSE_COST
    totals = _search(scores, chain.phones.astype(np.uint32), weights, firsts, advances)
    states = [len(totals) - 2 + int(totals[-2:].argmax())]
    for first, row in zip(firsts[::-1], advances[::-1], strict=True):
        states.append(max(states[-1] - int(row[min(max(states[-1] - first, 0), width - 1)]), 0))
    return np.array(states[::-1])


@kernel
def _search(scores: Array, phones: Array, weights: Array, firsts: Array, advances: Array) -> Array:
    """Fill `advances`, (checkpoints, width), and return each state's last score.

    `weights` are those of walking into a state from the one before and of leaping over that one, (2, states).
    """
    width = advances.shape[1]
    totals = np.full(2 + len(phones), -np.inf, np.float32)  # two cells before the first state
    totals[2] = 0
    paths, moved = np.empty((2, 2 + width), np.float32), np.empty((2, 2 + width), np.int32)
    for checkpoint, first in enumerate(firsts):
        paths[0] = totals[first : first + 2 + width]
        begin = checkpoint * STEPS_PER_CHECKPOINT
        rows, arcs = scores[begin : begin + STEPS_PER_CHECKPOINT], (weights[0, first:], weights[1, first:])
        now = take_steps(rows, phones[first : first + width], arcs, paths, moved)
        peak = paths[now].max()  # taken off, for the sake of float32
        for state in range(width):
            totals[first + 2 + state] = paths[now, 2 + state] - peak
            advances[checkpoint, state] = moved[now, 2 + state]
    return totals[2:]


@kernel
def take_steps(scores: Array, phones: Array, arcs: _Pair, paths: Array, moved: Array) -> int:
    """Go on from the first row of `paths`, and return which of its two rows has the result.

    Args:
        scores: (steps, phones)
        phones: of the states that are searched, (width,).
        paths, moved: each state's score, and how far its path has come. Both have two cells before the first.
    """
    emissions, now = np.empty(len(phones), np.float32), 0
    paths[:, :2], moved[0, : 2 + len(phones)] = -np.inf, 0
    for row in scores:
        for state in range(len(phones)):
            emissions[state] = row[phones[state]]
        _step(emissions, arcs, (paths[now], moved[now]), (paths[1 - now], moved[1 - now]))
        now = 1 - now
    return now


@kernel
def _step(emissions: Array, arcs: _Pair, before: _Pair, after: _Pair) -> None:
    (steps, skips), (paths, moved), (new_paths, new_moved) = arcs, before, after
    for state in range(len(emissions)):
        loop, step, skip = paths[state + 2], paths[state + 1] + steps[state], paths[state] + skips[state]
        looped, walked, leapt = moved[state + 2], np.int32(moved[state + 1] + 1), np.int32(moved[state] + 2)
        best, distance = (step, walked) if step > loop else (loop, looped)
        new_paths[state + 2] = (skip if skip > best else best) + emissions[state]
        new_moved[state + 2] = leapt if skip > best else distance
