"""The set of active HMMs: letting arrivals in, and closing up the gaps that the dead leave."""

import numpy as np

from tiedstate.base.jit import Array, piece
from tiedstate.ops.compiled import LOG_ZERO, prefetch
from tiedstate.search.beam.workspace import Active, Bars, Tokens
from tiedstate.search.network.lookahead import NOWHERE
from tiedstate.search.network.tree import Tree

FULL = -1
_HASH_FACTORS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F), np.uint64(0x165667B19E3779F9))


@piece
def admit(tree: Tree, held: tuple[Active, Tokens, int], arrivals: Array, outlook: Array, bars: Bars) -> int:
    """Enter the branches of each arrival's node that are within the beam, making their HMMs if need be.

    Args:
        held: the active HMMs, their tokens and their number.
        outlook: the acoustic lookahead of each phone's first state, (phones,).

    Returns:
        The new number of HMMs, or FULL.
    """
    (active, tokens, count), (cutoff, weight), branches = held, bars, tree.branches
    # A loop with no branch lets the cache misses of many arrivals overlap.
    for arrival in arrivals:
        node = tree.nodes[arrival.node]
        fan = branches.fans[node.fan + node.opens_word * arrival.left]
        arrival.first, arrival.stop, arrival.phone = fan.first, fan.stop, node.phone
        prefetch(branches.shares, fan.first)
        prefetch(branches.steps, fan.first * branches.steps.shape[1])
    for arrival in arrivals:
        ahead = outlook[arrival.phone]
        for number in range(arrival.first, arrival.stop):
            branch = np.uint32(number)
            lookahead = arrival.lookahead + weight * branches.shares[branch]
            score = arrival.score + lookahead
            if not score + ahead > cutoff:
                break
            slot = _slot_of(active.slots, active.hmms, arrival.place, arrival.node, branch)
            if active.slots[slot] == NOWHERE:
                if count == len(active.hmms):
                    return FULL
                hmm = active.hmms[count]
                hmm.place, hmm.node, hmm.branch, hmm.lookahead = (
                    arrival.place,
                    arrival.node,
                    branch,
                    lookahead,
                )
                active.slots[slot], active.phones[count], active.peaks[count] = count, arrival.phone, LOG_ZERO
                _start_tokens(tokens, np.uint32(count), branches.steps[branch])
                count += 1
            index = np.uint32(active.slots[slot])
            if score > tokens.moved[0, index]:
                tokens.moved[0, index], tokens.moved_origins[0, index] = score, arrival.origin
                tokens.promises[0, index] = score + ahead
                active.peaks[index] = max(active.peaks[index], score + ahead)
    return count


@piece
def _start_tokens(tokens: Tokens, index: np.uint32, steps: Array) -> None:
    for state in range(len(steps)):
        step = steps[state]
        tokens.states[state, index] = step.tied_state
        tokens.stays[state, index], tokens.moves[state, index] = step.self_loop, step.forward
        tokens.moved[state, index] = tokens.promises[state, index] = LOG_ZERO


@piece
def close_up(active: Active, tokens: Tokens, count: int, kept: Array) -> int:
    """Drop the HMMs that hold no path, and hash the others anew. `kept` is scratch."""
    alive = 0
    for index in range(count):
        holds_path = False
        for state in range(len(tokens.scores)):
            holds_path |= tokens.scores[state, index] > LOG_ZERO
        kept[alive] = index
        alive += holds_path
    for state in range(len(tokens.scores)):
        for new in range(alive):
            old = kept[new]
            tokens.scores[state, new], tokens.origins[state, new] = (
                tokens.scores[state, old],
                tokens.origins[state, old],
            )
            tokens.stays[state, new], tokens.moves[state, new] = (
                tokens.stays[state, old],
                tokens.moves[state, old],
            )
            tokens.states[state, new] = tokens.states[state, old]
    active.slots.fill(NOWHERE)
    for new in range(alive):
        active.hmms[new], active.phones[new] = active.hmms[kept[new]], active.phones[kept[new]]
        hmm = active.hmms[new]
        active.slots[_slot_of(active.slots, active.hmms, hmm.place, hmm.node, hmm.branch)] = new
    return alive


@piece
def _slot_of(slots: Array, hmms: Array, place: np.uint32, node: np.uint32, branch: np.uint32) -> np.uint64:
    """The slot that holds an HMM, or else the empty one where it belongs."""
    mask = np.uint64(len(slots) - 1)
    slot = (place * _HASH_FACTORS[0] + node * _HASH_FACTORS[1] + branch * _HASH_FACTORS[2]) >> np.uint64(
        32
    ) & mask
    while slots[slot] != NOWHERE:
        hmm = hmms[np.uint32(slots[slot])]
        if (hmm.place == place) & (hmm.node == node) & (hmm.branch == branch):
            break
        slot = (slot + np.uint64(1)) & mask
    return slot
