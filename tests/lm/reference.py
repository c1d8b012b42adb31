"""Back-off n-grams as a dictionary, {words: (score, back-off weight)} in natural logs."""

import math

import numpy as np

from tiedstate.lm.building import from_ngrams, number_words
from tiedstate.lm.model import NGrams


def word_score(ngrams, history, word):
    if (*history, word) in ngrams:
        return ngrams[(*history, word)][0]
    if not history:
        return -math.inf
    return ngrams.get(history, (0, 0))[1] + word_score(ngrams, history[1:], word)


def sentence_score(ngrams, sentence):
    words, reach = ("<s>", *sentence, "</s>"), max(map(len, ngrams)) - 1
    return sum(word_score(ngrams, words[max(0, at - reach) : at], words[at]) for at in range(1, len(words)))


def random_ngrams(rng, words, order):
    """Unnormalised and awkward: some lack their prefix or suffix, and some score less than backing off."""
    listed = [(word,) for word in ["<s>", "</s>", *words]]
    for length in range(2, order + 1):
        for _ in range(4 * len(words)):
            shorter = [ngram for ngram in listed if len(ngram) == length - 1 and ngram[-1] != "</s>"]
            history = shorter[rng.integers(len(shorter))]
            if rng.random() < 0.2:
                history = (*history[:-1], str(rng.choice(words)))
            listed.append((*history, str(rng.choice([*words, "</s>"]))))
    return {ngram: (rng.uniform(-4, 0), rng.uniform(-2, 0.5)) for ngram in listed}


def to_model(ngrams):
    numbers = number_words(word for ngram in ngrams for word in ngram)
    orders = []
    for order in range(1, max(map(len, ngrams)) + 1):
        listed = [ngram for ngram in ngrams if len(ngram) == order]
        words = np.array([[numbers[word] for word in ngram] for ngram in listed])
        orders.append(NGrams(words, *np.array([ngrams[ngram] for ngram in listed]).T))
    return from_ngrams(list(numbers), orders)


def to_ngrams(lm):
    return {
        tuple(lm.words[number] for number in words): (float(score), float(backoff))
        for listed in lm.ngrams()
        for words, score, backoff in zip(*listed, strict=True)
    }
