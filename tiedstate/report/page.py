"""The report: one self-contained HTML page, with its table and its figures as files of their own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from tiedstate.base.errors import InputError
from tiedstate.base.files import remove, write_text
from tiedstate.base.settings import Settings, above, at_least
from tiedstate.report.columns import Column, comparison_columns, measure_cell, setting_cell, with_test_set
from tiedstate.report.comparison import Comparison
from tiedstate.report.curves import read_curves, reading_table
from tiedstate.report.diff import differences
from tiedstate.report.escaping import printable
from tiedstate.report.frontier import COSTS, DEFAULT_COST
from tiedstate.report.latex import tabular
from tiedstate.report.plots import CURVES, caption, write_frontier, write_training_curve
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
from tiedstate.report.table import as_markdown, csv_table, notes_on, system_columns, tuning_notes
from tiedstate.report.templates import template
from tiedstate.report.terminal import TerminalTable
from tiedstate.report.transcripts import RunErrors, gather_errors

_MEASURES_UNLESS_ZERO = ("selection_overhead_per_frame", "utterances_skipped")
_READINGS = "equal_wer"


@dataclass(frozen=True, kw_only=True)
class ReportOptions(Settings):
    """What a report leads with.

    Attributes:
        baseline: the run that every other system is tested against.
        columns: keys of measures or settings for the table of systems. See `make_columns`.
        names: for the models. See `model_labels`.
        cost: that of the first plot, and by which the curves are read.
        at_wer, at_cost: where they are read. With None, where all have a value.
    """

    baseline: Path | None = None
    columns: tuple[str, ...] | None = None
    names: dict[str, Any] | tuple[str, ...] | None = None
    cost: str = DEFAULT_COST
    at_wer: Annotated[float | None, at_least(0)] = None
    at_cost: Annotated[float | None, above(0, finite=True)] = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost not in COSTS:
            raise InputError(f"cost={self.cost} is not measured. Choose from {', '.join(COSTS)}.")


def write_report(runs: Path, out: Path, options: ReportOptions | None = None) -> Path:
    """Write index.html, the tables and the figures of the runs at or below `runs`. Returns the page."""
    write_tables_and_page(runs, out, options or ReportOptions())
    return out / "index.html"


def write_tables_and_page(runs: Path, out: Path, options: ReportOptions) -> list[TerminalTable]:
    """Returns the table of systems, and those of the curves' readings."""
    if not (found := find_runs(runs)):
        raise InputError("holds no run: no metrics.json is in it or below it. Train or decode first.", runs)
    if out.exists() and not out.is_dir():
        raise InputError("is a file. Give a folder to write the report in.", out)
    compared, cost = Comparison.of(found, options.baseline, options.names), options.cost
    records, sweep = compared.runs, compared.sweep
    errors, columns = gather_errors(records), _columns(records)
    chosen = system_columns(compared.rows, options.columns, cost)
    systems = chosen, notes_on(compared.rows, chosen)
    curves_read = read_curves(compared, cost, options.at_wer, options.at_cost)
    readings = [reading_table(one, compared.labels, cost) for one in curves_read]
    write_text(out / "results.csv", csv_table(records))
    for suffix, written in ((".md", as_markdown), (".tex", tabular)):
        write_text(out / f"results{suffix}", written(*systems))
        remove(out / f"{_READINGS}{suffix}")
        if readings:
            write_text(out / f"{_READINGS}{suffix}", "\n".join(written(*table) for table in readings))
    frontiers = {name: write_frontier(compared, name, out / f"wer_against_{name}") for name in COSTS}
    curves = [write_training_curve(compared, curve, out / f"training_{curve}") for curve in CURVES]
    varying = [name for name in dict.fromkeys([cost, *_costs(records)]) if _varies(sweep, name)]

    page = template("page.html").render(
        title=runs.resolve().name,
        runs=records,
        columns=columns,
        caveats=caveats(records),
        notes=tuning_notes(records, [column.key for column in columns]),
        several_test_sets=len(by_test_set(records)) > 1,
        tables=[systems, *readings],
        repeated=any(len(system.runs) > 1 for system in sweep.systems),
        front={row for front in sweep.fronts(DEFAULT_COST) for system in front for row in system.runs},
        frontiers=[(frontiers[name], caption(sweep, name)) for name in varying],
        curves=[svg for svg in curves if svg],
        data={
            "runs": [_run_data(run, found) for run, found in zip(records, errors, strict=True)],
            "differences": list(differences(records).items()),
        },
    )
    write_text(out / "index.html", page)
    return [TerminalTable(*table) for table in (systems, *readings)]


def _varies(sweep: Sweep, cost: str) -> bool:
    """Otherwise its plot has nothing to show."""
    return len({system.point(cost)[0] for system in sweep.measured(cost)}) > 1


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
