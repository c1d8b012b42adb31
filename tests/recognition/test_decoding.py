import dataclasses
import math

import pytest
import torch

from tests.training.adaptation.planted import (
    DIMS,
    LEXICON,
    SAID,
    Speaker,
    planted,
    random_distortion,
    random_model,
)
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.base.cache import Cache
from tiedstate.base.threads import use_threads
from tiedstate.jobs.lattices import LatticeOptions, rescored
from tiedstate.lm.grammars import word_loop
from tiedstate.recognition import evaluation
from tiedstate.recognition.decoding import Counting, decode_corpus, decoding_features
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.recognition.speakers import SpeakerOptions
from tiedstate.search.settings import SearchSettings

CPU = torch.device("cpu")
MODEL = random_model()
BROAD = dataclasses.replace(MODEL.mixtures, variances=4 * MODEL.mixtures.variances)
ADAPTIVE = dataclasses.replace(MODEL, unadapted=BROAD)


both_ways = pytest.mark.parametrize("rounds", [0, 2])


def recogniser(model, rounds=0):
    settings = SearchSettings(language_weight=2.0, adaptation_rounds=rounds)
    return Recogniser(model, LEXICON, word_loop(SAID), settings)


def shift(amount):
    return torch.cat([torch.eye(DIMS), torch.full((DIMS, 1), amount)], dim=1)


def speech(*shifts, utterances=8):
    return planted(MODEL, *(Speaker(shift(amount), utterances) for amount in shifts))[0].speech.cepstra


def scores(decoded):
    return torch.tensor([found.score for _, found in sorted(decoded.hypotheses.items())])


def with_genders(model):
    means = MODEL.mixtures.means
    clones = {
        name: dataclasses.replace(MODEL.mixtures, means=means + by) for name, by in (("f", 1), ("m", -1))
    }
    return dataclasses.replace(model, genders=clones)


@pytest.mark.parametrize(("rescore", "rounds"), [(False, 0), (True, 0), (True, 2)])
def test_two_passes_score_shifted_speakers_as_one_pass_scores_plain_ones(rescore, rounds):
    cepstra = speech(1.5, -1.5)
    plain = decode_corpus(recogniser(MODEL), speech(0, 0), CPU)
    unadapted = decode_corpus(recogniser(MODEL), cepstra, CPU)
    adapted = decode_corpus(
        recogniser(ADAPTIVE, rounds), cepstra, CPU, options=SpeakerOptions(rescore=rescore)
    )
    assert scores(unadapted).sum() < 1.5 * scores(plain).sum()
    torch.testing.assert_close(scores(adapted), scores(plain), rtol=0.04, atol=0)
    assert [found.text for found in adapted.hypotheses.values()] == [
        utterance.text for utterance in cepstra.utterances
    ]
    assert not adapted.lattices()


@both_ways
def test_every_pass_is_counted_and_every_frame_once(rounds):
    cepstra = speech(0.5)
    works = [
        decode_corpus(recogniser(model, rounds), cepstra, CPU, options=SpeakerOptions(rescore=rescore)).work
        for model, rescore in ((MODEL, False), (ADAPTIVE, False), (ADAPTIVE, True))
    ]
    assert {work.frames for work in works} == {len(cepstra.frames)}
    assert 2 * works[0].gaussians < works[1].gaussians < works[2].gaussians


def test_speaker_passes_give_the_words_and_counts_of_the_cpu_whatever_the_device():
    def decoded_on(device):
        system = Recogniser(ADAPTIVE.to(device), LEXICON, word_loop(SAID), settings)
        return decode_corpus(system, cepstra, device)

    cepstra, settings = speech(0.5), SearchSettings(language_weight=2.0, removal_threshold=4.0)
    expected = decoded_on(CPU)
    with use_threads(1), pretend_gpu() as gpu:
        decoded = decoded_on(GPU)
    assert (decoded.hypotheses, decoded.work) == (expected.hypotheses, expected.work)
    assert decoded.work.overhead > 0
    assert not gpu.events["operator"]


def test_a_recording_with_no_words_is_decoded_without_a_transform():
    cepstra = speech(0.0, utterances=1)
    silence = dataclasses.replace(cepstra, frames=cepstra.frames[:6], offsets=torch.tensor([0, 6]))
    decoded, on_lattices = (decode_corpus(recogniser(ADAPTIVE, rounds), silence, CPU) for rounds in (0, 2))
    assert decoded.hypotheses[0].text == on_lattices.hypotheses[0].text == ""
    torch.testing.assert_close(
        scores(decoded), scores(decode_corpus(recogniser(MODEL), silence, CPU)), atol=0.01, rtol=0
    )


def test_mllr_fits_a_speaker_whose_phones_have_each_moved_their_own_way():
    shifts = torch.randn(len(MODEL.phones), DIMS, generator=torch.Generator().manual_seed(0))
    moved = dataclasses.replace(
        MODEL.mixtures, means=MODEL.mixtures.means + shifts.repeat_interleave(6, dim=0)
    )
    own = dataclasses.replace(MODEL, mixtures=moved)
    cepstra = planted(own, Speaker(utterances=12))[0].speech.cepstra
    ideal, fmllr, mllr = (
        scores(decode_corpus(recogniser(*system), cepstra, CPU)).sum()
        for system in ((own, 0), (ADAPTIVE, 0), (ADAPTIVE, 2))
    )
    assert abs(ideal - mllr) < 0.2 * (ideal - fmllr)


def test_a_short_session_borrows_the_transform_of_its_speakers_other_sessions():
    # The transforms aim at one Gaussian a state, so a state's two must lie as close as they do in speech.
    means = MODEL.mixtures.means[::2].repeat_interleave(2, dim=0)
    model = dataclasses.replace(ADAPTIVE, mixtures=dataclasses.replace(MODEL.mixtures, means=means))
    system = recogniser(dataclasses.replace(model, unadapted=dataclasses.replace(BROAD, means=means)), 1)
    cepstra, plain = (
        planted(model, Speaker(distortion, 12))[0].speech.cepstra
        for distortion in (random_distortion(1, 0.1), shift(0))
    )

    def error_of_the_first(**names):
        utterances = (dataclasses.replace(cepstra.utterances[0], **names), *cepstra.utterances[1:])
        found = decoding_features(system, dataclasses.replace(cepstra, utterances=utterances))
        return (found.of(0) - plain.of(0)).abs().mean()

    assert error_of_the_first(session="short") < 0.5 * error_of_the_first(speaker="stranger")


def test_the_likelier_gender_is_chosen_per_speaker_or_per_utterance():
    cepstra = speech(1.0, -1.0, utterances=3)
    plain = scores(decode_corpus(recogniser(MODEL), speech(0, 0, utterances=3), CPU))
    # The first speaker's name goes on one of the second's utterances.
    utterances = list(cepstra.utterances)
    utterances[3] = dataclasses.replace(utterances[3], speaker="s0")
    cepstra, system = (
        dataclasses.replace(cepstra, utterances=tuple(utterances)),
        recogniser(with_genders(MODEL)),
    )
    for choice, wrong in (("speaker", [3]), ("utterance", [])):
        found = scores(decode_corpus(system, cepstra, CPU, options=SpeakerOptions(gender=choice)))
        assert ((found - plain).abs() > 1).nonzero().flatten().tolist() == wrong


@both_ways
def test_a_speaker_adaptive_model_with_genders_finds_the_words(rounds):
    cepstra = speech(0.5, -0.5, utterances=3)
    decoded = decode_corpus(recogniser(with_genders(ADAPTIVE), rounds), cepstra, CPU, lattices=True)
    assert [lattice.best().text for lattice in decoded.lattices().values()] == [
        utterance.text for utterance in cepstra.utterances
    ]


def test_a_speaker_adaptive_model_is_adapted_before_it_rescores(tmp_path):
    recogniser(ADAPTIVE).save(tmp_path)
    cepstra, first = speech(1.0), recogniser(dataclasses.replace(MODEL, mixtures=BROAD))
    decoded = decode_corpus(first, cepstra, CPU, lattices=True)
    second = rescored(
        LatticeOptions(rescore_model=tmp_path), first, cepstra, decoded, Cache(tmp_path / "cache")
    )
    torch.testing.assert_close(
        scores(second), scores(decode_corpus(recogniser(MODEL), speech(0), CPU)), rtol=0.04, atol=0
    )


@pytest.mark.parametrize(
    ("moves", "widening"),
    [
        ([(1.5, True), (1, False)], 1.5),
        ([(0.6, True), (1, False)], 1),
        ([(1.2, False)], 1),
        ([(2, True), (0.5, False)], 1),
    ],
)
def test_tuning_widens_the_beams_to_decode_again_with_a_larger_weight(moves, widening, monkeypatch):
    factor, moves = math.prod(by for by, _ in moves), iter(moves)

    def best_weights(search, *_):
        by, edge = next(moves)
        return dataclasses.replace(search, language_weight=by * search.language_weight), edge

    monkeypatch.setattr(evaluation, "_best_weights", best_weights)
    given = recogniser(MODEL)
    tuned = evaluation.tune(given, speech(0, utterances=1), CPU)[0].search
    assert tuned.language_weight == pytest.approx(factor * given.search.language_weight)
    assert (tuned.beam, tuned.word_beam) == (widening * given.search.beam, widening * given.search.word_beam)


@pytest.mark.parametrize(
    ("factor", "at_edge", "widen", "widening"),
    [(1.25, False, True, 1.25), (1.25, False, False, None), (0.6, True, True, None)],
)
def test_tuning_never_keeps_settings_that_decode_worse(factor, at_edge, widen, widening, monkeypatch):
    given, cepstra = recogniser(MODEL), speech(0, utterances=4)
    worse = dataclasses.replace(given.search, language_weight=factor * given.search.language_weight)

    def decode(system, *arguments, **options):
        found = decode_corpus(system, *arguments, **options)
        lost = {index: dataclasses.replace(best, words=()) for index, best in found.hypotheses.items()}
        return dataclasses.replace(found, hypotheses=lost) if system.search == worse else found

    monkeypatch.setattr(evaluation, "_best_weights", lambda *_: (worse, at_edge))
    monkeypatch.setattr(evaluation, "_SAMPLE_SECONDS", 2.0)
    monkeypatch.setattr(evaluation, "decode_corpus", decode)
    tuned, decoded = evaluation.tune(given, cepstra, CPU, widen=widen)
    assert tuned.search == (worse.with_beams_times(widening) if widening else given.search)
    assert sorted(decoded.hypotheses) == [0, 1, 2, 3]


@pytest.mark.parametrize("model", [MODEL, ADAPTIVE])
def test_tuning_in_two_parts_finds_what_one_decode_does(model, monkeypatch):
    cepstra, given = speech(0.5, -0.5, 0.2, utterances=3), recogniser(model)
    whole = evaluation.tune(given, cepstra, CPU)
    monkeypatch.setattr(evaluation, "_SAMPLE_SECONDS", 2.0)
    assert all(evaluation._sample_and_rest(cepstra, model))
    tuned, decoded = evaluation.tune(given, cepstra, CPU)
    assert (tuned.search, decoded.work) == (whole[0].search, whole[1].work)
    torch.testing.assert_close(scores(decoded), scores(whole[1]))


@pytest.mark.parametrize("moves", [1, 2, 9])
def test_tuning_moves_its_grid_on_a_sample_and_reports_on_all_the_speech(moves, monkeypatch, tmp_path):
    cepstra, seen = speech(0, utterances=6), []

    def best_weights(search, lattices, _):
        seen.append(len(lattices))
        return dataclasses.replace(search, word_penalty=search.word_penalty + 1), search.word_penalty < moves

    monkeypatch.setattr(evaluation, "_SAMPLE_SECONDS", 2.0)
    monkeypatch.setattr(evaluation, "_best_weights", best_weights)
    tuned, decoded = evaluation.tune(recogniser(MODEL), cepstra, CPU)
    decodes = min(moves + 1, 3)
    assert seen == [2] * decodes + [6]
    metrics = evaluation.evaluate(tuned, cepstra, decoded, tmp_path, seed=0)
    assert (metrics["words"], metrics["wer"], metrics["search"]["word_penalty"]) == (6 * 8, 0, decodes)
    again = dataclasses.replace(tuned, search=SearchSettings(**metrics["decoded_with"]))
    assert again.search.word_penalty == decodes - 1
    assert metrics["gaussians_per_frame"] == decode_corpus(again, cepstra, CPU).work.gaussians_per_frame


@pytest.mark.parametrize(("model", "roadmap"), [(MODEL, None), (ADAPTIVE, None), (with_genders(ADAPTIVE), 9)])
def test_the_hypotheses_work_adds_up_to_all_passes_and_their_frames_to_each(model, roadmap):
    given, cepstra = recogniser(model, rounds=1).with_search(roadmap=roadmap), speech(0.5, utterances=3)
    plain = decode_corpus(given, cepstra, CPU)
    found = decode_corpus(Counting(model, LEXICON, given.decoder.by_frame()), cepstra, CPU).with_whole_work()
    assert sum(one.work.counts for one in found.values()) == pytest.approx(plain.work.counts)
    for index, one in found.items():
        by_frame = one.work_by_frame
        assert (one.words, by_frame["frames"].tolist()) == (
            plain.hypotheses[index].words,
            [1] * one.work.frames,
        )
        assert [by_frame[name].sum() for name in vars(one.work)] == pytest.approx(one.work.counts, abs=1)
        assert by_frame["gaussians"].min() > 0


def test_a_search_under_way_reports_its_work():
    frames = MODEL.features(speech(0, utterances=1)).of(0)
    search = recogniser(MODEL).decoder.start(frames)
    search.advance(frames, 20)
    assert (search.so_far().work.frames, search.so_far().work.gaussians > 0) == (20, True)
