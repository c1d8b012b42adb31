import shutil

import pytest

from tests.cli.commands import tiny_training


@pytest.fixture
def train(synthetic):
    return tiny_training(synthetic)


@pytest.fixture(scope="session")
def few(synthetic, tmp_path_factory):
    """Three utterances of voices that `run` never heard."""
    folder = tmp_path_factory.mktemp("few")
    for audio in sorted(synthetic.test.rglob("*.wav"))[:3]:
        for path in (audio, audio.with_suffix(".txt")):
            shutil.copy(path, folder)
    return folder


@pytest.fixture
def decode(run, few):
    return ("decode", f"model={run}", f"data.test={few}", "threads=1")
