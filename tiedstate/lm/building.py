"""Lists of n-grams become a trie."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.lm.model import (
    EMPTY_HISTORY,
    END_WORD,
    SENTENCE_END,
    SENTENCE_START,
    LanguageModel,
    NGrams,
    Trie,
)


def number_words(words: Iterable[str]) -> dict[str, int]:
    """The two sentence marks, then the distinct words in sorted order."""
    ordinary = sorted(set(words) - {SENTENCE_START, SENTENCE_END})
    if not ordinary:
        raise InputError("a language model needs at least one word, and was given none.")
    return {word: number for number, word in enumerate([SENTENCE_START, SENTENCE_END, *ordinary])}


def from_ngrams(words: Sequence[str], orders: Sequence[NGrams]) -> LanguageModel:
    """Build a model from its unigrams, bigrams and so on, each in any order.

    A history that is not itself listed is added, with its backed-off probability. A word with no unigram can
    only follow its listed histories, except for the sentence end, which then costs nothing. If an n-gram is
    listed twice, the later one is kept.
    """
    size = len(words)
    keys, nodes, offsets = _number_nodes(size, orders)
    scores, backoffs = np.full(len(keys), np.nan, np.float32), np.zeros(len(keys), np.float32)
    scores[: offsets[1]] = -np.inf
    scores[[EMPTY_HISTORY, 1 + END_WORD]] = 0.0
    for listed, places in zip(orders, nodes, strict=True):
        scores[places] = listed.scores
        if listed is not orders[-1]:
            backoffs[places] = listed.backoffs

    parents, last_words = np.divmod(keys, size)
    child_offsets = 1 + np.searchsorted(parents[1:], np.arange(len(keys) + 1))
    suffixes = np.zeros(len(keys), np.int32)
    trie = Trie(last_words.astype(np.int32), scores, backoffs, suffixes, child_offsets.astype(np.int32))
    for first, stop in pairwise(offsets[1:]):
        _link_suffixes(trie, keys, np.arange(first, stop), size)
    return LanguageModel(tuple(words), trie)


def _number_nodes(size: int, orders: Sequence[NGrams]) -> tuple[Array, list[Array], list[int]]:
    """Each node's key (parent · size + word, ascending), the nodes of the n-grams, and where orders start."""
    keys, offsets = [np.arange(-1, size)], [1, 1 + size]
    nodes = [1 + listed.words[:, 0].astype(np.int64) for listed in orders]
    for depth in range(1, len(orders)):
        wanted = [
            nodes[longer] * size + orders[longer].words[:, depth] for longer in range(depth, len(orders))
        ]
        distinct, places = np.unique(np.concatenate(wanted), return_inverse=True)
        nodes[depth:] = np.split(offsets[-1] + places, np.cumsum(list(map(len, wanted)))[:-1])
        keys.append(distinct)
        offsets.append(offsets[-1] + len(distinct))
    return np.concatenate(keys), nodes, offsets


def _link_suffixes(trie: Trie, keys: Array, nodes: Array, size: int) -> None:
    """Fill in the suffixes of one order's nodes, and the scores of those that were not listed."""
    histories, backoff_sums = keys[nodes] // size, np.zeros(len(nodes), np.float32)
    while len(nodes):
        backoff_sums += trie.backoffs[histories]
        histories = trie.suffixes[histories].astype(np.int64)
        wanted = histories * size + trie.words[nodes]
        places = np.searchsorted(keys, wanted)
        found = keys[places] == wanted
        trie.suffixes[nodes[found]] = places[found]
        unlisted = found & np.isnan(trie.scores[nodes])
        trie.scores[nodes[unlisted]] = backoff_sums[unlisted] + trie.scores[places[unlisted]]
        nodes, histories, backoff_sums = nodes[~found], histories[~found], backoff_sums[~found]
