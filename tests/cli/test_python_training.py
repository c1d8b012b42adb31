import json

import pytest
import torch
from torchaudio.compliance.kaldi import mfcc

import tiedstate
from tests.cli import commands
from tiedstate.corpus.layouts import read_corpus

QUICK = {"recipe": {"stages": ["monophones"]}, "tune": False}

pytestmark = pytest.mark.slow


def cepstra(waveform):
    """At half the usual rate, and with the energy in the last column."""
    return mfcc(32768 * waveform[None], frame_shift=20.0, snip_edges=False).flip(1)


@pytest.fixture(scope="module")
def trained(synthetic, tmp_path_factory):
    out, calls = tmp_path_factory.mktemp("extractor") / "a, é=[1]", []
    recogniser = tiedstate.train(
        str(synthetic.train),
        str(out),
        "states_per_phone=4",
        QUICK | {"data.dev": synthetic.test, "em.variance_floor": 2e-2},
        states_per_phone=2,
        data={"lexicon": synthetic.lexicon},
        extractor=cepstra,
        on_pass=lambda *call: calls.append(call),
        on_stage=lambda *call: calls.append(call),
    )
    return recogniser, out, calls


def metrics_of(out):
    return json.loads((out / "metrics.json").read_text())


def test_settings_come_as_strings_dicts_and_keywords_and_the_last_wins(trained, synthetic):
    recogniser, out, _ = trained
    config = metrics_of(out)["config"]
    assert recogniser.model.tying.states_per_phone == 2
    assert (config["tune"], config["em"]["variance_floor"]) == (False, 0.02)
    assert config["data"]["dev"] == str(synthetic.test)
    with pytest.raises(tiedstate.InputError, match="states_per_phone"):
        tiedstate.train(synthetic.train, out, state_per_phone=2)


def test_callbacks_hear_of_every_pass_and_stage(trained):
    _, out, calls = trained
    stage = metrics_of(out)["stages"][-1]
    assert calls == [("monophones", record) for record in (*stage["passes"], stage)]


def test_a_loaded_model_hears_audio_only_with_its_extractor(trained, synthetic, run):
    recogniser, out, _ = trained
    utterance = read_corpus(synthetic.test).utterances[0]
    loaded = tiedstate.load(str(out), device="cpu", extractor=cepstra)
    assert loaded.transcribe(utterance.audio) == recogniser.transcribe(utterance.audio) != ""
    ends = [
        torch.tensor([word.end for word in system.align(utterance.audio, utterance.text).words])
        for system in (loaded, tiedstate.load(run))
    ]
    assert (ends[0] - ends[1]).abs().median() < 0.04
    with pytest.raises(tiedstate.InputError, match="extractor=function"):
        tiedstate.load(out).transcribe(utterance.audio)
    with pytest.raises(tiedstate.InputError, match="have 5 columns"):
        tiedstate.load(out, extractor=lambda waveform: cepstra(waveform)[:, :5])
    assert "cannot compute" in commands.refusal(
        "export", f"model={out}", "format=sphinx", f"out={out.parent}/s"
    )


def test_the_config_of_a_run_with_an_extractor_is_not_repeated_on_mfccs(trained, tmp_path):
    again = ("train", f"--config-dir={trained[1]}", "--config-name=config", f"out={tmp_path}")
    assert "came from a Python function" in commands.refusal(*again)


def test_exported_features_train_a_model_that_decodes_and_aligns_them(run, synthetic, tmp_path):
    for name, corpus in (("train", synthetic.train), ("test", synthetic.test)):
        commands.tiedstate(
            "export", f"model={run}", "format=kaldi", f"data.test={corpus}", f"out={tmp_path / name}"
        )
    assert "check reads audio" in commands.refusal("check", f"data.train={tmp_path}/train/feats.scp")
    data = {"dev": None, "lexicon": synthetic.lexicon}
    model = tiedstate.train(tmp_path / "train/feats.scp", tmp_path / "run", QUICK, data=data).model
    assert (model.front_end.deltas, model.mixtures.means.shape[1]) == (False, 39)
    for command in ("decode", "align"):
        commands.tiedstate(
            command, f"model={tmp_path}/run", f"data.test={tmp_path}/test", f"out={tmp_path / command}"
        )
    assert metrics_of(tmp_path / "align")["utterances_skipped"] == 0
    assert metrics_of(tmp_path / "decode")["wer"] < commands.WORKING_WER
