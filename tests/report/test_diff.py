import pytest

from tests.report.made_up import printed, record, write_run
from tiedstate.base.errors import InputError
from tiedstate.jobs.report import Diff
from tiedstate.report.diff import diff_table, differences


def test_settings_versions_device_and_speech_are_told_apart():
    config = {"seed": 0, "device": "auto", "out": "a", "gaussians": None}
    one = record("a", config, wer=1, words=10, device="cpu", versions={"torch": "2.1", "numba": "1"})
    config = config | {"out": "b", "gaussians": 800}
    other = record("b", config, wer=1, words=20, device="cuda", versions={"torch": "2.2", "scipy": "1"})
    assert differences([one, other]) == {
        "device": ["cpu", "cuda"],
        "gaussians": ["null", "800"],
        "torch version": ["2.1", "2.2"],
        "test speech": ["test set 1, 10 words", "test set 2, 20 words"],
    }
    assert "No setting" in printed(diff_table([one, one]))


def test_a_stage_that_one_run_lacks_is_one_difference():
    plain = {"recipe": {"name": "plain"}, "stage": {"grow": {"_target_": "a.Grow", "passes": 2}}}
    stages = {"lda": {"_target_": "a.Lda", "dims": 40}, "grow": {"_target_": "a.Grow", "passes": 3}}
    runs = [record(config=plain), record(config={"recipe": {"name": "lda"}, "stage": stages})]
    assert list(differences(runs)) == ["recipe.name", "stage.grow.passes", "stage.lda"]


def test_job_tells_runs_of_one_name_apart_and_needs_two(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folders = tuple((tmp_path / name / "run").relative_to(tmp_path) for name in "ab")
    for seed, folder in enumerate(folders):
        write_run(folder, None, {"seed": seed})
    Diff(runs=folders, device="cpu").run()
    heading, _, row = capsys.readouterr().out.strip().splitlines()
    assert (heading.split(), row.split()) == (["a/run", "b/run"], ["seed", "0", "1"])
    with pytest.raises(InputError, match="two runs or more"):
        Diff(runs=folders[:1], device="cpu").run()
