import random

import pytest

from tests.report.made_up import record
from tiedstate.base.errors import InputError
from tiedstate.report.frontier import cheapest, pareto_front


@pytest.mark.parametrize("seed", range(10))
def test_front_and_cheapest_match_brute_force(seed):
    generator = random.Random(seed)
    pairs = [(generator.randrange(12), generator.randrange(12)) for _ in range(20)]
    runs = [record(weights=cost, wer=wer) for cost, wer in pairs]
    runs += [record(weights=None, wer=0), record(weights=0, wer=None)]
    unbeaten = {p for p in pairs if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in pairs)}
    assert [(run.measure("weights"), run.wer) for run in pareto_front(runs, "weights")] == sorted(unbeaten)
    for limit in range(-1, 12):
        found = cheapest(runs, limit, "weights")
        expected = min((pair for pair in pairs if pair[1] <= limit), default=None)
        assert (found and (found.measure("weights"), found.wer)) == expected


def test_a_misspelt_cost_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r'"weight".*weights'):
        cheapest([record(weights=1, wer=1)], 5, "weight")


def test_selection_overhead_can_change_the_cheapest_run():
    selecting = record(wer=20, gaussians_per_frame=100, selection_overhead_per_frame=80)
    plain = record(wer=20, gaussians_per_frame=150, selection_overhead_per_frame=0)
    unknown = record(wer=20, gaussians_per_frame=120)
    assert cheapest([selecting, plain, unknown], 20) is selecting
    assert cheapest([selecting, plain, unknown], 20, "gaussians_plus_selection_per_frame") is plain


def test_the_front_names_the_runs_that_lack_its_cost(caplog):
    old, new = record("old", wer=1), record("new", wer=2, multiply_adds_per_frame=9)
    assert pareto_front([old, new], "multiply_adds_per_frame") == [new]
    assert "multiply_adds_per_frame: old." in caplog.text


def test_runs_on_different_speech_do_not_compete_and_give_a_warning(caplog):
    easy, hard = record(weights=1, wer=1, words=10), record(weights=2, wer=30, words=20)
    assert pareto_front([easy, hard, record(weights=3, wer=31, words=20)], "weights") == [easy, hard]
    assert "different speech" in caplog.text
