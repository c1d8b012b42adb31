"""Paths that leave an HMM become arrivals at the nodes after it: down the tree, or across a word's end.

Departures and arrivals past the capacity are counted and not kept, so that the caller can make room and try
the frame again.
"""

import numpy as np

from tiedstate.base.jit import Array, piece
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.compiled import Record, prefetch, signed
from tiedstate.search.beam.workspace import Bars, Crossings, Limits, Network, Workspace
from tiedstate.search.network.lookahead import NOWHERE, Lookahead
from tiedstate.search.network.tree import SHARED

_ZERO = np.float32(0.0)
_NO_LEFT = np.uint32(0)

# A score, the word end that the path came from, and the phone before its word.
_Path = tuple[np.float32, np.int32, np.uint32]


@piece
def leave_hmms(nodes: Array, entries: Array, space: Workspace, cutoff: np.float32) -> int:
    """Send on the paths that leave an HMM inside a word. Lists and counts those that end one."""
    status, crossings = space.status[0], space.crossings
    scores, moves, origins = space.tokens.scores[-1], space.tokens.moves[-1], space.tokens.origins[-1]
    status.departures = status.arrivals = leavers = endings = 0
    for index in range(status.hmms):
        crossings.leavers[np.uint32(leavers)] = index
        leavers += scores[index] + moves[index] > cutoff
    for index in crossings.leavers[:leavers]:
        prefetch(nodes, space.active.hmms[index].node)
        prefetch(entries, space.active.hmms[index].place)
    for index in crossings.leavers[:leavers]:
        hmm, score = space.active.hmms[index], scores[index] + moves[index]
        node, path = nodes[hmm.node], (score - hmm.lookahead, origins[index], _NO_LEFT)
        if node.ends_word:
            crossings.leavers[endings], crossings.leaving_scores[endings] = index, score
            endings += 1
        elif node.pronunciation == SHARED:
            _depart(status, crossings.departures, np.int32(hmm.place), path, cutoff)
        else:
            _arrive(status, crossings.arrivals, (hmm.place, np.uint32(hmm.node + 1), _ZERO), path)
    return endings


@piece
def cross_word_ends(
    network: Network,
    limits: Limits,
    space: Workspace,
    outlook: Array,
    kept: tuple[int, np.float32, np.float32],
) -> None:
    """Record word ends, and go on from each into a pause and into the words that its branch allows.

    Args:
        outlook: the acoustic lookahead of each phone's first state, (phones,).
        kept: the number of endings, the cutoff for them, and the cutoff for all paths.
    """
    tree, status, crossings, weight = network.tree, space.status[0], space.crossings, limits.language_weight
    endings, word_cutoff, cutoff = kept
    pause_node, right_offsets = tree.pronunciations[tree.pause].leaf, tree.branches.right_offsets
    for ending in range(endings):
        if not crossings.leaving_scores[ending] > word_cutoff:
            continue
        hmm = space.active.hmms[crossings.leavers[ending]]
        score, origin = crossings.leaving_scores[ending] - hmm.lookahead, np.int32(status.word_ends)
        end = space.word_ends[origin]
        status.word_ends += 1
        end.score, end.frame = status.offset + score, status.frame
        end.pronunciation, end.branch, end.history = tree.nodes[hmm.node].pronunciation, hmm.branch, hmm.place
        end.previous = space.tokens.origins[-1, crossings.leavers[ending]]

        said = tree.pronunciations[end.pronunciation]
        onward = score + weight * said.no_pause - limits.word_penalty
        for phone in tree.branches.rights[right_offsets[hmm.branch] : right_offsets[hmm.branch + 1]]:
            if phone == SILENCE_PHONE:
                path = (score + weight * said.pause, origin, said.last_phone)
                _arrive(status, crossings.arrivals, (hmm.place, pause_node, _ZERO), path)
            if onward + outlook[phone] > cutoff:
                paid, group = _find_group(network.lookahead, hmm.place, phone)
                path = (onward + weight * paid, origin, said.last_phone)
                _depart(status, crossings.departures, np.int32(group), path, cutoff - outlook[phone])


@piece
def _find_group(lookahead: Lookahead, history: np.uint32, phone: np.uint32) -> tuple[np.float32, int]:
    """The entry of the words that begin with a phone, and the back-off weight paid to reach it."""
    entries = lookahead.entries
    paid, root = _ZERO, lookahead.roots[history]
    while root != NOWHERE:
        low = signed(entries[root].children)
        size = entries[root + 1].children - low
        while size > 1:
            half = size >> 1
            low += half * (entries[low + half].node <= phone)
            size -= half
        if size and entries[low].node == phone:
            return paid, low
        paid, root = paid + entries[root].weight, entries[root].link
    return paid, NOWHERE


@piece
def descend(entries: Array, status: Record, crossings: Crossings, outlook: Array, bars: Bars) -> None:
    """Arrive at the departures' children within the beam, each in the longest history that has it."""
    departures, visited, (cutoff, weight) = crossings.departures[: status.departures], crossings.visited, bars
    for departure in departures:
        if departure.entry != NOWHERE:
            prefetch(entries, entries[departure.entry].children)
            prefetch(entries, entries[departure.entry].link)
    for departure in departures:
        entry, score, seen = departure.entry, departure.score, 0
        while entry != NOWHERE and score + weight * entries[entry].bound > departure.cutoff:
            seen_in_longer = seen
            for place in range(entries[entry].children, entries[entry + 1].children):
                child = entries[np.uint32(place)]
                promise = score + weight * child.bound
                if not promise > departure.cutoff:
                    break
                if not promise + outlook[child.phone] > cutoff or _is_among(
                    child.node, visited, seen_in_longer
                ):
                    continue
                visited[seen], seen = child.node, seen + 1
                if child.is_leaf:
                    target, paid = (np.uint32(child.link), child.node, _ZERO), weight * child.weight
                else:
                    target, paid = (np.uint32(place), child.node, weight * child.bound), _ZERO
                _arrive(status, crossings.arrivals, target, (score + paid, departure.origin, departure.left))
            score, entry = score + weight * entries[entry].weight, entries[entry].link


@piece
def _is_among(node: np.uint32, nodes: Array, count: int) -> bool:
    index = 0
    while index < count and nodes[index] != node:
        index += 1
    return index < count


@piece
def _depart(status: Record, departures: Array, entry: np.int32, path: _Path, cutoff: np.float32) -> None:
    departure = departures[np.uint32(min(status.departures, len(departures) - 1))]
    departure.entry, departure.cutoff = entry, cutoff
    departure.score, departure.origin, departure.left = path
    status.departures += 1


@piece
def _arrive(
    status: Record, arrivals: Array, target: tuple[np.uint32, np.uint32, np.float32], path: _Path
) -> None:
    arrival = arrivals[np.uint32(min(status.arrivals, len(arrivals) - 1))]
    arrival.place, arrival.node, arrival.lookahead = target
    arrival.score, arrival.origin, arrival.left = path
    status.arrivals += 1
