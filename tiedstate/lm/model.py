"""A back-off language model, as a trie in flat arrays.

    P(w | h) = the listed probability of the n-gram hw, or else backoff(h) · P(w | h without its first word)

Every n-gram is a node, and a history is the node of its longest suffix that has a continuation.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.lexicon.text import Vocabulary

SENTENCE_START, SENTENCE_END = "<s>", "</s>"
START_WORD, END_WORD = 0, 1
EMPTY_HISTORY = 0


class Trie(NamedTuple):
    """Nodes sorted by order, parent and word. Node 0 is the empty history and node 1 + w the unigram w.

    Attributes:
        words: each n-gram's last word, int32 (nodes,).
        scores: its natural log probability, float32 (nodes,).
        backoffs: its natural log back-off weight, float32 (nodes,).
        suffixes: its longest proper suffix that is a node, int32 (nodes,).
        child_offsets: where its continuations start, int32 (nodes + 1,).
    """

    words: Array
    scores: Array
    backoffs: Array
    suffixes: Array
    child_offsets: Array


class NGrams(NamedTuple):
    """N-grams of one order: word numbers (count, order), and natural logs (count,)."""

    words: Array
    scores: Array
    backoffs: Array


@dataclass(frozen=True, eq=False)
class LanguageModel:
    """`words` opens with the sentence start and the sentence end."""

    words: tuple[str, ...]
    trie: Trie

    def __repr__(self) -> str:
        ngrams = len(self.trie.words) - 1
        return f"LanguageModel(order {self.order}, {len(self.words):,} words, {ngrams:,} n-grams)"

    @cached_property
    def numbers(self) -> dict[str, int]:
        return {word: number for number, word in enumerate(self.words)}

    @cached_property
    def _vocabulary(self) -> Vocabulary:
        return Vocabulary(self.words[END_WORD + 1 :])

    def find(self, token: str) -> int | None:
        """The number of a word, however it is typed."""
        word = token if self.numbers.get(token, END_WORD) > END_WORD else self._vocabulary.find(token)
        return None if word is None else self.numbers[word]

    @property
    def order_offsets(self) -> list[int]:
        """The first node of each order from 1 up, then the number of nodes."""
        offsets = [1]
        while offsets[-1] < len(self.trie.words):
            offsets.append(int(self.trie.child_offsets[offsets[-1]]))
        return offsets

    @property
    def order(self) -> int:
        return len(self.order_offsets) - 1

    def log_probability(self, sentence: Sequence[str]) -> float:
        """The natural log probability of a whole sentence: minus infinity if it has an unknown word."""
        if any(word not in self.numbers for word in sentence):
            return -math.inf
        total, history = 0.0, EMPTY_HISTORY
        for word in (SENTENCE_START, *sentence, SENTENCE_END):
            score, history = follow(self.trie, history, self.numbers[word])
            total += score
        return total

    def ngrams(self) -> list[NGrams]:
        trie, offsets = self.trie, self.order_offsets
        parents = np.repeat(np.arange(len(trie.words)), np.diff(trie.child_offsets))
        orders, rows, first_parent = [], np.empty((1, 0), np.int32), 0
        for first, stop in pairwise(offsets):
            rows = np.column_stack(
                [rows[parents[first - 1 : stop - 1] - first_parent], trie.words[first:stop]]
            )
            orders.append(NGrams(rows, trie.scores[first:stop], trie.backoffs[first:stop]))
            first_parent = first
        return orders


@inlined
def shortest_history(trie: Trie, node: int) -> tuple[float, int]:
    """Back off until the n-gram has a continuation. Returns the log back-off weight and the history."""
    score = 0.0
    while node != EMPTY_HISTORY and trie.child_offsets[node] == trie.child_offsets[node + 1]:
        score += trie.backoffs[node]
        node = trie.suffixes[node]
    return score, node


@kernel
def follow(trie: Trie, history: int, word: int) -> tuple[float, int]:
    """The score of a word and the history after it. A sentence's scores add up to its log probability."""
    score, node = 0.0, 1 + word
    while history != EMPTY_HISTORY and word != START_WORD:
        low, stop = trie.child_offsets[history], trie.child_offsets[history + 1]
        high = stop
        while low < high:
            middle = (low + high) >> 1
            if trie.words[middle] < word:
                low = middle + 1
            else:
                high = middle
        if low < stop and trie.words[low] == word:
            node = low
            break
        score += trie.backoffs[history]
        history = trie.suffixes[history]
    if word != START_WORD:
        score += trie.scores[node]
    if word == END_WORD:
        return score, EMPTY_HISTORY
    backoff, history = shortest_history(trie, node)
    return score + backoff, history


def words_in(words: Iterable[str]) -> list[str]:
    """A string is cut at its spaces, where iterating would give its letters."""
    return words.split() if isinstance(words, str) else list(words)


def refuse_one_string(sentences: object) -> None:
    if isinstance(sentences, str):
        raise InputError('Give a list of sentences, such as ["call home", "call work"], and not one string.')
