"""Pauses, noise, music and long recordings. All speech but AN4's is synthetic."""

import dataclasses
import json

import numpy as np
import pytest
import soundfile
import torch
from scipy.signal import resample_poly

from tests.cli.commands import metrics_of, tiedstate
from tiedstate import Recogniser
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract, extract_waveforms
from tiedstate.features.front_end import FrontEnd
from tiedstate.interop.ctm import read_ctm
from tiedstate.lattice.rescoring import rescore_lattice
from tiedstate.recognition.segmentation import Segmenter
from tiedstate.search.emissions.mixtures import OnDemandMixtures

RATE = 16_000
TIMES = np.arange(8 * RATE) / RATE


def room(seconds, seed=0):
    return np.random.default_rng(seed).normal(0, 3e-4, round(seconds * RATE))


def melody(rest):
    note = TIMES[: RATE // 4]
    pitches = 220 * 2 ** (np.random.default_rng(0).integers(12, size=32) / 12)
    envelope = np.exp(-4 * note) * (note < 0.25 - rest)
    return (
        np.concatenate([envelope * sum(np.sin(6.28 * k * f * note) / k for k in (1, 2, 3)) for f in pitches])
        / 9
    )


NOT_SPEECH = {
    "room": room(8),
    "hiss": 100 * room(8),
    "hum": 0.1 * np.sin(314 * TIMES) + 0.03 * np.sin(942 * TIMES),
    "knocks": room(8) * (1 + 300 * np.exp(-40 * (TIMES % 1.3))),
    "legato": melody(0),
    "staccato": melody(0.08),
}


@pytest.fixture(scope="module")
def recogniser(run):
    return Recogniser.load(run)


@pytest.fixture(scope="module")
def sentences(synthetic):
    """One voice's samples, in a room, and their texts."""
    utterances = read_corpus(synthetic.train).utterances
    own = [utterance for utterance in utterances if utterance.speaker == utterances[0].speaker][:3]
    parts = [
        resample_poly(samples, RATE, rate)
        for samples, rate in map(soundfile.read, (one.audio for one in own))
    ]
    return [(part + room(len(part) / RATE), one.text) for part, one in zip(parts, own, strict=True)]


def between(parts, seconds):
    return np.concatenate([room(seconds), *(piece for part in parts for piece in (part, room(seconds, 1)))])


@pytest.mark.parametrize("kind", ["mfcc", "fbank", "lfcc"])
def test_the_features_of_speech_do_not_depend_on_the_pauses_around_it(sentences, kind):
    def speech_frames(seconds, **settings):
        front_end = FrontEnd(RATE, kind=kind, dither=0, normalise_variance=True, **settings)
        frames = extract_waveforms([between([sentences[0][0]], seconds)], RATE, front_end).frames
        return frames[100 * seconds + 5 : -100 * seconds - 5]

    torch.testing.assert_close(speech_frames(1), speech_frames(20), atol=0.1, rtol=0)
    assert (speech_frames(1, normalise_on="all") - speech_frames(20, normalise_on="all")).abs().max() > 1


def test_pauses_change_neither_the_words_nor_their_times(recogniser, sentences):
    samples, text = sentences[0]
    short, long = (between([samples], seconds) for seconds in (0.5, 6.5))
    assert recogniser.transcribe(long, RATE) == recogniser.transcribe(short, RATE) != ""
    starts = [[word.start for word in recogniser.align(one, text, RATE).words] for one in (short, long)]
    assert np.subtract(starts[1], starts[0]) == pytest.approx(6, abs=0.02)


@pytest.mark.parametrize("name", NOT_SPEECH)
def test_what_is_not_speech_gives_no_words(recogniser, name):
    found = recogniser.decode(NOT_SPEECH[name], RATE, lattice=True, by_frame=True)
    assert (found.text, found.lattice.best().text, found.work.gaussians) == ("", "", 0)
    assert len(found.work_by_frame) == found.work.frames == 800
    stream = recogniser.stream(RATE)
    stream.feed(NOT_SPEECH[name])
    assert (stream.has_ended, stream.finish().text) == (False, "")


def test_real_speech_is_taken_for_speech(real_speech):
    corpus = read_corpus(real_speech / "an4/etc/an4_test.fileids")
    sounds = extract(corpus, FrontEnd(), None).sounds
    assert all(any(sound.speech_score > 0 for sound in own) for own in sounds)


def test_a_long_recording_gives_its_utterances_with_one_lattice(recogniser, sentences):
    parts = [samples for samples, _ in sentences]
    recording = between([parts[0], melody(0), *parts[1:]], 5)
    found = recogniser.utterances(recording, RATE)
    assert [one.text for one in found] == recogniser.transcribe(parts, RATE, speakers="one")
    starts = np.cumsum([5, len(parts[0]) / RATE + 18, len(parts[1]) / RATE + 5])
    assert [one.start for one in found] == pytest.approx(starts + 0.2, abs=0.3)

    best = recogniser.decode(recording, RATE, lattice=True, by_frame=True)
    assert best.lattice.best().words == tuple(
        dataclasses.replace(word, confidence=None) for word in best.words
    )
    assert best.lattice.best().score == pytest.approx(best.score, rel=1e-5)
    assert best.work_by_frame["gaussians"].sum() == pytest.approx(best.work.gaussians)
    assert best.work_by_frame["gaussians"][:400].sum() == 0
    model, frames = recogniser.model, recogniser.features(recording, RATE)
    rescored = rescore_lattice(
        best.lattice, model, OnDemandMixtures(model.mixtures, recogniser.search), frames
    )
    assert rescored.text == best.text


def test_sentences_cover_the_speech_and_never_overlap(recogniser):
    chance, segmenter = np.random.default_rng(0), Segmenter(recogniser.model)
    for _ in range(200):
        edges = chance.choice([1, 20, 90, 140, 400, 2000], 2 * chance.integers(1, 9) + 1).cumsum().tolist()
        speech = tuple(zip(edges[:-1:2], edges[1::2], strict=True))
        spans = segmenter.sentences(speech, edges[-1])
        gaps = np.diff([0, *np.ravel(spans), edges[-1]])[::2]
        assert ((gaps == 0) | (gaps >= 50)).all()
        assert all(any(first <= start and stop <= last for first, last in spans) for start, stop in speech)
        assert all(last - first <= 3000 + 200 for first, last in spans)


def test_a_stream_reports_each_utterance_and_keeps_the_words_that_nobody_took(recogniser, sentences):
    chunks = np.array_split(between([samples for samples, _ in sentences], 4), 200)
    stream, found, starts = recogniser.stream(RATE), [], []
    for chunk in chunks:
        stream.feed(chunk)
        if stream.has_ended:
            start, best = stream.start, stream.finish()
            found.append(best.text)
            starts.append(start + best.words[0].start / 100)
    expected = recogniser.utterances(np.concatenate(chunks), RATE)
    assert starts == pytest.approx([one.start for one in expected], abs=0.1)
    assert recogniser.count_errors([one.text for one in expected], found).wer < 15

    unbroken = recogniser.stream(RATE)
    unbroken.feed(np.concatenate(chunks))
    assert len(unbroken._cepstra) < 400
    assert recogniser.count_errors(" ".join(found), unbroken.finish().text).wer < 15


def test_decode_writes_times_and_lists_the_recordings_without_speech(run, sentences, tmp_path):
    (corpus := tmp_path / "corpus").mkdir()
    soundfile.write(corpus / "talk.wav", between([samples for samples, _ in sentences], 2), RATE)
    soundfile.write(corpus / "hum.wav", NOT_SPEECH["hum"], RATE)
    tiedstate("decode", f"model={run}", f"data.test={corpus}", f"out={(out := tmp_path / 'out')}")
    utterances = json.loads((out / "utterances.json").read_bytes())["utterances"]
    lines = list(read_ctm(out / "words.ctm"))
    assert [one["id"] for one in utterances] == ["talk"] * 3
    assert [(line.label, line.start) for line in lines] == [
        (word["word"], word["start"]) for one in utterances for word in one["words"]
    ]
    assert f"{' '.join(line.label for line in lines)} (talk)" in (out / "hyp.trn").read_text()
    assert (metrics_of(out)["utterances_without_speech"], (out / "no_speech.txt").read_text()) == (1, "hum\n")


def test_a_run_that_normalises_on_pauses_warns_of_a_recording_that_is_mostly_pause(
    recogniser, sentences, caplog
):
    front_end = dataclasses.replace(recogniser.model.front_end, normalise_on="all")
    old = dataclasses.replace(recogniser, model=dataclasses.replace(recogniser.model, front_end=front_end))
    old.transcribe(sentences[0][0], RATE)
    recogniser.transcribe(between([sentences[0][0]], 5), RATE)
    assert "mostly pause" not in caplog.text
    old.transcribe(between([sentences[0][0]], 5), RATE)
    assert "mostly pause" in caplog.text
