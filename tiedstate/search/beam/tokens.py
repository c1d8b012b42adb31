"""Viterbi's step inside the active HMMs.

Each loop has no branch and writes few arrays, which is what the compiler needs to vectorise it.
"""

import numpy as np

from tiedstate.base.jit import Array, piece
from tiedstate.ops.compiled import LOG_ZERO
from tiedstate.search.beam.workspace import Active, Tokens


@piece
def take_transitions(tokens: Tokens, active: Active, count: int, outlook: Array) -> None:
    """Fill `moved`, `promises` and `peaks`. The outlook is this frame's, (states per phone, phones)."""
    active.peaks[:count].fill(LOG_ZERO)
    for state in range(len(tokens.scores)):
        scores, origins, stays = tokens.scores[state], tokens.origins[state], tokens.stays[state]
        moved, moved_origins, promises = (
            tokens.moved[state],
            tokens.moved_origins[state],
            tokens.promises[state],
        )
        before, before_origins, moves = (
            tokens.scores[state - 1],
            tokens.origins[state - 1],
            tokens.moves[state - 1],
        )
        entry, ahead = np.float32(0.0) if state else LOG_ZERO, outlook[state]
        for index in range(count):
            staying, moving = scores[index] + stays[index], before[index] + moves[index] + entry
            moved[index] = moving if moving > staying else staying
        for index in range(count):
            origin, before_origin = origins[index], before_origins[index]
            moved_origins[index] = before_origin if moved[index] > scores[index] + stays[index] else origin
        for index in range(count):
            promises[index] = moved[index] + ahead[active.phones[index]]
        for index in range(count):
            peak, promise = active.peaks[index], promises[index]
            active.peaks[index] = promise if promise > peak else peak


@piece
def want_states(tokens: Tokens, count: int, cutoff: np.float32, wanted: Array) -> None:
    """Mark the tied states of the tokens within the beam. The others mark the spare place at the end."""
    spare = np.uint32(len(wanted) - 1)
    for state in range(len(tokens.scores)):
        moved, promises, states = tokens.moved[state], tokens.promises[state], tokens.states[state]
        marks = tokens.origins[state]  # free until `add_emissions` fills it
        for index in range(count):
            score, tied, alive = moved[index], states[index], promises[index] > cutoff
            moved[index], marks[index] = score if alive else LOG_ZERO, tied if alive else spare
        for index in range(count):
            wanted[np.uint32(marks[index])] = True


@piece
def add_emissions(tokens: Tokens, count: int, emissions: Array, shift: np.float32) -> None:
    for state in range(len(tokens.scores)):
        scores, moved, states = tokens.scores[state], tokens.moved[state], tokens.states[state]
        origins, moved_origins = tokens.origins[state], tokens.moved_origins[state]
        for index in range(count):
            scores[index] = moved[index] - shift + emissions[states[index]]
        for index in range(count):
            origins[index] = moved_origins[index]
