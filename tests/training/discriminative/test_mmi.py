import dataclasses

import numpy as np
import pytest
import torch

from tests.search.problems import random_model as tied_model
from tests.training.adaptation.planted import Speaker, planted, random_distortion, random_model
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.align.paths import visit_paths
from tiedstate.base.threads import use_threads
from tiedstate.graph.denominator import Denominator, phone_pairs
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.ops.ragged import row_ids
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.training.discriminative import statistics
from tiedstate.training.discriminative.statistics import mmi_statistics
from tiedstate.training.discriminative.update import ExtendedBaumWelch
from tiedstate.training.em import EmOptions
from tiedstate.training.journal import Journal
from tiedstate.training.stages.mmi import Mmi
from tiedstate.training.stages.speakers import SpeakerAdaptive
from tiedstate.training.trainer import Trainer

CPU = torch.device("cpu")
STAGE = Mmi(passes=4, acoustic_scale=0.2, update=ExtendedBaumWelch(tau=5))


def confusable(shared=False):
    """A model whose Gaussians overlap, so that it has rivals."""
    model = random_model(shared)
    return dataclasses.replace(
        model, mixtures=dataclasses.replace(model.mixtures, means=model.mixtures.means / 10)
    )


def state_scores(frames, means, variances, log_weights, rows):
    """(frames, states), in plain torch."""
    densities = torch.distributions.Normal(means, variances.sqrt()).log_prob(frames[:, None].double()).sum(2)
    terms = (densities[:, rows.row_gaussians] + log_weights).exp()
    return terms.new_zeros(len(frames), rows.num_states).index_add(1, rows.row_states, terms).log()


def dense(graphs):
    """The log weight from each node to each: (nodes, nodes)."""
    weights = torch.diag(graphs.loop.exp())
    weights[graphs.arc_sources, row_ids(graphs.arc_offsets)] = graphs.arc_weights.exp()
    return weights.double().log()


def log_sum_of_paths(graphs, scores):
    weights, forward = dense(graphs).clamp(min=-1e4), graphs.start.clamp(min=-1e4) + scores[0]
    for row in scores[1:]:
        forward = (forward[:, None] + weights).logsumexp(0) + row
    return forward.logsumexp(0)


def test_the_pairs_of_phones_are_those_of_words_drawn_at_random():
    lexicon = Lexicon(
        {"x": (Pronunciation(("a", "b"), pause=0.2),), "y": (Pronunciation(("b",), pause=0.6),)}
    )
    pairs = phone_pairs(Transcripts.of([["x", "y"]], lexicon, lexicon.phones).spellings, np.array([3, 1]), 4)
    rng, said = np.random.default_rng(0), []
    for first, chance in rng.random((50_000, 2)):
        said += [2, 3, *[0] * int(chance < 0.2)] if first < 0.75 else [3, *[0] * int(chance < 0.6)]
    counts = np.bincount(4 * np.array(said[:-1]) + said[1:], minlength=16).reshape(4, 4)
    np.testing.assert_allclose(pairs, counts / counts.sum(), atol=0.005)


def test_the_denominator_has_the_pairs_of_tied_states_that_sampled_triphones_give():
    rng = np.random.default_rng(0)
    model, onward = tied_model(rng, 2), rng.dirichlet(np.ones(5), 5)
    pairs = np.linalg.matrix_power(onward, 50)[0][:, None] * onward
    phones = [0]
    for chance in rng.random(100_000):
        phones.append(int(np.searchsorted(onward[phones[-1]].cumsum(), chance)))
    own = np.array(phones)[1:-1, None]
    positions = rng.choice(4, (len(phones) - 2, 1), p=[0.48, 0.24, 0.24, 0.04])
    states = model.tying.table.numpy()[own, [0, 1], np.c_[phones[:-2]], np.c_[phones[2:]], positions].ravel()
    frames = states.repeat(rng.geometric(1 - model.self_loop.numpy()[own[:, 0]].ravel()))
    counts = np.bincount(20 * frames[:-1] + frames[1:], minlength=400).reshape(20, 20)
    graphs, nodes = Denominator.of(model, pairs)
    seen = counts[nodes][:, nodes]
    np.testing.assert_allclose(dense(graphs).exp(), seen / seen.sum(axis=1, keepdims=True), atol=0.02)


@pytest.mark.parametrize("shared", [False, True])
def test_the_unpruned_statistics_are_the_gradient_of_the_boosted_objective(shared, monkeypatch):
    monkeypatch.setattr(statistics, "_NEGLIGIBLE", 0.0)
    model, scale, boost = confusable(shared), 0.2, 0.1
    trainer, checkpoint = planted(model, Speaker(utterances=2))
    aligner, rows, count = trainer.aligner(checkpoint), model.mixtures.without_background(), len(model.phones)
    denominator = Denominator.of(
        model, np.random.default_rng(0).dirichlet(np.ones(count**2)).reshape(count, -1)
    )
    stats = mmi_statistics(aligner, model, denominator, scale, boost, rivals=999)

    leaves = [
        values.double().requires_grad_() for values in (rows.means, rows.variances, rows.row_weights.log())
    ]
    [paths], objective = visit_paths(aligner, model, lambda paths: paths), 0
    for utterance, states in enumerate(paths.states.split(np.diff(paths.frame_offsets).tolist())):
        scores = scale * state_scores(trainer.speech.cepstra.of(utterance), *leaves, rows)
        boosted = scores + boost * (torch.arange(rows.num_states) // 3 != states[:, None] // 3)
        objective += scores.gather(1, states[:, None]).sum() - log_sum_of_paths(denominator.graphs, boosted)
    gradients = torch.autograd.grad(objective / scale, leaves)

    net, means, variances = (
        stats.numerator.gaussians - stats.denominator.gaussians,
        rows.means,
        rows.variances,
    )
    seen = net.occupancy[:, None]
    scatter = net.squares - 2 * means * net.sums + seen * means**2
    found = [
        (net.sums - seen * means) / variances,
        (scatter / variances - seen) / (2 * variances),
        stats.numerator.weights - stats.denominator.weights,
    ]
    assert min(gradient.abs().max() for gradient in gradients) > 0.5
    assert stats.objective == pytest.approx(objective.item() / stats.frames, abs=1e-5)
    torch.testing.assert_close(found, list(gradients), atol=5e-3, rtol=1e-3)


def test_only_the_frames_that_pruning_would_lose_are_dropped(monkeypatch):
    monkeypatch.setattr(statistics, "_KEPT", 1)
    model, count = confusable(), len(confusable().phones)
    trainer, checkpoint = planted(model, Speaker(utterances=2))
    aligner, denominator = trainer.aligner(checkpoint), Denominator.of(model, np.ones((count, count)))

    def occupancy(rivals, drop_frames):
        stats = mmi_statistics(aligner, model, denominator, 0.2, 0.1, rivals, drop_frames)
        return float(stats.denominator.weights.sum())

    assert 0 < occupancy(2, True) < 0.9 * occupancy(2, False)
    assert occupancy(999, True) == occupancy(999, False)


def test_rivals_are_scored_between_the_transcripts_neighbours():
    tying = tied_model(np.random.default_rng(0), 2).tying
    found = statistics._in_contexts(tying.context_map, torch.arange(5 * 5 * 4))
    assert found.equal(tying.table.flatten(2).flatten(0, 1).T.long())


def random_statistics(mixtures, seed):
    generator, (count, dims) = torch.Generator().manual_seed(seed), mixtures.means.shape
    frames = 3 * torch.randn(count, 5, dims, generator=generator, dtype=torch.float64)
    shares = 4 * torch.rand(count, 5, 1, generator=generator)
    moments = (shares * torch.cat([torch.ones(count, 5, 1), frames, frames**2], dim=2)).sum(dim=1)
    return MixtureStats(GaussianStats(moments), moments[:, 0])


@pytest.mark.parametrize("e", [0.0, 2.0, 200.0])
def test_the_update_follows_the_textbook_with_d_found_by_bisection(e):
    old, tau = confusable().mixtures, 3.0
    numerator, denominator = random_statistics(old, 1), random_statistics(old, 2)
    means, variances = old.means.double(), old.variances.double()
    previous = torch.cat([torch.ones(len(means), 1), means, variances + means**2], dim=1)

    def estimate(d):
        values = numerator.gaussians.values - denominator.gaussians.values + (tau + d) * previous
        stats = GaussianStats(values / values[:, :1])
        return stats.sums, stats.squares - stats.sums**2, values[:, 0]

    low, high = torch.zeros(len(means), 1).double(), torch.full((len(means), 1), 1e5).double()
    for _ in range(60):
        _, found, occupancy = estimate(middle := (low + high) / 2)
        enough = ((found > 0).all(dim=1) & (occupancy > 0))[:, None]
        low, high = torch.where(enough, low, middle), torch.where(enough, middle, high)
    expected = estimate(torch.maximum(2 * high, e * denominator.gaussians.occupancy[:, None]))
    new = ExtendedBaumWelch(e, tau, 2.0).updated(old, numerator, denominator, EmOptions(variance_floor=1e-9))
    torch.testing.assert_close([new.means, new.variances], [part.float() for part in expected[:2]])

    # At the maximum of Σ γ_num log w − γ_den w / w_old, a state's weights all have the same slope.
    slopes = (
        numerator.weights + 2.0 * old.row_weights
    ) / new.row_weights - denominator.weights / old.row_weights
    torch.testing.assert_close(slopes[::2], slopes[1::2], atol=1e-3, rtol=0)


@pytest.mark.parametrize(("shared", "adaptive"), [(False, False), (True, False), (False, True)])
def test_the_objective_rises_with_every_pass_and_no_size_changes(shared, adaptive):
    model = confusable(shared)
    trainer, start = planted(model, *(Speaker(random_distortion(seed, 0.2 * adaptive), 6) for seed in (1, 2)))
    start = SpeakerAdaptive(rounds=1).run(start, trainer) if adaptive else start
    trainer.passes.clear()
    result = STAGE.run(start, trainer)
    objectives = [record["mmi_objective"] for record in trainer.passes]
    assert len(objectives) == 4
    assert min(np.diff(objectives)) > 1e-3
    assert result.model.sizes() == start.model.sizes()
    rows = result.model.mixtures.without_background()
    totals = torch.zeros(rows.num_states).index_add(0, rows.row_states, rows.row_weights)
    torch.testing.assert_close(totals, torch.ones_like(totals))


@pytest.fixture(scope="module")
def task():
    trainer, start = planted(confusable(), Speaker(utterances=10))
    with use_threads(1):
        return trainer, start, STAGE.run(start, trainer).model.mixtures


def assert_same(found, expected):
    for name in ("means", "variances", "row_weights"):
        torch.testing.assert_close(getattr(found, name), getattr(expected, name), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("free_bytes", [2**30, 2**21])
def test_a_gpu_trains_the_model_that_the_cpu_does(task, free_bytes):
    trainer, start, expected = task
    with use_threads(1), pretend_gpu(free_bytes) as gpu:
        model = STAGE.run(start, Trainer(trainer.speech, trainer.lexicon, device=GPU)).model
        assert (model.device, gpu.events["operator"] > 0) == (GPU, True)
        found = model.to(CPU).mixtures
        assert not [
            place for place in gpu.waits if place.startswith(("training/discriminative/stat", "graph/"))
        ]
    assert_same(found, expected)


def test_threads_resume_a_killed_stage_and_end_with_the_same_model(task, tmp_path):
    trainer, start, expected = task
    dataclasses.replace(STAGE, passes=2).run(start, dataclasses.replace(trainer, journal=Journal(tmp_path)))
    journal = Journal(tmp_path)
    with use_threads(3):
        assert_same(STAGE.run(start, dataclasses.replace(trainer, journal=journal)).model.mixtures, expected)
    assert journal.cpu_seconds > 0
