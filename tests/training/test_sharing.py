import dataclasses
import itertools
from unittest import mock

import numpy as np
import pytest
import torch
from scipy.stats import entropy
from torch.distributions import Normal, kl_divergence
from torch.nn.functional import one_hot

from tests.training.planted import trained
from tests.training.pretend_gpu import GPU, on_gpu, pretend_gpu
from tiedstate import ops
from tiedstate.align.aligner import Pass
from tiedstate.base.errors import InputError
from tiedstate.model.storage import load_model, save_model
from tiedstate.ops.ragged import row_ids
from tiedstate.training.em import expect
from tiedstate.training.sharing import pooling, smoothing
from tiedstate.training.sharing.clustering import entropy_merges
from tiedstate.training.sharing.counts import Counts, largest_of_rows, phones_of
from tiedstate.training.sharing.pruning import WeightPruning
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.grow import Grow
from tiedstate.training.stages.share import Genones, Share, Variability
from tiedstate.training.stages.tie import Tie
from tiedstate.training.stages.weights import PruneWeights, ReestimateShared, Retie, Smoothing
from tiedstate.tying.baselines import Monophones
from tiedstate.tying.codebook_criteria import Entropy, Overlap
from tiedstate.tying.stopping import Budget
from tiedstate.tying.tree import TreeTying

MANY = Budget(states=40, min_occupancy=10)


@pytest.fixture(scope="module")
def clustered():
    return trained(FlatStart(), Tie(TreeTying()), Grow(gaussians=80))[0]


@pytest.fixture(scope="module")
def ptm(clustered):
    return trained(Share(), Retie(method=TreeTying(stop=MANY)), ReestimateShared(), checkpoint=clustered)[0]


@pytest.fixture(scope="module")
def genones(ptm):
    return trained(Genones(size=6, gaussians=72), checkpoint=ptm)[0].model


def likelihood(checkpoint):
    return expect(trained()[1].aligner(checkpoint), checkpoint.model, Pass(3)).log_likelihood


def dense_weights(mixtures):
    rows = mixtures.without_background()
    weights = torch.zeros(rows.num_states, rows.num_gaussians)
    return weights.index_put((row_ids(rows.row_offsets), rows.row_gaussians), rows.row_weights)


def dense_counts(model):
    return dense_weights(model.mixtures).double() * model.occupancy.clamp(min=1e-3).unsqueeze(1)


def largest(counts, count):
    """Weights from the `count` largest of each row, without the columns that are then empty."""
    ranks = counts.argsort(dim=1, descending=True, stable=True).argsort(dim=1)
    kept = counts * (ranks < count)
    return (kept / kept.sum(dim=1, keepdim=True))[:, kept.any(dim=0)].float()


def test_a_ptm_has_a_codebook_for_each_phone_and_fits_no_worse(clustered, ptm):
    assert ptm.model.mixtures.state_codebooks.equal(phones_of(ptm.model.tying))
    assert ptm.model.mixtures.num_states == 40
    assert ptm.model.mixtures.num_gaussians <= clustered.model.mixtures.num_gaussians
    assert likelihood(ptm) > likelihood(clustered) - 0.05


@pytest.mark.parametrize("criterion", [Entropy(), Overlap()])
@pytest.mark.parametrize("roots", ["state", "global"])
def test_context_helps_an_sc_hmm(clustered, criterion, roots):
    independent, dependent = (
        trained(Share(among="all"), Retie(method=method), ReestimateShared(), checkpoint=clustered)[0]
        for method in (Monophones(), TreeTying(criterion=criterion, stop=MANY, roots=roots))
    )
    assert dependent.model.mixtures.num_codebooks == 1
    assert likelihood(dependent) > likelihood(independent) + 0.1


@pytest.mark.parametrize("total", [25, 130])
def test_codebooks_shrink_and_grow_to_equal_sizes(clustered, total):
    sizes = trained(Share(gaussians=total, sizes="equal"), checkpoint=clustered)[
        0
    ].model.mixtures.codebook_offsets.diff()
    assert sizes[2:].unique().numel() == 1
    assert sizes.sum().item() == pytest.approx(total, abs=4)


def test_a_phone_whose_states_differ_more_gets_more_gaussians(ptm):
    mixtures = ptm.model.mixtures
    weights, uniform = dense_weights(mixtures), mixtures.state_codebooks == 3
    weights[uniform] = weights[uniform].mean(dim=0)
    alike = weights[row_ids(mixtures.row_offsets), mixtures.row_gaussians]
    model = dataclasses.replace(ptm.model, mixtures=dataclasses.replace(mixtures, row_weights=alike))
    sizes, fitted = (
        Variability(min_gaussians=4, max_gaussians=20).sizes(model, 0),
        Variability(min_gaussians=4).sizes(model, 100),
    )
    assert (sizes.min(), sizes.max()) == (4, 20)
    assert sizes[3] < sizes[2:].max()
    assert fitted.sum().item() == pytest.approx(100, abs=2)


def test_genones_divide_each_phones_states(genones):
    mixtures, phones = genones.mixtures, phones_of(genones.tying)
    assert mixtures.num_codebooks == 12
    assert mixtures.codebook_offsets.diff().max() == 6
    assert len(set(zip(mixtures.state_codebooks.tolist(), phones.tolist(), strict=True))) == 12


def test_entropy_clustering_equals_a_naive_one(ptm):
    counts, codebooks = dense_counts(ptm.model).numpy(), ptm.model.mixtures.state_codebooks.tolist()

    def cost(states):
        total = counts[list(states)].sum(axis=0)
        return total.sum() * entropy(total)

    clusters = [frozenset([state]) for state in range(len(counts))]
    for _ in range(25):
        pairs = [
            (a, b) for a, b in itertools.combinations(clusters, 2) if codebooks[min(a)] == codebooks[min(b)]
        ]
        a, b = min(pairs, key=lambda pair: cost(pair[0] | pair[1]) - cost(pair[0]) - cost(pair[1]))
        clusters = [cluster for cluster in clusters if cluster not in (a, b)] + [a | b]
    labels = entropy_merges(ptm.model).clusters(len(counts), 25).numpy()
    assert {frozenset(np.flatnonzero(labels == label).tolist()) for label in labels} == set(clusters)


def naive_codebook(gaussians, frames, size):
    """k-means of Gaussians by KL divergence. Returns the new ones, and each old one's shares in them."""

    def divergences(means, variances):
        old = Normal(gaussians.mean.unsqueeze(1), gaussians.stddev.unsqueeze(1))
        return kl_divergence(old, Normal(means, variances.sqrt())).sum(dim=2)

    heaviest = frames.argsort(descending=True, stable=True)[:size]
    means, variances = gaussians.mean[heaviest], gaussians.variance[heaviest]
    for _ in range(5 if size < len(frames) else 0):
        nearest = divergences(means, variances).argmin(dim=1)
        members = (nearest == nearest.unique().unsqueeze(1)) * frames
        members /= members.sum(dim=1, keepdim=True)
        means = members @ gaussians.mean
        variances = members @ (gaussians.variance + gaussians.mean**2) - means**2
    return means, variances, (-divergences(means, variances) / 4).softmax(dim=1)


@pytest.mark.parametrize("max_cells", [50, 1500, 10**6])
def test_pooling_equals_k_means_on_each_group(ptm, max_cells, monkeypatch):
    monkeypatch.setitem(pooling._MAX_CELLS, "cpu", max_cells)
    old, counts, groups = ptm.model.mixtures, dense_counts(ptm.model), torch.arange(40) // 9
    frames = torch.stack([counts[groups == group].sum(dim=0) for group in range(5)])
    sizes = torch.tensor([7, 1, 999, 12, 3]).minimum((frames > 0).sum(dim=1))
    codebooks, blocks = [], []
    for group, used in enumerate(frames > 0):
        gaussians = Normal(old.means[used].double(), old.variances[used].double().sqrt())
        means, variances, shares = naive_codebook(gaussians, frames[group, used], sizes[group])
        codebooks.append(torch.cat([means, variances], dim=1).float())
        blocks.append(counts[groups == group][:, used] @ shares)

    new = pooling.pooled(ptm.model, groups, sizes, 999, torch.Generator()).mixtures
    assert new.state_codebooks.equal(groups)
    torch.testing.assert_close(torch.cat([new.means, new.variances], dim=1), torch.cat(codebooks))
    torch.testing.assert_close(dense_weights(new), largest(torch.block_diag(*blocks), 999), atol=1e-4, rtol=0)


def test_of_equal_values_the_first_are_the_largest():
    columns, values = largest_of_rows(torch.tensor([[1, 3, 1, 1, 2.0], [0, 0, 0, 1e-40, 0]]), 3)
    assert columns.tolist() == [[0, 1, 4], [0, 1, 3]]
    assert values[0].tolist() == [1, 3, 2]


@pytest.mark.parametrize("prior", [0.0, 7.0, 500.0])
@pytest.mark.parametrize("max_weights", [3, None])
@pytest.mark.parametrize("max_cells", [500, 10**6])
def test_smoothing_equals_its_recursion(genones, prior, max_weights, max_cells, monkeypatch):
    monkeypatch.setattr(smoothing, "_MAX_CELLS", max_cells)
    monkeypatch.setattr(smoothing, "_MIN_SHARE", 0)
    leaves, parents = (nodes.tolist() for nodes in genones.tying.ancestors())
    by_node = torch.zeros(len(parents), genones.mixtures.num_gaussians, dtype=torch.float64)
    by_node[leaves] = dense_counts(genones)
    for node in reversed(range(len(parents))):
        if parents[node] >= 0:
            by_node[parents[node]] += by_node[node]

    def weights(node):
        blend = by_node[node] + (prior * weights(parents[node]) if parents[node] >= 0 else 0)
        return blend / blend.sum()

    own = row_ids(genones.mixtures.codebook_offsets) == genones.mixtures.state_codebooks.unsqueeze(1)
    expected = largest(torch.stack([weights(leaf) for leaf in leaves]) * own, max_weights or 999)
    found = Smoothing(prior_frames=prior, max_weights=max_weights).apply(genones)
    torch.testing.assert_close(dense_weights(found.mixtures), expected)


def test_ancestors_that_would_add_next_to_nothing_are_left_out(ptm, monkeypatch):
    sparse = Smoothing(prior_frames=1, max_weights=None).apply
    model = Smoothing(max_weights=2).apply(ptm.model)
    short = sparse(model).mixtures
    monkeypatch.setattr(smoothing, "_MIN_SHARE", 0)
    exact = sparse(model).mixtures
    assert short.num_weights < exact.num_weights
    torch.testing.assert_close(dense_weights(short), dense_weights(exact), atol=1e-4, rtol=0)


def test_retying_gives_each_state_the_counts_of_its_contexts_in_their_main_codebook(ptm):
    # States that span phones have a choice of codebooks.
    method = mock.Mock(wraps=TreeTying(roots="global", stop=Budget(states=7)))
    model = trained(Retie(method=method, smoothing=Smoothing(prior_frames=0)), checkpoint=ptm)[0].model
    (stats,) = method.tie.call_args.args
    pool = stats.codebook
    by_phone_state = one_hot(ptm.model.tying.phone_states).T.double() @ dense_counts(ptm.model)
    torch.testing.assert_close(dense_weights(pool), largest(by_phone_state, 999))

    states = model.tying.table[tuple(stats.contexts.T)].long()
    counts = one_hot(states).T.double() @ stats.counts.to_dense().sum(dim=0)
    unseen = counts.sum(dim=1) < 1
    assert unseen.any()
    counts[unseen] += 1e-3 * dense_weights(pool)[model.tying.phone_states[unseen]]
    codebooks = row_ids(pool.codebook_offsets)
    by_codebook = counts @ one_hot(codebooks).double()
    assert (by_codebook > 0).sum(dim=1).max() > 1
    expected = largest(counts * (codebooks == by_codebook.argmax(dim=1, keepdim=True)), 48)
    torch.testing.assert_close(dense_weights(model.mixtures), expected)
    torch.testing.assert_close(model.occupancy, counts.sum(dim=1).float())


def test_selecting_rows_of_counts_repeats_some_and_leaves_others_empty(ptm):
    counts = Counts.of(ptm.model.mixtures, ptm.model.occupancy).select(torch.tensor([5, -1, 39, 5, -1]))
    expected = dense_counts(ptm.model)[[5, 0, 39, 5, 0]] * torch.tensor([1, 0, 1, 1, 0]).unsqueeze(1)
    torch.testing.assert_close(counts.dense(), expected.float())


@pytest.mark.parametrize("method", ["zero", "average"])
@pytest.mark.parametrize("limit", [{"threshold": 0.05}, {"top": 3}, {"mass": 0.8}, {"fraction": 0.3}])
def test_pruning_equals_a_naive_one(ptm, method, limit):
    mixtures, old = ptm.model.mixtures, dense_weights(ptm.model.mixtures).numpy()
    smallest = limit.get(
        "threshold", np.quantile(old[old > 0], 1 - limit.get("fraction", 1), method="closest_observation")
    )
    expected = np.zeros_like(old)
    for state, codebook in enumerate(mixtures.state_codebooks):
        members = np.arange(*mixtures.codebook_offsets[codebook : codebook + 2].tolist())
        order = members[np.argsort(-old[state, members], kind="stable")]
        row = old[state, order]
        count = min(
            max((row >= smallest).sum(), 1),
            limit.get("top", 999),
            1 + (row.cumsum() < limit.get("mass", 9)).sum(),
        )
        expected[state, order[:count]] = row[:count]
        expected[state, order[count:]] = row[count:].mean() if method == "average" and count < len(row) else 0
    expected /= expected.sum(axis=1, keepdims=True)

    pruned, frames = WeightPruning(method=method, **limit).apply(ptm.model).mixtures, 3 * torch.randn(20, 9)
    normal = Normal(mixtures.means, mixtures.variances.sqrt())
    dense = (normal.log_prob(frames[:, None, None]).sum(dim=3) + torch.from_numpy(expected).log()).logsumexp(
        dim=2
    )
    assert pruned.num_weights < mixtures.num_weights / 2
    torch.testing.assert_close(ops.score_states(frames, pruned), dense, atol=1e-3, rtol=1e-4)


def test_a_pruned_model_is_stored_smaller_and_whole(ptm, tmp_path):
    pruned = WeightPruning(method="average", top=2).apply(ptm.model)
    save_model(ptm.model, tmp_path / "whole")
    save_model(pruned, tmp_path / "pruned")
    assert (tmp_path / "pruned").stat().st_size < (tmp_path / "whole").stat().st_size - 2000
    assert dense_weights(load_model(tmp_path / "pruned").mixtures).equal(dense_weights(pruned.mixtures))


def test_a_threshold_that_would_empty_states_leaves_their_largest_weights(ptm, caplog):
    assert WeightPruning(method="zero", threshold=0.99).apply(
        ptm.model
    ).mixtures.row_offsets.diff().unique().tolist() == [1]
    assert "would empty" in caplog.text


@pytest.mark.parametrize(
    "stage",
    [
        Share(gaussians=30),
        Share(gaussians=130, among="all"),
        Share(sizes="variability"),
        Genones(size=6),
        Retie(method=TreeTying(stop=MANY)),
        ReestimateShared(fixed_passes=1, passes=0),
        PruneWeights(WeightPruning(method="zero", threshold=0.01, top=5)),
        PruneWeights(WeightPruning(method="average", mass=0.9, fraction=0.5)),
    ],
    ids=lambda stage: type(stage).__name__,
)
def test_a_gpu_builds_the_codebooks_that_the_cpu_does(ptm, stage):
    expected = trained(stage, checkpoint=ptm)[0].model
    with pretend_gpu():
        found = trained(stage, checkpoint=ptm, device=GPU)[0].model
    assert on_gpu(found.mixtures.row_weights)
    torch.testing.assert_close(dataclasses.asdict(found.mixtures), dataclasses.asdict(expected.mixtures))
    torch.testing.assert_close(found.occupancy, expected.occupancy)


def test_the_work_of_the_host_does_not_grow_with_the_number_of_codebooks(ptm):
    def events(groups):
        with pretend_gpu() as gpu:
            sizes = torch.ones(len(groups.unique()), dtype=torch.int64)
            pooling.pooled(ptm.model.to(GPU), groups, sizes, 8, torch.Generator())
        return gpu.events["operation"], gpu.events["wait"]

    assert events(torch.arange(40)) == events(torch.arange(40) // 20)


def test_smoothing_waits_for_the_device_twice(ptm):
    with pretend_gpu() as gpu:
        Smoothing().apply(ptm.model.to(GPU))
    assert gpu.events["wait"] <= 2, gpu.waits


def test_meaningless_settings_are_refused():
    with pytest.raises(InputError, match="one codebook"):
        Share(among="all", sizes="variability")
    with pytest.raises(InputError, match="at most 1"):
        WeightPruning(mass=2)
