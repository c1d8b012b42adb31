import dataclasses
import itertools

import pytest
import torch

from tests.training.adaptation.planted import DIMS, LEXICON, Speaker, planted, random_distortion, random_model
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.recipe import Recipe, Step, run_recipe
from tiedstate.training.stages.adapt import MapAdaptation
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.grow import Reestimate
from tiedstate.training.stages.project import Lda, Mllt
from tiedstate.training.stages.pronunciations import Pronunciations
from tiedstate.training.stages.speakers import FirstPass, Genders, SpeakerAdaptive

both_kinds = pytest.mark.parametrize("shared", [False, True])


def recipe_of(*stages):
    return Recipe("test", tuple(Step(type(stage).__name__.lower(), stage) for stage in stages))


def likelihoods(trainer):
    return [one_pass["log_likelihood"] for one_pass in trainer.passes]


def never_falls(values):
    return all(after > before - 2e-3 for before, after in itertools.pairwise(values))


def linear(matrix):
    return torch.nn.functional.pad(matrix, (0, 1))


def shift(amount):
    return torch.cat([torch.eye(DIMS), torch.full((DIMS, 1), amount)], dim=1)


@both_kinds
def test_lda_whitens_the_states_and_keeps_the_alignment(shared):
    trainer, before = planted(random_model(shared), Speaker())
    after = Lda(context=1, dims=6).run(before, trainer)
    assert after.model.projection.shape == (6, 3 * DIMS)
    aligner = trainer.aligner(after)
    stats = trainer.expect(aligner, after.model).mixtures.gaussians
    assert (aligner.paths == before.paths).float().mean() > 0.95
    if not shared:
        speech = stats.pooled(torch.arange(len(stats.values)) // 2, 21)[6:]
        within = speech.occupancy @ speech.fit(torch.zeros(6))[1] / speech.occupancy.sum()
        torch.testing.assert_close(within.float(), torch.ones(6), atol=0.1, rtol=0)


@both_kinds
def test_mllt_undoes_a_planted_mixing_and_never_lowers_the_likelihood(shared):
    model, mixing = random_model(shared), random_distortion(3)[:, :DIMS]
    trainer, checkpoint = planted(model, Speaker(linear(mixing)))
    mixtures = dataclasses.replace(model.mixtures, means=model.mixtures.means @ mixing.T)
    checkpoint = Reestimate(2).run(
        checkpoint.with_model(dataclasses.replace(model, mixtures=mixtures)), trainer
    )
    projection = Mllt(rounds=6).run(checkpoint, trainer).model.projection
    assert never_falls(likelihoods(trainer))
    assert float(projection.det()) == pytest.approx(1, abs=1e-3)
    cosines = torch.nn.functional.normalize(projection @ mixing, dim=1).abs()
    assert cosines.max(dim=1).values.min() > 0.98


@both_kinds
def test_likelihoods_rise_through_speaker_adaptive_stages_to_that_of_the_true_model(shared, tmp_path):
    model = random_model(shared)
    distortions = [random_distortion(seed, 0.06) * scale for seed, scale in ((1, 0.9), (2, 1.0))]
    trainer, checkpoint = planted(model, *map(Speaker, distortions))
    recipe = recipe_of(Reestimate(2), SpeakerAdaptive(rounds=4), Mllt(rounds=1), Reestimate(2), FirstPass())
    _, records = run_recipe(recipe, checkpoint, trainer, Cache(tmp_path))
    found = [one_pass["log_likelihood"] for record in records for one_pass in record["passes"]]
    assert never_falls(found)
    clean, true_paths = planted(model, Speaker(), Speaker())
    Reestimate(3).run(true_paths, clean)
    stretch = sum(float(distortion[:, :DIMS].logdet()) for distortion in distortions) / 2
    assert found[-1] == pytest.approx(likelihoods(clean)[-1] - stretch, abs=0.06)


@both_kinds
def test_first_pass_mixtures_are_the_same_gaussians_on_untransformed_frames(shared):
    model = random_model(shared)
    trainer, checkpoint = planted(model, Speaker(linear(2 * torch.eye(DIMS)), 100))
    adapted = dataclasses.replace(checkpoint, speaker_transforms=linear(torch.eye(DIMS) / 2)[None])
    unadapted, speech = FirstPass().run(adapted, trainer).model.unadapted, slice(12, None)
    torch.testing.assert_close(unadapted.means[speech], 2 * model.mixtures.means[speech], atol=0.4, rtol=0)
    assert float((unadapted.variances / model.mixtures.variances)[speech].mean()) == pytest.approx(
        4, rel=0.05
    )
    assert torch.equal(unadapted.row_weights, model.mixtures.row_weights)


def test_pronunciation_and_pause_probabilities_are_the_planted_ones():
    speaker = Speaker(utterances=150, pauses=(0.1, 0.5, 0.9), second_variant=0.2)
    trainer, checkpoint = planted(random_model(), speaker)
    entries = Pronunciations().run(checkpoint, trainer).lexicon(LEXICON).entries
    assert [variant.probability for variant in entries["cad"]] == pytest.approx([1, 0.25], abs=0.06)
    assert [entries[word][0].pause for word in ("ab", "cad", "e")] == pytest.approx(speaker.pauses, abs=0.06)


def test_a_homophone_that_was_never_said_is_less_likely_and_keeps_its_given_pause():
    trainer, checkpoint = planted(random_model(), Speaker())
    larger = Lexicon({**LEXICON.entries, "abb": (Pronunciation(("A", "B"), pause=0.9),)})
    trainer = dataclasses.replace(trainer, lexicon=larger)
    entries = Pronunciations(homophone_power=0.5).run(checkpoint, trainer).learnt.entries
    said = sum(sentence.count("ab") for sentence in trainer.speech.sentences)
    assert entries["ab"][0].probability == 1
    assert entries["abb"][0].probability == pytest.approx((said + 1) ** -0.5)
    assert entries["abb"][0].pause == pytest.approx(0.9)


def test_an_unseen_word_gets_the_overall_pause_rate_even_if_added_since_the_cached_run(tmp_path):
    trainer, checkpoint = planted(random_model(), Speaker(pauses=(0.1, 0.1, 0.1)))
    recipe = recipe_of(Reestimate(1), Pronunciations())
    run_recipe(recipe, checkpoint, trainer, Cache(tmp_path))
    larger = Lexicon({**LEXICON.entries, "new": (Pronunciation(("B",)),)})
    learnt, _ = run_recipe(recipe, checkpoint, dataclasses.replace(trainer, lexicon=larger), Cache(tmp_path))
    entries = learnt.lexicon(larger).entries
    assert entries["new"][0].pause == entries["unsaid"][0].pause == pytest.approx(0.1, abs=0.04)
    assert [variant.probability for variant in entries["unsaid"]] == [1, 0.25]


@both_kinds
def test_genders_get_their_own_means_and_share_their_variances(shared):
    model = random_model(shared)
    speakers = Speaker(shift(0.5), gender="f"), Speaker(shift(-0.5), gender="m"), Speaker(shift(3.0), 10)
    trainer, checkpoint = planted(model, *speakers)
    after = Genders().run(checkpoint, trainer).model
    female, male = after.genders["f"], after.genders["m"]
    assert float((female.means - male.means)[12:].mean()) == pytest.approx(0.9, abs=0.1)
    assert torch.equal(female.variances, male.variances)
    assert float((female.variances / model.mixtures.variances)[12:].mean()) == pytest.approx(1, abs=0.05)
    assert after.mixtures is model.mixtures


@pytest.mark.parametrize(
    ("stage", "gender", "message"),
    [
        (Genders(), None, "gives no genders"),
        (Genders(), "f", 'only speakers of the gender "f"'),
        (Lda(context=1), None, "cannot make 40 features of 12"),
    ],
)
def test_a_stage_that_does_not_fit_the_corpus_is_refused_before_any_work(stage, gender, message, tmp_path):
    trainer, checkpoint = planted(random_model(), Speaker(utterances=2, gender=gender))
    with pytest.raises(InputError, match=message):
        run_recipe(recipe_of(Reestimate(), stage), checkpoint, trainer, Cache(tmp_path))
    assert not trainer.passes


@pytest.mark.parametrize(
    ("stages", "message"),
    [
        ((FlatStart(), SpeakerAdaptive()), "Add first_pass"),
        ((FlatStart(), SpeakerAdaptive(), FirstPass(), Reestimate()), "Move firstpass to the end"),
        ((FlatStart(), Genders(), Mllt(), Pronunciations()), "and mllt changes them"),
        ((Lda(),), "needs a trained model"),
    ],
)
def test_a_recipe_that_would_end_in_a_broken_model_is_refused(stages, message):
    with pytest.raises(InputError, match=message):
        recipe_of(*stages)


@both_kinds
@pytest.mark.parametrize("adaptive", [False, True])
def test_map_adaptation_fits_other_speech_of_the_new_speaker(shared, adaptive):
    model, speaker = random_model(shared), Speaker(random_distortion(1, 0.1), 10)
    model = dataclasses.replace(model, unadapted=model.mixtures if adaptive else None)
    adapted = MapAdaptation().run(Checkpoint(model), planted(model, speaker)[0]).model
    assert adapted.sizes() == model.sizes()
    assert (adapted.unadapted is not None) == adaptive

    def likelihood(candidate, speaker):
        trainer, checkpoint = planted(model, Speaker(utterances=1), speaker)
        candidate = dataclasses.replace(candidate, mixtures=candidate.unadapted or candidate.mixtures)
        aligner = trainer.aligner(checkpoint.with_model(candidate))
        stats = trainer.expect(aligner, candidate, only=trainer.speech.usable[1:])
        return stats.log_likelihood + float(candidate.projection.logdet())

    best = likelihood(model, Speaker(utterances=10)) - float(speaker.distortion[:, :DIMS].logdet())
    assert likelihood(model, speaker) < best - 1
    assert likelihood(adapted, speaker) > best - 0.15
