import json

import pytest
import safetensors.torch
import torch

from tests.tying.made_up import random_stats
from tiedstate.base.errors import InputError
from tiedstate.model.tying import Tying
from tiedstate.tying.baselines import Monophones, TransitionUnits
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.stopping import MDL
from tiedstate.tying.tree import TreeTying


@pytest.mark.parametrize("method", [TreeTying(cross_word=False), BottomUpTying(), Monophones()])
def test_a_stored_tying_comes_back_whole(method):
    tying = method.tie(random_stats(0, frames=60))
    tensors, metadata = tying.to_stored()
    back = Tying.from_stored(
        safetensors.torch.load(safetensors.torch.save(tensors)), json.loads(json.dumps(metadata))
    )
    assert torch.equal(back.table, tying.table)
    assert sum(tensors[part].nbytes for part in ("lefts", "rights", "entries")) < tying.table.nbytes / 10
    assert back.to_stored()[1] == metadata
    torch.testing.assert_close(back.to_stored()[0], tensors, rtol=0, atol=0)
    torch.testing.assert_close(back.ancestors(), tying.ancestors())


def test_a_damaged_or_newer_tying_is_refused():
    tensors, metadata = Tying.monophones(4, 3).to_stored()
    with pytest.raises(InputError, match="damaged"):
        Tying.from_stored(tensors | {"entries": tensors["entries"][:-5]}, metadata)
    with pytest.raises(InputError, match="format 99"):
        Tying.from_stored(tensors, metadata | {"version": 99})


@pytest.mark.parametrize("method", [TreeTying(), TreeTying(roots="phone"), TransitionUnits(min_occupancy=0)])
def test_ancestors_lead_from_a_state_to_its_phone_state(method):
    tying = method.tie(random_stats(0))
    nodes, parents = tying.ancestors()
    while (parents[nodes] >= 0).any():
        nodes = parents[nodes].where(parents[nodes] >= 0, nodes)
    roots = nodes[tying.table.long()].flatten(2).flatten(0, 1)
    assert (roots == torch.arange(len(roots))[:, None]).all()


def test_a_state_of_merged_leaves_sits_at_the_heaviest():
    tying = TreeTying(stop=MDL(min_occupancy=0)).tie(random_stats(1, rows=200, speaking=(2, 3)))
    forest, (nodes, _) = tying.forest, tying.ancestors()
    assert forest.trees.is_leaf.sum() > tying.num_states
    assert forest.states[nodes].tolist() == list(range(tying.num_states))
    assert all(
        forest.occupancy[node] == forest.occupancy[forest.states == state].max()
        for state, node in enumerate(nodes)
    )
