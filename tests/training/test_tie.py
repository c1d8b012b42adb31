import pytest

from tests.tying.made_up import random_stats
from tiedstate.training.stages.tie import StateLimit, tied
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.stopping import MDL, Budget
from tiedstate.tying.tree import TreeTying

STATS = random_stats(0)
EAGER = MDL(weight=0.1, min_occupancy=0)


@pytest.mark.parametrize(
    "method", [TreeTying(stop=EAGER), BottomUpTying(stop=EAGER, min_context_occupancy=1)]
)
def test_mdl_is_held_to_the_states_that_the_gaussians_can_serve(method, caplog):
    unlimited = tied(method, STATS, StateLimit(gaussians=200, gaussians_per_state=0)).num_states
    assert unlimited > 70
    assert tied(method, STATS, StateLimit(gaussians=4 * unlimited)).num_states == unlimited
    assert "too many" not in caplog.text
    assert 35 <= tied(method, STATS, StateLimit(gaussians=200)).num_states <= 50
    assert f"MDL gives {unlimited} states, too many for 200 Gaussians" in caplog.text


def test_too_few_gaussians_leave_monophones():
    assert tied(TreeTying(stop=EAGER), STATS, StateLimit(gaussians=1)).num_states == STATS.num_phone_states


def test_a_number_of_states_that_was_asked_for_is_not_limited():
    method = TreeTying(stop=Budget(states=60, min_occupancy=0))
    assert tied(method, STATS, StateLimit(gaussians=100)).num_states == 60
