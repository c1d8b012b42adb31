import itertools
import math

import numpy as np
import pytest
import torch

from tests.tying.made_up import DIMS, PHONES, partition, random_stats, states_of_rows, tied_rows
from tests.tying.naive import Naive
from tiedstate.base.errors import InputError
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.held_out import HeldOutTopDown
from tiedstate.tying.stopping import MDL, Budget, Distance, Knee

STATS = random_stats(0, rows=110, speaking=(2, 3))
NAIVE = Naive(STATS)
UNSEEN_PHONE_STATES = 3 * (len(PHONES) - 3)


def clustering(stop, **settings):
    return BottomUpTying(stop=stop, min_context_occupancy=0, word_position=True, **settings)


def distance(one, other):
    fits = []
    for rows in (one, other):
        mean, second = np.split(NAIVE.sums(rows)[1:] / NAIVE.sums(rows)[0], 2)
        fits.append((mean, np.sqrt(np.maximum(second - mean**2, STATS.variance_floor.numpy()))))
    return math.sqrt(np.mean((fits[0][0] - fits[1][0]) ** 2 / (fits[0][1] * fits[1][1])))


def naive_merges(rows, a_priori=False):
    """(distance, one cluster, the other) of each merge in one phone state."""
    apart = {}
    for one, other in itertools.permutations(rows, 2):
        side = {0: 2, 2: 3}.get(NAIVE.contexts[one, 1])
        forbidden = a_priori and side and NAIVE.contexts[one, side] != NAIVE.contexts[other, side]
        apart[one, other] = math.inf if forbidden else distance(frozenset({one}), frozenset({other}))
    clusters, merges = {frozenset({row}) for row in rows}, []
    while len(clusters) > 1:
        pairs = itertools.combinations(clusters, 2)
        furthest, one, other = min((max(apart[i, j] for i in a for j in b), a, b) for a, b in pairs)
        if furthest == math.inf:
            break
        merges.append((furthest, one, other))
        clusters = clusters - {one, other} | {one | other}
    return merges


def all_merges(a_priori=False):
    return sorted(merge for root in NAIVE.roots for merge in naive_merges(root, a_priori))


def after(merges):
    clusters = {frozenset({row}) for row in range(len(STATS.contexts))}
    for _, one, other in merges:
        clusters = clusters - {one, other} | {one | other}
    return clusters


@pytest.mark.parametrize("a_priori", [False, True])
def test_clusters_up_to_a_distance_equal_naive_ones(a_priori):
    expected = after(merge for merge in all_merges(a_priori) if merge[0] <= 1.0)
    assert tied_rows(clustering(Distance(largest=1.0, min_occupancy=0), a_priori=a_priori), STATS) == expected


def test_a_budget_makes_the_closest_merges_of_all_phones():
    stop = Budget(states=UNSEEN_PHONE_STATES + len(STATS.contexts) - 70, min_occupancy=0)
    assert tied_rows(clustering(stop), STATS) == after(all_merges()[:70])


@pytest.mark.parametrize("states", [28, 33, 38])
def test_a_budget_is_met_after_small_clusters_are_absorbed(states):
    assert clustering(Budget(states=states, min_occupancy=30)).tie(STATS).num_states == states


def test_the_knee_is_furthest_below_the_line_between_the_ends():
    merges = all_merges()
    curve = np.array([merge[0] for merge in merges])
    knee = 1 + np.argmin(curve - np.linspace(curve[:10].mean(), curve[-10:].mean(), len(curve)))
    tying = clustering(Knee(min_occupancy=0)).tie(STATS)
    np.testing.assert_allclose(tying.merges.distances, curve, rtol=1e-5)
    assert tying.merges.knee == tying.merges.made == knee
    assert partition(states_of_rows(tying, STATS)) == after(merges[:knee])


def test_mdl_stops_each_phone_state_at_its_shortest_description():
    made = []
    for root in NAIVE.roots:
        merges, price = naive_merges(root), DIMS * math.log(NAIVE.sums(root)[0])
        lengths = [
            sum(price - NAIVE.own(cluster) for cluster in after(merges[:count]) if cluster <= root)
            for count in range(len(merges) + 1)
        ]
        made += merges[: np.argmin(lengths)]
    assert 0 < len(made) < len(all_merges())
    assert tied_rows(clustering(MDL(min_occupancy=0)), STATS) == after(made)


def test_small_clusters_join_the_nearest_large_one():
    clusters, expected = after(merge for merge in all_merges() if merge[0] <= 1.0), set()
    for root in NAIVE.roots:
        own = [cluster for cluster in clusters if cluster <= root]
        grown = {cluster: cluster for cluster in own if NAIVE.sums(cluster)[0] >= 30}
        for small in set(own) - set(grown) if grown else ():
            grown[min(grown, key=lambda large: distance(small, large))] |= small
        expected.update(grown.values() or [root])
    assert tied_rows(clustering(Distance(largest=1.0, min_occupancy=30)), STATS) == expected != clusters


@pytest.mark.parametrize(
    "stop", [Distance(largest=1.0), MDL(min_occupancy=0), Knee(), Budget(states=len(PHONES) + 2)]
)
def test_planted_clusters_are_found(stop):
    def planted(contexts):
        return 4 * (contexts[:, 2] % 3)

    stats = random_stats(0, states=1, rows=120, speaking=(2,), means_of=planted, frames=100)
    found = BottomUpTying(stop=stop).tie(stats).table[2].flatten()
    truth = partition(planted(torch.ones(1, 1, len(PHONES), len(PHONES), 4).nonzero()))
    assert all(any(part <= whole for whole in truth) for part in partition(found))
    assert len(found.unique()) <= (8 if isinstance(stop, Knee) else 3)


def fit_of(tested, fitted):
    """Rises with the likelihood of the `tested` rows under the Gaussian of the `fitted` ones."""
    sums = [STATS.totals.values[rows].sum(dim=0).numpy() for rows in (tested, fitted)]
    (mean, second), (centre, spread) = (np.split(values[1:] / values[0], 2) for values in sums)
    variance = np.maximum(spread - centre**2, STATS.variance_floor.numpy())
    return -np.sum(np.log(variance) + (second - mean**2 + (mean - centre) ** 2) / variance)


def test_an_unseen_triphone_gets_the_cluster_that_fits_its_nearer_side_or_else_its_phone():
    tying = BottomUpTying(stop=Distance(largest=1.0, min_occupancy=0), min_context_occupancy=0).tie(STATS)
    contexts, states, frames = STATS.contexts, states_of_rows(tying, STATS), STATS.totals.occupancy
    backed_off_twice = not_the_commonest = 0
    for state, left, right in itertools.product(range(3), range(len(PHONES)), range(len(PHONES))):
        own = (contexts[:, 0] == 2) & (contexts[:, 1] == state)
        if not (own & (contexts[:, 2] == left) & (contexts[:, 3] == right)).any():
            alike = own & (contexts[:, 3] == right if state == 2 else contexts[:, 2] == left)
            backed_off_twice += not alike.any()
            rows = alike if alike.any() else own
            best = max(states[own].unique(), key=lambda cluster: fit_of(rows, states == cluster))
            assert tying.table[2, state, left, right, 0] == best
            not_the_commonest += best != states[rows].bincount(frames[rows]).argmax()
    assert backed_off_twice
    assert not_the_commonest


@pytest.mark.parametrize(
    "settings", [{"max_contexts": 2, "min_context_occupancy": 0}, {"min_context_occupancy": 16}]
)
def test_rare_contexts_are_pooled_before_clustering(settings):
    tying = BottomUpTying(stop=Distance(largest=0, min_occupancy=0), word_position=True, **settings).tie(
        STATS
    )
    assert 20 < len(tying.merges.distances) < 6 * (len(PHONES) + 2)


def test_a_rule_for_trees_is_refused():
    with pytest.raises(InputError, match="tying=tree"):
        BottomUpTying(stop=HeldOutTopDown())
