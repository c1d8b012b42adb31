"""What a table can say of each run, and how each value is written."""

import difflib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.report.escaping import printable
from tiedstate.report.runs import RunRecord
from tiedstate.report.settings import flat_settings

MISSING = "–"


class Measure(NamedTuple):
    heading: str
    format: str


MEASURES = {
    "wer": Measure("WER %", ".2f"),
    "words": Measure("Words", ",.0f"),
    "substitutions": Measure("Substitutions", ",.0f"),
    "deletions": Measure("Deletions", ",.0f"),
    "insertions": Measure("Insertions", ",.0f"),
    "gaussians_per_frame": Measure("Gaussians per frame", ",.0f"),
    "components_per_frame": Measure("Components per frame", ",.0f"),
    "selection_overhead_per_frame": Measure("Selection overhead", ",.0f"),
    "real_time_factor": Measure("Real-time factor", "#.3g"),
    "states": Measure("States", ",.0f"),
    "gaussians": Measure("Gaussians", ",.0f"),
    "weights": Measure("Weights", ",.0f"),
    "training_hours": Measure("Hours", ".2f"),
    "model_bytes": Measure("Model bytes", ",.0f"),
    "training_cpu_seconds": Measure("Training CPU s", ",.1f"),
    "utterances_done": Measure("Utterances done", ",.0f"),
    "utterances_skipped": Measure("Utterances skipped", ",.0f"),
}


class Cell(NamedTuple):
    value: float | str | None  # exact, to sort by and to store
    text: str  # to read


@dataclass(frozen=True)
class Column:
    key: str
    heading: str
    cells: list[Cell]

    @property
    def numeric(self) -> bool:
        return not any(isinstance(cell.value, str) for cell in self.cells)

    @property
    def empty(self) -> bool:
        return all(cell.value is None for cell in self.cells)


def make_columns(runs: Sequence[RunRecord], keys: Sequence[str]) -> list[Column]:
    """A key is `run`, `status`, `problem`, `wer_interval`, a key of metrics.json or a dotted setting."""
    settings = [flat_settings(run) for run in runs]
    return [_column(key, runs, settings) for key in keys]


def plain_cell(value: object) -> Cell:
    if value is None:
        return Cell(None, MISSING)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(value, f"{value:.10g}" if isinstance(value, float) else str(value))
    text = printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    return Cell(text, text)


def measure_cell(value: float | None, number_format: str) -> Cell:
    return Cell(value, MISSING if value is None else format(value, number_format))


def _column(key: str, runs: Sequence[RunRecord], settings: Sequence[dict[str, Any]]) -> Column:
    if key in MEASURES:
        heading, number_format = MEASURES[key]
        return Column(key, heading, [measure_cell(run.measure(key), number_format) for run in runs])
    if key == "wer_interval":
        return Column(key, "95% interval", [_interval_cell(run.wer_interval) for run in runs])
    if key in ("run", "status", "problem"):
        field = "name" if key == "run" else key
        return Column(key, key.capitalize(), [plain_cell(getattr(run, field)) for run in runs])
    for source in (settings, [run.metrics for run in runs]):
        if any(key in values for values in source):
            return Column(key, printable(key), [plain_cell(values.get(key)) for values in source])
    if not any(run.config or run.metrics for run in runs):
        return Column(key, printable(key), [plain_cell(None)] * len(runs))
    known = {"run", "status", "wer_interval", *MEASURES, *(name for values in settings for name in values)}
    nearest = difflib.get_close_matches(key, known, cutoff=0)
    raise InputError(f'No run has a measure or a setting "{key}". The nearest are: {", ".join(nearest)}.')


def _interval_cell(interval: tuple[float, float] | None) -> Cell:
    return Cell(interval[0], f"{interval[0]:.1f}–{interval[1]:.1f}") if interval else plain_cell(None)
