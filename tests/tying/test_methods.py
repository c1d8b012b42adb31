"""What every method promises."""

import dataclasses

import pytest
import torch

from benchmarks.tying import METHODS, tenfold, time_methods
from tests.tying.made_up import PHONES, random_stats, states_of_rows
from tiedstate.base.errors import InputError
from tiedstate.model.tying import Position
from tiedstate.ops.statistics import GaussianStats

every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def with_an_empty_row(stats):
    """As Baum-Welch leaves one, and with a context that only one half has seen."""
    values, counts = stats.halves.values.clone(), stats.counts.to_dense()
    for tensor in (values, counts):
        tensor[:, -1] = 0
        tensor[0, -2] = 0
    return dataclasses.replace(stats, halves=GaussianStats(values), counts=counts.to_sparse())


@every_method
@pytest.mark.parametrize(("states", "rows"), [(1, 60), (3, 2), (4, 150)])
def test_every_triphone_gets_a_state_with_data_and_silence_stands_alone(method, states, rows):
    stats = with_an_empty_row(random_stats(rows, states=states, rows=rows + 2, frames=60))
    tying = method.tie(stats)
    table = tying.table
    assert (table.shape, table.dtype) == (stats.table_shape, torch.int32)
    assert table.unique().tolist() == list(range(tying.num_states))
    assert table[:2].flatten(2).eq(torch.arange(2 * states).view(2, -1, 1)).all()
    assert table[2:].min() == 2 * states

    frames = states_of_rows(tying, stats).bincount(stats.totals.occupancy, tying.num_states)
    seen = stats.phone_states_of(stats.contexts[stats.totals.occupancy > 0]).unique()
    assert (frames[table.flatten(0, 1)[seen].long()] > 0).all()

    nodes, parents = tying.ancestors()
    assert len(nodes.unique()) == tying.num_states
    assert (parents < torch.arange(len(parents))).all()


@pytest.mark.parametrize("name", [name for name in METHODS if name != "monophones"])
def test_a_word_internal_tying_ignores_other_words(name):
    stats = random_stats(0, rows=120, speaking=(2,), frames=400)
    table = dataclasses.replace(METHODS[name], cross_word=False).tie(stats).table
    first, last = table[..., [Position.FIRST, Position.ALONE]], table[..., [Position.LAST, Position.ALONE]]
    assert (first == first[:, :, :1]).all()
    assert (last == last[:, :, :, :1]).all()
    assert len(table[2, ..., Position.INSIDE].unique()) > 3


def test_statistics_with_a_nan_are_refused():
    stats = random_stats(0)
    with pytest.raises(InputError, match="not finite"):
        dataclasses.replace(stats, halves=GaussianStats(stats.halves.values / 0))


def test_the_benchmark_has_ten_times_the_contexts():
    stats = random_stats(0, rows=40)
    larger = tenfold(stats)
    assert len(larger.contexts.unique(dim=0)) == 3 + 400
    assert len(set(larger.phones)) == 2 * len(PHONES) - 2
    torch.testing.assert_close(larger.counts.to_dense().sum(dim=2), larger.halves.occupancy)
    [timing] = time_methods(stats, ["monophones"])
    assert (timing.states, timing.tenfold_states) == (3 * len(PHONES), 3 * len(larger.phones))
