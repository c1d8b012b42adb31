import dataclasses
import os

import pytest

from tests.report.made_up import transcripts, write_run
from tiedstate.base.errors import InputError
from tiedstate.report.runs import caveats, find_runs, number_test_sets


def test_runs_are_found_at_any_depth_in_natural_order(tmp_path):
    for name in ["beam=10", "beam=9", "beam=9.5", "beam=9.25", "a/b/c", ".partial-0", "beam=9/.replaced-1"]:
        write_run(tmp_path / name)
    names = [run.name for run in find_runs(tmp_path)]
    assert names == ["a/b/c", "beam=9", "beam=9.25", "beam=9.5", "beam=10"]
    assert [run.name for run in find_runs(tmp_path / "a/b/c")] == ["c"]


def test_linked_runs_are_listed_once(tmp_path):
    for name in ["runs/own", "elsewhere", "unrelated"]:
        write_run(tmp_path / name)
    for link, target in {"latest": "runs/own", "other": "elsewhere", "loop": "runs", "up": "."}.items():
        (tmp_path / "runs" / link).symlink_to(tmp_path / target)
    assert [run.name for run in find_runs(tmp_path / "runs")] == ["other", "own"]


@pytest.mark.parametrize("content", [b"", b'{"wer": 1', b"[]", b"\xff\x00\xfe", b'{"format_version": 2}'])
def test_damaged_metrics_are_listed(tmp_path, content):
    (tmp_path / "metrics.json").write_bytes(content)
    [run] = find_runs(tmp_path)
    assert (run.status, run.wer) == ("damaged", None)
    assert "metrics.json" in run.problem


def test_the_later_of_a_failure_and_a_result_is_the_outcome(tmp_path):
    write_run(tmp_path, wer=5)
    (tmp_path / "failure.json").write_text('{"error": "The disk is full."}')
    os.utime(tmp_path / "failure.json", (0, 1))
    (tmp_path / "config.unfinished.yaml").write_text("seed: 1")
    [run] = find_runs(tmp_path)
    assert (run.wer, run.config) == (5, {"seed": 0})
    os.utime(tmp_path / "metrics.json", (0, 0))
    [run] = find_runs(tmp_path)
    assert (run.status, run.problem, run.wer) == ("failed", "The disk is full.", None)
    assert run.config == {"seed": 1}


@pytest.mark.parametrize("value", [None, "high", True, float("nan"), float("inf"), [1]])
def test_only_a_finite_number_is_a_measure(tmp_path, value):
    write_run(tmp_path, wer=value, wer_interval=[value, 1], stages=value)
    [run] = find_runs(tmp_path)
    assert (run.wer, run.wer_interval, run.stages) == (None, None, [])


def test_a_damaged_config_costs_only_the_settings(tmp_path, caplog):
    write_run(tmp_path, wer=5)
    (tmp_path / "config.yaml").write_text("a: [")
    [run] = find_runs(tmp_path)
    assert (run.wer, run.config) == (5, {})
    assert "config.yaml" in caplog.text


def test_a_missing_folder_is_named(tmp_path):
    with pytest.raises(InputError, match="absent: is not a folder"):
        find_runs(tmp_path / "absent")


def test_test_sets_are_told_apart_by_their_utterances_and_not_by_their_size(tmp_path):
    results = transcripts(0.1, utterances=4)
    renamed = [dataclasses.replace(result, id=f"other-{result.id}") for result in results]
    held_out = {"data": {"dev": "held_out"}}
    write_run(tmp_path / "a", results, held_out)
    write_run(tmp_path / "b", transcripts(0.5, utterances=4)[::-1], held_out)
    write_run(tmp_path / "c", renamed, held_out)
    write_run(tmp_path / "d", wer=None)
    runs = find_runs(tmp_path)
    assert number_test_sets(runs) == [1, 1, 2, None]
    assert caveats(runs[:2] + runs[3:]) == []
    warning, first, second, cure = caveats(runs)
    assert "different speech" in warning
    assert (first.endswith(": a; b."), second.endswith(": c."), "data.split_seed" in cure) == (True,) * 3


def test_a_run_without_transcripts_goes_by_its_hash_or_else_says_that_it_cannot(tmp_path):
    results = transcripts(0.1, utterances=4)
    for name, test_set in {"a": "x", "b": "x", "c": "y", "d": None}.items():
        write_run(tmp_path / name, results, test_set=test_set)
        if name != "a":
            (tmp_path / name / "results.json").unlink()
    runs = find_runs(tmp_path)
    assert number_test_sets(runs) == [1, 1, 2, 1]
    assert caveats(runs)[-1].endswith("inferred from the number of words: d.")


def test_resolved_settings_in_the_metrics_are_preferred_to_the_file(tmp_path):
    write_run(tmp_path / "a", None, {"n": 5, "size": "${n}", "loop": "${loop}", "home": "${oc.env:HOME}"})
    write_run(tmp_path / "b", None, {"size": "${oc.env:N}"}, config={"size": 7})
    from_file, from_metrics = find_runs(tmp_path)
    assert from_file.config == {"n": 5, "size": 5, "loop": "${loop}", "home": "${oc.env:HOME}"}
    assert from_metrics.config == {"size": 7}
