"""Runs as a table: for the terminal, in Markdown and as CSV."""

import csv
import io
from collections.abc import Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from tiedstate.report.columns import MEASURES, Column, make_columns
from tiedstate.report.escaping import markdown_text, spreadsheet_text
from tiedstate.report.runs import RunRecord
from tiedstate.report.settings import differing_settings

_HEADLINE = ("wer", "wer_interval", "gaussians_per_frame", "real_time_factor", "states", "gaussians")
_SYNTHETIC_NOTE = "Measured on synthetic speech."


def terminal_table(runs: Sequence[RunRecord], columns: Sequence[str] | None = None) -> Table:
    """By default, each run's name and headline measures. See `make_columns` for the keys."""
    chosen = _default_columns(runs, ()) if columns is None else make_columns(runs, columns)
    notes = [_synthetic_note(runs)] if any(run.synthetic for run in runs) else []
    notes += [
        f"{name.text}: {problem.text}"
        for name, problem in zip(*(one.cells for one in make_columns(runs, ["run", "problem"])), strict=True)
        if problem.value is not None
    ]
    table = Table(
        box=box.SIMPLE_HEAD,
        pad_edge=False,
        collapse_padding=True,
        caption=Text("\n".join(notes)) if notes else None,
        caption_justify="left",
    )
    for column in chosen:
        # Numbers keep their width, and names fold when the terminal is narrow.
        width = max(
            len(text) for text in [*column.heading.split(), *(cell.text for cell in column.cells), ""]
        )
        table.add_column(
            Text(column.heading),
            justify="right" if column.numeric else "left",
            overflow="fold",
            width=width if column.numeric else None,
        )
    for row in zip(*(column.cells for column in chosen), strict=True):
        table.add_row(*(Text(cell.text) for cell in row))
    return table


def markdown_table(runs: Sequence[RunRecord], columns: Sequence[str] | None = None) -> str:
    """By default, each run's name, the settings that differ and the headline measures."""
    chosen = (
        _default_columns(runs, differing_settings(runs)) if columns is None else make_columns(runs, columns)
    )
    rows = [
        [markdown_text(column.heading) for column in chosen],
        ["---:" if column.numeric else "---" for column in chosen],
        *([markdown_text(column.cells[row].text) for column in chosen] for row in range(len(runs))),
    ]
    table = "".join(f"| {' | '.join(row)} |\n" for row in rows)
    return (
        f"{table}\n{markdown_text(_synthetic_note(runs))}\n" if any(run.synthetic for run in runs) else table
    )


def csv_table(runs: Sequence[RunRecord]) -> str:
    """Every measure at full precision, and the settings that differ, headed by their keys."""
    keys = ["run", "status", *differing_settings(runs), *MEASURES]
    columns = {column.key: [cell.value for cell in column.cells] for column in make_columns(runs, keys)}
    intervals = [run.wer_interval or (None, None) for run in runs]
    columns["wer_low"] = [low for low, _ in intervals]
    columns["wer_high"] = [high for _, high in intervals]
    columns["synthetic"] = [str(run.synthetic).lower() if run.metrics else None for run in runs]
    columns["problem"] = [run.problem for run in runs]
    text = io.StringIO()
    # All text is quoted, since some spreadsheets would begin a new cell at a semicolon.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        writer.writerow([spreadsheet_text(value) if isinstance(value, str) else value for value in row])
    return text.getvalue()


def _default_columns(runs: Sequence[RunRecord], settings: Sequence[str]) -> list[Column]:
    status = ["status"] if any(run.status != "done" for run in runs) else []
    name, *others = make_columns(runs, list(dict.fromkeys(["run", *status, *settings, *_HEADLINE])))
    return [name, *(column for column in others if not column.empty)]


def _synthetic_note(runs: Sequence[RunRecord]) -> str:
    if all(run.synthetic for run in runs if run.metrics):
        return _SYNTHETIC_NOTE
    names = make_columns([run for run in runs if run.synthetic], ["run"])[0].cells
    return f"Measured on synthetic speech: {', '.join(name.text for name in names)}."
