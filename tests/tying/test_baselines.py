from collections import Counter

from tests.tying.made_up import partition, random_stats, states_of_rows, tied_rows
from tiedstate.tying.baselines import TransitionUnits, UntiedTriphones


def test_transition_units_depend_on_one_side_or_none():
    stats = random_stats(0, rows=768, speaking=(2,))
    first, middle, last = TransitionUnits(min_occupancy=0).tie(stats).table[2]
    assert (first == first[:, :1, :1]).all()
    assert (last == last[:1, :, :1]).all()
    assert [len(table.unique()) for table in (first, middle, last)] == [8, 1, 8]


def test_with_no_least_count_every_context_has_its_own_state():
    stats = random_stats(0)
    assert len(tied_rows(UntiedTriphones(min_occupancy=0, word_position=True), stats)) == len(stats.contexts)


def test_rare_triphones_are_pooled_by_the_nearer_side_and_then_by_phone_state():
    stats = random_stats(0)
    frames, contexts = stats.totals.occupancy.tolist(), stats.contexts.tolist()
    units = {}
    for unit_of in (
        lambda phone, state, left, right, _: ("triphone", phone, state, left, right),
        lambda phone, state, left, right, _: ("biphone", phone, state, right if state == 2 else left),
        lambda phone, state, *_: ("monophone", phone, state),
    ):
        rest = {row: unit_of(*context) for row, context in enumerate(contexts) if row not in units}
        totals = Counter()
        for row, unit in rest.items():
            totals[unit] += frames[row]
        units |= {row: unit for row, unit in rest.items() if totals[unit] >= 25}
    assert {unit[0] for unit in units.values()} == {"triphone", "biphone", "monophone"}
    states = states_of_rows(UntiedTriphones(min_occupancy=25).tie(stats), stats)[list(units)]
    expected = {
        frozenset(i for i, other in enumerate(units.values()) if other == unit) for unit in units.values()
    }
    assert partition(states) == expected
