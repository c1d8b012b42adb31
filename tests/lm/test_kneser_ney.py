import math

import numpy as np
import pytest

from tests.lm.reference import to_ngrams, word_score
from tiedstate.lm.kneser_ney import estimate_kneser_ney


def zipf_sentences(seed, count):
    rng = np.random.default_rng(seed)
    return [[f"W{min(rank, 150)}" for rank in rng.zipf(1.4, rng.integers(9))] for _ in range(count)]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize("sentences", [[], [[]], [["A"]], [["A", "A"]] * 9, zipf_sentences(0, 120)])
def test_every_history_has_a_distribution_with_no_zero(sentences, order):
    lm = estimate_kneser_ney(sentences, order, vocabulary=["UNSEEN"])
    ngrams = to_ngrams(lm)
    for history in [(), *(ngram for ngram in ngrams if len(ngram) < order)][::3]:
        probabilities = [math.exp(word_score(ngrams, history, word)) for word in lm.words[1:]]
        assert sum(probabilities) == pytest.approx(1, abs=1e-5)
        assert min(probabilities) > 0


def test_a_tiny_bigram_matches_the_equations():
    ngrams = to_ngrams(estimate_kneser_ney([["A", "B"], ["A", "B"], ["B"]], order=2))
    # A and </s> follow one distinct word each and B two. The discounts are 0.5 and 1, which frees half.
    unigram_b = (2 - 1) / 4 + 0.5 / 3
    assert math.exp(ngrams[("B",)][0]) == pytest.approx(unigram_b)
    assert math.exp(ngrams["<s>", "B"][0]) == pytest.approx((1 - 0.5) / 3 + 1.5 / 3 * unigram_b)


def test_discounts_are_estimated_from_the_counts_of_counts():
    counts = {"A": 1, "B": 1, "C": 1, "D": 2, "E": 2, "F": 3, "G": 4}
    lm = estimate_kneser_ney([[word for word, count in counts.items() for _ in range(count)]], order=1)
    # With </s>, four words are seen once and two twice, so D1 = 4 / (4 + 2 · 2) and D2 = 2 − 3 · D1 / 2.
    ngrams = to_ngrams(lm)
    difference = math.exp(ngrams[("D",)][0]) - math.exp(ngrams[("A",)][0])
    assert difference == pytest.approx(((2 - 1.25) - (1 - 0.5)) / 15, abs=1e-6)
