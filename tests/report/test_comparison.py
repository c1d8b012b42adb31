"""Baselines, pooled seeds, names, the curves' readings, and LaTeX that fits."""

import csv
import re
import shutil
import subprocess

import numpy as np
import pytest

from tests.report.made_up import transcripts, write_run
from tiedstate.base.errors import InputError
from tiedstate.report import ReportOptions, find_runs, latex_table, write_report
from tiedstate.report.comparison import Comparison
from tiedstate.report.curves import Curve, read_curves
from tiedstate.scoring.pooling import Resampled, holm
from tiedstate.scoring.significance import compare


def sweep(folder, rates, seeds=(0,), **metrics):
    for number, (name, rate) in enumerate(rates.items()):
        for seed in seeds:
            config = {"recipe": {"name": "ptm"}, "tying": {"criterion": name}, "seed": seed}
            results = transcripts(rate, 10 * number + seed)
            write_run(folder / f"tying.criterion={name},seed={seed}", results, config, **metrics)
    return folder / f"tying.criterion={next(iter(rates))},seed={seeds[0]}"


def test_holms_correction_by_hand():
    assert holm([0.04, 0.01, 0.03, 0.5]) == pytest.approx([0.09, 0.04, 0.09, 0.5])


def test_single_runs_are_compared_as_the_paired_bootstrap_does_and_corrected(tmp_path):
    baseline = sweep(tmp_path, {"a": 0.3, "b": 0.2, "c": 0.31})
    write_report(tmp_path, tmp_path / "report", ReportOptions(baseline=baseline, names={"a": "Ours"}))
    base, *rows = csv.DictReader((tmp_path / "report/results.csv").read_text().splitlines())
    expected = [compare(transcripts(0.3), transcripts(*given)) for given in ((0.2, 10), (0.31, 20))]
    assert (base["p_value"], base["system"], base["scored_on"]) == ("", "Ours", "development")
    for row, paired, p_value in zip(rows, expected, holm([one.p_value for one in expected]), strict=True):
        found = [float(row[key]) for key in ("difference", "difference_low", "difference_high", "p_value")]
        assert found == pytest.approx([paired.difference, *paired.interval, p_value])
    assert re.search(r"\| Ours \|.*baseline", (tmp_path / "report/results.md").read_text())


def test_seeds_share_a_row_with_their_mean(tmp_path):
    baseline = sweep(tmp_path, {"a": 0.3, "b": 0.1}, seeds=(0, 1, 2))
    runs = find_runs(tmp_path)
    first, second = Comparison.of(runs, baseline).rows
    assert (first.name, second.name, second.metrics["seeds"]) == ("a", "b", 3)
    assert second.wer == pytest.approx(np.mean([run.wer for run in runs[3:]]))
    assert second.metrics["difference"] == pytest.approx(second.wer - first.wer)
    assert second.metrics["p_value"] < 0.05
    with pytest.raises(InputError, match=r"names has \"d\""):
        Comparison.of(runs, names={"d": "Missing"})


def test_a_difference_within_the_spread_of_the_seeds_is_not_significant():
    """Every speaker agrees on it, so resampling the speakers alone would be sure."""
    rates = ((0.1, 0.3, 0.5), (0.2, 0.4, 0.6))
    assert Resampled.of([[transcripts(rate) for rate in own] for own in rates]).difference(1, 0).p_value > 0.3


def test_a_curve_is_linear_in_the_log_of_its_cost():
    curve = Curve(np.log([10, 1000, 2000]), np.array([[40.0] * 4, [20.0] * 4, [20.0] * 4]))
    assert curve.cost_at(np.array([30, 20, 19, 50])) == pytest.approx([100, 1000, np.inf, 10])
    assert [curve.wer_at(cost)[0] for cost in (100, 5000)] == pytest.approx([30, 20])
    assert np.isnan(curve.wer_at(9)).all()


def test_a_curve_at_half_the_cost_reads_as_a_half_in_every_resample(tmp_path):
    for recipe, scale in (("a", 2), ("b", 1)):
        for beam, rate in enumerate((0.5, 0.3, 0.2), start=1):
            config = {"recipe": {"name": recipe}, "search": {"beam": beam}}
            write_run(
                tmp_path / f"{recipe}{beam}", transcripts(rate), config, real_time_factor=scale * 10**beam
            )
    [read] = read_curves(Comparison.of(find_runs(tmp_path)), "real_time_factor", at_wer=30)
    assert read.models[1].ratio == pytest.approx([0.5] * 3)
    assert read.models[1].difference[2] < 0
    write_report(tmp_path, tmp_path / "out", ReportOptions(cost="real_time_factor"))
    assert "| 0.50 (0.50, 0.50) |" in (tmp_path / "out/equal_wer.md").read_text()
    assert (
        "Real-time factor (logarithmic scale)"
        in (tmp_path / "out/wer_against_real_time_factor.svg").read_text()
    )


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
@pytest.mark.parametrize("points", [10, 11])
def test_the_tables_compile_and_fit_a_page(points, tmp_path):
    rates = {"likelihood": 0.3, "WWW_MMM" * 9: 0.2, "50% & #1 {x} \\ ~é": 0.25}
    sizes = dict.fromkeys(
        ("gaussians_per_frame", "multiply_adds_per_frame", "states", "gaussians"), 1_234_567
    )
    baseline = sweep(tmp_path / "runs", rates, seeds=(0, 1), real_time_factor=0.0123, **sizes)
    write_report(tmp_path / "runs", tmp_path, ReportOptions(baseline=baseline))
    (tmp_path / "all.tex").write_text(latex_table(find_runs(tmp_path / "runs")), encoding="utf-8")
    body = r"\usepackage{booktabs}\begin{document}\input{results}\clearpage\input{all}\end{document}"
    (tmp_path / "paper.tex").write_text(rf"\documentclass[{points}pt]{{article}}{body}")
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, errors="replace", check=False).stdout
    assert "Output written" in log
    assert r"Overfull \hbox" not in log
