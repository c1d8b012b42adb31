"""An experiment's page, and a paper's claims, from the metrics of its runs."""

import dataclasses
import fnmatch
import re
from pathlib import Path

from recipes.experiment import Experiment, Finding, Run
from tiedstate.base.errors import InputError
from tiedstate.cli.experiments import PAPERS
from tiedstate.report.comparison import Comparison
from tiedstate.report.curves import read_curves
from tiedstate.report.runs import RunRecord, find_runs, read_run
from tiedstate.report.table import markdown_table
from tiedstate.scoring.results import read_results
from tiedstate.scoring.significance import compare

PAPERS_PAGE = "papers.md"
_HEADINGS = ("Claim", "Runs", "In the paper", "Here", "Points of WER (95% interval), or a ratio", "Verdict")


def page(experiment: Experiment, out: Path) -> str:
    parts = [f"# {experiment.title}", experiment.about, f"Written by `python -m recipes {experiment.name}`."]
    for heading, runs in experiment.tables.items():
        done = _done(runs, out)
        if heading:
            parts.append(f"## {heading}")
        if done:
            parts.append(markdown_table(list(done.values()), ["run", *experiment.columns]).strip())
        if missing := [run.name for run in runs if run.name not in done]:
            parts.append(f"Not run: {', '.join(missing)}.")
        if experiment.frontier and (read := frontier_folder(experiment, out) / "equal_wer.md").exists():
            parts += [
                "![WER against cost, with 95% intervals](figure.svg)",
                read.read_text(encoding="utf-8").strip(),
            ]
        if experiment.name in PAPERS:
            parts.append(f"[The papers' findings](../{PAPERS_PAGE}) has the claims that these runs test.")
        elif experiment.findings:
            parts.append(_findings_table(experiment.findings, done))
    return "\n\n".join(parts) + "\n"


def frontier_folder(experiment: Experiment, out: Path) -> Path:
    return out / "frontiers" / experiment.name


def with_claims(text: str, experiment: Experiment, out: Path) -> str:
    """The papers' page, with a new table under this experiment's marker. The prose around it stays."""
    marker = f"<!-- python -m recipes {experiment.name} -->\n\n"
    before, found, after = text.partition(marker)
    if not found:
        raise InputError(f"{PAPERS_PAGE} has no place for the claims. Add the line {marker.strip()}")
    table = _findings_table(
        experiment.findings, _done(experiment.runs, out), frontier_folder(experiment, out)
    )
    return before + marker + table + "\n" + re.sub(r"\A(\|.*\n)*", "", after)


def verdict(low: float, high: float, within: float | None) -> str:
    """From the interval of the claimed better run's WER less the other's."""
    limit = within or 0.0
    return "holds" if high < limit else "does not hold" if low > limit else "too close to tell"


def _done(runs: list[Run], out: Path) -> dict[str, RunRecord]:
    return {run.name: _record(run, out) for run in runs if (run.folder(out) / "metrics.json").exists()}


def _findings_table(findings: list[Finding], done: dict[str, RunRecord], frontier: Path | None = None) -> str:
    judged = [
        _off_the_curves(finding, frontier) if finding.equal else _judged(finding, done)
        for finding in findings
    ]
    kept = [index for index in range(len(_HEADINGS)) if any(row[index] for row in judged)]
    rows = [_HEADINGS, ("---",) * len(_HEADINGS), *judged]
    return "\n".join(f"| {' | '.join(row[index] for index in kept)} |" for row in rows)


def _judged(finding: Finding, done: dict[str, RunRecord]) -> tuple[str, ...]:
    better = _best_of(finding.better, done)
    worse = _best_of(finding.worse, {name: run for name, run in done.items() if run is not better})
    if not (better and worse):
        return finding.claim, "", finding.paper, "", "–", "not run"
    if finding.measure:
        ratio = better.metrics[finding.measure] / worse.metrics[finding.measure]
        result = f"× {ratio:.2f}", verdict(ratio, ratio, finding.within)
    else:
        found = compare(read_results(worse.folder), read_results(better.folder))
        low, high = found.interval
        result = f"{found.difference:+.2f} ({low:+.2f} to {high:+.2f})", verdict(low, high, finding.within)
    measure, form = (finding.measure, ",.0f") if finding.measure else ("wer", ".1f")
    here = " against ".join(format(run.metrics[measure], form) for run in (better, worse))
    return (
        finding.claim,
        f"{better.name} against {worse.name}",
        finding.paper,
        finding.paper and here,
        *result,
    )


def _off_the_curves(finding: Finding, frontier: Path) -> tuple[str, ...]:
    """Only the two curves count, so that the WER or the cost is one that suits both."""
    runs = find_runs(frontier / "runs") if (frontier / "runs").is_dir() else []
    worse, better = (
        [run for run in runs if Path(run.name).parts[0].removesuffix("-train") == name]
        for name in (finding.worse, finding.better)
    )
    if not (worse and better):
        return finding.claim, "", finding.paper, "", "–", "not run"
    [read] = read_curves(Comparison.of([*worse, *better]), finding.measure)
    other, own = read.models
    if finding.equal == "wer":
        costs = (f"{'≤ ' * one.is_bound}{one.cost[0]:,.0f}" for one in (own, other))
        here = f"{' against '.join(costs)}, at {read.wer:.1f}%"
        (_, low, high), result = own.ratio, "× {:.2f} ({:.2f} to {:.2f})".format(*own.ratio)
    else:
        here = f"{own.wer[0]:.1f} against {other.wer[0]:.1f}, at {read.cost:,.0f}"
        (_, low, high), result = own.difference, "{:+.2f} ({:+.2f} to {:+.2f})".format(*own.difference)
    return (
        finding.claim,
        f"{finding.better} against {finding.worse}",
        finding.paper,
        here,
        result,
        verdict(low, high, finding.within),
    )


def _best_of(pattern: str, done: dict[str, RunRecord]) -> RunRecord | None:
    return min(map(done.get, fnmatch.filter(done, pattern)), key=lambda run: run.wer, default=None)


def _record(run: Run, out: Path) -> RunRecord:
    """The last command's metrics, with the cost of training."""
    trained, last = (read_run(run.folder(out, command), run.name) for command in ("train", None))
    costs = {key: trained.metrics[key] for key in ("training_cpu_seconds", "training_hours")}
    return dataclasses.replace(last, metrics={**last.metrics, **costs})
