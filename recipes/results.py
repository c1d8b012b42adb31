"""An experiment's page, from the metrics of its runs."""

import dataclasses
import fnmatch
from pathlib import Path

from recipes.experiment import Experiment, Finding, Run
from tiedstate.report.runs import RunRecord, read_run
from tiedstate.report.table import markdown_table
from tiedstate.scoring.results import read_results
from tiedstate.scoring.significance import compare

_HEADINGS = ("Claim", "Runs", "In the paper", "Here: points of WER (95% interval), or a ratio", "Verdict")


def page(experiment: Experiment, out: Path) -> str:
    parts = [f"# {experiment.title}", experiment.about, f"Written by `python -m recipes {experiment.name}`."]
    for heading, runs in experiment.tables.items():
        done = {run.name: _record(run, out) for run in runs if (run.folder(out) / "metrics.json").exists()}
        if heading:
            parts.append(f"## {heading}")
        if done:
            parts.append(markdown_table(list(done.values()), ["run", *experiment.columns]).strip())
        if missing := [run.name for run in runs if run.name not in done]:
            parts.append(f"Not run: {', '.join(missing)}.")
        if experiment.findings:
            parts.append(_findings_table([_judged(finding, done) for finding in experiment.findings]))
    return "\n\n".join(parts) + "\n"


def verdict(low: float, high: float, within: float | None) -> str:
    """From the interval of the claimed better run's WER less the other's."""
    limit = within or 0.0
    return "holds" if high < limit else "does not hold" if low > limit else "too close to tell"


def _findings_table(judged: list[tuple[str, ...]]) -> str:
    kept = [index for index in range(len(_HEADINGS)) if any(row[index] for row in judged)]
    rows = [_HEADINGS, ("---",) * len(_HEADINGS), *judged]
    return "\n".join(f"| {' | '.join(row[index] for index in kept)} |" for row in rows)


def _judged(finding: Finding, done: dict[str, RunRecord]) -> tuple[str, ...]:
    better, worse = (_best_of(pattern, done) for pattern in (finding.better, finding.worse))
    if not (better and worse):
        return finding.claim, "", finding.paper, "–", "not run"
    if finding.measure:
        ratio = better.metrics[finding.measure] / worse.metrics[finding.measure]
        result = f"× {ratio:.2f}", verdict(ratio, ratio, finding.within)
    else:
        found = compare(read_results(worse.folder), read_results(better.folder))
        low, high = found.interval
        result = f"{found.difference:+.2f} ({low:+.2f} to {high:+.2f})", verdict(low, high, finding.within)
    return finding.claim, f"{better.name} against {worse.name}", finding.paper, *result


def _best_of(pattern: str, done: dict[str, RunRecord]) -> RunRecord | None:
    return min(map(done.get, fnmatch.filter(done, pattern)), key=lambda run: run.wer, default=None)


def _record(run: Run, out: Path) -> RunRecord:
    """The last command's metrics, with the cost of training."""
    trained, last = (read_run(run.folder(out, command), run.name) for command in ("train", None))
    costs = {key: trained.metrics[key] for key in ("training_cpu_seconds", "training_hours")}
    return dataclasses.replace(last, metrics={**last.metrics, **costs})
