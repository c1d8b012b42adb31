"""Simple grammars, as language models. All words that may come next are equally likely."""

from collections.abc import Iterable, Sequence
from itertools import pairwise

import numpy as np

from tiedstate.lm.building import from_ngrams, number_words
from tiedstate.lm.model import END_WORD, START_WORD, LanguageModel, NGrams, refuse_one_string, words_in


def word_loop(words: Iterable[str]) -> LanguageModel:
    """No grammar: any number of the words, in any order."""
    numbers = number_words(_listed(words))
    return from_ngrams(list(numbers), [_uniform_unigrams(len(numbers), backoff=0.0)])


def word_pair(sentences: Sequence[Sequence[str]]) -> LanguageModel:
    """A word may follow another, or open or close a sentence, only if it does so in `sentences`."""
    refuse_one_string(sentences)
    sentences = list(map(words_in, sentences))
    numbers = number_words(word for sentence in sentences for word in sentence)
    allowed = {
        pair
        for sentence in sentences
        for pair in pairwise(
            [START_WORD, *(numbers[word] for word in sentence if numbers[word] > END_WORD), END_WORD]
        )
    }
    pairs = np.array(sorted(allowed))
    scores = -np.log(np.bincount(pairs[:, 0])[pairs[:, 0]])
    bigrams = NGrams(pairs, scores, np.zeros(len(pairs)))
    return from_ngrams(list(numbers), [_uniform_unigrams(len(numbers), backoff=-np.inf), bigrams])


def isolated_words(words: Iterable[str]) -> LanguageModel:
    """Exactly one of the words."""
    return word_pair([[word] for word in _listed(words)])


def _listed(words: Iterable[str]) -> Iterable[str]:
    """As for any iterable, "ABC" is three words. So is "A B C"."""
    return words.split() if isinstance(words, str) and " " in words else words


def _uniform_unigrams(size: int, backoff: float) -> NGrams:
    scores = np.full(size, -np.log(size - 1))
    scores[START_WORD] = -np.inf
    return NGrams(np.arange(size)[:, None], scores, np.full(size, backoff))
