"""Every example of the manual's page on extending, and the ways in which such parts go wrong."""

import re
import shlex
import sys
from pathlib import Path

import pytest

from tests.cli.commands import WORKING_WER, data_of, metrics_of, refusal, tiedstate, tiny_training
from tests.test_tutorial import DOCS, blocks
from tiedstate import InputError, load

PAGE = (DOCS / "extending.md").read_text(encoding="utf-8")
COMMANDS = [
    line for line in "".join(blocks("extending.md", "sh")).splitlines() if line.startswith("tiedstate")
]


def write_files(page):
    for name, text in re.findall(r"`(my_[\w/.]+)`:\n\n```\w+\n(.*?)```", page, re.DOTALL):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")


def forget_modules():
    for name in [name for name in sys.modules if name.startswith("my_")]:
        del sys.modules[name]


@pytest.fixture(autouse=True)
def _files_of_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    write_files(PAGE)
    forget_modules()
    yield
    forget_modules()


def edit(name, old, new):
    assert old in Path(name).read_text()
    Path(name).write_text(Path(name).read_text().replace(old, new))
    forget_modules()


def command(out, synthetic, run=None):
    """The page's, on the synthetic corpus."""
    [line] = [line for line in COMMANDS if f"out=runs/{out} " in line]
    line = line.replace("data.test=CORPUS", f"data.test={synthetic.test}").replace("=RUN", f"={run}")
    training = " ".join([*data_of(synthetic), f"data.dev={synthetic.test}", "tune=false"])
    return shlex.split(line.replace("data.train=CORPUS", training))[1:]


def test_a_rule_saves_gaussians_and_diff_shows_an_edit_to_it(synthetic, run, capsys):
    tiedstate(*command("near", synthetic, run))
    near, whole = metrics_of(Path("runs/near")), metrics_of(run)
    assert near["gaussians_per_frame"] < whole["gaussians_per_frame"]
    assert near["selection_overhead_per_frame"] >= 64
    assert near["wer"] < whole["wer"] + 10
    assert near["search"]["selection"] == {"_target_": "my_selection.Near", "cells": 64, "threshold": 3.0}
    edit("my_selection.py", "< self.threshold", "< 2 * self.threshold")
    tiedstate(*command("near", synthetic, run), "out=runs/edited")
    capsys.readouterr()
    tiedstate("diff", "runs/near", "runs/edited")
    assert "user_code.my_selection" in capsys.readouterr().out


def test_a_front_end_trains_and_is_named_again_to_decode(synthetic):
    tiedstate(*command("own-features", synthetic))
    forget_modules()
    with pytest.raises(InputError, match=r"my_features\.Cepstra, and a run never imports code"):
        load("runs/own-features").transcribe(min(synthetic.test.rglob("*.wav")))
    assert "my_features" not in sys.modules
    tiedstate(*command("own-test", synthetic))
    assert metrics_of(Path("runs/own-test"))["wer"] == metrics_of(Path("runs/own-features"))["wer"] < 50


@pytest.mark.parametrize("out", ["own-tying", "widened"])
def test_own_tying_and_an_own_stage_train(out, synthetic):
    tiedstate(*command(out, synthetic))
    assert metrics_of(Path("runs", out))["wer"] < WORKING_WER + 10


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("/ self.variance", "* float('nan')", "SquaredError.objective returned NaN"),
        (".sum(dim=-1)", "", "SquaredError.objective must return a tensor of shape"),
        ("self.per_frame *", "float('nan') *", "GainPerFrame.threshold returned NaN"),
    ],
)
def test_tying_that_returns_nonsense_stops_the_run(old, new, message, synthetic):
    edit("my_tying.py", old, new)
    assert message in refusal(*command("own-tying", synthetic))


@pytest.fixture
def train_with_widen(synthetic):
    def arguments(stages):
        own = ("--config-dir", "my_conf", "recipe=widened", f"recipe.stages=[{stages}]", "out=runs/own")
        return *tiny_training(synthetic), *own

    return arguments


@pytest.mark.parametrize(
    ("old", "new", "stages", "message"),
    [
        ("self.factor *", "float('nan') *", "monophones,widen", "widen made a model with a NaN"),
        ("return checkpoint.after(", "(", "monophones,widen", "widen returned NoneType"),
        ('("mixtures",)', "()", "monophones,widen", "widen changed the mixtures"),
        ('("mixtures",)', '"mixtures"', "monophones,widen", "Make it a tuple"),
        ("1.1", "1.2", "widen,monophones", "widen needs a trained model"),
        ("1.1", "1.2", "monophones,sat,first_pass,widen", "first_pass copies the mixtures, and widen"),
        ("changes =", "_ =", "monophones,sat,first_pass,widen", "first_pass copies the mixtures, and widen"),
    ],
)
def test_a_faulty_stage_is_named(old, new, stages, message, train_with_widen):
    edit("my_stages.py", old, new)
    assert message in refusal(*train_with_widen(stages))


def test_a_stage_that_only_reads_may_follow_first_pass(train_with_widen):
    edit("my_stages.py", "changes =", "_ =")
    edit("my_stages.py", "aligner = trainer", "return checkpoint\n        aligner = trainer")
    tiedstate(*train_with_widen("monophones,sat,first_pass,widen"))
    assert load("runs/own").model.unadapted is not None


def test_the_tutorial_leads_from_an_idea_to_a_table_and_a_figure(synthetic):
    page = (DOCS / "paper.md").read_text(encoding="utf-8")
    write_files(page)
    voice = min(folder for folder in synthetic.train.iterdir() if folder.is_dir())
    small = f"{synthetic.test} data.lexicon={synthetic.lexicon} data.dev={synthetic.test} tune=false"
    for line in re.findall(r"^tiedstate (.*)", page, re.MULTILINE):
        line = (
            line.replace("TRAIN", small).replace("TEST", f"{voice}/*1.wav").replace("seed=0,1,2", "seed=0,1")
        )
        tiedstate(*shlex.split(line.replace("points=4", "points=2")))
    rows = re.findall(
        r"^\| (Baseline|Ours) \| 2 \| (\w+)", Path("paper/results.md").read_text(), re.MULTILINE
    )
    assert rows == [(name, speech) for speech in ("training", "test") for name in ("Baseline", "Ours")]
    assert "Ours" in Path("paper/curves/equal_wer.tex").read_text()
