"""The time-synchronous Viterbi beam search.

In each frame, paths take their transitions and are pruned. A path's pruning score is its score so far, plus
the language-model lookahead and the acoustic lookahead. Then the survivors' tied states are scored.
"""

from enum import IntEnum

import numpy as np

from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.model.emissions import FrameScorer, score_wanted
from tiedstate.ops.compiled import LOG_ZERO, largest
from tiedstate.search.beam.active import FULL, admit, compact
from tiedstate.search.beam.expansion import cross_word_ends, descend, leave_hmms
from tiedstate.search.beam.pruning import count_above, cutoff_of, widening_for
from tiedstate.search.beam.tokens import (
    add_emissions,
    find_exits,
    take_other_arcs,
    take_transitions,
    want_states,
)
from tiedstate.search.beam.workspace import Limits, Network, Pruning, Workspace

# A dead HMM costs little to carry, and an arrival often revives it, so they go only once they are many.
_MIN_FRACTION_ALIVE = 0.5


class Stop(IntEnum):
    FRAMES_DONE = 0
    HMMS_FULL = 1
    WORD_ENDS_FULL = 2
    NO_PATH = 3


@bare_kernel
def advance(
    network: Network,
    limits: Limits,
    space: Workspace,
    scorer: FrameScorer,
    frames: Array,
    am_lookaheads: Array,
) -> Stop:
    """Search through some more frames, or stop before the first that cannot be done.

    Args:
        frames: as the scorer reads them.
        am_lookaheads: their acoustic lookahead, (frames, states per phone, phones).
    """
    tree, entries = network.tree, network.lookahead.entries
    status, active, tokens, crossings = space.status[0], space.active, space.tokens, space.crossings
    alive = 0
    for row in range(len(frames)):
        if alive < _MIN_FRACTION_ALIVE * status.hmms:
            status.hmms = compact(active, tokens, status.hmms, crossings.exits)
        word_ends, am_lookahead = status.word_ends, am_lookaheads[row]
        if word_ends + status.hmms > len(space.word_ends):
            return Stop.WORD_ENDS_FULL

        take_transitions(tokens, active, status.hmms, am_lookahead)
        if len(tree.branches.arcs) and status.frame:  # the start is no HMM, and its way out is set
            take_other_arcs(tree.branches, tokens, active, status.hmms, am_lookahead)
            find_exits(tree.branches, tokens, active, status.hmms, space.exits)
        best_scores = active.best_scores[: status.hmms]
        best = largest(best_scores)
        widening = widening_for(best_scores, best, limits.beam, limits.min_active, space.histogram)
        cutoff = cutoff_of(best_scores, best, widening * limits.beam, limits.max_active, space.histogram)
        _at_entry(tree.branches.entries, am_lookahead, space.entering)
        pruning = Pruning(cutoff, limits.language_weight, space.entering)

        endings = crossings.exit_scores[: leave_hmms(tree.nodes, entries, space, cutoff)]
        word_cutoff = cutoff_of(
            endings, largest(endings), widening * limits.word_beam, limits.max_word_ends, space.histogram
        )
        cross_word_ends(network, limits, space, pruning, len(endings), word_cutoff)
        descend(entries, space, pruning)
        count = admit(tree, space, pruning, am_lookahead)
        if count == FULL or max(status.departures, status.arrivals) > len(active.hmms):
            status.word_ends = word_ends
            return Stop.HMMS_FULL
        alive = count_above(active.best_scores[:count], cutoff)
        if not alive:
            return Stop.NO_PATH

        want_states(tokens, count, cutoff, scorer.wanted)
        score_wanted(scorer, frames[row])
        shift = best if best > LOG_ZERO else np.float32(0.0)
        add_emissions(tokens, count, cutoff, scorer.scores, shift)
        status.hmms, status.frame, status.offset = count, status.frame + 1, status.offset + shift
        status.hmms_advanced += alive
    return Stop.FRAMES_DONE


@bare_inlined
def _at_entry(entries: Array, am_lookahead: Array, best: Array) -> None:
    """Fill `best`, (phones,), with the acoustic lookahead of entering each phone."""
    for phone in range(len(best)):
        best[phone] = am_lookahead[0, phone]
    for phone in range(len(entries)):
        best[phone] = LOG_ZERO
        for state in range(len(am_lookahead)):
            best[phone] = max(best[phone], entries[phone, state] + am_lookahead[state, phone])
