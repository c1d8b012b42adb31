import pytest

from tests.search.problems import random_problem, timed_words


@pytest.mark.parametrize("states_per_phone", [1, 2, 3, 4])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_infinite_beam_equals_exhaustive_search(states_per_phone, order):
    for seed in range(3):
        problem = random_problem([seed, order, states_per_phone], states_per_phone, order)
        score, words = problem.every_path()[0]
        found = problem.decoder().decode(problem.frames)
        assert found.score == pytest.approx(score, abs=2e-3)
        assert timed_words(found) == words
