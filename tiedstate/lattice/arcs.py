"""Algorithms over a lattice's arcs.

Nodes are numbered in topological order, from the start to the end, and arcs are sorted by target.
"""

import heapq
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_kernel, kernel
from tiedstate.lm.model import EMPTY_HISTORY, END_WORD, START_WORD, Trie, follow
from tiedstate.ops.compiled import record

NO_WORD = -1
ARC = record(
    acoustic=np.float64,  # natural logs, unweighted
    language=np.float32,
    pronunciation=np.float32,  # of the word's phones, and of whether a pause follows
    source=np.int32,
    target=np.int32,
    word=np.int32,  # or NO_WORD
    variant=np.int32,  # the pronunciation variant; its left and right contexts follow
    left=np.uint16,
    right=np.uint16,
)
NO_ROOM = -1


class Composition(NamedTuple):
    """What `compose` fills: the new arcs, each new node's history, each old node's first new node."""

    arcs: Array
    histories: Array
    node_offsets: Array


def weigh(arcs: Array, language_weight: float, word_penalty: float) -> Array:
    grammar = arcs["language"].astype(np.float64) + arcs["pronunciation"]
    scores: Array = arcs["acoustic"] + language_weight * grammar - word_penalty * (arcs["word"] != NO_WORD)
    return scores


def forward_backward(arcs: Array, scores: Array, nodes: int, *, summed: bool) -> tuple[Array, Array]:
    """The best, or summed, log score from the start to each node and from each node to the end."""
    forward, backward = np.full(nodes, -np.inf), np.full(nodes, -np.inf)
    forward[0] = backward[-1] = 0.0
    sources, targets = arcs["source"], arcs["target"]
    _sweep(sources.copy(), targets.copy(), scores, forward, summed)
    _sweep(targets[::-1].copy(), sources[::-1].copy(), scores[::-1].copy(), backward, summed)
    return forward, backward


@bare_kernel
def _sweep(sources: Array, targets: Array, scores: Array, values: Array, summed: bool) -> None:
    for index in range(len(scores)):
        old, new = values[targets[index]], values[sources[index]] + scores[index]
        values[targets[index]] = np.logaddexp(old, new) if summed else max(old, new)


def best_path(arcs: Array, scores: Array, nodes: int) -> tuple[Array, float]:
    """The arcs of the best path and its score, which is minus infinity if there is none."""
    values, entering = np.full(nodes, -np.inf), np.empty(nodes, np.int64)
    path = np.empty(nodes, np.int64)
    first = _viterbi(arcs, scores, values, entering, path)
    return path[first:], float(values[-1])


@bare_kernel
def _viterbi(arcs: Array, scores: Array, values: Array, entering: Array, path: Array) -> int:
    values[0] = 0.0
    for index in range(len(arcs)):
        arc = arcs[index]
        if values[arc.source] + scores[index] > values[arc.target]:
            values[arc.target], entering[arc.target] = values[arc.source] + scores[index], index
    first, node = len(path), len(values) - 1
    while node and values[node] > -np.inf:
        first -= 1
        path[first] = entering[node]
        node = arcs[entering[node]].source
    return first


def distinct_paths(arcs: Array, scores: Array, nodes: int) -> Iterator[tuple[Array, float]]:
    """The best path of each word sequence, best first, by A* search with exact backward scores."""
    backward = forward_backward(arcs, scores, nodes, summed=False)[1]
    by_source = np.argsort(arcs["source"], kind="stable")
    offsets = np.searchsorted(arcs["source"][by_source], np.arange(nodes + 1))
    sequences: dict[tuple[int, int], int] = {}  # numbers a sequence by its prefix and its last word
    visited: set[tuple[int, int]] = set()
    steps: list[tuple[int, int]] = []  # the step before, and the arc taken from it
    queue = [(-backward[0], 0, 0, 0.0, (-1, -1))]
    while queue:
        _, later, sequence, score, step = heapq.heappop(queue)
        node = -later  # of equal scores the furthest goes first, or every tie would be explored
        if (node, sequence) in visited:
            continue
        visited.add((node, sequence))
        steps.append(step)
        if node == nodes - 1:
            yield _retrace(steps), score
        for index in by_source[offsets[node] : offsets[node + 1]].tolist():
            word, target = int(arcs["word"][index]), int(arcs["target"][index])
            longer = (
                sequence if word == NO_WORD else sequences.setdefault((sequence, word), len(sequences) + 1)
            )
            reached = score + float(scores[index])
            if (total := reached + backward[target]) > -math.inf:
                heapq.heappush(queue, (-round(total, 6), -target, longer, reached, (len(steps) - 1, index)))


def _retrace(steps: list[tuple[int, int]]) -> Array:
    path, (before, arc) = [], steps[-1]
    while before >= 0:
        path.append(arc)
        before, arc = steps[before]
    return np.array(path[::-1], np.int64)


@kernel
def min_edit_distance(arcs: Array, reference: Array, rows: Array) -> int:
    """The least edit distance from any path to the reference.

    `rows` holds the distances of the last few nodes to each prefix of the reference. It needs more rows than
    any arc spans nodes.
    """
    for column in range(rows.shape[1]):
        rows[0, column] = column
    node = 0
    for arc in arcs:
        before, after = rows[arc.source % len(rows)], rows[arc.target % len(rows)]
        is_word = int(arc.word != NO_WORD)
        for column in range(len(after)):
            errors = before[column] + is_word
            if column and is_word:
                errors = min(errors, before[column - 1] + (arc.word != reference[column - 1]))
            if column:
                errors = min(errors, after[column - 1] + 1)
            after[column] = errors if arc.target != node else min(errors, after[column])
        node = arc.target
    return int(rows[node % len(rows), -1])


@bare_kernel
def compose(arcs: Array, words: Array, trie: Trie, ends_sentence: bool, out: Composition) -> int:
    """Split each node by the histories that reach it, and score the arcs with a language model.

    Args:
        words: each arc's word in the language model, or NO_WORD.

    Returns:
        The number of new arcs, or NO_ROOM. They are grouped by their old target.
    """
    new_arcs, histories, firsts = out
    opening, histories[0] = follow(trie, EMPTY_HISTORY, START_WORD)
    firsts[0], firsts[1] = 0, 1
    count, end = 0, len(firsts) - 2
    for index in range(len(arcs)):
        arc = arcs[index]
        if not index or arcs[index - 1].target != arc.target:
            firsts[arc.target + 1] = firsts[arc.target]
        for source in range(firsts[arc.source], firsts[arc.source + 1]):
            score, history = 0.0, histories[source]
            if words[index] != NO_WORD:
                score, history = follow(trie, history, words[index])
            if arc.target == end:
                score += follow(trie, history, END_WORD)[0] if ends_sentence else 0.0
                history = EMPTY_HISTORY
            if score == -np.inf:
                continue
            if count == len(new_arcs):
                return NO_ROOM
            target = firsts[arc.target]
            while target < firsts[arc.target + 1] and histories[target] != history:
                target += 1
            histories[target], firsts[arc.target + 1] = history, max(firsts[arc.target + 1], target + 1)
            new_arcs[count] = arc
            new_arcs[count].source, new_arcs[count].target = source, target
            new_arcs[count].language = score if source else score + opening
            count += 1
    return count
