"""Cutting a long recording and its transcript at sure pauses, into segments that align like sentences."""

import itertools
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.align.long_audio.anchors import Course, course, scaled_scores
from tiedstate.align.long_audio.chain import Chain, in_steps
from tiedstate.align.long_audio.coarse import LONG_FRAMES, STEPS_PER_CHECKPOINT
from tiedstate.base.jit import Array
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import phone_scores
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops import Mixtures

MAX_WORDS = 250  # of a segment in which unsaid words are sought, which takes arcs between all their pairs

_STEP_SECONDS = 0.03
_WORST_SCORE = -15.0
_QUIET = -0.4  # silence's scaled score in a pause
_MIN_PAUSE_STEPS = 4
# In checkpoints, of about half a second.
_SHORTEST, _LONGEST = 12, 50
_SURE_AFTER = 4  # a skip or the filler
_MARGIN = 12  # of the filler or a pause, which stays on either side for the finer search
_MARGIN_WORDS = 25  # likewise of a skipped passage


class Segment(NamedTuple):
    """Some frames of an utterance and some tokens of its transcript, both ascending.

    If it `has_unsaid_words`, a finer search has yet to tell just which they are.
    """

    frames: Array
    tokens: Array
    has_unsaid_words: bool = False


def segments_of(
    frames: Tensor, spellings: FlatTranscripts, utterance: int, model: AcousticModel, monophones: Mixtures
) -> list[Segment]:
    """`frames` is (frames, dims). Frames with no text, and words that were not said, are in no segment."""
    chain = Chain.of(spellings, utterance)
    stride = max(round(_STEP_SECONDS / model.front_end.frame_seconds), 1)
    scores = in_steps(phone_scores(frames, monophones, len(model.phones)), min(stride, len(frames)))
    scaled = scaled_scores((scores - scores.amax(dim=1, keepdim=True)).clamp(min=_WORST_SCORE).numpy(), chain)
    found = course(scaled, chain)

    # A word is said if the path moves through its middle.
    middles = (chain.pauses[:-1] + chain.pauses[1:]) / 2
    passing = np.searchsorted(found.lasts, middles).clip(max=len(found.lasts) - 1)
    is_said = (found.firsts[passing] < middles) & (middles <= found.lasts[passing])
    is_heard = _near(found.firsts < found.lasts, _MARGIN).repeat(stride * STEPS_PER_CHECKPOINT)
    is_heard = np.append(is_heard, is_heard[-1:].repeat(stride))[: len(frames)]
    is_listed = _near(is_said, _MARGIN_WORDS)

    cuts = [(0, 0), *((stride * step, token) for step, token in _cuts(found, scaled, chain))]
    segments = []
    for (start, first), (stop, last) in itertools.pairwise([*cuts, (len(frames), len(is_said))]):
        own = start + np.flatnonzero(is_heard[start:stop])
        said, listed = (first + np.flatnonzero(mask[first:last]) for mask in (is_said, is_listed))
        can_refine = len(own) <= LONG_FRAMES and len(listed) <= MAX_WORDS
        if len(said):
            segments.append(
                Segment(own, listed if can_refine else said, can_refine and len(listed) > len(said))
            )
    return segments


def _near(mask: Array, reach: int) -> Array:
    counts, places = np.append(0, mask.cumsum()), np.arange(len(mask))
    near: Array = counts[(places + reach + 1).clip(max=len(mask))] > counts[(places - reach).clip(min=0)]
    return near


def _cuts(found: Course, scores: Array, chain: Chain) -> list[tuple[int, int]]:
    """The step in the middle of each chosen pause, and the first token after it."""
    is_quiet = scores[:, SILENCE_PHONE] > _QUIET
    edges = np.flatnonzero(np.diff(is_quiet, prepend=False, append=False)).reshape(-1, 2)
    is_doubtful = found.waits | (found.firsts > np.append(0, found.lasts[:-1]))
    is_doubtful[-1] = True
    checkpoints = np.flatnonzero(np.isin(found.lasts, chain.pauses) & ~_near(is_doubtful, _SURE_AFTER))
    steps = (checkpoints + 1) * STEPS_PER_CHECKPOINT - 1
    checkpoints, steps = checkpoints[is_quiet[steps]], steps[is_quiet[steps]]
    starts, stops = edges[np.searchsorted(edges[:, 1], steps, side="right")].T
    # A quiet run may hold a faint word, which the path would have passed by one checkpoint and not the next.
    firsts = found.lasts[starts // STEPS_PER_CHECKPOINT]
    lasts = found.lasts[stops // STEPS_PER_CHECKPOINT - 1]
    is_pause = (stops - starts >= _MIN_PAUSE_STEPS) & (firsts == lasts)
    checkpoints, starts, stops = checkpoints[is_pause], starts[is_pause], stops[is_pause]
    merits = (stops - starts) / np.where(_near(is_doubtful, _MARGIN)[checkpoints], 10, 1)
    tokens = np.searchsorted(chain.pauses, found.lasts[checkpoints])
    clock = _near(found.firsts < found.lasts, _MARGIN).cumsum()

    times, cuts, reached = clock[checkpoints], [(0, 0)], 0
    while (first := np.searchsorted(times, reached + _SHORTEST)) < len(times):
        stop = max(np.searchsorted(times, reached + _LONGEST), first + 1)
        chosen = first + merits[first:stop].argmax()
        reached, middle = times[chosen], int(starts[chosen] + stops[chosen]) // 2
        if middle > cuts[-1][0] and tokens[chosen] > cuts[-1][1]:
            cuts.append((middle, int(tokens[chosen])))
    return cuts[1:]
