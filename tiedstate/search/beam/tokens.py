"""Viterbi's step inside the active HMMs.

Each loop has no branch and writes few arrays, which is what the compiler needs to vectorise it.
"""

import numpy as np

from tiedstate.base.jit import Array, piece
from tiedstate.ops.compiled import LOG_ZERO
from tiedstate.search.beam.workspace import Active, Tokens


@piece
def take_transitions(tokens: Tokens, active: Active, count: int, am_lookahead: Array) -> None:
    """Fill the next scores and the pruning scores. `am_lookahead` is (states per phone, phones)."""
    active.best_scores[:count].fill(LOG_ZERO)
    for state in range(len(tokens.scores)):
        scores, backpointers = tokens.scores[state], tokens.backpointers[state]
        before, backpointers_before = tokens.scores[state - 1], tokens.backpointers[state - 1]
        next_scores, next_backpointers = tokens.next_scores[state], tokens.next_backpointers[state]
        self_loops, forwards = tokens.self_loops[state], tokens.forwards[state - 1]
        pruning_scores, by_phone = tokens.pruning_scores[state], am_lookahead[state]
        entry = np.float32(0.0) if state else LOG_ZERO  # the first state has none before it
        for index in range(count):
            looping, entering = scores[index] + self_loops[index], before[index] + forwards[index] + entry
            next_scores[index] = entering if entering > looping else looping
        for index in range(count):
            own, inherited = backpointers[index], backpointers_before[index]
            entered = next_scores[index] > scores[index] + self_loops[index]
            next_backpointers[index] = inherited if entered else own
        for index in range(count):
            pruning_scores[index] = next_scores[index] + by_phone[active.phones[index]]
        for index in range(count):
            best, score = active.best_scores[index], pruning_scores[index]
            active.best_scores[index] = score if score > best else best


@piece
def want_states(tokens: Tokens, count: int, cutoff: np.float32, wanted: Array) -> None:
    """Mark the tied states of the tokens within the beam. The others mark the spare place at the end."""
    spare = np.uint32(len(wanted) - 1)
    for state in range(len(tokens.scores)):
        next_scores, pruning_scores = tokens.next_scores[state], tokens.pruning_scores[state]
        tied_states = tokens.tied_states[state]
        marks = tokens.backpointers[state]  # free until `add_emissions` fills it
        for index in range(count):
            score, tied, alive = next_scores[index], tied_states[index], pruning_scores[index] > cutoff
            next_scores[index], marks[index] = score if alive else LOG_ZERO, tied if alive else spare
        for index in range(count):
            wanted[np.uint32(marks[index])] = True


@piece
def add_emissions(tokens: Tokens, count: int, emissions: Array, shift: np.float32) -> None:
    for state in range(len(tokens.scores)):
        scores, next_scores = tokens.scores[state], tokens.next_scores[state]
        backpointers, next_backpointers = tokens.backpointers[state], tokens.next_backpointers[state]
        tied_states = tokens.tied_states[state]
        for index in range(count):
            scores[index] = next_scores[index] - shift + emissions[tied_states[index]]
        for index in range(count):
            backpointers[index] = next_backpointers[index]
