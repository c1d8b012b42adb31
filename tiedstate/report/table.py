"""Runs as a table: for the terminal, and as Markdown, LaTeX and CSV."""

import csv
import dataclasses
import io
from collections.abc import Callable, Sequence

from tiedstate.report.columns import (
    MEASURES,
    Cell,
    Column,
    comparison_columns,
    keys_of_tests,
    make_columns,
    with_test_set,
)
from tiedstate.report.escaping import markdown_text, printable, spreadsheet_text
from tiedstate.report.latex import tabular
from tiedstate.report.runs import (
    GAUSSIANS_PLUS_SELECTION,
    RunRecord,
    caveats,
    listed_names,
    selects_gaussians,
)
from tiedstate.report.settings import tuned_settings
from tiedstate.report.terminal import TerminalTable

_HEADLINE = ("wer", "wer_interval", "gaussians_per_frame", "real_time_factor", "states", "gaussians")


def terminal_table(runs: Sequence[RunRecord], columns: Sequence[str] | None = None) -> TerminalTable:
    """By default, each run's name and headline measures. See `make_columns` for the keys."""
    if columns is None:
        chosen = _compact(
            runs,
            make_columns(
                runs, with_test_set(runs, ["run", *_HEADLINE[:2], *keys_of_tests(runs), *_HEADLINE[2:]])
            ),
        )
    else:
        chosen = _chosen(runs, columns)
    return TerminalTable(chosen, notes_on(runs, chosen))


def front_table(front: Sequence[RunRecord], cost: str) -> TerminalTable:
    """Each run's name and WER, the cost that chose it, and its time."""
    keys = dict.fromkeys(("run", "wer", "wer_interval", cost, "real_time_factor"))
    return terminal_table(front, list(keys))


def markdown_table(runs: Sequence[RunRecord], columns: Sequence[str] | None = None) -> str:
    """By default, each run's name, the settings that differ and the headline measures."""
    chosen = _chosen(runs, columns)
    return as_markdown(chosen, notes_on(runs, chosen))


def latex_table(runs: Sequence[RunRecord], columns: Sequence[str] | None = None) -> str:
    """The table of `markdown_table`, fitted to a page, for a document that loads booktabs."""
    chosen = _chosen(runs, columns)
    return tabular(chosen, notes_on(runs, chosen))


def system_columns(rows: Sequence[RunRecord], keys: Sequence[str] | None, cost: str) -> list[Column]:
    """For `Comparison.rows`, whose names say how they differ. By default: the WER, one cost and the size."""
    usual = ["run", "seeds", "wer", "wer_interval", cost, "gaussians"]
    columns = make_columns(rows, with_test_set(rows, list(dict.fromkeys(["run", *(keys or usual)]))))
    name, *rest = columns if keys else _compact(rows, columns)
    return [dataclasses.replace(name, heading="System"), *rest]


def as_markdown(columns: Sequence[Column], notes: Sequence[str]) -> str:
    heading, *body = _rows(columns, markdown_text)
    rule = ["---:" if column.numeric else "---" for column in columns]
    table = "".join(f"| {' | '.join(row)} |\n" for row in (heading, rule, *body))
    return f"{table}\n{markdown_text(' '.join(notes))}\n" if notes else table


def csv_table(runs: Sequence[RunRecord]) -> str:
    """Every measure at full precision, and the settings that differ, headed by their keys."""
    compared = ["p_value", "uncorrected_p_value"] * any("p_value" in run.metrics for run in runs)
    chosen = comparison_columns(runs, ["run", "status"], [*MEASURES, "test_set", "scored_on", *compared])
    columns = {column.key: [cell.value for cell in column.cells] for column in chosen}
    intervals = [run.wer_interval or (None, None) for run in runs]
    columns["wer_low"] = [low for low, _ in intervals]
    columns["wer_high"] = [high for _, high in intervals]
    for place, end in enumerate(("low", "high") if compared else ()):
        columns[f"difference_{end}"] = [
            run.metrics.get("difference_interval", [None] * 2)[place] for run in runs
        ]
    columns["system"] = [run.metrics.get("system") for run in runs]
    columns["synthetic"] = [str(run.synthetic).lower() if run.metrics else None for run in runs]
    columns["problem"] = [run.problem for run in runs]
    if found := caveats(runs):  # in every row, so that it outlives sorting and filtering
        columns["caveat"] = [found[0]] * len(runs)
    text = io.StringIO()
    # All text is quoted, since some spreadsheets would begin a new cell at a semicolon.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in [list(columns), *zip(*columns.values(), strict=True)]:
        writer.writerow([spreadsheet_text(value) if isinstance(value, str) else value for value in row])
    return text.getvalue()


def tuning_notes(runs: Sequence[RunRecord], keys: Sequence[str]) -> list[str]:
    """A run's name may hold the value that tuning started from, so say why its row has another."""
    tuned = {key for run in runs for key in tuned_settings(run)}
    shown = ", ".join(printable(key) for key in keys if key in tuned)
    return [f"Finished runs show these as tuning left them, not as configured: {shown}."] if shown else []


def _chosen(runs: Sequence[RunRecord], keys: Sequence[str] | None) -> list[Column]:
    if keys is None:
        return _compact(runs, comparison_columns(runs, ["run"], with_test_set(runs, _headline(runs))))
    return make_columns(runs, with_test_set(runs, keys))


def _headline(runs: Sequence[RunRecord]) -> list[str]:
    """A page has room for more costs than a terminal."""
    selection = [GAUSSIANS_PLUS_SELECTION] * selects_gaussians(runs)
    place = _HEADLINE.index("real_time_factor")
    return [*_HEADLINE[:place], *selection, "multiply_adds_per_frame", *_HEADLINE[place:]]


def _compact(runs: Sequence[RunRecord], columns: Sequence[Column]) -> list[Column]:
    """Without empty columns, and with a run's failure where its WER would be."""
    kept = []
    for column in columns:
        if column.key == "wer" and any(run.status != "done" for run in runs):
            pairs = zip(runs, column.cells, strict=True)
            cells = [cell if run.status == "done" else Cell(None, run.status) for run, cell in pairs]
            kept.append(dataclasses.replace(column, cells=cells))
        elif column.key == "run" or not column.empty:
            kept.append(column)
    return kept


def _rows(columns: Sequence[Column], escape: Callable[[str], str]) -> list[Sequence[str]]:
    """The headings, and then a row for each run."""
    texts = ([column.heading, *(cell.text for cell in column.cells)] for column in columns)
    return [[escape(text) for text in row] for row in zip(*texts, strict=True)]


def notes_on(runs: Sequence[RunRecord], columns: Sequence[Column]) -> list[str]:
    notes = [*caveats(runs), *tuning_notes(runs, [column.key for column in columns])]
    keys, kinds = {column.key for column in columns}, {run.speech for run in runs if run.wer is not None}
    if "wer" in keys and len(kinds) == 1 and (kind := kinds.pop()):
        others = " The others are of test speech." * any(key.startswith("tests.") for key in keys)
        notes.append(f"{'The first WER is' if others else 'The WERs are'} of {kind} speech.{others}")
    if trained := [run for run in runs if run.metrics.get("utterances_also_trained_on")]:
        notes.append(f"Some of the scored speech was also trained on: {listed_names(trained)}.")
    if "p_value" in keys:
        notes.append(
            "Differences are in points of WER, by a paired bootstrap. The p-values have Holm's correction."
        )
    if synthetic := [printable(run.name) for run in runs if run.synthetic]:
        everywhere = all(run.synthetic for run in runs if run.metrics)
        notes.append(f"Measured on synthetic speech{'' if everywhere else ': ' + ', '.join(synthetic)}.")
    return notes + [printable(f"{run.name}: {_cause(run.problem)}") for run in runs if run.problem]


def _cause(problem: str) -> str:
    return problem.strip().splitlines()[-1] if problem.startswith("Traceback") else problem
