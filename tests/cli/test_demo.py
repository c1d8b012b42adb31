import pytest

from tests.cli.commands import tiedstate


@pytest.mark.slow
def test_the_demo_compares_three_models_and_says_that_its_speech_is_synthetic(tmp_path, capsys):
    tiedstate("demo", f"out={tmp_path}", "minutes=1")
    table = capsys.readouterr().out.rpartition("Training sc_hmm")[2]
    assert all(
        word in table for word in ("state_clustered", "ptm", "sc_hmm", "WER", "per frame", "synthetic")
    )
    assert "synthetic" in (tmp_path / "report" / "index.html").read_text()
