"""An experiment's page, from the metrics of its runs."""

import dataclasses
from pathlib import Path

from recipes.experiment import Experiment, Finding, Run
from tiedstate.report.runs import RunRecord, read_run
from tiedstate.report.table import markdown_table
from tiedstate.scoring.results import read_results
from tiedstate.scoring.significance import compare


def page(experiment: Experiment, out: Path) -> str:
    done = {
        run.name: _record(run, out) for run in experiment.runs if (run.folder(out) / "metrics.json").exists()
    }
    parts = [f"# {experiment.title}", experiment.about, f"Written by `python -m recipes {experiment.name}`."]
    if done:
        parts.append(markdown_table(list(done.values()), ["run", *experiment.columns]).strip())
    if missing := [run.name for run in experiment.runs if run.name not in done]:
        parts.append(f"Not run: {', '.join(missing)}.")
    if experiment.findings:
        rows = [
            ("Claim", "Runs", "In the paper", "Difference in WER (95% interval)", "Verdict"),
            ("---",) * 5,
        ]
        rows += [
            (each.claim, f"{each.better} against {each.worse}", each.paper, *_judged(each, done))
            for each in experiment.findings
        ]
        kept = [index for index in range(5) if any(row[index] for row in rows[2:])]
        parts.append("\n".join(f"| {' | '.join(row[index] for index in kept)} |" for row in rows))
    return "\n\n".join(parts) + "\n"


def verdict(low: float, high: float, within: float | None) -> str:
    """From the interval of the claimed better run's WER less the other's."""
    limit = within or 0.0
    return "holds" if high < limit else "does not hold" if low > limit else "too close to tell"


def _judged(finding: Finding, done: dict[str, RunRecord]) -> tuple[str, str]:
    if not done.keys() >= {finding.better, finding.worse}:
        return "–", "not run"
    found = compare(read_results(done[finding.worse].folder), read_results(done[finding.better].folder))
    low, high = found.interval
    return f"{found.difference:+.2f} ({low:+.2f} to {high:+.2f})", verdict(low, high, finding.within)


def _record(run: Run, out: Path) -> RunRecord:
    """The last command's metrics, with the cost of training."""
    trained, last = (read_run(run.folder(out, command), run.name) for command in ("train", None))
    costs = {key: trained.metrics[key] for key in ("training_cpu_seconds", "training_hours")}
    return dataclasses.replace(last, metrics={**last.metrics, **costs})
