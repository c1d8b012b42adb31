"""Every example of the manual's page for PyTorch users, run on synthetic speech."""

import shutil

import pytest
import torch

from tests.test_tutorial import blocks
from tiedstate import load


@pytest.mark.slow
def test_the_pytorch_page_runs(synthetic, run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.manual_seed(0)
    shutil.copytree(run, "runs/mine")
    shutil.copytree(synthetic.test, "recordings")
    audio = min(synthetic.test.rglob("*.wav"))
    for suffix in (".wav", ".txt"):
        shutil.copy(audio.with_suffix(suffix), f"hello{suffix}")
    names = {}
    exec("".join(blocks("pytorch.md", "python")), names)

    recogniser, batch = names["recogniser"], names["batch"]
    assert names["transcripts"] == [names["words"]] * 2
    assert len(names["states"]) == len(names["frames"])
    for found in ("words", "live"):
        assert recogniser.count_errors(names["text"], names[found]).wer < 50
    assert recogniser.count_errors(names["text"], names["best"].text).wer < 70
    assert names["losses"][-1] < 0.8 * names["losses"][0]
    torch.testing.assert_close(names["posteriors"].sum(dim=(1, 2)), batch.lengths.float())
    assert (names["targets"] < 0).equal(batch.states < 0)
    assert not load("runs/tuned").model.mixtures.means.equal(recogniser.model.mixtures.means)
    assert names["curve"][-1] > names["curve"][0]
