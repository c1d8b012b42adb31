import dataclasses
import logging
import math

import numpy as np
import pytest
import torch

from tests.lm.reference import to_model
from tests.search.problems import DIMS, WIDE_OPEN, random_mixtures, random_problem, timed_words
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.base.errors import InputError
from tiedstate.base.threads import parallel_map, use_threads
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lm.grammars import isolated_words, word_loop, word_pair
from tiedstate.model import emissions
from tiedstate.model.emissions import Work
from tiedstate.search.beam import workspace
from tiedstate.search.decoder import Decoder
from tiedstate.search.rescoring import Rescorer
from tiedstate.search.settings import SearchSettings

PRUNED = dataclasses.replace(WIDE_OPEN, beam=14.0, word_beam=8.0, lattice_beam=4.0)


@pytest.fixture(scope="module")
def problem():
    return random_problem(0)


@pytest.fixture(scope="module")
def long_frames():
    return torch.randn(400, DIMS, generator=torch.Generator().manual_seed(0))


@pytest.mark.parametrize("states_per_phone", [1, 2, 3, 4])
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_an_infinite_beam_equals_exhaustive_search(states_per_phone, order):
    problem = random_problem([order, states_per_phone], states_per_phone, order, phones_of_time=5)
    score, words = problem.every_path()[0]
    found = problem.decoder().decode(problem.frames)
    assert found.score == pytest.approx(score, abs=2e-3)
    assert timed_words(found) == words


def test_pruning_saves_work_and_never_finds_a_better_score(problem, long_frames):
    decoder = problem.decoder()
    exact = decoder.decode(long_frames)
    for limit in ({"beam": 6.0}, {"word_beam": 1.0}, {"max_active": 30}, {"max_word_ends": 2}):
        pruned = decoder.with_settings(dataclasses.replace(WIDE_OPEN, **limit)).decode(long_frames)
        assert pruned.work.hmms < 0.9 * exact.work.hmms
        assert not pruned.complete or pruned.score <= exact.score + 1e-2


@pytest.mark.parametrize("lattice", [False, True])
def test_a_search_that_keeps_running_out_of_room_finds_the_same(problem, long_frames, monkeypatch, lattice):
    decoder = problem.decoder(dataclasses.replace(PRUNED, acoustic_lookahead=0.0))
    roomy = decoder.decode(long_frames, lattice)
    monkeypatch.setattr(workspace, "_FIRST_HMMS", 2)
    monkeypatch.setattr(workspace, "_FIRST_WORD_ENDS", 2)
    monkeypatch.setattr(emissions, "_FRAMES_PER_BLOCK", 7)
    cramped = decoder.decode(long_frames, lattice)
    assert (cramped.words, cramped.score, cramped.work) == (roomy.words, roomy.score, roomy.work)


def test_threads_share_a_decoder(problem, long_frames):
    decoder, pieces = problem.decoder(), [long_frames[start:] for start in range(0, 400, 50)]
    with use_threads(3):
        assert list(parallel_map(decoder.decode, pieces)) == [decoder.decode(piece) for piece in pieces]


def test_other_mixtures_decode_as_a_new_decoder_does(problem):
    mixtures = random_mixtures(np.random.default_rng(1), problem.model.mixtures.num_states, [9, 30], keep=0.4)
    other = dataclasses.replace(problem, model=dataclasses.replace(problem.model, mixtures=mixtures))
    decoder = problem.decoder()
    before = decoder.decode(problem.frames)
    swapped = decoder.with_mixtures(mixtures).decode(problem.frames)
    assert swapped.score == pytest.approx(other.every_path()[0][0], abs=2e-3)
    assert decoder.decode(problem.frames) == before


def test_frames_and_a_model_on_a_gpu_give_the_words_and_counts_of_the_cpu(problem, long_frames):
    settings = dataclasses.replace(PRUNED, removal_threshold=1.5, top_gaussians=1)

    def found_with(model, frames):
        first = Decoder(model, problem.lexicon, to_model(problem.ngrams), settings).decode(frames, True)
        second = Rescorer(model, settings).rescore(first.lattice, frames)
        return [(found.words, found.score, found.work) for found in (first, second)]

    expected = found_with(problem.model, long_frames)
    with pretend_gpu():
        assert found_with(problem.model.to(GPU), long_frames.to(GPU)) == expected
    assert all(work.overhead > 0 for _, _, work in expected)


def test_grammars_bind_the_result(problem, long_frames):
    def words_under(lm):
        return Decoder(problem.model, problem.lexicon, lm, WIDE_OPEN).decode(long_frames).text.split()

    assert len(words_under(isolated_words(problem.lexicon.entries))) == 1
    assert words_under(word_pair([["CAB", "A", "ABC"]])) == ["CAB", "A", "ABC"]
    assert set(words_under(word_loop(["A", "B"]))) == {"A", "B"}


@pytest.mark.parametrize("length", [0, 1, 5])
def test_audio_too_short_for_the_grammar_gives_the_best_partial_path(problem, length):
    decoder = Decoder(problem.model, problem.lexicon, word_pair([["A", "ABCA"]]), WIDE_OPEN)
    found = decoder.decode(problem.frames[:length], lattice=True)
    assert not found.complete
    assert math.isfinite(found.score)
    assert found.text in ("", "A", "A ABCA")
    assert timed_words(found.lattice.best()) == timed_words(found)


def test_a_model_that_no_path_outlasts_gives_a_partial_path(problem, long_frames):
    hurried = dataclasses.replace(problem.model, self_loop=torch.zeros_like(problem.model.self_loop))
    found = Decoder(hurried, problem.lexicon, isolated_words("A")).decode(long_frames, lattice=True)
    assert not found.complete
    assert math.isfinite(found.score)


def test_words_match_across_letter_case(problem):
    lower = {tuple(word.lower() for word in words): logs for words, logs in problem.ngrams.items()}
    found = Decoder(problem.model, problem.lexicon, to_model(lower), WIDE_OPEN).decode(problem.frames)
    assert found.words == problem.decoder().decode(problem.frames).words != ()


def test_unusable_words_are_counted_in_one_warning(problem, caplog):
    lexicon = Lexicon({**problem.lexicon.entries, "ZED": (Pronunciation(("z",)),)})
    with caplog.at_level(logging.WARNING):
        Decoder(problem.model, lexicon, word_loop(["A", "ZED", "DOG", "CAT", "<unk>"]))
    (message,) = caplog.messages
    for part in ("2 only in the language model (CAT, DOG)", "7 only in the lexicon", "lacks (ZED)"):
        assert part in message
    with pytest.raises(InputError, match="no word can be decoded"):
        Decoder(problem.model, lexicon, word_loop(["ZED", "DOG"]))


@pytest.mark.parametrize(
    ("frames", "message"), [(torch.zeros(9, 3), "shape"), (torch.full((9, DIMS), math.nan), "NaN")]
)
def test_wrong_frames_are_refused(problem, frames, message):
    with pytest.raises(InputError, match=message):
        problem.decoder().decode(frames)


@pytest.mark.parametrize(
    "setting",
    [
        {"beam": 0},
        {"beam": "wide"},
        {"language_weight": math.inf},
        {"word_penalty": math.nan},
        {"max_active": 2.5},
    ],
)
def test_an_impossible_setting_is_named(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        SearchSettings(**setting)


def test_work_adds():
    assert sum([Work(2, 30, 90, 1.0), Work(3, 20, 10, 4.0)], Work()) == Work(5, 50, 100, 5.0)
