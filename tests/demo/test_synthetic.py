import json
import subprocess
import sys

import numpy as np
import pytest
import soundfile

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.corpus.layouts import read_corpus
from tiedstate.demo import espeak
from tiedstate.demo.synthetic import is_synthetic, synthesise_corpus
from tiedstate.lexicon.check import check_corpus
from tiedstate.lexicon.files import read_lexicon

pytest.importorskip("espeakng_loader")

SMALL = {"train_minutes": 0.5, "test_minutes": 0.2}


@pytest.fixture(scope="module", params=["en-us", "fi"])
def synthetic(request, tmp_path_factory):
    return synthesise_corpus(tmp_path_factory.mktemp("synthetic"), language=request.param, **SMALL)


def test_the_corpus_is_clean_and_its_test_voices_are_held_out(synthetic):
    train, test = read_corpus(synthetic.train), read_corpus(synthetic.test)
    report = check_corpus(train, read_lexicon(synthetic.lexicon))
    assert (report.problems, report.unknown_words) == ((), {})
    assert 30 <= report.seconds < 45
    assert {utterance.speaker for utterance in train.utterances}.isdisjoint(
        utterance.speaker for utterance in test.utterances
    )


def test_word_times_follow_the_transcript_and_cover_the_sound(synthetic):
    times = json.loads(synthetic.word_times.read_text())["utterances"]
    for utterance in read_corpus(synthetic.train).utterances:
        words = times[utterance.id]
        assert [word["word"] for word in words] == utterance.text.replace(",", "").split()
        edges = [word[edge] for word in words for edge in ("start", "end")]
        samples, rate = soundfile.read(utterance.audio)
        loud = np.flatnonzero(np.abs(samples) > 10 * samples[:2000].std()) / rate
        assert edges == sorted(edges)
        assert edges[0] <= loud[0] < edges[1]
        assert edges[-2] < loud[-1] <= edges[-1] + 0.05


def test_any_part_of_it_is_known_to_be_synthetic(synthetic, tmp_path):
    assert is_synthetic(synthetic.test)
    assert is_synthetic(synthetic.train / "m1/*.wav")
    assert not is_synthetic(tmp_path)


@pytest.mark.slow
def test_a_seed_gives_the_same_corpus_in_every_process(tmp_path):
    script = (
        "import pathlib, sys; from tiedstate.demo.synthetic import synthesise_corpus as make;"
        "make(pathlib.Path(sys.argv[1]), 3, train_minutes=0.3, test_minutes=0.1, language='es')"
    )
    hashes = set()
    for _ in range(2):
        subprocess.run([sys.executable, "-c", script, tmp_path], check=True)
        hashes.add(fingerprint(sorted(tmp_path.rglob("*.*"))))
    assert len(hashes) == 1


def test_a_folder_of_other_files_is_left_alone(tmp_path):
    (tmp_path / "train").mkdir()
    with pytest.raises(InputError, match="holds other files"):
        synthesise_corpus(tmp_path, **SMALL)


def test_an_unknown_language_is_refused(tmp_path):
    with pytest.raises(InputError, match='no language "qqq"'):
        synthesise_corpus(tmp_path, language="qqq", **SMALL)


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "espeakng_loader", None)
    monkeypatch.setattr(espeak, "_load", espeak._load.__wrapped__)
    with pytest.raises(InputError, match=r"tiedstate\[demo\]"):
        synthesise_corpus(tmp_path, **SMALL)
