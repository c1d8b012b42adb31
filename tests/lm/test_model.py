import math

import numpy as np
import pytest

from tests.lm.reference import random_ngrams, sentence_score, to_model
from tiedstate.base.errors import InputError
from tiedstate.lm.grammars import isolated_words, word_loop, word_pair


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5])
def test_the_trie_scores_as_the_back_off_rule(order):
    rng = np.random.default_rng(order)
    words = list("ABCD")
    ngrams = random_ngrams(rng, words, order)
    lm = to_model(ngrams)
    assert lm.order == order
    for _ in range(200):
        sentence = rng.choice(words, size=rng.integers(7)).tolist()
        assert lm.log_probability(sentence) == pytest.approx(sentence_score(ngrams, sentence), abs=1e-4)


def test_a_word_pair_grammar_allows_only_the_pairs_seen():
    lm = word_pair([["A", "B"], ["B", "C"], ["A", "B"]])
    assert lm.log_probability(["A", "B", "C"]) == pytest.approx(math.log(1 / 2 * 1 / 2))
    for sentence in (["A", "C"], ["A"], ["C"], [], ["D"]):
        assert lm.log_probability(sentence) == -math.inf


def test_a_word_loop_allows_any_order():
    assert word_loop("ABC").log_probability(["C", "C", "A"]) == pytest.approx(4 * math.log(1 / 4))


def test_isolated_words_come_one_at_a_time():
    lm = isolated_words(iter("ABC"))
    assert lm.log_probability(["B"]) == pytest.approx(math.log(1 / 3))
    assert lm.log_probability([]) == lm.log_probability(["A", "B"]) == -math.inf


@pytest.mark.parametrize("grammar", [word_loop, word_pair, isolated_words])
def test_a_grammar_of_no_words_is_refused(grammar):
    with pytest.raises(InputError, match="at least one word"):
        grammar([])
