import dataclasses
import fnmatch
from pathlib import Path

import pytest

from recipes.__main__ import perform
from recipes.experiment import FOLDER, Experiment, Finding, Run, names
from recipes.results import PAPERS_PAGE, page, verdict, with_claims
from tests.cli.commands import data_of, metrics_of
from tiedstate.cli.experiments import PAPERS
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


@pytest.mark.parametrize("paper", PAPERS)
def test_a_papers_table_is_replaced_and_nothing_else(paper, tmp_path):
    experiment = Experiment.read(paper, Path("data"))
    old = (FOLDER / PAPERS_PAGE).read_text(encoding="utf-8")
    before, after = old.splitlines(), with_claims(old, experiment, tmp_path).splitlines()
    first = before.index(f"<!-- python -m recipes {paper} -->") + 4
    last = first + len(experiment.findings)
    assert (after[: first - 2], after[last:]) == (before[: first - 2], before[last:])
    for finding, published, blank in zip(experiment.findings, before[first:], after[first:], strict=False):
        assert published.startswith(f"| {finding.claim} |")
        assert blank.endswith("| not run |")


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
        Finding("The best of the others", "good", "*"),
        Finding("Half the states", "good", "deaf", measure="states", within=0.5),
    ]
    runs = [good, deaf, dataclasses.replace(good, name="absent")]
    text = page(Experiment("name", "Title", "About.", ["wer"], {"": runs}, findings), tmp_path)
    assert f"| good | {metrics_of(good.folder(tmp_path))['wer']:.2f} |" in text
    assert "Not run: absent." in text
    rows = [line.strip("| ").split(" | ") for line in text.splitlines()[-5:]]
    assert [row[-1] for row in rows] == ["holds", "not run", "holds", "holds", "does not hold"]
    assert (rows[2][1], rows[3][1], rows[4][2]) == ("good against deaf", "good against deaf", "× 1.00")
