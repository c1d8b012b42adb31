import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pytest

from tests.cli.commands import data_of, tiedstate
from tiedstate.demo.synthetic import synthesise_corpus

_SLOW_FIXTURES = {"real_speech", "synthetic"}
_SLOW_FOLDERS = ("tests/cli/", "tests/jobs/")
# Two workers that begin with these compile different kernels, and then find each other's on disk.
_FIRST = ("tests/search/test_decoder.py", "tests/training/test_em.py")
# The longest come next, so that neither worker is left with one of them at the end.
_LONG = ("tests/ops/", "tests/jobs/", "tests/base/test_compatibility.py", "tests/cli/")


@pytest.hookimpl(tryfirst=True)  # before -m reads the marks
def pytest_collection_modifyitems(items):
    for item in items:
        if _SLOW_FIXTURES & set(item.fixturenames) or item.nodeid.startswith(_SLOW_FOLDERS):
            item.add_marker(pytest.mark.slow)
    items.sort(key=lambda item: [not item.nodeid.startswith(start) for start in (*_FIRST, *_LONG)])


@pytest.fixture(scope="session")
def real_speech():
    """The folder that holds `an4`, `fsdd` and `LibriSpeech`."""
    folder = os.environ.get("TIEDSTATE_DATA")
    if not folder:
        pytest.skip("set TIEDSTATE_DATA to a folder of real corpora")
    return Path(folder).resolve()


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """One for the whole test run, so that its workers share features and stages."""
    base = tmp_path_factory.getbasetemp()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(
            "TIEDSTATE_CACHE", str((base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / "cache")
        )
        yield


@pytest.fixture(scope="session")
def synthetic(tmp_path_factory):
    """A few minutes of synthetic speech, with held-out voices to test on."""
    folder = tmp_path_factory.mktemp("synthetic") / "corpus"
    # eSpeak's samples depend on what it said before, so the tests' WERs would depend on the tests' order.
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(synthesise_corpus, folder, train_minutes=5, test_minutes=0.7).result()


@pytest.fixture(scope="session")
def run(synthetic, tmp_path_factory, _own_cache):
    """A state-clustered run folder, trained on `synthetic` and tuned on its test voices. Read only."""
    out = tmp_path_factory.mktemp("run")
    tiedstate("train", *data_of(synthetic), f"data.dev={synthetic.test}", f"out={out}")
    return out


@pytest.fixture(scope="session")
def foreign_models():
    """The folder that holds `mfa` and `prosodylab`."""
    folder = os.environ.get("TIEDSTATE_MODELS")
    if not folder:
        pytest.skip("set TIEDSTATE_MODELS to a folder of other toolkits' models")
    return Path(folder).resolve()
