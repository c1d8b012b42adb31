import dataclasses
import os
import shutil
import subprocess
import sys
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import torch

from tests.corpus.recordings import voice, write_audio, write_files
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.base.cache import Cache
from tiedstate.base.devices import CPU
from tiedstate.base.threads import use_threads
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus, Skipped, Utterance
from tiedstate.features import hashes, mfcc, store
from tiedstate.features.extract import extract, extract_waveforms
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


@pytest.mark.parametrize("rate", [16000, 22050])
def test_waveforms_in_memory_give_the_features_of_their_files(tmp_path, rate):
    waveforms = [voice(0.3, rate, seed) for seed in range(3)]
    for name, waveform in zip(["ann/a", "ann/b", "bob/c"], waveforms, strict=True):
        write_audio(tmp_path / f"{name}.wav", waveform, rate, subtype="FLOAT")
    expected = extract(read_corpus(tmp_path), FRONT_END, None)
    given = [waveforms[0], waveforms[1].astype(float), torch.tensor(waveforms[2], requires_grad=True)]
    features = extract_waveforms(given, [rate] * 3, FRONT_END, ["ann", "ann", "bob"])
    assert features.frames.equal(expected.frames)
    assert features.durations == expected.durations
    apart = extract_waveforms(given, rate, FRONT_END)
    assert apart.of(2).equal(expected.of(2))
    assert not apart.of(0).equal(expected.of(0))


def test_unusable_waveforms_are_skipped_with_their_reasons():
    bad = {
        "too short": voice()[:0],
        "all silence": np.zeros(8000),
        "not finite": np.full(8000, np.nan),
        "one channel": np.zeros((2, 8000)),
        "Give floats": np.ones(8000, np.int16),
    }
    features = extract_waveforms([*bad.values(), voice()], 16000, FRONT_END)
    assert [utterance.id for utterance in features.utterances] == ["5"]
    for cause, skipped in zip(bad, features.skipped, strict=True):
        assert cause in skipped.reason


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


@pytest.mark.parametrize(("seconds", "chosen"), [([1, 2, 30], False), ([1, 6, 30], True), ([600], False)])
def test_variance_is_normalised_for_sentences_unless_the_user_says(seconds, chosen):
    corpus = Corpus(
        tuple(Utterance(id=f"{end}", audio=Path("a.wav"), speaker="a", end=end) for end in seconds)
    )
    assert FrontEnd(16000, normalise_variance=None).resolved_for(corpus).normalise_variance is chosen
    assert (
        FrontEnd(16000, normalise_variance=not chosen).resolved_for(corpus).normalise_variance is not chosen
    )


@pytest.mark.parametrize(("device", "tolerance"), [(CPU, 0), (GPU, 2e-3)])
def test_bad_audio_is_listed_and_changes_nothing_else(folder, device, tolerance):
    clean = extract(read_corpus(folder), FRONT_END, None)
    write_audio(folder / "ann/zero.wav", np.zeros(8000))
    write_audio(folder / "ann/short.wav", voice(0.01))
    write_audio(folder / "ann/none.wav", np.zeros(0))
    write_audio(folder / "ann/nan.wav", np.append(voice(), np.nan), subtype="FLOAT")
    cut = (folder / "ann/a.wav").read_bytes()[:5000]
    write_files(folder, {"ann/cut.wav": cut, "ann/empty.wav": "", "ann/text.m4a": "words"})
    utterances = (*read_corpus(folder).utterances, Utterance("gone", folder / "gone.wav", "cy"))

    with pretend_gpu():
        features = extract(Corpus(utterances, (Skipped("old", "old.txt: why"),)), FRONT_END, None, device)

    torch.testing.assert_close(features.frames, clean.frames, atol=tolerance, rtol=0)
    assert features.utterances == clean.utterances
    causes = {
        "zero": "all silence",
        "short": "too short",
        "none": "too short",
        "nan": "not finite",
        "old": "why",
    }
    causes |= {"cut": "cut short", "empty": "is empty", "text": "unknown format", "gone": "no such audio"}
    assert {skip.id for skip in features.skipped} == causes.keys()
    assert all(f"{skip.id}." in skip.reason and causes[skip.id] in skip.reason for skip in features.skipped)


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


@pytest.mark.filterwarnings("error")
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_a_large_file_is_mapped_read_only(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "_MAX_PRIVATE_BYTES", 0)
    frames = store.temporary_frames([torch.ones(5, 3)], 3, tmp_path)
    (mapping,) = (line for line in Path("/proc/self/maps").read_text().splitlines() if str(tmp_path) in line)
    assert (mapping.split()[1], frames.sum()) == ("r--s", 15)


@pytest.mark.parametrize("file", ["features/*/frames.f32", "features/*/index.json", "hashes/*/hashes.json"])
def test_a_damaged_cache_entry_is_rebuilt(folder, tmp_path, file, settled):
    cache = Cache(tmp_path / "cache")
    expected = extract(read_corpus(folder), FRONT_END, cache).frames.clone()
    next(cache.folder.glob(file)).write_bytes(bytes(52))
    assert torch.equal(extract(read_corpus(folder), FRONT_END, cache).frames, expected)


@pytest.fixture
def settled(monkeypatch):
    """Every file counts as old enough for its hash to be remembered."""
    monkeypatch.setattr(hashes, "_SETTLING_NS", -(10**18))


def hashed(folder, cache):
    """The hashes of a folder's files, and how many were read for them."""
    with mock.patch.object(hashes, "_hash", wraps=hashes._hash) as reading, use_threads(1):
        return hashes.file_hashes(sorted(folder.rglob("*.wav")), cache), reading.call_count


def test_a_file_is_hashed_again_only_if_it_changed_though_size_and_time_are_kept(folder, tmp_path, settled):
    cache, file = Cache(tmp_path / "cache"), folder / "ann/a.wav"
    (first, read), before = hashed(folder, cache), file.stat()
    assert (read, hashed(folder, cache)) == (3, (first, 0))
    while file.stat().st_ctime_ns == before.st_ctime_ns:
        write_audio(file, voice(0.3, seed=9), subtype="FLOAT")
        os.utime(file, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert file.stat().st_size == before.st_size
    second, read = hashed(folder, cache)
    assert (read, second[1:]) == (1, first[1:])
    assert second[0] != first[0]


def test_the_hash_of_a_file_just_written_is_not_remembered(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(hashes, "_SETTLING_NS", 10**18)
    assert [hashed(folder, Cache(tmp_path / "cache"))[1] for _ in range(2)] == [3, 3]


def on_pretend_gpu(corpus, front_end=FRONT_END, cache=None, threads=1):
    with use_threads(threads), pretend_gpu() as gpu:
        return extract(corpus, front_end, cache, GPU), gpu.events


@pytest.mark.parametrize(
    "front_end",
    [FrontEnd(16000, dither=100), FrontEnd(11025, energy=True, window="hamming", normalise_variance=True)],
)
def test_a_gpu_gives_the_cpus_cepstra_for_one_wait(folder, front_end):
    features, events = on_pretend_gpu(read_corpus(folder), front_end, threads=2)
    expected = extract(read_corpus(folder), front_end, None)
    torch.testing.assert_close(features.frames, expected.frames, atol=2e-3, rtol=0)
    assert (features.offsets.tolist(), features.durations) == (expected.offsets.tolist(), expected.durations)
    assert events["wait"] == 1
    assert events["operation"] < 40


@pytest.mark.parametrize("cause", ["length", "memory"])
def test_a_long_recording_goes_to_the_gpu_in_chunks(folder, monkeypatch, cause):
    write_audio(folder / "ann/long.wav", np.random.default_rng(0).normal(0, 0.1, 30 * 16000))
    expected, rfft, sizes = extract(read_corpus(folder), FRONT_END, None), torch.fft.rfft, []

    def cramped(frames, size=None):
        if cause == "memory" and len(frames) > 1100:
            raise torch.OutOfMemoryError
        sizes.append(len(frames))
        return rfft(frames, size)

    monkeypatch.setattr(torch.fft, "rfft", cramped)
    if cause == "length":
        monkeypatch.setattr(mfcc, "_DEVICE_BATCH_VALUES", 1000 * 512)
    features, _ = on_pretend_gpu(read_corpus(folder))
    torch.testing.assert_close(features.frames, expected.frames, atol=2e-3, rtol=0)
    assert 500 < max(sizes) <= 1100


def test_a_gpu_may_use_the_cpus_entry_but_the_cpu_never_uses_a_gpus(folder, tmp_path):
    corpus, first, second = read_corpus(folder), Cache(tmp_path / "first"), Cache(tmp_path / "second")
    from_gpu, _ = on_pretend_gpu(corpus, cache=first)
    from_cpu = extract(corpus, FRONT_END, first)
    assert torch.equal(from_cpu.frames, extract(corpus, FRONT_END, second).frames)
    assert on_pretend_gpu(corpus, cache=first)[0].key == from_gpu.key != from_cpu.key

    borrowed, events = on_pretend_gpu(corpus, cache=second)
    assert (borrowed.key, events["operation"]) == (from_cpu.key, 0)
    with mock.patch("torch.are_deterministic_algorithms_enabled", return_value=True):
        assert on_pretend_gpu(corpus, cache=second)[0].key == from_gpu.key


@pytest.mark.slow
def test_two_ranks_divide_the_audio_and_get_the_features_of_one(folder, tmp_path):
    write_files(folder, {"ann/empty.wav": ""})
    write_audio(folder / "bob/d.wav", voice(0.7, seed=5))
    # As under torchrun, the store belongs to neither rank and outlives their groups.
    meeting = torch.distributed.TCPStore("127.0.0.1", 0, is_master=True, wait_for_workers=False)
    environment = os.environ | {
        "MASTER_ADDR": "127.0.0.1",
        "MASTER_PORT": str(meeting.port),
        "WORLD_SIZE": "2",
        "GLOO_SOCKET_IFNAME": "lo",
        "TORCHELASTIC_USE_AGENT_STORE": "True",
    }
    command = [sys.executable, "-m", "tests.features.ranked", folder, tmp_path]
    processes = [subprocess.Popen(command, env=environment | {"RANK": rank}) for rank in "01"]
    try:
        assert [process.wait(timeout=300) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
