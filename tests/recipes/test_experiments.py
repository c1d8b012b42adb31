import dataclasses
import fnmatch
from pathlib import Path

import pytest

from recipes.__main__ import perform
from recipes.experiment import Experiment, Finding, Run, names
from recipes.results import page, verdict
from tests.cli.commands import data_of, metrics_of
from tiedstate.cli.overrides import protected
from tiedstate.cli.running import build_job, resolved
from tiedstate.cli.sources import compose

EXPERIMENTS = [Experiment.read(name, Path("data")) for name in names()]


@pytest.mark.parametrize("experiment", EXPERIMENTS, ids=names())
def test_every_finding_and_last_run_is_well_formed(experiment):
    for pattern in (name for finding in experiment.findings for name in (finding.better, finding.worse)):
        assert fnmatch.filter((run.name for run in experiment.runs), pattern)
    arguments = [protected(word, sweeping=False) for word in experiment.runs[-1].commands["train"]]
    assert build_job("train", resolved("train", compose("train", [*arguments, "out=run"]))).recipe.stages


def test_runs_that_share_a_folder_share_their_settings():
    by_folder = {}
    for run in (run for experiment in EXPERIMENTS for run in experiment.runs):
        assert by_folder.setdefault((run.corpus, run.name), run) == run


@pytest.mark.parametrize(
    ("low", "high", "within", "expected"),
    [
        (-2, -0.1, None, "holds"),
        (-1, 0.4, None, "too close to tell"),
        (-1, 0.4, 0.5, "holds"),
        (0.1, 2, None, "does not hold"),
    ],
)
def test_a_verdict_follows_the_interval(low, high, within, expected):
    assert verdict(low, high, within) == expected


@pytest.mark.slow
def test_a_page_is_written_from_the_runs_own_metrics(synthetic, tmp_path):
    good = Run(
        "good", "synthetic", {"train": [*data_of(synthetic), f"data.dev={synthetic.test}", "tune=false"]}
    )
    deaf = Run("deaf", "synthetic", {"train": [*good.commands["train"], "search.word_penalty=1000"]})
    for run in (good, deaf):
        perform(run, tmp_path, [])
    findings = [
        Finding("Words help", "good", "deaf"),
        Finding("Later", "good", "absent"),
        Finding("The best of all is good", "*", "deaf"),
        Finding("Half the states", "good", "deaf", measure="states", within=0.5),
    ]
    runs = [good, deaf, dataclasses.replace(good, name="absent")]
    text = page(Experiment("name", "Title", "About.", ["wer"], {"": runs}, findings), tmp_path)
    assert f"| good | {metrics_of(good.folder(tmp_path))['wer']:.2f} |" in text
    assert "Not run: absent." in text
    rows = [line.strip("| ").split(" | ") for line in text.splitlines()[-4:]]
    assert [row[-1] for row in rows] == ["holds", "not run", "holds", "does not hold"]
    assert (rows[2][1], rows[3][2]) == ("good against deaf", "× 1.00")
