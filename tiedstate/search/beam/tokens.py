"""Viterbi's step inside the active HMMs, a vector of them at a time.

The last vector runs past the active HMMs into spare ones, whose results nothing reads.
"""

import numpy as np

from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.ops import lanes
from tiedstate.ops.compiled import LOG_ZERO
from tiedstate.ops.lanes import LANES
from tiedstate.search.beam.workspace import Active, Exits, Tokens
from tiedstate.search.network.hmms import Branches


@bare_inlined
def take_transitions(tokens: Tokens, active: Active, count: int, am_lookahead: Array) -> None:
    """Fill the next scores and the pruning scores. `am_lookahead` is (states per phone, phones)."""
    states, capacity = tokens.scores.shape
    for index in range(0, count, LANES):
        best = entering = inherited = lanes.splat(LOG_ZERO)
        for state in range(states):
            place = state * capacity + index
            scores, own = lanes.load(tokens.scores, place), lanes.load(tokens.backpointers, place)
            looping = lanes.add(scores, lanes.load(tokens.self_loops, place))
            next_scores = lanes.maximum(entering, looping)
            pruning_scores = lanes.add(next_scores, lanes.gather(am_lookahead[state], active.phones, index))
            lanes.store(tokens.next_scores, place, next_scores)
            lanes.store(tokens.next_backpointers, place, lanes.if_above(entering, looping, inherited, own))
            lanes.store(tokens.pruning_scores, place, pruning_scores)
            best = lanes.maximum(pruning_scores, best)
            entering, inherited = lanes.add(scores, lanes.load(tokens.forwards, place)), own
        lanes.store(active.best_scores, index, best)


@bare_inlined
def take_other_arcs(
    branches: Branches, tokens: Tokens, active: Active, count: int, am_lookahead: Array
) -> None:
    """After `take_transitions`, the skips and the arcs that point backward, an HMM at a time."""
    for place in range(count):
        index = np.uint32(place)
        own = branches.arc_ranges[active.hmms[index].branch]
        for number in range(own.first, own.exits):
            arc = branches.arcs[number]
            score = tokens.scores[arc.source, index] + arc.weight
            acoustic = am_lookahead[arc.target, active.phones[index]]
            enter(tokens, active, arc.target, index, score, acoustic, tokens.backpointers[arc.source, index])


@bare_inlined
def enter(
    tokens: Tokens,
    active: Active,
    state: int,
    index: np.uint32,
    score: np.float32,
    acoustic: np.float32,
    backpointer: int,
) -> None:
    """A path reaches one state of an HMM in this frame, and stays if it is the best there."""
    if score > tokens.next_scores[state, index]:
        tokens.next_scores[state, index] = score
        tokens.next_backpointers[state, index] = backpointer
        tokens.pruning_scores[state, index] = score + acoustic
        active.best_scores[index] = max(active.best_scores[index], score + acoustic)


@bare_kernel
def find_exits(branches: Branches, tokens: Tokens, active: Active, count: int, exits: Exits) -> None:
    """For HMMs that are not plain chains."""
    for index in range(count):
        own, best, state = branches.arc_ranges[active.hmms[index].branch], LOG_ZERO, np.uint16(0)
        for number in range(own.exits, own.stop):
            arc = branches.arcs[number]
            score = tokens.scores[arc.source, index] + arc.weight
            if score > best:
                best, state = score, arc.source
        exits.scores[index], exits.backpointers[index] = best, tokens.backpointers[state, index]


@bare_inlined
def want_states(tokens: Tokens, count: int, cutoff: np.float32, wanted: Array) -> None:
    """Mark the tied states of the tokens within the beam. The others mark the spare place at the end."""
    spare = np.uint32(len(wanted) - 1)
    for state in range(len(tokens.scores)):
        pruning_scores, tied_states = tokens.pruning_scores[state], tokens.tied_states[state]
        marks = tokens.backpointers[state]  # free until `add_emissions` fills it
        for index in range(count):
            tied = tied_states[index]
            marks[index] = tied if pruning_scores[index] > cutoff else spare
        for index in range(count):
            wanted[np.uint32(marks[index])] = True


@bare_inlined
def add_emissions(
    tokens: Tokens, count: int, cutoff: np.float32, emissions: Array, shift: np.float32
) -> None:
    """The next scores become the scores, and those outside the beam log zero."""
    states, capacity = tokens.scores.shape
    cutoffs, shifts, zeros = lanes.splat(cutoff), lanes.splat(shift), lanes.splat(LOG_ZERO)
    for state in range(states):
        for place in range(state * capacity, state * capacity + count, LANES):
            scores = lanes.subtract(lanes.load(tokens.next_scores, place), shifts)
            scores = lanes.add(scores, lanes.gather(emissions, tokens.tied_states, place))
            pruning_scores = lanes.load(tokens.pruning_scores, place)
            lanes.store(tokens.scores, place, lanes.if_above(pruning_scores, cutoffs, scores, zeros))
            lanes.store(tokens.backpointers, place, lanes.load(tokens.next_backpointers, place))
