import dataclasses
from unittest import mock

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import resample_poly

from tiedstate import InputError, Recogniser
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract_waveforms
from tiedstate.recognition.streaming import Stream
from tiedstate.search import decoder
from tiedstate.search.beam import workspace

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def recogniser(run):
    return Recogniser.load(run)


@pytest.fixture(scope="module")
def speech(synthetic):
    """Three sentences by one voice, at 16 kHz."""
    utterances = read_corpus(synthetic.test).utterances
    own = [utterance for utterance in utterances if utterance.speaker == utterances[0].speaker]
    parts = [soundfile.read(utterance.audio) for utterance in own[:3]]
    return np.concatenate([resample_poly(samples, 16000, rate) for samples, rate in parts])


def streamed(stream, chunks):
    return [*map(stream.feed, chunks), stream.finish()]


def whole(recogniser, samples, rate):
    cepstra = extract_waveforms([samples], rate, recogniser.model.front_end)
    return recogniser.decoder.decode(recogniser.model.features(cepstra).frames)


@pytest.mark.parametrize("rate", [16000, 22050])
def test_the_result_does_not_depend_on_the_chunks(recogniser, speech, rate):
    samples = resample_poly(speech, rate, 16000)
    cuts = np.sort([0, 1, 2, *np.random.default_rng(0).integers(len(samples), size=200)])
    at_once, in_chunks = (
        streamed(Stream(recogniser, rate), chunks)
        for chunks in ([torch.from_numpy(samples)], np.split(samples, cuts))
    )
    assert at_once == in_chunks[-2:]
    assert at_once[-1].words


@pytest.mark.parametrize("rate", [16000, 22050])
def test_with_the_whole_mean_a_stream_scores_as_the_whole_recording_does(recogniser, speech, rate):
    """The first utterance waits for that mean. The second keeps it, and is searched step by step."""
    samples = resample_poly(speech, rate, 16000)
    expected, stream = whole(recogniser, samples, rate), Stream(recogniser, rate, warm_up=len(speech) / 16001)
    first = streamed(stream, [samples])[-1]
    assert (first.words, first.score) == (expected.words, pytest.approx(expected.score, rel=1e-5))
    stream._warm_up_frames = 0
    with mock.patch("tiedstate.recognition.streaming.moments_of", return_value=0):
        *partial, second = streamed(stream, np.array_split(samples, 30))
    assert (second.words, second.score) == (expected.words, pytest.approx(expected.score, rel=1e-5))
    assert 0 < len(partial[15].words) < len(second.words)
    assert partial[-1].words[:3] == second.words[:3]


def test_partial_results_equal_a_full_traceback_despite_garbage_collection(recogniser, speech, monkeypatch):
    monkeypatch.setattr(workspace, "_FIRST_WORD_ENDS", 64)
    stream, forgetful = Stream(recogniser, 16000), Stream(recogniser, 16000)
    with mock.patch.object(decoder, "collect_garbage", wraps=decoder.collect_garbage) as collecting:
        for chunk in np.array_split(speech, 60):
            if forgetful._search:
                forgetful._search._path.clear()
            assert stream.feed(chunk) == forgetful.feed(chunk)
    assert collecting.called


def test_each_frame_is_searched_once_and_few_are_held(recogniser, speech):
    with mock.patch.object(
        decoder.Search, "advance", autospec=True, side_effect=decoder.Search.advance
    ) as spy:
        final = streamed(Stream(recogniser, 16000, warm_up=0), np.array_split(speech, 7))[-1]
    assert sum(call.args[2] for call in spy.call_args_list) == final.work.frames == len(speech) // 160
    assert max(len(call.args[1]) for call in spy.call_args_list[1:]) <= 50


def test_an_adaptive_model_streams_with_its_first_pass_mixtures(recogniser, speech, caplog):
    mixtures = recogniser.model.mixtures
    useless = dataclasses.replace(mixtures, means=mixtures.means.flip(0))
    model = dataclasses.replace(recogniser.model, mixtures=useless, unadapted=mixtures)
    adaptive = Stream(dataclasses.replace(recogniser, model=model), 16000)
    assert streamed(adaptive, [speech]) == streamed(Stream(recogniser, 16000), [speech])
    assert "first-pass" in caplog.text


def test_no_sound_gives_no_words_and_a_bad_chunk_is_refused(recogniser):
    stream = Stream(recogniser)
    for chunks in ([], [np.full(5, 0.1)], [np.zeros(40000)]):
        assert streamed(stream, chunks)[-1].text == ""
    for chunk in (np.ones(9, np.int64), np.zeros((2, 9)), np.full(9, np.nan)):
        with pytest.raises(InputError, match="cannot take this audio"):
            stream.feed(chunk)
