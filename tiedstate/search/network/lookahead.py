"""Language-model lookahead: each history has a sparse copy of the tree, with the probability below each node.

A history's copy holds only the nodes above the words that it lists. A path that leaves the copy pays the
back-off weight and goes on in the copy of a shorter history, where it meets the paths of every other history
that backed off. That loses nothing, since all the words below such a node back off alike. The empty history
has the whole tree.

The search thus never looks up an n-gram: a leaf's entry has the word's score and the next history.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.lm.model import EMPTY_HISTORY, START_WORD, LanguageModel, Trie, shortest_history
from tiedstate.ops.compiled import LOG_ZERO, record, signed
from tiedstate.search.network.tree import SHARED, Tree

NOWHERE = -1
MAX_ENTRIES = 2**31 - 2

ENTRY = record(
    node=np.uint32,
    bound=np.float32,  # the log probability of the words below, or a little more
    children=np.uint32,  # the first; they stop where the next entry's start
    link=np.int32,  # this node in a shorter history, or NOWHERE; at a leaf, the next history
    phone=np.uint16,  # the node's; it and the next field save the search a look at the tree
    is_leaf=np.uint8,
    weight=np.float32,  # the cost of backing off to it; at a leaf, the word's whole score
)
_NODE_MARK = record(
    history=np.int32,  # the last whose copy held this node; the fields up to `next_history` are of that copy
    child=np.int32,
    sibling=np.int32,
    mass=np.float64,  # of the listed words below
    score=np.float32,  # at a leaf
    next_history=np.int32,
    unigram_entry=np.int32,
)


class Lookahead(NamedTuple):
    """Children are sorted by falling bound, except that a root's first phones ascend.

    Attributes:
        entries: every history's copy, breadth first, and a closing entry.
        roots: each history's first entry.
    """

    entries: Array
    roots: Array


def build_lookahead(tree: Tree, lm: LanguageModel) -> Lookahead:
    trie, words = lm.trie, tree.pronunciations[: tree.pause]
    word_offsets = np.searchsorted(words["word"], np.arange(len(lm.words) + 1))
    reachable = np.diff(word_offsets) > 0
    reachable[START_WORD] = True
    is_history = (np.diff(trie.child_offsets) > 0) & reachable[trie.words]
    is_history[EMPTY_HISTORY] = True
    histories = np.flatnonzero(is_history)

    # Room for paths that share nothing. The pages that stay unused are never touched.
    path_lengths = np.bincount(words["word"], _depths(tree)[words["leaf"]], len(lm.words))
    capacity = len(histories) + int(path_lengths[trie.words[1:]].sum())
    if capacity > MAX_ENTRIES:
        raise InputError(
            f"a language model of {len(trie.words):,} n-grams is too large to search with. Decode with "
            "a pruned one, and rescore the lattices with this one."
        )
    lookahead = Lookahead(np.empty(capacity + 1, ENTRY), np.full(histories[-1] + 1, NOWHERE, np.int32))
    marks = np.zeros(len(tree.nodes), _NODE_MARK)
    marks["history"] = NOWHERE
    count = _fill(lookahead, _Sources(tree, trie, word_offsets, marks), histories)
    return Lookahead(lookahead.entries[: count + 1], lookahead.roots)


def _depths(tree: Tree) -> Array:
    depths, above = np.zeros(len(tree.nodes)), np.arange(len(tree.nodes))
    while (below_root := above != tree.root).any():
        depths += below_root
        above = tree.nodes["parent"][above]
    return depths


class _Sources(NamedTuple):
    tree: Tree
    trie: Trie
    word_offsets: Array
    marks: Array


@bare_kernel
def _fill(lookahead: Lookahead, sources: _Sources, histories: Array) -> int:
    entries, trie, marks, root = lookahead.entries, sources.trie, sources.marks, sources.tree.root
    count = 0
    for history in histories:
        _mark_paths(sources, history)
        lookahead.roots[history] = parent = count
        entry = entries[count]
        entry.node, entry.bound, entry.link, entry.weight = root, np.log(marks[root].mass), NOWHERE, 0.0
        if history != EMPTY_HISTORY:
            backoff, shorter = shortest_history(trie, trie.suffixes[history])
            entry.link, entry.weight = lookahead.roots[shorter], trie.backoffs[history] + backoff
            entry.bound = np.logaddexp(entry.bound, entry.weight + entries[entry.link].bound)
        count += 1
        while parent < count:
            entries[parent].children = count
            node = marks[entries[parent].node].child
            while node != NOWHERE:
                _insert_child(entries, sources, parent, node, count)
                node, count = marks[node].sibling, count + 1
            if history == EMPTY_HISTORY:
                marks[entries[parent].node].unigram_entry = parent
            parent += 1
        entries[count].children = count
    return count


@bare_inlined
def _mark_paths(sources: _Sources, history: int) -> None:
    """Link up the nodes above the words that a history lists, each with their total probability."""
    tree, trie, marks = sources.tree, sources.trie, sources.marks
    _claim(marks, tree.root, history)
    for ngram in range(trie.child_offsets[history], trie.child_offsets[history + 1]):
        word = trie.words[ngram]
        backoff, next_history = shortest_history(trie, ngram)
        for number in range(sources.word_offsets[word], sources.word_offsets[word + 1]):
            node = signed(tree.pronunciations[number].leaf)
            score = np.float32(trie.scores[ngram] + backoff + tree.pronunciations[number].score)
            is_new = _claim(marks, node, history)
            mass = np.exp(np.float64(score))
            marks[node].score, marks[node].next_history = score, next_history
            while node != tree.root:
                parent = tree.nodes[node].parent
                parent_is_new = _claim(marks, parent, history)
                if is_new:
                    marks[node].sibling, marks[parent].child = marks[parent].child, node
                marks[parent].mass += mass
                node, is_new = parent, parent_is_new


@bare_inlined
def _claim(marks: Array, node: int, history: int) -> bool:
    mark = marks[node]
    if mark.history == history:
        return False
    mark.history, mark.child, mark.mass = history, NOWHERE, 0.0
    return True


@bare_inlined
def _insert_child(entries: Array, sources: _Sources, parent: int, node: int, place: int) -> None:
    mark = sources.marks[node]
    weight, link = _back_off(entries, sources, parent, node)
    backed_off = LOG_ZERO if link == NOWHERE else weight + entries[link].bound
    if sources.tree.nodes[node].pronunciation == SHARED:
        bound = np.float32(np.log(mark.mass + np.exp(backed_off)))
    else:
        # Even a leaf's bound covers its backed-off score, or the search might take that score instead.
        bound, weight, link = max(mark.score, backed_off), mark.score, mark.next_history
    by_phone = entries[parent].node == sources.tree.root
    while place > entries[parent].children and (
        entries[place - 1].node > node if by_phone else entries[place - 1].bound < bound
    ):
        entries[place] = entries[place - 1]
        place -= 1
    entry = entries[place]
    entry.node, entry.bound, entry.link, entry.weight = node, bound, link, weight
    entry.phone, entry.is_leaf = (
        sources.tree.nodes[node].phone,
        sources.tree.nodes[node].pronunciation != SHARED,
    )


@bare_inlined
def _back_off(entries: Array, sources: _Sources, parent: int, node: int) -> tuple[np.float32, int]:
    """The weight paid to reach the longest shorter history that has the node, and its entry there."""
    weight, shorter = entries[parent].weight, entries[parent].link
    if shorter == NOWHERE:
        return weight, NOWHERE
    while entries[shorter].link != NOWHERE:
        for child in range(signed(entries[shorter].children), entries[shorter + 1].children):
            if entries[child].node == node:
                return weight, child
        weight, shorter = weight + entries[shorter].weight, entries[shorter].link
    return weight, sources.marks[node].unigram_entry
