"""The time-synchronous Viterbi beam search.

In each frame, paths take their transitions and are pruned by their promise: the score so far, with the
lookahead of the language model and of the sound to come. Only then are the tied states that they reach
scored.
"""

from enum import IntEnum

import numpy as np

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.model.emissions import FrameScorer, score_wanted
from tiedstate.ops.compiled import LOG_ZERO, largest
from tiedstate.search.beam.active import FULL, admit, close_up
from tiedstate.search.beam.expansion import cross_word_ends, descend, leave_hmms
from tiedstate.search.beam.pruning import count_above, cutoff_of, widening_for
from tiedstate.search.beam.tokens import add_emissions, take_transitions, want_states
from tiedstate.search.beam.workspace import Limits, Network, Workspace

# A dead HMM costs little to carry, and an arrival often revives it, so they go only once they are many.
_MIN_SHARE_ALIVE = 0.5


class Stop(IntEnum):
    FRAMES_DONE = 0
    HMMS_FULL = 1
    WORD_ENDS_FULL = 2
    NO_PATH = 3


@bare_kernel
def advance(
    network: Network, limits: Limits, space: Workspace, scorer: FrameScorer, frames: Array, outlooks: Array
) -> Stop:
    """Search through some more frames, or stop before the first that cannot be done.

    Args:
        frames: as the scorer reads them.
        outlooks: their acoustic lookahead, (frames, states per phone, phones).
    """
    tree, entries = network.tree, network.lookahead.entries
    status, active, tokens, crossings = space.status[0], space.active, space.tokens, space.crossings
    alive = 0
    for row in range(len(frames)):
        if alive < _MIN_SHARE_ALIVE * status.hmms:
            status.hmms = close_up(active, tokens, status.hmms, crossings.leavers)
        word_ends, outlook = status.word_ends, outlooks[row]
        if word_ends + status.hmms > len(space.word_ends):
            return Stop.WORD_ENDS_FULL

        take_transitions(tokens, active, status.hmms, outlook)
        peaks = active.peaks[: status.hmms]
        best = largest(peaks)
        widening = widening_for(peaks, best, limits.beam, limits.min_active, space.histogram)
        cutoff = cutoff_of(peaks, best, widening * limits.beam, limits.max_active, space.histogram)
        bars = cutoff, limits.language_weight

        endings = crossings.leaving_scores[: leave_hmms(tree.nodes, entries, space, cutoff)]
        word_cutoff = cutoff_of(
            endings, largest(endings), widening * limits.word_beam, limits.max_word_ends, space.histogram
        )
        cross_word_ends(network, limits, space, outlook[0], (len(endings), word_cutoff, cutoff))
        descend(entries, status, crossings, outlook[0], bars)
        arrivals = crossings.arrivals[: status.arrivals]
        count = admit(tree, (active, tokens, status.hmms), arrivals, outlook[0], bars)
        if count == FULL or max(status.departures, status.arrivals) > len(active.hmms):
            status.word_ends = word_ends
            return Stop.HMMS_FULL
        alive = count_above(active.peaks[:count], cutoff)
        if not alive:
            return Stop.NO_PATH

        want_states(tokens, count, cutoff, scorer.wanted)
        score_wanted(scorer, frames[row])
        shift = best if best > LOG_ZERO else np.float32(0.0)
        add_emissions(tokens, count, scorer.scores, shift)
        status.hmms, status.frame, status.offset = count, status.frame + 1, status.offset + shift
        status.hmms_advanced += alive
    return Stop.FRAMES_DONE
