import pytest

from tests.cli.commands import metrics_of, tiedstate

pytestmark = pytest.mark.slow


def test_an4_is_recognised(real_speech, tmp_path):
    etc = real_speech / "an4" / "etc"
    language = (f"data.lexicon={etc / 'an4.dic'}", f"data.lm={etc / 'an4.lm'}")
    tiedstate("train", f"data.train={etc / 'an4_train.fileids'}", *language, f"out={tmp_path / 'run'}")
    tiedstate(
        "decode",
        f"model={tmp_path / 'run'}",
        f"data.test={etc / 'an4_test.fileids'}",
        f"out={tmp_path / 'test'}",
    )
    metrics = metrics_of(tmp_path / "test")
    assert (metrics["words"], metrics["synthetic"]) == (773, False)
    assert metrics["wer"] < 10.5


def test_spoken_digits_need_nothing_but_their_folder(real_speech, tmp_path):
    recordings = real_speech / "fsdd" / "recordings"
    tiedstate("train", f"data.train={recordings / 'train'}", "data.fraction=0.4", f"out={tmp_path / 'run'}")
    tiedstate(
        "decode", f"model={tmp_path / 'run'}", f"data.test={recordings / 'test'}", f"out={tmp_path / 'test'}"
    )
    assert metrics_of(tmp_path / "test")["words"] == 300
    assert metrics_of(tmp_path / "test")["wer"] < 2
