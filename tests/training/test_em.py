import dataclasses
import itertools
import logging

import numpy as np
import pytest
import torch

from tests.ops.cases import random_mixtures
from tests.training.planted import LEXICON, STATES, blank, planted_speech, trained
from tiedstate import ops
from tiedstate.align import resident
from tiedstate.align.aligner import Pass
from tiedstate.base.cache import fingerprint
from tiedstate.base.threads import use_threads
from tiedstate.graph.topology import build_topology
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.splitting import share_budget, split_towards
from tiedstate.ops import reference
from tiedstate.ops.ragged import row_ids
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.contexts import context_statistics
from tiedstate.training.em import EmOptions, expect, update_gaussians, update_weights
from tiedstate.training.stages.flat_start import FlatStart, blank_model
from tiedstate.training.stages.grow import Grow
from tiedstate.training.stages.tie import Tie
from tiedstate.training.trainer import Trainer
from tiedstate.tying.stopping import Budget
from tiedstate.tying.tree import TreeTying

PLAIN = EmOptions(variance_prior=0, variance_floor=1e-9, min_occupancy=1e-9, weight_floor=1e-30)
UNPRUNED = 10_000


@pytest.fixture(scope="module")
def monophones():
    return trained(FlatStart(doublings=1))


def phones_along(aligner):
    paths = (
        build_topology(aligner.transcripts.spellings, np.array([utterance]), STATES).contexts[
            aligner.path_of(utterance).numpy(), 0
        ]
        for utterance in aligner.utterances
    )
    return np.concatenate(list(paths))


@pytest.mark.parametrize("viterbi", [False, True])
def test_a_flat_start_finds_the_planted_phones(viterbi):
    checkpoint, trainer = trained(FlatStart(), em=EmOptions(viterbi=viterbi))
    assert (phones_along(trainer.aligner(checkpoint)) == planted_speech()[1]).mean() > 0.85


@pytest.mark.parametrize("viterbi", [False, True])
def test_unpruned_em_never_lowers_the_likelihood(monophones, viterbi):
    checkpoint, trainer = monophones[0], dataclasses.replace(monophones[1], em=PLAIN, passes=[])
    aligner, model = trainer.aligner(checkpoint), checkpoint.model
    model = dataclasses.replace(
        model, mixtures=dataclasses.replace(model.mixtures, means=model.mixtures.means / 2)
    )
    for _ in range(8):
        model = trainer.reestimate(aligner, model, Pass(UNPRUNED, viterbi))
    likelihoods = [record["log_likelihood"] for record in trainer.passes]
    assert all(after > before - 1e-5 for before, after in itertools.pairwise(likelihoods))
    assert likelihoods[-1] > likelihoods[0] + 1


def test_the_band_loses_almost_nothing(monophones):
    checkpoint, trainer = monophones
    narrow, whole = (
        expect(trainer.aligner(checkpoint), checkpoint.model, Pass(width)) for width in (3, UNPRUNED)
    )
    assert whole.log_likelihood - 2e-3 < narrow.log_likelihood < whole.log_likelihood + 1e-6
    assert narrow.frames == pytest.approx(trainer.speech.total_frames)


def test_realigning_widens_the_band_until_it_holds_the_best_path(monophones):
    checkpoint, trainer = monophones
    best, misled = trainer.aligner(checkpoint), trainer.aligner(checkpoint)
    best.realign(checkpoint.model, UNPRUNED // 4)
    for utterance in misled.utterances:
        path = misled.path_of(utterance)
        path[:] = torch.cat([path[30:], path[-1:].repeat(30)])[: len(path)]
    once = trainer.aligner(checkpoint)
    once.paths[:] = misled.paths
    list(once.sweep(checkpoint.model, Pass(8, viterbi=True), lambda _: None))
    misled.realign(checkpoint.model, band_width=8)
    assert (once.paths == best.paths).float().mean() < 0.8
    assert (misled.paths == best.paths).float().mean() > 0.95


def test_a_batch_that_runs_out_of_memory_is_halved(monophones, monkeypatch):
    checkpoint, trainer = monophones
    whole, score = expect(trainer.aligner(checkpoint), checkpoint.model, Pass(3)), ops.score

    def cramped(frames, *rest):
        if len(frames) > 1000:
            raise torch.OutOfMemoryError
        return score(frames, *rest)

    monkeypatch.setattr(ops, "score", cramped)
    halved = expect(trainer.aligner(checkpoint), checkpoint.model, Pass(3))
    torch.testing.assert_close(
        halved.mixtures.gaussians.values, whole.mixtures.gaussians.values, atol=1e-2, rtol=1e-4
    )


def test_context_statistics_add_up_to_the_monophones(monophones):
    checkpoint, trainer = monophones
    model, mixtures = checkpoint.model, checkpoint.model.mixtures
    stats = context_statistics(trainer.aligner(checkpoint), model, Pass(3), trainer.em, with_counts=True)
    by_gaussian = expect(trainer.aligner(checkpoint), model, Pass(3)).mixtures.gaussians
    expected = by_gaussian.pooled(row_ids(mixtures.codebook_offsets), mixtures.num_states)
    found = stats.totals.pooled(stats.phone_states_of(stats.contexts), mixtures.num_states)
    torch.testing.assert_close(found.values, expected.values, atol=2, rtol=1e-3)
    assert stats.counts.sum().item() == pytest.approx(trainer.speech.total_frames, rel=0.02)


@pytest.mark.parametrize("untied_passes", [0, 1])
def test_trees_find_the_planted_context(monophones, untied_passes):
    tie = Tie(TreeTying(stop=Budget(states=22, min_occupancy=20)), untied_passes)
    table = trained(tie, checkpoint=monophones[0])[0].model.tying.table
    a, b, c = (LEXICON.phones.index(phone) for phone in "ABC")
    assert (table[c, :, a, b, 0] != table[c, :, b, a, 2]).all()


def test_one_seed_gives_one_model_on_any_number_of_threads(monkeypatch):
    monkeypatch.setattr(resident, "_CPU_FRAMES", 500)

    def model(threads, seed):
        with use_threads(threads):
            return fingerprint(
                trained(FlatStart(passes=3), Tie(TreeTying()), Grow(gaussians=60), seed=seed)[0].model
            )

    assert model(1, seed=0) == model(3, seed=0) != model(1, seed=1)


def test_mixtures_grow_to_the_number_asked_for(monophones):
    assert trained(Grow(gaussians=70), checkpoint=monophones[0])[
        0
    ].model.mixtures.num_gaussians == pytest.approx(70, abs=2)


def test_mixtures_can_grow_along_a_fixed_alignment(monophones):
    start = monophones[0]
    fixed, free = (trained(Grow(gaussians=70, realign=how), checkpoint=start)[0] for how in (False, True))
    assert torch.equal(fixed.paths, start.paths)
    assert not torch.equal(free.paths, start.paths)
    assert fixed.model.mixtures.num_gaussians > start.model.mixtures.num_gaussians


def test_more_gaussians_than_the_speech_can_train_are_reduced(monophones, caplog):
    with caplog.at_level(logging.WARNING):
        checkpoint, trainer = trained(Grow(gaussians=10**6, factor=2, passes=1), checkpoint=monophones[0])
    assert "reduced" in caplog.text
    assert checkpoint.model.mixtures.num_gaussians <= trainer.speech.total_frames / 20 + STATES


def test_growth_stops_when_the_development_set_stops_improving(monophones, caplog):
    dev = planted_speech(count=30, seed=1)[0]

    def size(min_gain):
        grow = Grow(gaussians=250, min_dev_gain=min_gain)
        return trained(grow, checkpoint=monophones[0], dev=dev)[0].model.mixtures.num_gaussians

    with caplog.at_level(logging.INFO):
        full = size(0.0)
    gains = [record.args[1] for record in caplog.records if "development set" in record.msg]
    assert min(gains) < gains[0]
    assert size(gains[0] + 0.01) == monophones[0].model.mixtures.num_gaussians < size(gains[0] - 1e-6) < full


def test_a_phone_never_seen_is_named_and_stays_finite(caplog):
    lexicon = Lexicon({**LEXICON.entries, "Z": (Pronunciation(("Z",)),)})
    trainer = Trainer(planted_speech()[0], lexicon)
    checkpoint = Checkpoint(blank_model(lexicon.phones, STATES, blank().model.front_end))
    for stage in (FlatStart(), Tie(TreeTying()), Grow(gaussians=40)):
        checkpoint = stage.run(checkpoint, trainer)
    assert "never has these phones of the lexicon: Z." in caplog.text
    assert ops.score_states(torch.zeros(1, 9), checkpoint.model.mixtures).isfinite().all()


def test_a_shared_codebook_update_matches_a_naive_one():
    torch.manual_seed(0)
    mixtures, frames, states = random_mixtures(dims=2), torch.randn(400, 2), torch.arange(400) % 7
    stats = ops.accumulate(frames, mixtures, states, ops.Band.along(torch.arange(400)), torch.ones(400))
    updated = update_weights(update_gaussians(mixtures, stats.gaussians, PLAIN), stats, PLAIN)

    shares = reference.joint_log_densities(frames, mixtures)[torch.arange(400), states].softmax(dim=1)
    for new, old in enumerate(mixtures.row_gaussians.unique()):
        mean = np.average(frames, axis=0, weights=shares[:, old])
        variance = np.average((frames.numpy() - mean) ** 2, axis=0, weights=shares[:, old])
        assert updated.means[new].numpy() == pytest.approx(mean, abs=1e-3)
        assert updated.variances[new].numpy() == pytest.approx(variance, abs=1e-3)
    pairs = zip(row_ids(mixtures.row_offsets), mixtures.row_gaussians, strict=True)
    weights = [shares[states == state, gaussian].mean().item() for state, gaussian in pairs]
    assert updated.row_weights.tolist() == pytest.approx(weights, abs=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_splitting_keeps_every_states_mean(seed):
    torch.manual_seed(seed)
    before = random_mixtures()
    after = split_towards(before, torch.rand(7) + 1, before.codebook_offsets.diff() + 2, torch.Generator())

    def means(mixtures):
        weighted = mixtures.row_weights.unsqueeze(1) * mixtures.means[mixtures.row_gaussians]
        return torch.zeros(7, 5).index_add(0, row_ids(mixtures.row_offsets), weighted)

    assert len(after.row_weights) > len(before.row_weights)
    torch.testing.assert_close(means(after), means(before))


@pytest.mark.parametrize("seed", range(5))
def test_a_budget_is_shared_out_within_its_limits(seed):
    torch.manual_seed(seed)
    claims, most = torch.rand(50), torch.randint(1, 30, (50,))
    sizes = share_budget(300, claims, most)
    assert sizes.sum() == 300
    assert ((sizes >= 1) & (sizes <= most)).all()
    assert share_budget(10**6, claims, most).equal(most)


def test_equal_claims_spend_the_whole_budget_and_the_highest_limits_get_the_odd_ones():
    sizes = share_budget(13, torch.ones(5), torch.tensor([9, 1, 30, 20, 5]))
    assert sizes.tolist() == [3, 1, 3, 3, 3]
    assert share_budget(11, torch.ones(5), torch.tensor([9, 1, 30, 20, 5])).tolist() == [2, 1, 3, 3, 2]
