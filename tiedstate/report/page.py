"""The report: one self-contained HTML page, with its table and its figures as files of their own."""

from collections.abc import Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.report.columns import Column, comparison_columns, measure_cell, setting_cell, with_test_set
from tiedstate.report.diff import differences
from tiedstate.report.escaping import printable
from tiedstate.report.frontier import COSTS, DEFAULT_COST
from tiedstate.report.plots import CURVES, write_frontier, write_training_curve
from tiedstate.report.runs import (
    GAUSSIANS_PLUS_SELECTION,
    RunRecord,
    StageRecord,
    by_test_set,
    caveats,
    find_runs,
    selects_gaussians,
)
from tiedstate.report.settings import flat_settings
from tiedstate.report.systems import Sweep
from tiedstate.report.table import csv_table, latex_table, markdown_table, tuning_notes
from tiedstate.report.templates import template
from tiedstate.report.transcripts import RunErrors, gather_errors

_TABLES = {"results.csv": csv_table, "results.md": markdown_table, "results.tex": latex_table}
_MEASURES_UNLESS_ZERO = ("selection_overhead_per_frame", "utterances_skipped")


def write_report(runs: Path, out: Path) -> Path:
    """Write index.html, the tables and the figures of the runs at or below `runs`. Returns the page."""
    records = find_runs(runs)
    if not records:
        raise InputError("holds no run: no metrics.json is in it or below it. Train or decode first.", runs)
    if out.exists() and not out.is_dir():
        raise InputError("is a file. Give a folder to write the report in.", out)
    sweep, errors, columns = Sweep.of(records), gather_errors(records), _columns(records)
    frontiers = {cost: write_frontier(sweep, cost, out / f"wer_against_{cost}") for cost in COSTS}
    curves = [write_training_curve(sweep, curve, out / f"training_{curve}") for curve in CURVES]
    for name, table in _TABLES.items():
        write_text(out / name, table(records))

    page = template("page.html").render(
        title=runs.resolve().name,
        runs=records,
        columns=columns,
        caveats=caveats(records),
        notes=tuning_notes(records, [column.key for column in columns]),
        several_test_sets=len(by_test_set(records)) > 1,
        joined=len({(system.model, system.test_set) for system in sweep.systems}) < len(sweep.systems),
        repeated=any(len(system.runs) > 1 for system in sweep.systems),
        front={row for front in sweep.fronts(DEFAULT_COST) for system in front for row in system.runs},
        frontiers=[frontiers[cost] for cost in _costs(records) if frontiers[cost]],
        curves=[svg for svg in curves if svg],
        data={
            "runs": [_run_data(run, found) for run, found in zip(records, errors, strict=True)],
            "differences": list(differences(records).items()),
        },
    )
    write_text(out / "index.html", page)
    return out / "index.html"


def _costs(runs: Sequence[RunRecord]) -> list[str]:
    return [cost for cost in COSTS if cost != GAUSSIANS_PLUS_SELECTION or selects_gaussians(runs)]


def _columns(runs: Sequence[RunRecord]) -> list[Column]:
    """Measures come before settings, so that a wide sweep never pushes the WER out of sight."""
    extra = [key for key in _MEASURES_UNLESS_ZERO if any(run.measure(key) for run in runs)]
    measures = ["wer", "wer_interval", *_costs(runs), "states", "gaussians", "training_cpu_seconds", *extra]
    columns = comparison_columns(runs, with_test_set(runs, measures), [])
    return [column.without_common_folder() for column in columns if not column.empty]


def _run_data(run: RunRecord, errors: RunErrors | None) -> dict[str, object]:
    settings = flat_settings(run)
    search = [key for key in settings if key.startswith("search.")]
    return {
        "name": printable(run.name),
        "done": run.status == "done",
        "wer": run.wer,
        "search": ", ".join(
            f"{printable(key.removeprefix('search.'))}={setting_cell(settings, key).text}" for key in search
        ),
        "stages": [_stage_row(stage) for stage in run.stages],
        "errors": vars(errors) if errors else None,
    }


def _stage_row(stage: StageRecord) -> list[str]:
    return [
        printable(stage.name) + (" (cached)" if stage.cached else ""),
        str(len(stage.log_likelihoods)),
        measure_cell(stage.gaussians[-1] if stage.gaussians else None, ",.0f").text,
        measure_cell(stage.log_likelihoods[-1] if stage.log_likelihoods else None, ".2f").text,
        measure_cell(stage.cpu_seconds, ",.1f").text,
        measure_cell(stage.peak_memory_mb, ",.0f").text,
    ]
