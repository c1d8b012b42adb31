import json
import shlex

import pytest

import tiedstate as package
from tests.cli.commands import metrics_of, refusal, tiedstate


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jobs_in(folder):
    return sorted(path.parent.name for path in folder.glob("*/metrics.json"))


def test_a_sweep_trains_its_shared_stages_once_and_labels_its_lines(train, tmp_path, capsys):
    stages = ("recipe.stages=[monophones,mixtures]", "stage.mixtures.final_passes=0", "seed=7")
    tiedstate(*train, "-m", *stages, "stage.mixtures.size.first_hour=1,2000", "out=out")
    # A folder is named by the key as it was typed, even if that is an old name.
    first, second = (metrics_of(tmp_path / "out" / f"stage.mixtures.size.first_hour={n}") for n in (1, 2000))
    assert not any(stage["cached"] for stage in first["stages"])
    assert [stage["cached"] for stage in second["stages"][1:]] == [True, False]
    output = capsys.readouterr()
    assert "[2/2 stage.mixtures.size.first_hour=2000] Stage 2 of 2: mixtures" in output.err
    assert "no difference" not in output.out


def test_a_failed_job_is_recorded_and_a_second_sweep_does_only_what_is_missing(decode, tmp_path):
    decode = (*decode, "-m", "out=.")
    assert "1 of its 3 jobs failed" in refusal(*decode, "search.beam=60,-1,80")
    assert "beam" in json.loads((tmp_path / "search.beam=-1" / "failure.json").read_text())["error"]
    written = (tmp_path / "search.beam=60" / "hyp.trn").stat().st_mtime_ns
    tiedstate(*decode, "search.beam=60,100", "device=cpu")  # the earlier failure is none of its jobs
    assert (tmp_path / "search.beam=60" / "hyp.trn").stat().st_mtime_ns == written
    assert not list(tmp_path.glob("*/.replaced-*"))
    costs = [metrics_of(tmp_path / f"search.beam={beam}")["gaussians_per_frame"] for beam in (60, 80, 100)]
    assert costs == sorted(set(costs))
    tiedstate(*decode, "search.beam=choice(60)", "search.language_weight=9")
    assert metrics_of(tmp_path / "search.beam=60")["search"]["language_weight"] == 9
    assert metrics_of(tmp_path / "search.beam=60" / ".replaced-1")["search"]["language_weight"] != 9


def test_a_sweep_in_an_experiment_file_gives_each_job_a_folder_and_fails_if_one_does(train, tmp_path):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "mine.yaml").write_text(
        "# @package _global_\nout: out\n"
        "hydra: {mode: MULTIRUN, sweeper: {params: {em.margin: '-1,3', seed: 0}}}"
    )
    message = refusal(*train, "-cd", ".", "+experiment=mine", "data.lm=word_loop,isolated")
    assert "2 of its 4 jobs failed" in message
    assert jobs_in(tmp_path / "out") == [f"em.band_width=3,data.lm={lm}" for lm in ("isolated", "word_loop")]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["experiment", "out"]


def test_our_experiments_name_their_jobs(tmp_path):
    assert "5 of its 5 jobs failed" in refusal("train", "+experiment=young", "data_root=absent", "out=young")
    assert {path.parent.name for path in tmp_path.glob("young/*/failure.json")} == {
        *("trees", "bottom-up-clusters", "tied-states", "tied-models", "merged-leaves")
    }
    message = refusal("train", "+experiment=example", "data_root=absent", "recipe=ptm", "gaussians=9")
    assert "tying.stop.weight=0.5; tying.stop.weight=1.0: absent/LibriSpeech/train-clean-5" in message


def test_hydras_subdir_names_the_folders_and_must_tell_the_jobs_apart(decode, tmp_path):
    sweep = (*decode, "-m", "+n=60,80", "search.beam=${n}")
    own_folder = ("hydra.sweep.dir=out", "out=${hydra:runtime.output_dir}")
    tiedstate(*sweep, *own_folder, "hydra.sweep.subdir=beam${n}")
    assert jobs_in(tmp_path / "out") == ["beam60", "beam80"]
    assert "Different jobs shared" in refusal(*sweep, "out=out", "hydra.sweep.subdir=same")


def test_a_sweep_with_no_out_is_refused_before_it_starts(decode, tmp_path):
    assert "out must be given" in refusal(*decode, "-m", "search.beam=60,80")
    assert not list(tmp_path.iterdir())


def test_sweeping_a_weight_that_is_tuned_is_pointed_out(train, few, capsys):
    tiedstate(
        *train, "-m", f"data.dev={few}", "search.language_weight=choice(9)", "search.beam=40", "out=out"
    )
    assert "search.language_weight was only where tuning started" in capsys.readouterr().out


def test_python_does_not_take_a_sweep_for_one_job():
    with pytest.raises(package.InputError, match="is a sweep"):
        package.train("corpus", "out", "+experiment=example")


def test_jobs_side_by_side_take_the_cards_in_turn(train, monkeypatch):
    asked = []

    def choose(name, job_number, trial):
        asked.append((name, job_number))
        raise package.InputError("There is no card.")

    monkeypatch.setattr("tiedstate.jobs.job.choose_device", choose)
    sweep = (*train, "-m", "seed=0,1", "device=cuda", "out=out")
    refusal(*sweep, "hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    refusal(*sweep)
    assert asked == [("cuda", 0), ("cuda", 1), ("cuda", 0), ("cuda", 0)]


def test_a_key_that_changes_no_result_is_named(decode, capsys):
    tiedstate(*decode, "-m", "search.lattice_beam=40,50", "out=out")
    assert "search.lattice_beam made no difference" in capsys.readouterr().out


def test_seeds_are_scored_on_the_same_speech_only_if_the_split_has_its_own(
    train, synthetic, tmp_path, capsys
):
    held_out = (f"data.train={synthetic.train}", "data.fraction=0.3", "data.dev=held_out", "tune=false")
    cheap = ("search.max_active=50", "search.min_active=0", "stage.monophones.passes=1")
    sweep = (*train, *held_out, *cheap, "-m", "seed=0,1")
    for out, overrides, test_sets in (("loose", [], 2), ("fixed", ["data.split_seed=0"], 1)):
        tiedstate(*sweep, *overrides, f"out={out}")
        assert len({metrics_of(tmp_path / out / f"seed={seed}")["test_set"] for seed in (0, 1)}) == test_sets
        assert capsys.readouterr().out.count("scored on different speech") == test_sets - 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("launcher", "beams"),
    [(("joblib", "hydra.launcher.n_jobs=2"), "60,-1"), (("submitit_local",), "choice(60)")],
)
def test_launchers_run_jobs_in_other_processes(launcher, beams, decode, tmp_path):
    sweep = (*decode, "-m", f"search.beam={beams}", "out=out", f"hydra/launcher={launcher[0]}", *launcher[1:])
    if "-1" in beams:
        assert "search.beam=-1: search.beam is -1" in refusal(*sweep)
    else:
        tiedstate(*sweep)
    assert metrics_of(tmp_path / "out" / "search.beam=60")["search"]["beam"] == 60


def test_an_error_in_another_process_ends_the_sweep_even_if_the_job_has_no_folder():
    sweep = ("-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=1")
    assert "2 of its 2 jobs failed" in refusal("inspect", *sweep, "model=absent,missing")
    assert "'nothing' not found" in refusal(
        "decode", *sweep, "model=a,b", "data.test=x", "out=o", "seed=${nothing}"
    )


@pytest.mark.filterwarnings("ignore")
def test_optuna_minimises_the_wer_and_says_how_to_repeat_the_best(decode, tmp_path, capsys):
    sweeper = ("hydra/sweeper=optuna", "hydra.sweeper.n_trials=3", "hydra.sweeper.sampler.seed=0")
    tiedstate(*decode, "-m", "search.word_penalty=interval(0,900)", "out=out", *sweeper)
    wers = {name: metrics_of(tmp_path / "out" / name)["wer"] for name in jobs_in(tmp_path / "out")}
    best = min(wers, key=wers.get)
    assert len(wers) == 3
    assert f"best_value: {wers[best]}" in (tmp_path / "out/.hydra/optimization_results.yaml").read_text()
    *_, verdict, command = capsys.readouterr().out.splitlines()
    assert verdict.startswith(f"The best trial is {best}, with")
    tiedstate(*shlex.split(command)[1:], "out=again")
    assert metrics_of(tmp_path / "again")["search"] == metrics_of(tmp_path / "out" / best)["search"]


def test_a_sweep_is_reported_and_a_model_inspected(decode, run, tmp_path, capsys):
    tiedstate(*decode, "-m", "search.beam=60,80", "out=.")
    tiedstate("report", "runs=.", "out=report")
    assert "search.beam" in (tmp_path / "report" / "results.csv").read_text().splitlines()[0]
    capsys.readouterr()
    tiedstate("inspect", f"model={run}")
    assert f"{metrics_of(run)['gaussians']:,}" in capsys.readouterr().out
    tiedstate("inspect", f"model={run}", "triphone=K-AE+T", "tree=AH", "out=.")
    assert "K-AE+T" in capsys.readouterr().out
    assert (tmp_path / "tree-AH-2.png").read_bytes().startswith(b"\x89PNG")


def test_the_frontier_shows_the_cost_that_it_ranks_by(run, few, tmp_path, capsys):
    settings = ("beams=[stored]", "selections=[removal]", "cost=gaussians_plus_selection_per_frame")
    tiedstate("frontier", f"runs={run}", f"data.test={few}", "out=.", *settings)
    point = metrics_of(tmp_path / "runs/stored,removal")
    cost = point["gaussians_per_frame"] + point["selection_overhead_per_frame"]
    assert f" {cost:,.0f} " in capsys.readouterr().out.partition("No other setting")[2]


def test_the_frontier_names_the_cheapest_setting_within_a_wer(run, few, tmp_path, capsys):
    settings = ("beams=[narrow,wide]", "selections=[all,removal]", "max_wer=60")
    tiedstate("frontier", f"runs={run}", f"data.test={few}", "out=.", *settings)
    points = {path.name: metrics_of(path) for path in (tmp_path / "runs").iterdir()}
    costs = {name: point["gaussians_per_frame"] for name, point in points.items() if point["wer"] <= 60}
    assert len(set(costs.values())) == 4
    assert f"The cheapest within 60% WER is {min(costs, key=costs.get)}." in capsys.readouterr().out
    assert (tmp_path / "index.html").is_file()
