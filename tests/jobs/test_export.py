import dataclasses
import json
import shlex
import shutil
import struct
from itertools import groupby
from pathlib import Path

import jiwer
import kaldiio
import numpy as np
import pocketsphinx
import pytest
import soundfile

from tests.cli.commands import metrics_of, refusal, tiedstate
from tests.interop.models import state_scores
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract
from tiedstate.recognition.recogniser import Recogniser

pytestmark = pytest.mark.slow


def pocketsphinx_transcripts(folder, utterances):
    search = json.loads((folder / "search.json").read_text())
    decoder = pocketsphinx.Decoder(
        hmm=str(folder), dict=str(folder / "dictionary"), lm=str(folder / "lm.arpa"), **search
    )
    for utterance in utterances:
        decoder.start_utt()
        decoder.process_raw(soundfile.read(utterance.audio, dtype="int16")[0].tobytes(), full_utt=True)
        decoder.end_utt()
        yield decoder.hyp().hypstr if decoder.hyp() else ""


@pytest.mark.parametrize("recipe", ["state_clustered", "ptm", "sc_hmm"])
def test_pocketsphinx_decodes_an4_within_two_points_of_our_decoder(recipe, real_speech, tmp_path):
    lists, run, exported = real_speech / "an4" / "etc", tmp_path / "run", tmp_path / "sphinx"
    tiedstate(
        "train",
        f"recipe={recipe}",
        f"data.train={lists / 'an4_train.fileids'}",
        f"data.lexicon={lists / 'an4.dic'}",
        f"data.lm={lists / 'an4.lm'}",
        "data.dev=null",
        "gaussians=2000",
        "front_end.window=hamming",
        "front_end.normalise=utterance",
        "front_end.normalise_on=all",
        f"out={run}",
    )
    tiedstate(
        "decode",
        f"model={run}",
        f"data.test={lists / 'an4_test.fileids'}",
        f"data.lexicon={lists / 'an4.dic'}",  # without the learnt probabilities, as PocketSphinx has it
        f"out={tmp_path / 'ours'}",
    )
    tiedstate("export", f"model={run}", "format=sphinx", f"out={exported}")
    utterances = read_corpus(lists / "an4_test.fileids").utterances
    transcripts = list(pocketsphinx_transcripts(exported, utterances))
    ours, theirs = (
        metrics_of(tmp_path / "ours")["wer"],
        100 * jiwer.wer([utterance.text for utterance in utterances], transcripts),
    )
    print(f"{recipe}: tiedstate {ours:.2f}%, PocketSphinx {theirs:.2f}%")
    assert ours < 15
    assert abs(theirs - ours) <= 2


@pytest.fixture
def corpus(synthetic, tmp_path):
    """Three synthetic utterances: one with a blank in its name, and one with no transcript."""
    folder = tmp_path / "corpus"
    folder.mkdir()
    for name, utterance in zip(("b", "a 1", "c"), read_corpus(synthetic.test).utterances, strict=False):
        shutil.copy(utterance.audio, folder / f"{name}{utterance.audio.suffix}")
        if name != "c":
            (folder / f"{name}.txt").write_text(utterance.text)
    return folder


def features_of(run, corpus):
    model = Recogniser.load(run).model
    features = model.features(extract(read_corpus(corpus), model.front_end, None))
    return {utterance.id: features.of(index).numpy() for index, utterance in enumerate(features.utterances)}


def test_kaldiio_reads_the_features_and_alignments(run, corpus, tmp_path):
    out, recogniser = tmp_path / "kaldi", Recogniser.load(run)
    tiedstate("export", f"model={run}", "format=kaldi", f"data.test={corpus}", f"out={out}")
    frames, pdfs, phones = (
        dict(kaldiio.load_scp(str(out / f"{name}.scp"))) for name in ("feats", "pdfs", "phones")
    )
    assert list(frames) == [key for key, _ in kaldiio.load_ark(str(out / "feats.ark"))] == ["a%201", "b", "c"]
    assert list(pdfs) == [key for key, _ in kaldiio.load_ark(str(out / "phones.ark"))] == ["a%201", "b"]
    assert (out / "skipped.txt").read_text().startswith("c: ")
    for name, expected in features_of(run, corpus).items():
        np.testing.assert_array_equal(frames[name.replace(" ", "%20")], expected)

    symbols = {
        int(number): name for name, number in map(str.split, (out / "phones.txt").read_text().splitlines())
    }
    *transcribed, untranscribed = (out / "text").read_text().splitlines()
    assert untranscribed == "c"
    for key, *words in map(str.split, transcribed):
        said = [phone for word in words for phone in recogniser.lexicon.entries[word][0].phones]
        aligned = [symbols[number] for number in phones[key] if symbols[number] != "SIL"]
        assert [phone for phone, _ in groupby(aligned)] == [phone for phone, _ in groupby(said)]
        scores = state_scores(recogniser.model.mixtures, frames[key])
        assert np.mean(scores.argmax(axis=1) == pdfs[key]) > 0.3


def test_audio_without_transcripts_gives_kaldi_features_alone(run, corpus, tmp_path):
    tiedstate(
        "export", f"model={run}", "format=kaldi", f"data.test={next(corpus.glob('c.*'))}", f"out={tmp_path}"
    )
    assert list(kaldiio.load_scp(str(tmp_path / "feats.scp"))) == ["c"]
    assert not (tmp_path / "pdfs.scp").read_text()


def test_htk_gets_the_frames_that_the_model_scores(run, corpus, tmp_path):
    tiedstate("export", f"model={run}", "format=htk", f"data.test={corpus}", f"out={tmp_path}")
    files = {
        Path(path).stem: Path(path).read_bytes()
        for path in shlex.split((tmp_path / "features.scp").read_text())
    }
    for name, expected in features_of(run, corpus).items():
        assert struct.unpack(">iihh", files[name][:12]) == (len(expected), 100_000, 4 * 39, 9)
        np.testing.assert_array_equal(np.frombuffer(files[name], ">f4", offset=12), expected.ravel())


@pytest.mark.parametrize(
    ("field", "warning"), [("unadapted", "speaker-adaptive"), ("genders", "both genders")]
)
def test_only_the_speaker_independent_mixtures_are_exported(field, warning, run, tmp_path, capfd):
    plain = Recogniser.load(run)
    common = plain.model.mixtures
    other = dataclasses.replace(common, means=common.means + 1)
    changes = {"unadapted": common, "mixtures": other} if field == "unadapted" else {"genders": {"f": other}}
    dataclasses.replace(plain, model=dataclasses.replace(plain.model, **changes)).save(tmp_path / "run")
    for name, folder in (("plain", run), ("part", tmp_path / "run")):
        tiedstate("export", f"model={folder}", "format=sphinx", f"out={tmp_path / name}")
    assert (tmp_path / "part" / "means").read_bytes() == (tmp_path / "plain" / "means").read_bytes()
    assert " ".join(capfd.readouterr().err.split()).count(warning) == 1


def test_a_wrong_request_is_refused_with_its_cure(run, corpus, tmp_path):
    model, out = f"model={run}", f"out={tmp_path / 'out'}"
    assert "sphinx or htk or kaldi" in refusal("export", model, "format=julius", out)
    assert "Give data.test=PATH" in refusal("export", model, "format=kaldi", out)
    assert "Leave out data.test" in refusal("export", model, "format=sphinx", f"data.test={corpus}", out)
    assert "another `out`" in refusal("export", model, "format=sphinx", f"out={run}")
    assert "another `out`" in refusal("export", model, "format=kaldi", f"data.test={corpus}", f"out={corpus}")
