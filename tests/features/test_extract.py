import dataclasses
import shutil

import numpy as np
import pytest
import torch

from tests.corpus.recordings import voice, write_audio, write_files
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.threads import use_threads
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus, Skipped, Utterance
from tiedstate.features.extract import extract
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import Mfcc

FRONT_END = FrontEnd(16000)


@pytest.fixture
def folder(tmp_path):
    for seed, name in enumerate(["ann/a", "ann/b", "bob/c"]):
        write_audio(tmp_path / f"corpus/{name}.wav", voice(0.3 + seed / 10, seed=seed), subtype="FLOAT")
    return tmp_path / "corpus"


def test_each_speakers_mean_is_removed(folder):
    features = extract(read_corpus(folder), FRONT_END, None)
    raw = [Mfcc(FRONT_END)([voice(0.3 + seed / 10, seed=seed)])[0] for seed in range(3)]
    expected = [part - part.mean(dim=0) for part in (torch.cat(raw[:2]), raw[2])]
    torch.testing.assert_close(features.frames, torch.cat(expected), atol=1e-4, rtol=0)
    assert (features.offsets.tolist(), features.durations) == ([0, 30, 70, 120], (0.3, 0.4, 0.5))
    assert (features.speakers, features.speaker_indices.tolist()) == (("ann", "bob"), [0, 0, 1])


def test_each_utterance_can_get_zero_mean_and_unit_variance(folder):
    frames = extract(read_corpus(folder), FrontEnd(normalise="utterance", normalise_variance=True), None).of(
        1
    )
    torch.testing.assert_close(frames.mean(dim=0), torch.zeros(13), atol=1e-4, rtol=0)
    torch.testing.assert_close(frames.std(dim=0, correction=0), torch.ones(13), atol=1e-4, rtol=0)


@pytest.mark.parametrize("dither", [0, 1])
def test_digital_silence_is_finite_and_leaves_the_speech_as_it_was(tmp_path, dither):
    speech = np.random.default_rng(0).normal(0, 0.1, 32000)
    write_audio(tmp_path / "plain.wav", speech)
    write_audio(tmp_path / "with silence.wav", np.pad(speech, (0, 64000)))
    features = extract(read_corpus(tmp_path), FrontEnd(dither=dither), None)
    assert features.frames.isfinite().all()
    torch.testing.assert_close(features.of(1)[:190], features.of(0)[:190], atol=0.1, rtol=0)


def test_another_rate_gives_nearly_the_same_features(tmp_path):
    write_audio(tmp_path / "a.wav", rate=8000)
    write_audio(tmp_path / "b.wav", np.stack([voice(rate=44100)] * 2, axis=1), rate=44100)
    features = extract(read_corpus(tmp_path), FrontEnd(8000, high_frequency=3400), None)
    torch.testing.assert_close(features.of(1)[3:-3], features.of(0)[3:-3], atol=0.3, rtol=0)


def test_telephone_audio_for_a_wideband_model_is_used_with_a_warning(tmp_path, caplog):
    features = extract(read_corpus(write_audio(tmp_path / "phone.wav", rate=8000)), FRONT_END, None)
    assert len(features.frames) == 50
    assert "phone.wav is sampled at 8000 Hz" in caplog.text


@pytest.mark.parametrize(
    ("rates", "chosen"), [([44100], 16000), ([8000, 16000], 8000), ([8000] + [16000] * 11, 16000)]
)
def test_the_rate_is_the_lowest_common_one_up_to_16_khz(tmp_path, rates, chosen):
    for number, rate in enumerate(rates):
        write_audio(tmp_path / f"{number}.wav", np.zeros(10), rate=rate)
    assert FrontEnd().resolved_for(read_corpus(tmp_path)).sample_rate == chosen


def test_bad_audio_is_listed_and_changes_nothing_else(folder):
    clean = extract(read_corpus(folder), FRONT_END, None)
    write_audio(folder / "ann/zero.wav", np.zeros(8000))
    write_audio(folder / "ann/short.wav", voice(0.01))
    write_audio(folder / "ann/none.wav", np.zeros(0))
    write_audio(folder / "ann/nan.wav", np.append(voice(), np.nan), subtype="FLOAT")
    cut = (folder / "ann/a.wav").read_bytes()[:5000]
    write_files(folder, {"ann/cut.wav": cut, "ann/empty.wav": "", "ann/text.m4a": "words"})
    utterances = (*read_corpus(folder).utterances, Utterance("gone", folder / "gone.wav", "cy"))

    features = extract(Corpus(utterances, (Skipped("old", "old.txt: why"),)), FRONT_END, None)

    assert torch.equal(features.frames, clean.frames)
    assert features.utterances == clean.utterances
    causes = {
        "zero": "all silence",
        "short": "too short",
        "none": "too short",
        "nan": "not finite",
        "old": "why",
    }
    causes |= {"cut": "cut short", "empty": "is empty", "text": "unknown format", "gone": "no such audio"}
    assert {each.id for each in features.skipped} == causes.keys()
    assert all(f"{each.id}." in each.reason and causes[each.id] in each.reason for each in features.skipped)


def test_an_empty_corpus_has_no_frames():
    features = extract(Corpus(()), FrontEnd(), None)
    assert (features.frames.shape, features.offsets.tolist()) == ((0, 13), [0])


def test_threads_change_nothing(folder):
    results = []
    for count in (1, 3):
        with use_threads(count):
            results.append(extract(read_corpus(folder), FRONT_END, None).frames)
    assert torch.equal(*results)


def test_the_cache_follows_audio_and_settings_but_not_names_or_text(folder, tmp_path):
    cache = Cache(tmp_path / "cache")

    def entries_after(corpus, front_end=FRONT_END):
        extract(corpus, front_end, cache)
        return len(list(cache.folder.glob("features/*/")))

    corpus = read_corpus(folder)
    assert entries_after(corpus) == 1
    copy = write_files(shutil.copytree(folder, tmp_path / "copy"), {"ann/a.txt": "new words"})
    assert entries_after(read_corpus(copy)) == 1
    rewritten = extract(read_corpus(copy), FRONT_END, cache)
    assert rewritten.utterances[0].text == "new words"
    assert rewritten.key != extract(corpus, FRONT_END, cache).key == extract(corpus, FRONT_END, None).key

    assert entries_after(corpus, FrontEnd(16000, lifter=0)) == 2
    for count, change in enumerate([{"start": 0.1}, {"speaker": "cy"}], 3):
        changed = dataclasses.replace(corpus.utterances[0], **change)
        assert entries_after(Corpus((changed, *corpus.utterances[1:]))) == count
    write_audio(folder / "ann/a.wav", voice(0.3, seed=9), subtype="FLOAT")
    assert entries_after(corpus) == 5


def test_writing_to_the_frames_never_reaches_the_cache(folder, tmp_path):
    cache = Cache(tmp_path / "cache")
    extract(read_corpus(folder), FRONT_END, cache).frames.zero_()
    assert extract(read_corpus(folder), FRONT_END, cache).frames.any()


def test_a_damaged_cache_entry_is_named(folder, tmp_path):
    cache = Cache(tmp_path / "cache")
    extract(read_corpus(folder), FRONT_END, cache)
    next(cache.folder.rglob("*.f32")).write_bytes(bytes(52))
    with pytest.raises(InputError, match="cache entry is damaged"):
        extract(read_corpus(folder), FRONT_END, cache)
