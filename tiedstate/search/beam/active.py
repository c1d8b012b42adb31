"""The set of active HMMs: letting arrivals in, and compacting it once many are pruned."""

import numpy as np

from tiedstate.base.jit import Array, bare_inlined
from tiedstate.ops.compiled import LOG_ZERO, prefetch
from tiedstate.search.beam.tokens import enter
from tiedstate.search.beam.workspace import Active, Pruning, Tokens, Workspace
from tiedstate.search.network.lookahead import NOWHERE
from tiedstate.search.network.tree import Tree

FULL = -1
_HASH_FACTORS = (np.uint64(0x9E3779B97F4A7C15), np.uint64(0xC2B2AE3D27D4EB4F), np.uint64(0x165667B19E3779F9))


@bare_inlined
def admit(tree: Tree, space: Workspace, pruning: Pruning, later_states: Array) -> int:
    """Enter the branches of each arrival's node that are within the beam, making their HMMs if need be.

    `later_states` is the acoustic lookahead of every state, (states per phone, phones).

    Returns:
        The new number of HMMs, or FULL.
    """
    status, active, tokens, branches = space.status[0], space.active, space.tokens, tree.branches
    count: int = status.hmms
    arrivals = space.crossings.arrivals[: status.arrivals]
    cutoff, weight, am_lookahead = pruning
    # A loop with no branch lets the cache misses of many arrivals overlap.
    for arrival in arrivals:
        node = tree.nodes[arrival.node]
        fan_out = branches.fan_outs[node.fan_out + node.opens_word * arrival.left]
        arrival.first, arrival.stop, arrival.phone = fan_out.first, fan_out.stop, node.phone
        prefetch(branches.priors, fan_out.first)
        prefetch(branches.hmm_states, fan_out.first * branches.hmm_states.shape[1])
    for arrival in arrivals:
        acoustic = am_lookahead[arrival.phone]
        for number in range(arrival.first, arrival.stop):
            branch = np.uint32(number)
            lookahead = arrival.lookahead + weight * branches.priors[branch]
            score = arrival.score + lookahead
            if not score + acoustic > cutoff:
                break
            slot = _slot_of(active.slots, active.hmms, arrival.lm_state, arrival.node, branch)
            if active.slots[slot] == NOWHERE:
                if count == len(active.hmms):
                    return FULL
                hmm = active.hmms[count]
                hmm.lm_state, hmm.node = arrival.lm_state, arrival.node
                hmm.branch, hmm.lookahead = branch, lookahead
                active.slots[slot] = count
                active.phones[count], active.best_scores[count] = arrival.phone, LOG_ZERO
                _start_tokens(tokens, np.uint32(count), branches.hmm_states[branch])
                count += 1
            index = np.uint32(active.slots[slot])
            if not len(branches.entries):
                enter(tokens, active, 0, index, score, acoustic, arrival.backpointer)
                continue
            for state in range(len(later_states)):
                entering = score + branches.entries[arrival.phone, state]
                own = later_states[state, arrival.phone]
                enter(tokens, active, state, index, entering, own, arrival.backpointer)
    return count


@bare_inlined
def _start_tokens(tokens: Tokens, index: np.uint32, hmm_states: Array) -> None:
    for state in range(len(hmm_states)):
        tokens.tied_states[state, index] = hmm_states[state].tied_state
        tokens.self_loops[state, index] = hmm_states[state].self_loop
        tokens.forwards[state, index] = hmm_states[state].forward
        tokens.next_scores[state, index] = tokens.pruning_scores[state, index] = LOG_ZERO


@bare_inlined
def compact(active: Active, tokens: Tokens, count: int, kept: Array) -> int:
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
            tokens.scores[state, new] = tokens.scores[state, old]
            tokens.backpointers[state, new] = tokens.backpointers[state, old]
            tokens.self_loops[state, new] = tokens.self_loops[state, old]
            tokens.forwards[state, new] = tokens.forwards[state, old]
            tokens.tied_states[state, new] = tokens.tied_states[state, old]
    active.slots.fill(NOWHERE)
    for new in range(alive):
        active.hmms[new], active.phones[new] = active.hmms[kept[new]], active.phones[kept[new]]
        hmm = active.hmms[new]
        active.slots[_slot_of(active.slots, active.hmms, hmm.lm_state, hmm.node, hmm.branch)] = new
    return alive


@bare_inlined
def _slot_of(slots: Array, hmms: Array, lm_state: np.uint32, node: np.uint32, branch: np.uint32) -> np.uint64:
    """The slot that holds an HMM, or else the empty one where it belongs."""
    mask = np.uint64(len(slots) - 1)
    hashed = lm_state * _HASH_FACTORS[0] + node * _HASH_FACTORS[1] + branch * _HASH_FACTORS[2]
    slot = hashed >> np.uint64(32) & mask
    while slots[slot] != NOWHERE:
        hmm = hmms[np.uint32(slots[slot])]
        if (hmm.lm_state == lm_state) & (hmm.node == node) & (hmm.branch == branch):
            break
        slot = (slot + np.uint64(1)) & mask
    return slot
