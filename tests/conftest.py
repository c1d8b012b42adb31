import os
from pathlib import Path

import pytest

from tests.cli.commands import data_of, tiedstate
from tiedstate.demo.synthetic import synthesise_corpus


@pytest.fixture(scope="session")
def real_speech():
    """The folder that holds `an4`, `fsdd` and `LibriSpeech`."""
    folder = os.environ.get("TIEDSTATE_DATA")
    if not folder:
        pytest.skip("set TIEDSTATE_DATA to a folder of real corpora")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("TIEDSTATE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """A few minutes of synthetic speech, with held-out voices to test on."""
    return synthesise_corpus(
        tmp_path_factory.mktemp("synthetic") / "corpus", train_minutes=5, test_minutes=0.7
    )


@pytest.fixture(scope="session")
def run(synthetic, tmp_path_factory, _own_cache):
    """A state-clustered run folder, trained on `synthetic` and tuned on its test voices. Read only."""
    out = tmp_path_factory.mktemp("run")
    tiedstate("train", *data_of(synthetic), f"data.dev={synthetic.test}", f"out={out}")
    return out
