import dataclasses

import numpy as np
import pytest
from scipy import stats

from tests.scoring.test_results import with_errors
from tiedstate.base.errors import InputError
from tiedstate.scoring.significance import compare, compare_all


def test_a_system_does_not_differ_from_itself():
    results = with_errors(range(20), 20, 10)
    comparison = compare(results, results[::-1])
    assert (comparison.difference, comparison.interval, comparison.p_value) == (0, (0, 0), 1)


def test_pairing_finds_a_small_steady_gain_among_very_different_speakers():
    errors = np.arange(1, 21)
    comparison = compare(with_errors(errors, 50, 20), with_errors(errors - 1, 50, 20))
    assert comparison.difference == pytest.approx(-2)
    assert comparison.significant
    assert comparison.resampled == "speaker"


def test_p_value_and_interval_are_near_the_paired_t_tests():
    generator = np.random.default_rng(3)
    a, b = generator.binomial(60, 0.3, 200), generator.binomial(60, 0.29, 200)
    comparison = compare(with_errors(a, 60, 200), with_errors(b, 60, 200))
    expected = stats.ttest_rel(100 * b / 60, 100 * a / 60)
    assert comparison.p_value == pytest.approx(expected.pvalue, abs=0.03)
    assert comparison.interval == pytest.approx(expected.confidence_interval(), abs=0.06)


def test_equal_systems_are_seldom_called_different():
    generator = np.random.default_rng(0)
    trials = [[with_errors(generator.binomial(20, 0.3, 30), 20, 30) for _ in "ab"] for _ in range(150)]
    assert 0.01 < np.mean([compare(a, b).significant for a, b in trials]) < 0.11


def test_every_pair_of_many_systems_is_compared_as_two_alone_would_be():
    errors = np.random.default_rng(0).binomial(20, 0.3, (4, 30))
    systems = [with_errors(row, 20, 15) for row in errors]
    expected = [[compare(a, b) for a in systems[:place]] for place, b in enumerate(systems)]
    assert list(compare_all(systems[0], errors)) == expected


def test_three_utterances_prove_nothing():
    assert compare(with_errors([5, 5, 5], 10, 1), with_errors([0, 0, 0], 10, 1)).p_value == 0.25


def test_different_utterances_are_refused_unless_the_shared_ones_are_asked_for():
    results = with_errors([1, 2, 3], 10, 1)
    with pytest.raises(InputError, match='such as "0002"'):
        compare(results, results[:2])
    comparison = compare(results, results[:2], shared_only=True)
    assert (comparison.utterances, comparison.wer_a) == (2, 15)
    with pytest.raises(InputError, match="share no utterance"):
        compare(results[:1], results[1:], shared_only=True)


def test_different_transcripts_and_repeated_ids_are_refused():
    results = with_errors([1], 10, 1)
    with pytest.raises(InputError, match='different transcripts for "0000"'):
        compare(results, [dataclasses.replace(results[0], reference=("C",))])
    with pytest.raises(InputError, match="same id"):
        compare(results * 2, results)
