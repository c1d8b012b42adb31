import dataclasses
import itertools

import numpy as np
import pytest
import torch
from scipy.sparse import csr_array
from scipy.stats import entropy

from tests.training.planted import trained
from tiedstate import ops
from tiedstate.align.aligner import Pass
from tiedstate.base.errors import InputError
from tiedstate.model.storage import load_model, save_model
from tiedstate.ops.ragged import row_ids
from tiedstate.training.em import expect
from tiedstate.training.sharing.clustering import entropy_merges
from tiedstate.training.sharing.counts import counts_of, phones_of
from tiedstate.training.sharing.pruning import WeightPruning
from tiedstate.training.sharing.smoothing import smoothed
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.grow import Grow
from tiedstate.training.stages.share import Genones, Share, Variability
from tiedstate.training.stages.tie import Tie
from tiedstate.training.stages.weights import ReestimateShared, Retie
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


def likelihood(checkpoint):
    return expect(trained()[1].aligner(checkpoint), checkpoint.model, Pass(3)).log_likelihood


def dense_weights(mixtures):
    rows = mixtures.without_background()
    weights = torch.zeros(rows.num_states, rows.num_gaussians)
    return weights.index_put((row_ids(rows.row_offsets), rows.row_gaussians), rows.row_weights)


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


def test_genones_divide_each_phones_states(ptm):
    model = trained(Genones(size=6, gaussians=72), checkpoint=ptm)[0].model
    assert model.mixtures.num_codebooks == 12
    assert model.mixtures.codebook_offsets.diff().max() == 6
    assert (
        len(set(zip(model.mixtures.state_codebooks.tolist(), phones_of(model.tying).tolist(), strict=True)))
        == 12
    )


def test_entropy_clustering_equals_a_naive_one(ptm):
    counts, codebooks = counts_of(ptm.model).toarray(), ptm.model.mixtures.state_codebooks.tolist()

    def cost(states):
        total = counts[list(states)].sum(axis=0)
        return total.sum() * entropy(total)

    clusters = [frozenset([state]) for state in range(len(counts))]
    for _ in range(25):
        pairs = [
            (a, b) for a, b in itertools.combinations(clusters, 2) if codebooks[min(a)] == codebooks[min(b)]
        ]
        a, b = min(pairs, key=lambda pair: cost(pair[0] | pair[1]) - cost(pair[0]) - cost(pair[1]))
        clusters = [each for each in clusters if each not in (a, b)] + [a | b]
    labels = entropy_merges(ptm.model).clusters(len(counts), 25).numpy()
    assert {frozenset(np.flatnonzero(labels == each).tolist()) for each in labels} == set(clusters)


@pytest.mark.parametrize("prior", [0.0, 7.0, 500.0])
def test_smoothing_equals_its_recursion(ptm, prior):
    leaves, parents = (each.tolist() for each in ptm.model.tying.ancestors())
    counts = np.random.default_rng(0).exponential(3, (len(leaves), 6))
    by_node = np.zeros((len(parents), 6))
    by_node[leaves] = counts
    for node in reversed(range(len(parents))):
        if parents[node] >= 0:
            by_node[parents[node]] += by_node[node]

    def weights(node):
        blend = by_node[node] + (prior * weights(parents[node]) if parents[node] >= 0 else 0)
        return blend / blend.sum()

    found = smoothed(csr_array(counts), ptm.model.tying, prior).toarray()
    assert found == pytest.approx(np.array([weights(leaf) for leaf in leaves]), abs=2e-4)


@pytest.mark.parametrize("method", ["zero", "average"])
@pytest.mark.parametrize("limit", [{"threshold": 0.05}, {"top": 3}, {"mass": 0.8}, {"share": 0.3}])
def test_thinning_equals_a_naive_one(ptm, method, limit):
    mixtures, old = ptm.model.mixtures, dense_weights(ptm.model.mixtures).numpy()
    least = limit.get(
        "threshold", np.quantile(old[old > 0], 1 - limit.get("share", 1), method="inverted_cdf")
    )
    expected = np.zeros_like(old)
    for state, codebook in enumerate(mixtures.state_codebooks):
        members = np.arange(*mixtures.codebook_offsets[codebook : codebook + 2].tolist())
        order = members[np.argsort(-old[state, members], kind="stable")]
        row = old[state, order]
        count = min(
            max((row >= least).sum(), 1),
            limit.get("top", 999),
            1 + (row.cumsum() < limit.get("mass", 9)).sum(),
        )
        expected[state, order[:count]] = row[:count]
        expected[state, order[count:]] = row[count:].mean() if method == "average" and count < len(row) else 0
    expected /= expected.sum(axis=1, keepdims=True)

    thinned, frames = WeightPruning(method=method, **limit).apply(ptm.model).mixtures, 3 * torch.randn(20, 9)
    normal = torch.distributions.Normal(mixtures.means, mixtures.variances.sqrt())
    dense = (normal.log_prob(frames[:, None, None]).sum(dim=3) + torch.from_numpy(expected).log()).logsumexp(
        dim=2
    )
    assert thinned.num_weights < mixtures.num_weights / 2
    torch.testing.assert_close(ops.score_states(frames, thinned), dense, atol=1e-3, rtol=1e-4)


def test_a_thinned_model_is_stored_smaller_and_whole(ptm, tmp_path):
    thinned = WeightPruning(method="average", top=2).apply(ptm.model)
    save_model(ptm.model, tmp_path / "whole")
    save_model(thinned, tmp_path / "thin")
    assert (tmp_path / "thin").stat().st_size < (tmp_path / "whole").stat().st_size - 2000
    assert dense_weights(load_model(tmp_path / "thin").mixtures).equal(dense_weights(thinned.mixtures))


def test_a_threshold_that_would_empty_states_leaves_their_largest_weights(ptm, caplog):
    assert WeightPruning(method="zero", threshold=0.99).apply(
        ptm.model
    ).mixtures.row_offsets.diff().unique().tolist() == [1]
    assert "would empty" in caplog.text


def test_meaningless_settings_are_refused():
    with pytest.raises(InputError, match="one codebook"):
        Share(among="all", sizes="variability")
    with pytest.raises(InputError, match="at most 1"):
        WeightPruning(mass=2)
