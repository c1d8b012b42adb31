"""The report: one self-contained HTML page, with its table as CSV and its figures as SVG."""

import dataclasses
import os
import re
from collections.abc import Mapping, Sequence
from itertools import takewhile
from pathlib import Path

import jinja2

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.report.columns import Cell, Column, make_columns, measure_cell, plain_cell
from tiedstate.report.escaping import printable
from tiedstate.report.frontier import DEFAULT_COST, pareto_front, points
from tiedstate.report.plots import COSTS, CURVES, PlottedRun, frontier_svg, training_svg
from tiedstate.report.runs import RunRecord, StageRecord, find_runs, read_run
from tiedstate.report.settings import differing_settings, flat_settings
from tiedstate.report.table import csv_table
from tiedstate.report.transcripts import RunErrors, gather_errors
from tiedstate.scoring.bootstrap import RESAMPLES, SIGNIFICANCE_LEVEL

_ASSETS = Path(__file__).parent / "assets"
_BREAK_POINTS = re.compile(r"(?<=[,/])|(?<=\D\.)")  # where a name or a dotted key may wrap
_MEASURES = ("wer", "wer_interval", *COSTS, "states", "gaussians", "training_cpu_seconds")
_MEASURES_UNLESS_ZERO = ("selection_overhead_per_frame", "utterances_skipped")


def write_report(runs: Path, out: Path) -> Path:
    """Write index.html, results.csv and the figures of the runs at or below `runs`. Returns the page."""
    records = find_runs(runs)
    if not records:
        raise InputError("holds no run: no metrics.json is in it or below it. Train or decode first.", runs)
    if out.exists() and not out.is_dir():
        raise InputError("is a file. Give a folder to write the report in.", out)
    test_sets, errors = gather_errors(records)
    plotted = _plotted(records, errors)
    frontiers = {f"wer_against_{cost}.svg": frontier_svg(plotted, cost) for cost in COSTS}
    curves = {f"training_{curve}.svg": training_svg(plotted, curve) for curve in CURVES}
    for name, svg in (frontiers | curves).items():
        if svg:
            write_text(out / name, svg)
        else:
            (out / name).unlink(missing_ok=True)  # an earlier report's would show other runs
    write_text(out / "results.csv", csv_table(records))

    page = _template().render(
        title=runs.resolve().name,
        runs=records,
        columns=_columns(plotted),
        front=_front_numbers(plotted),
        several_test_sets=_several_test_sets(plotted),
        frontiers=[svg for svg in frontiers.values() if svg],
        curves=[svg for svg in curves.values() if svg],
        data={
            "resamples": RESAMPLES,
            "level": SIGNIFICANCE_LEVEL,
            "testSets": [dataclasses.asdict(test_set) for test_set in test_sets],
            "runs": [_run_data(run, found) for run, found in zip(records, errors, strict=True)],
        },
    )
    write_text(out / "index.html", page)
    return out / "index.html"


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(_ASSETS),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["printable"] = printable
    environment.filters["pieces"] = _BREAK_POINTS.split
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.get_template("page.html")


def _plotted(runs: Sequence[RunRecord], errors: Sequence[RunErrors | None]) -> list[PlottedRun]:
    """A run that has lost its transcripts is taken to share a test set with runs of as many words."""
    by_words = {
        run.measure("words"): found.test_set for run, found in zip(runs, errors, strict=True) if found
    }
    used = {found.test_set for found in errors if found}
    for run in runs:
        if run.wer is not None and run.measure("words") not in by_words:
            by_words[run.measure("words")] = len(used)
            used.add(len(used))
    return [
        PlottedRun(
            number, run, _family(run), found.test_set if found else by_words.get(run.measure("words"), 0)
        )
        for number, (run, found) in enumerate(zip(runs, errors, strict=True), start=1)
    ]


def _family(run: RunRecord) -> str:
    """The recipe that made the run's model, or failing that the model's folder."""
    fallback = "run"
    if isinstance(model := run.metrics.get("model"), str):
        fallback = Path(model).name
        if os.path.isdir(model):  # noqa: PTH112 (Path.is_dir raises in a folder that we may not enter)
            run = read_run(Path(model))
    return str(flat_settings(run).get("recipe.name") or fallback)


def _several_test_sets(runs: Sequence[PlottedRun]) -> bool:
    return len({run.test_set for run in runs if run.record.wer is not None}) > 1


def _front_numbers(runs: Sequence[PlottedRun]) -> set[int]:
    measured = [run for run in runs if points([run.record], DEFAULT_COST)]
    front = {
        record.folder
        for test_set in {run.test_set for run in measured}
        for record in pareto_front(run.record for run in measured if run.test_set == test_set)
    }
    return {run.number for run in measured if run.record.folder in front}


def _columns(runs: Sequence[PlottedRun]) -> list[Column]:
    """Measures come before settings, so that a wide sweep never pushes the WER out of sight."""
    records = [run.record for run in runs]
    columns = make_columns(records, _MEASURES)
    if _several_test_sets(runs):
        cells = [plain_cell(None if run.record.wer is None else run.test_set + 1) for run in runs]
        columns.insert(0, Column("test_set", "Test set", cells))
    columns += [
        column
        for column in make_columns(records, _MEASURES_UNLESS_ZERO)
        if any(cell.value for cell in column.cells)
    ]
    settings = [key for key in differing_settings(records) if key not in _MEASURES]
    columns += map(_without_common_folder, make_columns(records, settings))
    return [column for column in columns if not column.empty]


def _without_common_folder(column: Column) -> Column:
    folders = [cell.text.split("/")[:-1] for cell in column.cells if cell.value is not None]
    shared = takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
    folder = "/".join(names[0] for names in shared)
    if not folder:
        return column
    cells = [
        Cell(value, text if value is None else f"…{text[len(folder) :]}") for value, text in column.cells
    ]
    return dataclasses.replace(column, cells=cells)


def _run_data(run: RunRecord, errors: RunErrors | None) -> dict[str, object]:
    search = run.metrics.get("search")
    settings = search.items() if isinstance(search, Mapping) else ()
    return {
        "name": printable(run.name),
        "done": run.status == "done",
        "wer": run.wer,
        "search": ", ".join(f"{printable(name)}={plain_cell(value).text}" for name, value in settings),
        "stages": [_stage_row(stage) for stage in run.stages],
        "errors": dataclasses.asdict(errors) if errors else None,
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
