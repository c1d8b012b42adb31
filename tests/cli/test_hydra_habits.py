"""What someone who knows Hydra expects of a single job."""

import shlex

import pytest
import yaml

from tests.cli.commands import metrics_of, refusal, tiedstate
from tiedstate.cli.experiments import PAPERS, read_tables
from tiedstate.cli.overrides import protected
from tiedstate.cli.running import resolved
from tiedstate.cli.sources import compose

GROWING = ("recipe.stages=[monophones,mixtures]", "stage.mixtures.final_passes=0", "stage.mixtures.passes=1")


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def shown(capsys):
    def show(*arguments):
        tiedstate("train", *arguments, "--cfg", "job", "--resolve")
        return yaml.safe_load(capsys.readouterr().out)

    return show


def test_a_stored_config_follows_an_override_and_leaves_no_litter(train, tmp_path):
    small = "stage.mixtures.size.gaussians_at_one_hour=1"
    tiedstate(*train, *GROWING, small, "stage.mixtures.rule.min_frames=5", "out=it's ${x}")
    tiedstate("train", "--config-path", "it's ${x}", "--config-name", "config", "gaussians=160", "out=again")
    assert metrics_of(tmp_path / "it's ${x}")["gaussians"] < 140 < metrics_of(tmp_path / "again")["gaussians"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["again", "it's ${x}"]
    assert "no group recipe to choose" in refusal("train", "-cd", "again", "-cn", "config", "recipe=ptm")


def test_the_first_releases_stored_references_are_mended(shown, tmp_path):
    stage = {"gaussians": None, "factor": "${state_price}"}
    stop = {"_target_": "tiedstate.tying.stopping.MDL", "weight": 1.5}
    stored = {"out": "a", "device": "auto", "threads": 1, "seed": 0, "cache": None, "gaussians": None}
    stored |= {"state_price": 1.5, "stage": {"mixtures": stage}, "tying": {"stop": stop}}
    (tmp_path / "config.yaml").write_text(yaml.safe_dump(stored))
    config = shown("-cd", ".", "-cn", "config", "gaussians=800", "state_price=3", "overwrite=true")
    assert config["stage"]["mixtures"] == {"gaussians": 800, "factor": 1.5}
    assert config["tying"]["stop"]["weight"] == 3


def test_own_keys_and_paths_are_interpolated(train, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PLACE", "there")
    own = ("+n=2", "states_per_phone=${n}", "+em.width=4", "em.band_width=${em.width}")
    tiedstate(*train, *own, "out=${oc.env:PLACE}/${n}")
    assert "no effect" not in capsys.readouterr().err
    config = metrics_of(tmp_path / "there" / "2")["config"]
    assert (config["states_per_phone"], config["em"]["band_width"]) == (2, 4)
    stored = yaml.safe_load((tmp_path / "there" / "2" / "config.yaml").read_text())
    assert (stored["states_per_phone"], stored["out"]) == ("${n}", "there/2")


def test_keys_without_effect_are_named_with_the_reason(train, tmp_path, capsys):
    (tmp_path / "mine.yaml").write_text(
        "defaults: [train, _self_]\nsmoothing: {prior_frames: 3}\ngausians: 3"
    )
    unused = ("stage.lda.dims=30", "tying=bottom_up", "tune=false", "data.split_seed=1", "+mdl_weight=2")
    tiedstate(*train, "-cd", ".", "-cn", "mine", *unused, "em.band_width=4", "out=run")
    warnings = [line for line in capsys.readouterr().err.splitlines() if "no effect" in line]
    assert set(warnings) == {
        "stage.lda.dims has no effect: lda is not in recipe.stages.",
        "tying, mdl_weight, smoothing.prior_frames have no effect: no stage in recipe.stages refers to it.",
        "tune has no effect: data.dev is null.",
        "data.split_seed has no effect: no speakers are held out and data.fraction is 1.",
        "gausians has no effect: it is not a setting, and no setting refers to it (did you mean gaussians?).",
    }
    assert warnings[0] in (tmp_path / "run" / "log.txt").read_text()


def test_aligning_and_decoding_say_which_keys_a_given_model_leaves_unused(decode, capsys):
    tiedstate("align", *decode[1:], "recipe=ptm", "em.viterbi=true", "out=aligned")
    assert "recipe, em.viterbi have no effect: model= is given" in capsys.readouterr().err
    tiedstate(*decode, "speakers.rescore=false", "device=cuda", "out=decoded")
    warnings = capsys.readouterr().err
    assert "speakers.rescore has no effect: the model is not speaker-adaptive" in warnings
    assert "device has no effect: decoding always runs on CPU" in warnings


def test_config_path_comes_before_our_files_and_config_dir_after(shown, tmp_path, capsys):
    (tmp_path / "conf" / "recipe").mkdir(parents=True)
    (tmp_path / "conf" / "recipe" / "ptm.yaml").write_text("name: mine")
    assert shown("--config-path", "conf", "recipe=ptm")["recipe"]["name"] == "mine"
    tiedstate("train", "recipe=ptm", "--config-dir", "conf", "--cfg=job")
    output = capsys.readouterr()
    assert "name: ptm" in output.out
    assert "ptm.yaml is not read" in output.err


def test_a_broken_file_is_named(tmp_path):
    (tmp_path / "mine.yaml").write_text("a: [1\nb: 2")
    message = refusal("train", "-cd", ".", "-cn", "mine")
    assert "mine.yaml: " in message
    assert "line 2" in message


def test_help_and_info_show_the_groups(capsys, caplog):
    with pytest.raises(SystemExit):
        tiedstate("train", "--help")
    output = capsys.readouterr().out
    assert (
        "recipe: align, balanced, best, fast, genone, ptm, sc_hmm, sc_hmm_streams, state_clustered, tiny"
        in output
    )
    assert "experiment: chesta, duchateau, example, shinoda, sri, young" in output
    with pytest.MonkeyPatch.context() as patch:  # Hydra prints through the root logger, and leaves it so
        patch.setattr("logging.root.handlers", [])
        patch.setattr("logging.root.level", 30)
        tiedstate("train", "--info", "defaults-tree", "tying=bottom_up")
    assert "tying/stop: knee" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("tiedstate de", ["decode", "demo"]),
        ("tiedstate train recipe=s", ["recipe=sc_hmm", "recipe=sc_hmm_streams", "recipe=state_clustered"]),
        ("tiedstate train -m out=é tying=bottom_up tying.max", ["tying.max_contexts="]),
        ("tiedstate train +experiment=y", ["+experiment=young"]),
        ("tiedstate decode lattices.n", ["lattices.n_best="]),
        ("tiedstate nothing x", []),
    ],
)
def test_tab_completes_commands_keys_and_options(line, offered, capsys, monkeypatch):
    monkeypatch.setenv("COMP_LINE", line)
    tiedstate("-sc", "query=bash")
    assert capsys.readouterr().out.split() == offered


def test_completion_is_installed_for_the_command(capsys):
    tiedstate("-sc", "install=bash")
    assert capsys.readouterr().out.endswith("hydra_bash_completion tiedstate\n")


@pytest.mark.parametrize("paper", PAPERS)
def test_a_papers_experiment_has_the_settings_of_its_published_runs(paper, shown):
    runs = next(iter(read_tables(paper, "DIR").values()))
    run = max(runs, key=lambda run: sum(argument.count("/") for argument in run.commands["train"]))
    given = [protected(argument, sweeping=False) for argument in run.commands["train"]]
    expected = resolved("train", compose("train", [*given, "out=run"]))
    config = shown(f"+experiment={paper}", f"run/{paper}={run.name}", "data_root=DIR", "out=run")
    config["stage"] = {name: config["stage"][name] for name in config["recipe"]["stages"]}
    assert config == {**expected, "data_root": "DIR"}


def test_a_run_says_how_it_came_about_and_diff_compares_two(train, tmp_path, capsys):
    tiedstate(*train, "out=a=1,b=2")
    tiedstate(*train, "out=other", "em.band_width=5")
    metrics = metrics_of(tmp_path / "other")
    assert shlex.split(metrics["command_line"]) == ["tiedstate", *train, "out=other", "em.band_width=5"]
    assert {"tiedstate", "python", "torch", "numba", "numpy", "hydra-core"} <= metrics["versions"].keys()
    assert metrics["device"] == "cpu"
    assert "Device: cpu" in (tmp_path / "other" / "log.txt").read_text()
    for arguments in (["a=1,b=2", "other"], ["runs=[a=1,b=2,other]"]):
        capsys.readouterr()
        tiedstate("diff", *arguments)
        assert "em.band_width" in capsys.readouterr().out


def test_equal_jobs_cost_the_same_whichever_found_the_cache_filled(train, tmp_path):
    for out in ("first", "second"):
        tiedstate(*train, f"out={out}", "cache=cache")
    first, second = (metrics_of(tmp_path / out) for out in ("first", "second"))
    assert [first["stages"][1]["cached"], second["stages"][1]["cached"]] == [False, True]
    assert first["training_cpu_seconds"] == second["training_cpu_seconds"]


def test_tensorboard_gets_each_pass_once_and_the_final_figures(train, tmp_path):
    events = pytest.importorskip("tensorboard.backend.event_processing.event_accumulator")
    for _ in ("trained", "found in the cache"):
        tiedstate(*train, "seed=11", "out=run", "tensorboard=board")
        board, metrics = events.EventAccumulator("board/run").Reload(), metrics_of(tmp_path / "run")
        assert [event.value for event in board.Scalars("pass/log_likelihood")] == pytest.approx(
            [record["log_likelihood"] for record in metrics["stages"][1]["passes"]]
        )
        assert [event.value for event in board.Scalars("final/states")] == [metrics["states"]]


@pytest.mark.parametrize("command", ["train", "cache", "--help"])
def test_what_is_printed_fits_80_columns(command, train, capsys, monkeypatch):
    monkeypatch.setattr("tiedstate.base.progress._PIPE_WIDTH", 80)
    tiedstate(*((*train, "out=run") if command == "train" else [command]))
    lines = [line for line in capsys.readouterr().out.splitlines() if "holds" not in line]
    assert max(map(len, lines)) <= 80
    assert "…" not in "".join(lines)
