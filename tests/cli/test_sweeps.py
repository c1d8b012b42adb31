import json

import pytest

from tests.cli.commands import data_of, metrics_of, refusal, tiedstate


@pytest.fixture
def decode(run, synthetic, tmp_path):
    return ("decode", "-m", f"model={run}", f"data.test={synthetic.test}", f"out={tmp_path}", "threads=1")


def test_a_sweep_trains_its_shared_stages_once(synthetic, tmp_path):
    shared = (
        *data_of(synthetic),
        "data.dev=null",
        "seed=7",
        "stage.monophones.passes=2",
        "stage.mixtures.passes=1",
    )
    tiedstate("train", "-m", *shared, "gaussians=300,400", f"out={tmp_path}")
    first, second = (metrics_of(tmp_path / f"gaussians={each}") for each in (300, 400))
    assert not any(stage["cached"] for stage in first["stages"])
    assert [stage["cached"] for stage in second["stages"][1:]] == [True] * (len(second["stages"]) - 2) + [
        False
    ]


def test_a_failed_job_is_recorded_and_a_second_sweep_does_only_what_is_missing(decode, tmp_path):
    assert "1 of its 3 jobs failed" in refusal(*decode, "search.beam=60,-1,80")
    assert "beam" in json.loads((tmp_path / "search.beam=-1" / "failure.json").read_text())["error"]
    written = (tmp_path / "search.beam=60" / "hyp.trn").stat().st_mtime_ns
    tiedstate(*decode, "search.beam=60,100")  # the earlier failure is none of its jobs
    assert (tmp_path / "search.beam=60" / "hyp.trn").stat().st_mtime_ns == written
    costs = [metrics_of(tmp_path / f"search.beam={each}")["gaussians_per_frame"] for each in (60, 80, 100)]
    assert costs == sorted(set(costs))
    tiedstate(*decode, "search.beam=60,100", "search.language_weight=9")
    assert metrics_of(tmp_path / "search.beam=60")["search"]["language_weight"] == 9


@pytest.mark.parametrize("launcher", [("joblib", "hydra.launcher.n_jobs=2"), ("submitit_local",)])
def test_launchers_run_jobs_in_other_processes(launcher, decode, tmp_path):
    tiedstate(*decode, "search.beam=60,80", f"hydra/launcher={launcher[0]}", *launcher[1:])
    assert [metrics_of(tmp_path / f"search.beam={each}")["search"]["beam"] for each in (60, 80)] == [60, 80]


@pytest.mark.filterwarnings("ignore")
def test_optuna_minimises_the_wer(decode, tmp_path):
    sweeper = ("hydra/sweeper=optuna", "hydra.sweeper.n_trials=4", "hydra.sweeper.sampler.seed=0")
    tiedstate(*decode, "search.beam=interval(5,120)", *sweeper)
    wers = [json.loads(path.read_text())["wer"] for path in tmp_path.glob("*/metrics.json")]
    assert len(wers) == 4
    assert f"best_value: {min(wers)}" in (tmp_path / ".hydra" / "optimization_results.yaml").read_text()


def test_a_sweep_is_reported_and_a_model_inspected(decode, run, tmp_path, capsys):
    tiedstate(*decode, "search.beam=60,80")
    tiedstate("report", f"runs={tmp_path}", f"out={tmp_path / 'report'}")
    assert "search.beam" in (tmp_path / "report" / "results.csv").read_text().splitlines()[0]
    capsys.readouterr()
    tiedstate("inspect", f"model={run}")
    assert f"{metrics_of(run)['gaussians']:,}" in capsys.readouterr().out
    tiedstate("inspect", f"model={run}", "triphone=K-AE+T", "tree=AH", f"out={tmp_path}")
    assert "K-AE+T" in capsys.readouterr().out
    assert (tmp_path / "tree-AH-2.png").read_bytes().startswith(b"\x89PNG")


def test_the_frontier_names_the_cheapest_setting_within_a_wer(run, synthetic, tmp_path, capsys):
    given = (
        f"runs={run}",
        f"data.test={synthetic.test}",
        f"out={tmp_path}",
        "beams=[narrow,wide]",
        "selections=[all,removal]",
    )
    tiedstate("frontier", *given, "max_wer=60")
    points = {path.name: metrics_of(path) for path in (tmp_path / "runs").iterdir()}
    costs = {name: each["gaussians_per_frame"] for name, each in points.items() if each["wer"] <= 60}
    assert len(set(costs.values())) == 4
    assert f"The cheapest within 60% WER is {min(costs, key=costs.get)}." in capsys.readouterr().out
    assert (tmp_path / "index.html").is_file()
