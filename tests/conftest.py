import os
from pathlib import Path

import pytest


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
