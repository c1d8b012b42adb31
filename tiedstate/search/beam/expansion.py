"""Paths that leave an HMM become arrivals at the nodes after it: down the tree, or across a word's end.

Departures and arrivals past the capacity are counted and not kept, so that the caller can make room and try
the frame again.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_inlined
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.compiled import Record, prefetch, signed
from tiedstate.search.beam.workspace import Limits, Network, Pruning, Workspace
from tiedstate.search.network.lookahead import NOWHERE, Lookahead
from tiedstate.search.network.tree import SHARED

_ZERO = np.float32(0.0)
_NO_LEFT = np.uint32(0)


class _Token(NamedTuple):
    """A path between HMMs: its score, the word end that it came from, and the phone before its word."""

    score: np.float32
    backpointer: np.int32
    left: np.uint32


class _Target(NamedTuple):
    """A node in one state of the language model, and the lookahead that paths carry in it."""

    lm_state: np.uint32
    node: np.uint32
    lookahead: np.float32


@bare_inlined
def leave_hmms(nodes: Array, entries: Array, space: Workspace, cutoff: np.float32) -> int:
    """Send on the paths that leave an HMM inside a word. Lists and counts those that end one."""
    status, crossings = space.status[0], space.crossings
    scores, forwards, backpointers = space.exits
    status.departures = status.arrivals = exits = endings = 0
    for index in range(status.hmms):
        crossings.exits[np.uint32(exits)] = index
        exits += scores[index] + forwards[index] > cutoff
    for index in crossings.exits[:exits]:
        prefetch(nodes, space.active.hmms[index].node)
        prefetch(entries, space.active.hmms[index].lm_state)
    for index in crossings.exits[:exits]:
        hmm, score = space.active.hmms[index], scores[index] + forwards[index]
        node, token = nodes[hmm.node], _Token(score - hmm.lookahead, backpointers[index], _NO_LEFT)
        if node.ends_word:
            crossings.exits[endings], crossings.exit_scores[endings] = index, score
            endings += 1
        elif node.pronunciation == SHARED:
            _depart(status, crossings.departures, np.int32(hmm.lm_state), token, cutoff)
        else:
            _arrive(status, crossings.arrivals, _Target(hmm.lm_state, np.uint32(hmm.node + 1), _ZERO), token)
    return endings


@bare_inlined
def cross_word_ends(
    network: Network,
    limits: Limits,
    space: Workspace,
    pruning: Pruning,
    endings: int,
    word_cutoff: np.float32,
) -> None:
    """Record the word ends above their cutoff, and go on into a pause and the words that each one allows."""
    tree, status, crossings = network.tree, space.status[0], space.crossings
    cutoff, weight, am_lookahead = pruning
    pause_node, right_offsets = tree.pronunciations[tree.pause].leaf, tree.branches.right_offsets
    for ending in range(endings):
        if not crossings.exit_scores[ending] > word_cutoff:
            continue
        hmm = space.active.hmms[crossings.exits[ending]]
        score, backpointer = crossings.exit_scores[ending] - hmm.lookahead, np.int32(status.word_ends)
        end = space.word_ends[backpointer]
        status.word_ends += 1
        end.score, end.frame = status.offset + score, status.frame
        end.pronunciation = tree.nodes[hmm.node].pronunciation
        end.branch, end.history = hmm.branch, hmm.lm_state
        end.previous = space.exits.backpointers[crossings.exits[ending]]

        pronunciation = tree.pronunciations[end.pronunciation]
        without_pause = score + weight * pronunciation.no_pause - limits.word_penalty
        for phone in tree.branches.rights[right_offsets[hmm.branch] : right_offsets[hmm.branch + 1]]:
            if phone == SILENCE_PHONE:
                token = _Token(score + weight * pronunciation.pause, backpointer, pronunciation.last_phone)
                _arrive(status, crossings.arrivals, _Target(hmm.lm_state, pause_node, _ZERO), token)
            if without_pause + am_lookahead[phone] > cutoff:
                backoff, group = _find_group(network.lookahead, hmm.lm_state, phone)
                token = _Token(without_pause + weight * backoff, backpointer, pronunciation.last_phone)
                _depart(status, crossings.departures, np.int32(group), token, cutoff - am_lookahead[phone])


@bare_inlined
def _find_group(lookahead: Lookahead, history: np.uint32, phone: np.uint32) -> tuple[np.float32, int]:
    """The entry of the words that begin with a phone, and the back-off weight paid to reach it."""
    entries = lookahead.entries
    backoff, root = _ZERO, lookahead.roots[history]
    while root != NOWHERE:
        low = signed(entries[root].children)
        size = entries[root + 1].children - low
        while size > 1:
            half = size >> 1
            low += half * (entries[low + half].node <= phone)
            size -= half
        if size and entries[low].node == phone:
            return backoff, low
        backoff, root = backoff + entries[root].weight, entries[root].link
    return backoff, NOWHERE


@bare_inlined
def descend(entries: Array, space: Workspace, pruning: Pruning) -> None:
    """Arrive at the departures' children within the beam, each in the longest history that has it."""
    status, crossings, (cutoff, weight, am_lookahead) = space.status[0], space.crossings, pruning
    departures, visited = crossings.departures[: status.departures], crossings.visited
    for departure in departures:
        if departure.entry != NOWHERE:
            prefetch(entries, entries[departure.entry].children)
            prefetch(entries, entries[departure.entry].link)
    for departure in departures:
        entry, score, seen = departure.entry, departure.score, 0
        while entry != NOWHERE and score + weight * entries[entry].bound > departure.cutoff:
            seen_in_longer = seen
            for number in range(entries[entry].children, entries[entry + 1].children):
                child = entries[np.uint32(number)]
                pruning_score = score + weight * child.bound
                if not pruning_score > departure.cutoff:
                    break
                if not pruning_score + am_lookahead[child.phone] > cutoff:
                    continue
                if _is_among(child.node, visited, seen_in_longer):
                    continue
                visited[seen], seen = child.node, seen + 1
                if child.is_leaf:
                    target, word_score = (
                        _Target(np.uint32(child.link), child.node, _ZERO),
                        weight * child.weight,
                    )
                else:
                    target, word_score = _Target(np.uint32(number), child.node, weight * child.bound), _ZERO
                token = _Token(score + word_score, departure.backpointer, departure.left)
                _arrive(status, crossings.arrivals, target, token)
            score, entry = score + weight * entries[entry].weight, entries[entry].link


@bare_inlined
def _is_among(node: np.uint32, nodes: Array, count: int) -> bool:
    index = 0
    while index < count and nodes[index] != node:
        index += 1
    return index < count


@bare_inlined
def _depart(status: Record, departures: Array, entry: np.int32, token: _Token, cutoff: np.float32) -> None:
    departure = departures[np.uint32(min(status.departures, len(departures) - 1))]
    departure.entry, departure.cutoff = entry, cutoff
    departure.score, departure.backpointer, departure.left = token
    status.departures += 1


@bare_inlined
def _arrive(status: Record, arrivals: Array, target: _Target, token: _Token) -> None:
    arrival = arrivals[np.uint32(min(status.arrivals, len(arrivals) - 1))]
    arrival.lm_state, arrival.node, arrival.lookahead = target
    arrival.score, arrival.backpointer, arrival.left = token
    status.arrivals += 1
