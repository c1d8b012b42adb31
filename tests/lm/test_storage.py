import numpy as np
import pytest
from safetensors.numpy import save_file

from tests.lm.reference import to_ngrams
from tiedstate.base.errors import InputError
from tiedstate.lm import storage
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.lm.storage import load_language_model, save_language_model


@pytest.fixture
def lm():
    return estimate_kneser_ney([["ÉTÉ", 'say "so"'], ["ÉTÉ"]])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "words.safetensors"


def test_a_saved_model_loads_unchanged(lm, path):
    save_language_model(lm, path)
    assert to_ngrams(load_language_model(path)) == to_ngrams(lm)


def test_a_truncated_file_is_refused_by_name(lm, path):
    save_language_model(lm, path)
    whole = path.read_bytes()
    for size in (0, 5, 100, len(whole) - 1):
        path.write_bytes(whole[:size])
        with pytest.raises(InputError, match=r"words\.safetensors.*cut short"):
            load_language_model(path)


def test_a_foreign_file_is_refused_by_name(path):
    save_file({"weight": np.zeros(3)}, path)
    with pytest.raises(InputError, match=r"words\.safetensors.*not a tiedstate language model"):
        load_language_model(path)


def test_a_newer_file_is_refused_by_name(lm, path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(storage, "FORMAT_VERSION", storage.FORMAT_VERSION + 1)
        save_language_model(lm, path)
    with pytest.raises(InputError, match=r"words\.safetensors.*newer format"):
        load_language_model(path)


@pytest.mark.parametrize("field", ["words", "suffixes", "child_offsets"])
def test_links_that_leave_the_trie_are_refused(lm, path, field):
    getattr(lm.trie, field)[-2] = 10**6
    save_language_model(lm, path)
    with pytest.raises(InputError, match="damaged"):
        load_language_model(path)
