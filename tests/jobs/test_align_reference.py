"""`tiedstate align data.reference=`, end to end. The speech is synthetic, and Praat does the correcting."""

import json

import parselmouth
import pytest
from parselmouth.praat import call

from tests.cli.commands import metrics_of, refusal, tiedstate

EARLIER = 0.0213


def word_ends(out):
    utterances = json.loads((out / "alignments.json").read_bytes())["utterances"]
    return {utterance["id"]: utterance["words"][-1]["end"] for utterance in utterances}


def move_every_boundary(path):
    grid = parselmouth.read(str(path))
    call(grid, "Shift times by", -EARLIER)
    grid.save(str(path))
    return path.read_bytes()


def test_files_corrected_in_out_stay_there_and_teach_the_rest(run, synthetic, tmp_path, capsys):
    command = ("align", f"model={run}", f"data.test={synthetic.test}", f"out={tmp_path}")
    tiedstate(*command)
    assert (tmp_path / "review.html").exists()
    assert "holds only what tiedstate wrote" in refusal(*command, f"data.reference={tmp_path}")
    before = word_ends(tmp_path)
    corrected = {path: move_every_boundary(path) for path in sorted(tmp_path.glob("*.TextGrid"))[:4]}
    corrected[tmp_path / "stray.TextGrid"] = stray = min(corrected.values())
    (tmp_path / "stray.TextGrid").write_bytes(stray)

    for again in ((), ("overwrite=true", "seed=1", "review_minutes=0")):
        tiedstate(*command, f"data.reference={tmp_path}", *again)
        assert {path: path.read_bytes() for path in corrected} == corrected
        assert not list(tmp_path.glob(".replaced-*"))
        assert len(list(tmp_path.glob("realigned/*.TextGrid"))) == 4
        checked = metrics_of(tmp_path)["reference"]
        assert (checked["files_used"], checked["files_unused"], checked["offsets_applied"]) == (4, 1, True)
        assert checked["as_aligned"]["phones"]["mean_ms"] == pytest.approx(1000 * EARLIER)
        assert checked["held_out"]["phones"]["mean_ms"] < 8
        assert all(0.005 < before[id] - end < 0.03 for id, end in word_ends(tmp_path).items())
    assert "stray.TextGrid: no utterance" in (tmp_path / "unused_references.txt").read_text()
    assert not (tmp_path / "review.html").exists()
    assert "stop to vowel" in "".join(capsys.readouterr())

    # One short file cannot show that its offsets hold for another.
    tiedstate(*command, f"data.reference={min(corrected)}", "review_minutes=0")
    assert min(corrected).read_bytes() == corrected[min(corrected)]
    assert not metrics_of(tmp_path)["reference"]["offsets_applied"]
    assert word_ends(tmp_path) == before
