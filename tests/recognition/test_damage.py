"""Stored files that are damaged, and the ways in which a calling program differs from ours."""

import pickle
import random
import shutil

import numpy as np
import pytest
import soundfile
import torch

from tiedstate import InputError, load


@pytest.fixture(scope="module")
def recogniser(run):
    return load(run)


@pytest.fixture(scope="module")
def audio(synthetic):
    return min(synthetic.test.rglob("*.wav"))


@pytest.mark.parametrize("name", ["model.safetensors", "lm.safetensors", "phone-lm.safetensors"])
def test_damage_anywhere_in_a_stored_file_is_refused_by_name(run, tmp_path, name):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    whole, rng = (run / name).read_bytes(), random.Random(0)
    for trial in range(40):
        damaged, place = bytearray(whole), rng.randrange(len(whole) if trial % 2 else 400)
        damaged[place] ^= 1 << rng.randrange(8)
        (tmp_path / name).write_bytes(damaged[: place if trial % 10 == 0 else None])
        with pytest.raises(InputError, match=name):
            load(tmp_path)


def test_a_lexicon_that_has_changed_is_named(run, tmp_path, caplog):
    shutil.copytree(run, tmp_path, dirs_exist_ok=True)
    (tmp_path / "lexicon.txt").write_text("".join((run / "lexicon.txt").read_text().splitlines(True)[:-9]))
    load(tmp_path)
    assert "lexicon.txt has changed since the run was saved" in caplog.text


def test_saving_leaves_a_persons_lexicon_and_sets_another_run_aside_whole(recogniser, run, tmp_path):
    (tmp_path / "lexicon.txt").write_text("mine m")
    for _ in range(2):
        recogniser.save(tmp_path)
    assert ((tmp_path / "lexicon.txt").read_text(), list(tmp_path.glob(".replaced*"))) == ("mine m", [])
    assert load(tmp_path).lexicon.entries.keys() == recogniser.lexicon.entries.keys()
    recogniser.with_search(beam=50).save(shutil.copytree(run, tmp_path / "run"))
    assert not (tmp_path / "run/metrics.json").exists()
    assert load(tmp_path / "run/.replaced-1").search == recogniser.search


def test_a_recogniser_pickles_after_it_has_decoded(recogniser, audio):
    words = recogniser.transcribe(audio)
    recogniser.align(audio, words)
    assert pickle.loads(pickle.dumps(recogniser)).transcribe(audio) == words


def test_autocast_and_the_default_type_change_nothing(recogniser, run, audio):
    def results(one):
        stream, (samples, _) = (
            one.stream(soundfile.info(audio).samplerate),
            soundfile.read(audio, dtype="int16"),
        )
        stream.feed(samples[:, None])
        return one.decode(audio), one.align(audio, one.transcribe(audio)).words, stream.finish().text

    expected = results(recogniser)
    with torch.autocast("cpu"):
        assert results(load(run)) == expected
    torch.set_default_dtype(torch.float64)
    try:
        assert results(load(run)) == expected
        assert torch.get_default_dtype() == torch.float64
    finally:
        torch.set_default_dtype(torch.float32)


def test_probabilities_and_badly_scaled_samples_are_named(recogniser, audio, caplog):
    with pytest.raises(InputError, match="probabilities"):
        recogniser.log_likelihood(torch.randn(50, recogniser.num_states).softmax(dim=1), None, "above")
    samples, rate = soundfile.read(audio, dtype="float32")
    with pytest.raises(InputError, match="full scale of these int32"):
        recogniser.transcribe((samples * 2**23).astype(np.int32), rate)
    recogniser.transcribe(samples / 32768, rate)
    assert "scaled twice" in caplog.text
