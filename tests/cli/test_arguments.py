import dataclasses
import functools
import subprocess
import sys

import pytest

from tests.cli.commands import refusal, tiedstate
from tiedstate.cli.commands import COMMANDS, CONFIG_FOLDER
from tiedstate.cli.overrides import protected
from tiedstate.cli.running import build_job, resolved
from tiedstate.cli.sources import compose
from tiedstate.features.front_end import FrontEnd
from tiedstate.search.settings import SearchSettings
from tiedstate.training.em import EmOptions

GIVEN = ("data.train=corpus", "out=run")
TYINGS = {"tree": "TreeTying", "bottom_up": "BottomUpTying", "monophones": "Monophones"}


@functools.cache
def tying_config(name):
    return resolved("train", compose("train", [*GIVEN, f"tying={name}"]))["stage"]["triphones"]["method"]


def job_of(*overrides):
    return build_job("train", resolved("train", compose("train", [*GIVEN, *overrides])))


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("data.trian=x", "data.trian is not a setting of `tiedstate train`. Did you mean data.train?"),
        ("beam=3", "search.beam"),
        ("+em.marign=3", "em.marign is not a setting"),
        ("recipe=ptn", "ptm"),
        ("gaussians=many", "gaussians is 'many', but must be a whole number or null"),
        ("gaussians=0", "Make it 1 or more"),
        ("em.viterbi=3", "true or false"),
        ("seed=1,2", "Add -m"),
        ("device=tpu", "auto, cpu, cuda"),
        ("recipe.stages=[monofones]", "monophones"),
        ("seed=1e30", "seed is 1e+30, which is too large"),
        ("search.max_active=1e30", "too large"),
        ("em.variance_floor=nan", "not a number"),
        ("gaussians=${nothing}", "'nothing' not found"),
        ("experiment=example", "+experiment=NAME"),
        ("+experiment=exampel", "example"),
        ("--multiran", "--hydra-help"),
        ("--config-path=nowhere", "nowhere: is not a folder"),
        ("--config-name=nothing", "There is no config nothing"),
        ("stray", "KEY=VALUE"),
        ("tying/criterion=overlap", "tying/stop=budget"),
    ],
)
def test_a_mistake_is_named_with_its_cure(argument, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert message in refusal("train", *GIVEN, argument)


def test_a_missing_key_or_file_is_named(tmp_path):
    assert "data.train must be given" in refusal("train", f"out={tmp_path}")
    assert "nowhere" in refusal("train", "data.train=nowhere", f"out={tmp_path}")
    assert "has no run.json" in refusal(
        "decode", f"model={tmp_path}", "data.test=x", f"out={tmp_path / 'out'}"
    )
    assert "not a command" in refusal("trian")


@pytest.mark.parametrize(
    "path", ["é ü/a,b", "a[1]=(2)", 'it\'s "so"', "${x}\\${y}", "C:\\data\\", "007", "true", "a*b?"]
)
def test_any_path_arrives_as_typed(path):
    assert compose("train", [protected(f"data.train={path}", sweeping=False)]).data.train == path


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments",
    [
        ["--help"],
        ["train", "--help"],
        ["train", "data.trian=x"],
        ["train", "+experiment=young"],
        ["train", "out=x"],
    ],
)
def test_help_and_mistyped_keys_do_not_wait_for_torch(arguments):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "tiedstate", *arguments], capture_output=True, text=True
    )
    assert "train" in done.stdout or "Error: " in done.stderr
    assert "torch" not in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_lists_its_keys(command, capsys):
    with pytest.raises(SystemExit):
        tiedstate(command, "--help")
    assert "threads: null" in capsys.readouterr().out


@pytest.mark.parametrize("recipe", sorted(path.stem for path in (CONFIG_FOLDER / "recipe").glob("*.yaml")))
def test_every_recipe_takes_every_kind_of_tying(recipe):
    config = resolved("train", compose("train", [*GIVEN, f"recipe={recipe}"]))
    tied = [name for name, stage in config["stage"].items() if stage.get("method") == config["tying"]]
    for tying, method in TYINGS.items():
        config["stage"][tied[-1]]["method"] = tying_config(tying)
        methods = [getattr(step.stage, "method", None) for step in build_job("train", config).recipe.stages]
        assert type([*filter(None, methods)][-1]).__name__ == method


def test_the_configs_defaults_are_the_librarys():
    job = job_of()
    assert (job.search, job.em, job.front_end) == (
        SearchSettings(),
        EmOptions(),
        FrontEnd(normalise_variance=None),
    )
    assert list(compose("decode", []).search) == [field.name for field in dataclasses.fields(SearchSettings)]
