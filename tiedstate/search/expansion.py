"""Paths that leave an HMM become arrivals at the HMMs after it: down the tree, or across a word's end.

Each function takes the number of arrivals so far and returns the new number. Past the capacity they are
counted and not kept, so that the caller can make room and try the frame again.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.search.compiled import LOG_ZERO, piece
from tiedstate.search.lookahead import NOWHERE
from tiedstate.search.pruning import cutoff_of
from tiedstate.search.tree import SHARED
from tiedstate.search.workspace import Limits, Network, Workspace

_ZERO = np.float32(0.0)


class _Path(NamedTuple):
    """A score without lookahead, the word end that the path came from, and the phone before this word."""

    score: np.float32
    origin: np.int32
    left: np.uint32


@piece
def expand(network: Network, limits: Limits, space: Workspace) -> int:
    """Record this frame's word ends and list its arrivals."""
    tree, status = network.tree, space.status[0]
    last, cutoff = space.tokens.shape[1] - 1, status.cutoff
    leavers = 0
    for index in range(status.hmms):
        space.leavers[leavers] = index
        leavers += space.tokens[index, last].score > cutoff

    count, endings, best_ending = 0, 0, LOG_ZERO
    for leaver in range(leavers):
        index = space.leavers[leaver]
        hmm, token = space.hmms[index], space.tokens[index, last]
        score = token.score + tree.branches.steps[hmm.branch, last].move
        if not score > cutoff:
            continue
        node, path = tree.nodes[hmm.node], _Path(score - hmm.lookahead, token.origin, np.uint32(0))
        if node.ends_word:
            space.leavers[endings], space.leaving_scores[endings] = index, path.score
            endings, best_ending = endings + 1, max(best_ending, path.score)
        elif node.pronunciation == SHARED:
            count = _descend(network, limits, space, np.int64(hmm.place), path, count)
        else:
            count = _arrive(network, space, (hmm.place, np.uint32(hmm.node + 1), _ZERO), path, count)

    scores = space.leaving_scores[:endings]
    word_cutoff = cutoff_of(scores, best_ending, limits.word_beam, limits.max_word_ends, space.histogram)
    for ending in range(endings):
        if scores[ending] > word_cutoff:
            count = _cross_word_end(network, limits, space, space.leavers[ending], scores[ending], count)
    return count


@piece
def _cross_word_end(
    network: Network, limits: Limits, space: Workspace, index: int, score: np.float32, count: int
) -> int:
    tree, status, hmm = network.tree, space.status[0], space.hmms[index]
    origin, end = np.int32(status.word_ends), space.word_ends[status.word_ends]
    status.word_ends += 1
    end.score, end.frame, end.previous = status.offset + score, status.frame, space.tokens[index, -1].origin
    end.pronunciation, end.branch, end.history = tree.nodes[hmm.node].pronunciation, hmm.branch, hmm.place

    said = tree.pronunciations[end.pronunciation]
    onward = score + limits.language_weight * said.no_pause - limits.word_penalty
    for slot in range(tree.branches.right_offsets[hmm.branch], tree.branches.right_offsets[hmm.branch + 1]):
        phone = tree.branches.rights[slot]
        if phone == SILENCE_PHONE:
            path = _Path(score + limits.language_weight * said.pause, origin, said.last_phone)
            count = _arrive(
                network, space, (hmm.place, tree.pronunciations[tree.pause].leaf, _ZERO), path, count
            )
        paid, group = _find_group(network, hmm.place, phone)
        path = _Path(onward + limits.language_weight * paid, origin, said.last_phone)
        count = _descend(network, limits, space, group, path, count)
    return count


@piece
def _find_group(network: Network, history: int, phone: int) -> tuple[np.float32, int]:
    """The entry of the words that begin with a phone, and the back-off weight paid to reach it."""
    entries = network.lookahead.entries
    paid, root = _ZERO, network.lookahead.roots[history]
    while root != NOWHERE:
        low, size = (
            np.int64(entries[root].children),
            np.int64(entries[root + 1].children) - entries[root].children,
        )
        while size > 1:
            half = size >> 1
            low += half * (entries[low + half].node <= phone)
            size -= half
        if size and entries[low].node == phone:
            return paid, low
        paid, root = paid + entries[root].weight, entries[root].link
    return paid, NOWHERE


@piece
def _descend(network: Network, limits: Limits, space: Workspace, entry: int, path: _Path, count: int) -> int:
    """Enter each child of a node that is within the beam, under the longest history that has it."""
    entries, status, weight = network.lookahead.entries, space.status[0], limits.language_weight
    status.visit += 1
    score, cutoff, visit = path.score, status.cutoff, np.uint32(status.visit)
    while entry != NOWHERE and score + weight * entries[entry].bound > cutoff:
        for place in range(entries[entry].children, entries[entry + 1].children):
            child = entries[place]
            if not score + weight * child.bound > cutoff:
                break
            if space.visits[child.node] == visit:
                continue
            space.visits[child.node] = visit
            if network.tree.nodes[child.node].pronunciation == SHARED:
                target, paid = (np.uint32(place), child.node, weight * child.bound), _ZERO
            else:
                target, paid = (np.uint32(child.link), child.node, _ZERO), weight * child.weight
            count = _arrive(network, space, target, _Path(score + paid, path.origin, path.left), count)
        score, entry = score + weight * entries[entry].weight, entries[entry].link
    return count


@piece
def _arrive(
    network: Network,
    space: Workspace,
    target: tuple[np.uint32, np.uint32, np.float32],
    path: _Path,
    count: int,
) -> int:
    """Arrive at every branch of a node. The target is a place, a node and a lookahead."""
    place, number, lookahead = target
    score = path.score + lookahead
    if not score > space.status[0].cutoff:
        return count
    node = network.tree.nodes[number]
    fan = network.tree.branches.fans[node.fan + node.opens_word * path.left]
    for branch in range(fan.first, fan.stop):
        arrival = space.arrivals[min(count, len(space.arrivals) - 1)]
        arrival.place, arrival.node, arrival.branch, arrival.lookahead = place, number, branch, lookahead
        arrival.score, arrival.origin = score, path.origin
        count += 1
    return count
