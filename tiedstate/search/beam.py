"""The time-synchronous Viterbi beam search.

In each frame, paths take their transitions and are pruned; only then are the tied states that they reach
scored. An arrival becomes an active HMM only if it is still within the beam after that.
"""

from enum import IntEnum

import numpy as np

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.search.compiled import LOG_ZERO, Record, piece
from tiedstate.search.expansion import expand
from tiedstate.search.lookahead import NOWHERE
from tiedstate.search.pruning import cutoff_of
from tiedstate.search.scorer import Scorer, score_frame
from tiedstate.search.workspace import SLOTS_PER_HMM, Limits, Network, Workspace

_HASH_FACTORS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F), np.uint64(0x165667B19E3779F9))


class Stop(IntEnum):
    FRAMES_DONE = 0
    HMMS_FULL = 1
    WORD_ENDS_FULL = 2
    NO_PATH = 3


@bare_kernel
def advance(network: Network, limits: Limits, space: Workspace, scorer: Scorer, frames: Array) -> Stop:
    """Search through some more frames, or stop before the first that cannot be done."""
    status, steps = space.status[0], network.tree.branches.steps
    for row in range(len(frames)):
        word_ends = status.word_ends
        if word_ends + status.hmms > len(space.word_ends):
            return Stop.WORD_ENDS_FULL
        arrivals = expand(network, limits, space)
        if status.hmms + arrivals > len(space.hmms):
            status.word_ends = word_ends
            return Stop.HMMS_FULL
        if not arrivals and not _any_path_goes_on(steps, space):
            return Stop.NO_PATH

        _take_transitions(steps, space, scorer.wanted)
        for index in range(arrivals):
            scorer.wanted[steps[space.arrivals[index].branch, 0].state] = True
        score_frame(scorer, frames[row])
        best = _add_emissions(steps, space, scorer.scores, arrivals)
        _admit(space, arrivals, best - limits.beam)

        status.offset += status.best
        status.best, status.frame = best, status.frame + 1
        status.hmms_advanced += status.hmms
        status.cutoff = cutoff_of(
            space.peaks[: status.hmms], best, limits.beam, limits.max_active, space.histogram
        )
    return Stop.FRAMES_DONE


@piece
def _any_path_goes_on(steps: Array, space: Workspace) -> bool:
    status, last = space.status[0], steps.shape[1] - 1
    for index in range(status.hmms):
        for state in range(last + 1):
            step = steps[space.hmms[index].branch, state]
            cheapest = step.stay if state == last else max(step.stay, step.move)
            if space.tokens[index, state].score + cheapest > status.cutoff:
                return True
    return False


@piece
def _take_transitions(steps: Array, space: Workspace, wanted: Array) -> None:
    """Move the tokens within each HMM, drop those outside the beam, and close up the HMMs that are left."""
    status = space.status[0]
    cutoff, kept = status.cutoff, np.uint32(0)
    for index in range(status.hmms):
        branch = space.hmms[index].branch
        space.hmms[kept] = space.hmms[index]
        moving, moving_origin, any_alive = LOG_ZERO, np.int32(NOWHERE), False
        for state in range(steps.shape[1]):
            step, token, moved = steps[branch, state], space.tokens[index, state], space.tokens[kept, state]
            score, origin = token.score, token.origin
            staying = score + step.stay
            better = max(staying, moving)
            alive = better > cutoff
            moved.score = better if alive else LOG_ZERO
            moved.origin = moving_origin if moving > staying else origin
            wanted[step.state] |= alive
            moving, moving_origin, any_alive = score + step.move, origin, any_alive | alive
        kept = np.uint32(kept + any_alive)
    status.hmms = kept


@piece
def _add_emissions(steps: Array, space: Workspace, scores: Array, arrivals: int) -> np.float32:
    """Add the frame's scores, less the last frame's best, to tokens and arrivals. Returns the new best."""
    best, shift = LOG_ZERO, space.status[0].best
    for index in range(space.status[0].hmms):
        branch, peak = space.hmms[index].branch, LOG_ZERO
        for state in range(steps.shape[1]):
            token = space.tokens[index, state]
            token.score += scores[steps[branch, state].state] - shift
            peak = max(peak, token.score)
        space.peaks[index] = peak
        best = max(best, peak)
    for index in range(arrivals):
        arrival = space.arrivals[index]
        arrival.score += scores[steps[arrival.branch, 0].state] - shift
        best = max(best, arrival.score)
    return best


@piece
def _admit(space: Workspace, arrivals: int, cutoff: np.float32) -> None:
    """Merge the arrivals into the first states of their HMMs, making those that are not active yet."""
    hmms, slots, count = space.hmms, space.slots, space.status[0].hmms
    size = 1
    while size < SLOTS_PER_HMM * (count + arrivals):
        size *= 2
    slots[:size] = NOWHERE
    for index in range(count):
        slot = _hash(hmms[index].place, hmms[index].node, hmms[index].branch) & (size - 1)
        while slots[slot] != NOWHERE:
            slot = (slot + 1) & (size - 1)
        slots[slot] = index

    for number in range(arrivals):
        arrival = space.arrivals[number]
        if not arrival.score >= cutoff:
            continue
        slot = _hash(arrival.place, arrival.node, arrival.branch) & (size - 1)
        while slots[slot] != NOWHERE and not _is_same(hmms[slots[slot]], arrival):
            slot = (slot + 1) & (size - 1)
        if slots[slot] == NOWHERE:
            _activate(space, count, arrival)
            slots[slot], count = count, count + 1
        index = slots[slot]
        first = space.tokens[index, 0]
        first.origin = arrival.origin if arrival.score > first.score else first.origin
        first.score = max(first.score, arrival.score)
        space.peaks[index] = max(space.peaks[index], arrival.score)
    space.status[0].hmms = count


@piece
def _activate(space: Workspace, index: int, arrival: Record) -> None:
    hmm = space.hmms[index]
    hmm.place, hmm.node, hmm.branch, hmm.lookahead = (
        arrival.place,
        arrival.node,
        arrival.branch,
        arrival.lookahead,
    )
    space.peaks[index] = LOG_ZERO
    for state in range(space.tokens.shape[1]):
        space.tokens[index, state].score, space.tokens[index, state].origin = LOG_ZERO, NOWHERE


@piece
def _hash(place: np.uint32, node: np.uint32, branch: np.uint32) -> np.int64:
    mixed = place * _HASH_FACTORS[0] + node * _HASH_FACTORS[1] + branch * _HASH_FACTORS[2]
    return np.int64(mixed >> np.uint64(32))


@piece
def _is_same(a: Record, b: Record) -> bool:
    same: bool = (a.place == b.place) & (a.node == b.node) & (a.branch == b.branch)
    return same
