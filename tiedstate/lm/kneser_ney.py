"""Interpolated Kneser-Ney estimation, with a discount each for counts of one, two and more.

    P(w | h) = (c(hw) − D(c(hw))) / c(h·) + γ(h) P(w | h without its first word)

Below the highest order, c counts the distinct words seen before an n-gram. γ(h) is the mass that the
discounts free, and the unigrams are interpolated with the uniform distribution.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.lm.building import from_ngrams, number_words
from tiedstate.lm.model import END_WORD, START_WORD, LanguageModel, NGrams, refuse_one_string, words_in

# The discounts by count, for a text too small or too regular to estimate them from.
_FALLBACK_DISCOUNTS = np.array([0.0, 0.5, 1.0, 1.5])


class _NGramCounts(NamedTuple):
    """The distinct n-grams of one order. Prefixes and suffixes are indices into the order below."""

    words: Array
    counts: Array
    prefixes: Array
    suffixes: Array


def estimate_kneser_ney(
    sentences: Sequence[Sequence[str]], order: int = 3, vocabulary: Iterable[str] = ()
) -> LanguageModel:
    """An n-gram of the sentences, in which the words of `vocabulary` are possible even if never seen."""
    refuse_one_string(sentences)
    if order < 1:
        raise InputError(f"the order of an n-gram must be at least 1, not {order}.")
    sentences = list(map(words_in, sentences))
    numbers = number_words(chain(vocabulary, *sentences))
    tokens = []
    for sentence in sentences:
        tokens += [START_WORD, *(numbers[word] for word in sentence if numbers[word] > END_WORD), END_WORD]
    counted = _count(np.array(tokens, np.int64), len(numbers), order)

    orders: list[NGrams] = []
    lower = np.array([1 / (len(numbers) - 1)])
    for level, above in zip(counted, [*counted[1:], None], strict=True):
        counts = _adjusted_counts(level, above)
        discounts = _discounts(counts)[np.minimum(counts, 3)]
        totals = np.bincount(level.prefixes, counts, len(lower))
        freed = np.bincount(level.prefixes, discounts, len(lower))
        backoffs = np.where(totals > 0, freed / np.maximum(totals, 1), 1.0)
        own = (counts - discounts) / np.maximum(totals, 1)[level.prefixes]
        lower = own + backoffs[level.prefixes] * lower[level.suffixes]
        if orders:
            orders[-1].backoffs[:] = np.log(backoffs)
        orders.append(NGrams(level.words, np.log(lower), np.zeros(len(lower))))
    orders[0].scores[START_WORD] = -np.inf
    return from_ngrams(list(numbers), orders)


def _count(tokens: Array, size: int, order: int) -> list[_NGramCounts]:
    no_lower_order = np.zeros(size, np.int64)
    counted = [
        _NGramCounts(
            np.arange(size)[:, None], np.bincount(tokens, minlength=size), no_lower_order, no_lower_order
        )
    ]
    ending_at = tokens  # the n-gram that ends at each token, or -1 if it would start before the sentence
    while len(counted) < order:
        ends = 1 + np.flatnonzero((ending_at[:-1] >= 0) & (tokens[1:] != START_WORD))
        if not len(ends):
            break
        keys, examples, places, counts = np.unique(
            ending_at[ends - 1] * size + tokens[ends],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        prefixes, last_words = np.divmod(keys, size)
        words = np.column_stack([counted[-1].words[prefixes], last_words])
        counted.append(_NGramCounts(words, counts, prefixes, ending_at[ends[examples]]))
        ending_at = np.full(len(tokens), -1)
        ending_at[ends] = places
    return counted


def _adjusted_counts(level: _NGramCounts, above: _NGramCounts | None) -> Array:
    counts = level.counts
    if above is not None:
        predecessors = np.bincount(above.suffixes, minlength=len(counts))
        counts = np.where(level.words[:, 0] == START_WORD, counts, predecessors)
    return np.where(level.words[:, -1] == START_WORD, 0, counts)


def _discounts(counts: Array) -> Array:
    """What to take from a count of 0, 1, 2, and 3 or more."""
    counts_of_counts = np.bincount(np.minimum(counts, 5), minlength=6)[1:5]
    if not counts_of_counts.all():
        return _FALLBACK_DISCOUNTS
    count = np.arange(1, 4)
    scale = counts_of_counts[0] / (counts_of_counts[0] + 2 * counts_of_counts[1])
    discounts = count - (count + 1) * scale * counts_of_counts[1:] / counts_of_counts[:-1]
    return np.concatenate([[0.0], discounts]) if (discounts > 0).all() else _FALLBACK_DISCOUNTS
