import dataclasses
import itertools

import pytest
import torch

from tests.tying.made_up import random_stats
from tiedstate.model.context_map import ContextMap
from tiedstate.model.tying import Tying
from tiedstate.tying.baselines import UntiedTriphones
from tiedstate.tying.stopping import MDL
from tiedstate.tying.tree import TreeTying


@pytest.mark.parametrize("seed", range(5))
def test_a_map_gives_every_context_what_its_function_does(seed):
    generator = torch.Generator().manual_seed(seed)
    lefts, rights = torch.randint(3, (2, 5, 2, 5), generator=generator)
    values = torch.randint(50, (5, 2, 3, 3, 4), generator=generator)

    def state_of(phone, state, left, right, position):
        return values[phone, state, lefts[phone, state, left], rights[phone, state, right], position]

    found = ContextMap.of(lefts, rights, lambda contexts: state_of(*contexts.T))
    assert found.is_sound()
    assert all(found(*one) == state_of(*one) for one in itertools.product(*map(range, found.shape)))


@pytest.mark.parametrize("roots", ["state", "phone", "global"])
def test_a_tree_s_map_agrees_with_asking_the_tree(roots):
    tying = TreeTying(roots=roots, stop=MDL(min_occupancy=0)).tie(random_stats(2))
    assert tying.table.equal(tying.forest.table(tying.shape))


@pytest.mark.parametrize("method", [TreeTying(), UntiedTriphones(min_occupancy=0)])
def test_phones_that_were_never_seen_add_no_cube(method):
    stats = random_stats(0)
    many = dataclasses.replace(stats, phones=(*stats.phones, *(f"p{number}" for number in range(600))))
    tying = method.tie(many)
    assert len(tying.context_map.entries) < 5 * len(many.phones) + 3 * len(stats.phones) ** 3
    assert tying.state_of(605, 2, 604, 603, 1) == tying.state_of(605, 2)
    assert "table" not in vars(tying)


def test_a_tying_is_still_made_from_a_table():
    table = torch.randint(9, (4, 3, 4, 4, 4), generator=torch.Generator().manual_seed(0)).int()
    tying = dataclasses.replace(Tying.monophones(4, 3), table=table)
    assert tying.table.equal(table)
    assert tying.state_of(*torch.tensor([[3, 1, 2, 0, 3]]).T).tolist() == [table[3, 1, 2, 0, 3]]
    assert tying.members.equal(torch.nn.functional.one_hot(table.view(12, -1).long()).any(dim=1))


def test_a_map_that_leaves_its_entries_is_not_sound():
    whole = Tying.monophones(4, 3).context_map
    for part in ("lefts", "rights"):
        for change in (-1, 1):
            values = getattr(whole, part).clone()
            values[2, 1, 3] += change
            assert not dataclasses.replace(whole, **{part: values}).is_sound()
