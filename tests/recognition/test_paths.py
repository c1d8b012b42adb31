"""Paths given as strings."""

import dataclasses

import numpy as np

from tests.recognition.test_scores import MODEL, RECOGNISER
from tests.training.adaptation.planted import DIMS, Speaker, planted
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.external import ExternalFeatures
from tiedstate.interop.slf import read_slf, write_slf
from tiedstate.lexicon.files import read_lexicon, write_lexicon
from tiedstate.lm.arpa import read_arpa, write_arpa
from tiedstate.model.storage import load_model, save_model


def test_readers_and_writers_take_strings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_lexicon(RECOGNISER.lexicon, "lexicon.txt")
    assert read_lexicon("lexicon.txt") == RECOGNISER.lexicon
    write_arpa(RECOGNISER.lm, "lm.arpa.gz")
    assert read_arpa("lm.arpa.gz").words == RECOGNISER.with_lm("lm.arpa.gz").lm.words == RECOGNISER.lm.words
    save_model(MODEL, "model.safetensors")
    assert load_model("model.safetensors").mixtures.means.equal(MODEL.mixtures.means)


def test_a_model_of_stored_features_takes_the_name_of_a_npy_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cepstra = planted(MODEL, Speaker(utterances=1))[0].speech.cepstra
    np.save("frames.npy", cepstra.frames.numpy())
    features = ExternalFeatures(hop_seconds=0.01, normalise=None, deltas=False, dims=DIMS)
    recogniser = dataclasses.replace(RECOGNISER, model=dataclasses.replace(MODEL, front_end=features))
    write_slf(recogniser.decode("frames.npy", lattice=True).lattice, "frames.slf")
    assert read_slf("frames.slf").best().text == cepstra.utterances[0].text
    assert len(recogniser.align("frames.npy", cepstra.utterances[0].text).states) == len(cepstra.frames)
    assert len(read_corpus("frames.npy").utterances) == 1
