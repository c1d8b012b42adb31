import dataclasses
import logging
import tempfile

import numpy as np
import pytest
import torch

from tests.training.adaptation.planted import LEXICON, Speaker, planted, random_distortion, random_model
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.align.paths import visit_paths
from tiedstate.base.errors import InputError
from tiedstate.base.threads import use_threads
from tiedstate.lattice.rescoring import align_arcs, rescore_lattice
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.settings import SearchSettings
from tiedstate.training.discriminative.lattices import Denominators, decode_denominators, unigram_decoder
from tiedstate.training.discriminative.statistics import mmi_statistics
from tiedstate.training.discriminative.update import ExtendedBaumWelch
from tiedstate.training.em import EmOptions
from tiedstate.training.journal import Journal
from tiedstate.training.stages import mmi
from tiedstate.training.stages.mmi import Mmi
from tiedstate.training.stages.speakers import SpeakerAdaptive
from tiedstate.training.trainer import Trainer

CPU = torch.device("cpu")
SEARCH = SearchSettings(language_weight=2.0, lattice_beam=30.0)
STAGE = Mmi(passes=4, acoustic_scale=0.2, drop_frames=True, search=SEARCH, update=ExtendedBaumWelch(tau=5))


def confusable(shared=False):
    """A model whose Gaussians overlap, so that its lattices hold rivals."""
    model = random_model(shared)
    return dataclasses.replace(
        model, mixtures=dataclasses.replace(model.mixtures, means=model.mixtures.means / 10)
    )


def state_scores(frames, means, variances, log_weights, rows):
    """(frames, states), in plain torch."""
    densities = torch.distributions.Normal(means, variances.sqrt()).log_prob(frames[:, None].double()).sum(2)
    terms = (densities[:, rows.row_gaussians] + log_weights).exp()
    return terms.new_zeros(len(frames), rows.num_states).index_add(1, rows.row_states, terms).log()


def log_sum_of_paths(lattice, arc_scores):
    arriving = [torch.zeros((), dtype=torch.float64)]
    for node in range(1, len(lattice.frames)):
        arcs = np.flatnonzero(lattice.arcs["target"] == node)
        ways = [arriving[lattice.arcs["source"][arc]] + arc_scores[arc] for arc in arcs]
        arriving.append(torch.stack(ways).logsumexp(0))
    return arriving[-1]


def test_the_states_within_an_arc_give_the_score_that_rescoring_finds():
    model = confusable()
    speech = planted(model, Speaker(utterances=1))[0].speech
    frames, emissions = speech.cepstra.of(0), OnDemandMixtures(model.mixtures, SEARCH)
    lattice = unigram_decoder(model, speech.sentences, LEXICON, SEARCH).decode(frames, lattice=True).lattice
    aligned, rows = align_arcs(lattice, model, emissions, frames)[0], model.mixtures
    scores = state_scores(frames, rows.means, rows.variances, rows.row_weights.log(), rows).numpy()
    along = (
        np.add.reduceat(scores[aligned.frames, aligned.states], aligned.offsets[:-1]) + aligned.transitions
    )
    expected = rescore_lattice(lattice, model, emissions, frames).lattice.arcs["acoustic"]
    assert len(expected) > len(lattice.frames)
    np.testing.assert_allclose(along[aligned.arc_segments], expected, atol=0.01)


@pytest.mark.parametrize(("shared", "drop_frames"), [(False, False), (True, False), (True, True)])
def test_the_statistics_are_the_gradient_of_the_boosted_objective(shared, drop_frames):
    model, scale, boost = confusable(shared), 0.2, 0.1
    trainer, checkpoint = planted(model, Speaker(utterances=2))
    aligner, rows = trainer.aligner(checkpoint), model.mixtures.without_background()
    decoder = unigram_decoder(model, trainer.speech.sentences, LEXICON, SEARCH)
    with tempfile.TemporaryFile() as file:
        lattices = Denominators(file)
        for utterance, lattice in decode_denominators(aligner, model, decoder, scale, boost):
            lattices[utterance] = lattice
        stats = mmi_statistics(aligner, model, lattices, scale, drop_frames)

    leaves = [
        values.double().requires_grad_() for values in (rows.means, rows.variances, rows.row_weights.log())
    ]
    objective, dropped = 0, 0
    [paths] = visit_paths(aligner, model, lambda paths: paths)
    for utterance, states in enumerate(paths.states.split(np.diff(paths.frame_offsets).tolist())):
        frames = trainer.speech.cepstra.of(utterance)
        lattice = decoder.decode(frames, lattice=True).lattice
        aligned = align_arcs(lattice, model, OnDemandMixtures(rows, SEARCH), frames)[0]
        steps = torch.from_numpy(aligned.frames), torch.from_numpy(aligned.states.astype(np.int64))
        is_covered = torch.isin(torch.arange(len(frames)), steps[0][steps[1] == states[steps[0]]])
        scores = scale * state_scores(frames, *leaves, rows)
        scores = torch.where(is_covered[:, None], scores, scores.detach()) if drop_frames else scores
        by_step = scores[steps] + boost * (steps[1] // 3 != states[steps[0]] // 3)
        arc_scores = [
            by_step[aligned.offsets[segment] : aligned.offsets[segment + 1]].sum()
            + float(scale * aligned.transitions[segment] + arc["language"] + arc["pronunciation"])
            for arc, segment in zip(lattice.arcs, aligned.arc_segments, strict=True)
        ]
        objective += scores[torch.arange(len(frames)), states].sum() - log_sum_of_paths(lattice, arc_scores)
        dropped += int((~is_covered).sum())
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
    assert 0 < dropped < stats.frames / 2
    assert min(gradient.abs().max() for gradient in gradients) > 0.5
    assert stats.objective == pytest.approx(objective.item() / stats.frames, abs=1e-5)
    torch.testing.assert_close(found, list(gradients), atol=5e-3, rtol=1e-3)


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
    assert_same(found, expected)


def test_threads_resume_a_killed_stage_and_end_with_the_same_model(task, tmp_path):
    trainer, start, expected = task
    dataclasses.replace(STAGE, passes=2).run(start, dataclasses.replace(trainer, journal=Journal(tmp_path)))
    journal = Journal(tmp_path)
    with use_threads(3):
        assert_same(STAGE.run(start, dataclasses.replace(trainer, journal=journal)).model.mixtures, expected)
    assert journal.cpu_seconds > 0


def test_words_that_the_lexicon_lacks_are_decoded_as_garbage(task):
    trainer, start, _ = task
    lexicon = Lexicon({word: variants for word, variants in LEXICON.entries.items() if word != "e"})
    decoder = unigram_decoder(start.model, trainer.speech.sentences, lexicon, SEARCH)
    frames = start.model.mixtures.means[6:12:2].repeat_interleave(20, dim=0)
    assert set(decoder.decode(frames).text.split()) == {"<unk>"}


def test_utterances_with_no_lattice_are_named_and_left_out(task, monkeypatch, caplog):
    def without(lost):
        def decode(*given):
            return ((number, None if number in lost else one) for number, one in decode_denominators(*given))

        monkeypatch.setattr(mmi, "decode_denominators", decode)
        STAGE.run(start, trainer)

    trainer, start, _ = task
    with caplog.at_level(logging.WARNING):
        without({3})
    assert "s0_3" in caplog.text
    assert trainer.passes[-1]["frames"] == trainer.speech.total_frames - trainer.speech.frame_counts[3]
    with pytest.raises(InputError, match="no lattice of any utterance"):
        without(range(10))
