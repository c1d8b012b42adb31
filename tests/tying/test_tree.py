import dataclasses
import logging
import math

import pytest
import torch

from tests.tying.made_up import DIMS, PHONES, partition, random_stats, states_of_rows, tied_rows
from tests.tying.naive import Naive
from tiedstate.base.errors import InputError
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying import chunks
from tiedstate.tying.choices import Greedy, Lookahead
from tiedstate.tying.codebook_criteria import Entropy, Overlap
from tiedstate.tying.criteria import Likelihood
from tiedstate.tying.held_out import HeldOutBottomUp, HeldOutTopDown
from tiedstate.tying.stopping import AIC, MDL, Budget, Knee, Thresholds
from tiedstate.tying.tree import TreeTying

CRITERIA = {"likelihood": Likelihood(), "entropy": Entropy(), "overlap": Overlap(min_overlap=1e-100)}
THRESHOLDS = Thresholds(min_gain=8, min_occupancy=25)
NASALS = torch.tensor([PHONES.index("M"), PHONES.index("N")])
VOWELS = torch.tensor([PHONES.index("AA"), PHONES.index("IY")])


@pytest.fixture(autouse=True)
def _several_chunks(monkeypatch):
    monkeypatch.setattr(chunks, "_CPU_CHUNK_BYTES", 1_000_000)


@pytest.mark.parametrize("a_priori", [False, True])
@pytest.mark.parametrize("roots", ["state", "global"])
def test_greedy_trees_equal_naive_ones(roots, a_priori):
    stats = random_stats(0)
    naive = Naive(stats, roots, min_occupancy=25)
    expected = {leaf for root in naive.roots for leaf in naive.leaves(root, min_gain=8, a_priori=a_priori)}
    method = TreeTying(stop=THRESHOLDS, choice=Greedy(a_priori=a_priori), roots=roots, merge_leaves=False)
    assert len(expected) > 40
    assert tied_rows(method, stats) == expected


@pytest.mark.parametrize(
    ("stop", "threshold"),
    [
        (MDL(min_occupancy=0), lambda frames: DIMS * math.log(frames)),
        (MDL(weight=0.5, min_occupancy=0), lambda frames: 0.5 * DIMS * math.log(frames)),
        (AIC(min_occupancy=0), lambda frames: 2 * DIMS),
    ],
)
def test_penalties_and_leaf_merging_equal_naive_ones(stop, threshold):
    stats = random_stats(1, rows=200, speaking=(2, 3))
    naive, unmerged, merged = Naive(stats), set(), set()
    for root in naive.roots:
        min_gain = threshold(naive.sums(root)[0])
        leaves = naive.leaves(root, min_gain=min_gain)
        unmerged.update(leaves)
        merged.update(naive.merged(leaves, min_gain))
    assert len(merged) < len(unmerged)
    assert tied_rows(TreeTying(stop=stop, merge_leaves=False), stats) == unmerged
    assert tied_rows(TreeTying(stop=stop), stats) == merged


@pytest.mark.parametrize("criterion", CRITERIA)
@pytest.mark.parametrize("roots", ["state", "global"])
@pytest.mark.parametrize("splits", [7, 25])
def test_a_budget_is_spent_as_a_queue_would_spend_it(criterion, roots, splits):
    stats = random_stats(splits)
    trees = 3 * len(PHONES) if roots == "state" else 7
    stop = Budget(states=trees + splits, min_occupancy=25)
    tying = TreeTying(criterion=CRITERIA[criterion], stop=stop, roots=roots).tie(stats)
    assert tying.num_states == stop.states
    assert partition(states_of_rows(tying, stats)) == Naive(stats, roots, criterion, 25).best_first(splits)


@pytest.mark.parametrize(
    ("weighted", "further"), [(False, lambda level: 1), (True, lambda level: 0.5 / level)]
)
def test_lookahead_equals_a_naive_one(weighted, further):
    stats = random_stats(3, rows=100, speaking=(2,))
    naive = Naive(stats, min_occupancy=25)
    expected = {leaf for root in naive.roots for leaf in naive.leaves(root, min_gain=8, further=further)}
    greedy = TreeTying(stop=THRESHOLDS, merge_leaves=False)

    def looking(shortlist):
        return tied_rows(
            dataclasses.replace(greedy, choice=Lookahead(weighted=weighted, shortlist=shortlist)), stats
        )

    assert looking(None) == expected != tied_rows(greedy, stats)
    assert looking(1) == tied_rows(greedy, stats)


def test_lookahead_finds_what_two_questions_only_tell_together():
    def differ(contexts):
        return 3 * ((contexts[:, 2] >= 4) ^ (contexts[:, 3] >= 4)) + 0.6 * (contexts[:, 4] & 1)

    stats = random_stats(0, states=1, rows=256, speaking=(2,), means_of=differ)
    stop = Budget(states=len(PHONES) + 3, min_occupancy=0)
    greedy, looking = (
        TreeTying(stop=stop, choice=choice).tie(stats) for choice in (Greedy(), Lookahead(shortlist=None))
    )
    assert greedy.forest.trees.questions.names[greedy.forest.trees.asks[2]] == "WordInitial"
    assert looking.forest.trees.questions.names[looking.forest.trees.asks[2]] in (
        "L_Consonant",
        "R_Consonant",
    )


def test_model_based_trees_sum_the_gain_over_the_states():
    stats = random_stats(4)
    naive = Naive(stats, "phone", min_occupancy=25)
    models = [leaf for root in naive.roots for leaf in naive.leaves(root, min_gain=8)]
    tying = TreeTying(roots="phone", stop=THRESHOLDS, merge_leaves=False).tie(stats)
    assert len(models) > 12
    assert partition(states_of_rows(tying, stats)) == {
        part for rows in models for part in naive.parts(rows) if part
    }
    assert partition(tying.table[:, 0].flatten()) == partition(tying.table[:, 2].flatten())


def top_down(naive, rows, half):
    split = naive.best(rows, min_gain=0, half=half)
    if not split or any(
        naive.held_out(child, rows, half) > naive.held_out(child, child, half)
        or naive.sums(child, 1 - half)[0] < naive.min_occupancy
        for child in split[2:]
    ):
        return [rows]
    return [leaf for child in split[2:] for leaf in top_down(naive, child, half)]


def bottom_up(naive, rows, half):
    split = naive.best(rows, min_gain=0, half=half)
    if not split or any(naive.sums(child, 1 - half)[0] < naive.min_occupancy for child in split[2:]):
        return [rows]
    leaves = [leaf for child in split[2:] for leaf in bottom_up(naive, child, half)]
    pruned = naive.held_out(rows, rows, half) > sum(naive.held_out(leaf, leaf, half) for leaf in leaves)
    return [rows] if pruned else leaves


@pytest.mark.parametrize(("rule", "extend"), [(HeldOutTopDown, top_down), (HeldOutBottomUp, bottom_up)])
def test_held_out_rules_equal_naive_ones(rule, extend):
    stats = random_stats(5, speaking=(2, 3))
    naive = Naive(stats, min_occupancy=12)
    history = [set(naive.roots)]
    while len(history) < 3 or history[-1] != history[-3]:
        history.append({leaf for rows in history[-1] for leaf in extend(naive, rows, 1 - len(history) % 2)})
    assert history[0] != history[1] != history[2]
    assert tied_rows(TreeTying(stop=rule(min_occupancy=24)), stats) == history[-1]


def planted(contexts):
    return torch.where(torch.isin(contexts[:, 2], NASALS), 2 * torch.isin(contexts[:, 3], VOWELS), -2)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"stop": Thresholds(min_gain=30)},
        {"stop": AIC(weight=4)},
        {"choice": Greedy(a_priori=True)},
        {"choice": Lookahead(weighted=True)},
        {"roots": "phone"},
        {"stop": HeldOutTopDown(min_occupancy=600)},
        {"stop": HeldOutBottomUp(min_occupancy=600)},
        *(
            {"criterion": criterion, "stop": Budget(states=len(PHONES) + 2)}
            for criterion in CRITERIA.values()
        ),
    ],
    ids=str,
)
def test_a_planted_tying_is_found_for_unseen_triphones_too(settings):
    stats = random_stats(0, states=1, rows=180, speaking=(2,), means_of=planted, frames=80)
    found = TreeTying(**settings).tie(stats).table[2].flatten()
    truth = planted(torch.ones(1, 1, len(PHONES), len(PHONES), 4).nonzero())
    if isinstance(settings.get("stop"), HeldOutTopDown | HeldOutBottomUp):
        # A split of pure noise passes the held-out test now and then.
        assert all(any(part <= whole for whole in partition(truth)) for part in partition(found))
        assert len(found.unique()) <= 6
    else:
        assert partition(found) == partition(truth)


def test_word_position_is_asked_only_when_allowed():
    stats = random_stats(0, means_of=lambda contexts: 3 * (contexts[:, 4] >= 2))
    asking, blind = (
        TreeTying(word_position=allowed, stop=MDL(min_occupancy=0)).tie(stats).table
        for allowed in (True, False)
    )
    assert (asking[2, ..., 0] != asking[2, ..., 2]).all()
    assert (blind == blind[..., :1]).all()


def test_the_recorded_gains_add_up_to_what_the_leaves_have_over_the_roots():
    stats = random_stats(2)
    naive, tying = Naive(stats), TreeTying(merge_leaves=False).tie(stats)
    gained = sum(map(naive.own, partition(states_of_rows(tying, stats)))) - sum(map(naive.own, naive.roots))
    assert float(tying.forest.gains.sum()) == pytest.approx(gained, rel=1e-5)


def test_merging_under_a_budget_goes_up_to_the_min_gain_accepted():
    stats, stop = random_stats(1), Budget(states=90, min_occupancy=0)
    naive, plain = Naive(stats), TreeTying(stop=stop).tie(stats)
    min_gain = float(plain.forest.gains[~plain.forest.trees.is_leaf].min()) - 1e-4
    leaves = partition(states_of_rows(plain, stats))
    expected = {
        leaf for root in naive.roots for leaf in naive.merged([x for x in leaves if x <= root], min_gain)
    }
    assert tied_rows(TreeTying(stop=stop, merge_leaves=True), stats) == expected != leaves


@pytest.mark.parametrize(("states", "words"), [(5000, "more than the data can give"), (3, "fewer than")])
def test_an_impossible_budget_is_changed_with_a_warning(states, words, caplog):
    with caplog.at_level(logging.WARNING):
        tying = TreeTying(stop=Budget(states=states)).tie(random_stats(0))
    assert words in caplog.text
    assert f" {tying.num_states}." in caplog.text


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"criterion": Overlap(), "stop": MDL()}, "fits no Gaussian"),
        ({"criterion": Entropy(), "stop": AIC()}, "fits no Gaussian"),
        ({"criterion": Overlap(), "stop": Thresholds()}, "does not measure"),
        ({"criterion": Overlap(), "stop": Budget(), "choice": Lookahead()}, "do not add"),
        ({"criterion": Overlap(), "stop": Budget(), "roots": "phone"}, "do not add"),
        ({"criterion": Entropy(), "stop": Budget(), "merge_leaves": True}, "merged by their Gaussians"),
        ({"stop": HeldOutTopDown(), "merge_leaves": True}, "has none"),
        ({"roots": "phone", "choice": Greedy(a_priori=True)}, "one question"),
        ({"stop": Knee()}, "tying=bottom_up"),
        ({"stop": "mdl"}, "tying/stop=mdl"),
        ({"criterion": "entropy"}, "tying/criterion=entropy"),
        ({"roots": "forest"}, "state or phone or global"),
        ({"questions": "arpa"}, "no such file"),
    ],
)
def test_meaningless_settings_are_refused_with_the_reason(settings, reason):
    with pytest.raises(InputError, match=reason):
        TreeTying(**settings)


@pytest.mark.parametrize(
    "make",
    [
        lambda: MDL(weight=-1),
        lambda: Budget(states=2.5),
        lambda: Thresholds(min_gain=math.nan),
        lambda: Lookahead(shortlist=0),
        lambda: Overlap(2),
    ],
)
def test_impossible_numbers_are_refused_by_name(make):
    with pytest.raises(InputError, match=r"^(weight|states|min_gain|shortlist|min_overlap) is"):
        make()


def test_held_out_stopping_refuses_a_single_speaker():
    stats = random_stats(0)
    stats.halves.values[1] = 0
    with pytest.raises(InputError, match="two speakers"):
        TreeTying(stop=HeldOutTopDown()).tie(stats)


def test_a_codebook_criterion_refuses_statistics_without_counts():
    method = TreeTying(criterion=Entropy(), stop=Budget())
    assert method.needs_codebook
    with pytest.raises(InputError, match="needs counts"):
        method.tie(dataclasses.replace(random_stats(0), counts=None))


@pytest.mark.parametrize("dims", [1, 20, 47])
def test_the_likelihood_is_that_of_the_fitted_gaussian(dims):
    frames = torch.randn(4, 2, 30, dims, generator=torch.Generator().manual_seed(0), dtype=torch.float64)
    stats = GaussianStats(torch.cat([torch.ones(4, 2, 30, 1), frames, frames**2], dim=-1).sum(dim=2))
    floor = torch.linspace(1.2, 0.01, dims, dtype=torch.float64)
    deviations = frames.var(dim=2, correction=0, keepdim=True).maximum(floor).sqrt()
    expected = torch.distributions.Normal(frames.mean(dim=2, keepdim=True), deviations).log_prob(frames)
    torch.testing.assert_close(Likelihood().objective(stats, floor), expected.sum(dim=(2, 3)))


@pytest.mark.parametrize("roots", ["state", "phone", "global"])
def test_the_table_is_what_asking_the_questions_gives(roots):
    tying = TreeTying(roots=roots).tie(random_stats(2))
    trees, contexts = tying.forest.trees, torch.ones(tying.table.shape).nonzero()
    nodes = trees.roots[contexts[:, 0], contexts[:, 1]]
    while not trees.is_leaf[nodes].all():
        nodes = nodes.where(trees.is_leaf[nodes], trees.step(nodes, contexts))
    assert tying.table.flatten().tolist() == tying.forest.states[nodes].tolist()
