"""What a table can say of each run, and how each value is written."""

import difflib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any, NamedTuple, Self

from tiedstate.base.compatibility import current_key
from tiedstate.base.errors import InputError
from tiedstate.report.escaping import printable
from tiedstate.report.runs import GAUSSIANS_PLUS_SELECTION, RunRecord, by_test_set, number_test_sets
from tiedstate.report.settings import Settings, differing_settings, flat_settings

MISSING = "–"
_COMPARED = ("difference", "difference_interval", "p_value")


class Measure(NamedTuple):
    heading: str
    format: str


MEASURES = {
    "wer": Measure("WER %", ".2f"),
    "cer": Measure("CER %", ".2f"),
    "per": Measure("PER %", ".2f"),
    "seeds": Measure("Seeds", ".0f"),
    "difference": Measure("Difference", "+.2f"),
    "oracle_wer": Measure("Oracle WER %", ".2f"),
    "nce": Measure("NCE", ".3f"),
    "words": Measure("Words", ",.0f"),
    "substitutions": Measure("Substitutions", ",.0f"),
    "deletions": Measure("Deletions", ",.0f"),
    "insertions": Measure("Insertions", ",.0f"),
    "gaussians_per_frame": Measure("Gaussians per frame", ",.0f"),
    "components_per_frame": Measure("Components per frame", ",.0f"),
    "selection_overhead_per_frame": Measure("Selection overhead", ",.0f"),
    GAUSSIANS_PLUS_SELECTION: Measure("Gaussians plus selection per frame", ",.0f"),
    "multiply_adds_per_frame": Measure("Multiply-adds per frame", ",.0f"),
    "real_time_factor": Measure("Real-time factor", "#.3g"),
    "states": Measure("States", ",.0f"),
    "gaussians": Measure("Gaussians", ",.0f"),
    "weights": Measure("Weights", ",.0f"),
    "training_hours": Measure("Hours", ".2f"),
    "model_bytes": Measure("Model bytes", ",.0f"),
    "training_cpu_seconds": Measure("Training CPU s", ",.1f"),
    "tuning_cpu_seconds": Measure("Tuning CPU s", ",.1f"),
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

    def without_common_folder(self) -> Self:
        """Paths are shown from where they part."""
        folders = [cell.text.split("/")[:-1] for cell in self.cells if cell.value is not None]
        common = takewhile(lambda names: len(set(names)) == 1, zip(*folders, strict=False))
        length = sum(len(names[0]) + 1 for names in common)
        if length <= 1:
            return self
        cells = [Cell(value, text if value is None else text[length:]) for value, text in self.cells]
        return replace(self, cells=cells)


def make_columns(runs: Sequence[RunRecord], keys: Sequence[str]) -> list[Column]:
    """One column for each key.

    A key is `run`, `status`, `problem`, `test_set`, `wer_interval`, a key of metrics.json, or a dotted
    setting by its present or an earlier name. `gaussians`, which is both, gives what the model really has.
    """
    settings = [flat_settings(run) for run in runs]
    return [_column(current_key(key), runs, settings) for key in keys]


def comparison_columns(
    runs: Sequence[RunRecord], before: Iterable[str], after: Iterable[str]
) -> list[Column]:
    """The settings that differ, between two lists of keys. No key comes twice."""
    before, after = list(before), list(after)
    settings = [key for key in differing_settings(runs) if key not in (*before, *after)]
    return make_columns(runs, [*before, *settings, *after])


def with_test_set(runs: Sequence[RunRecord], keys: Sequence[str]) -> list[str]:
    """The keys, with `test_set` or `scored_on` before the WER if the runs were scored on different speech.

    Given a baseline, the comparison with it follows the WER and its interval.
    """
    if "wer" not in keys:
        return list(keys)
    groups = by_test_set(runs)
    names = [{_speech_of(run) for run in group} for group in groups.values()]
    are_named = all(len(own) == 1 for own in names) and len(set().union(*names)) == len(names)
    before = ["test_set"] * (len(groups) > 1 and not are_named) + ["scored_on"] * (
        len(set().union(*names)) > 1
    )
    after = _COMPARED if any("p_value" in run.metrics for run in runs) else ()
    first, last = keys.index("wer"), keys.index("wer_interval" if "wer_interval" in keys else "wer") + 1
    return list(dict.fromkeys([*keys[:first], *before, *keys[first:last], *after, *keys[max(first, last) :]]))


def keys_of_tests(runs: Sequence[RunRecord]) -> list[str]:
    """Those of the test sets that the runs hold, unless these have rows of their own."""
    listed = any(run.metrics.get("command") == "test" for run in runs)
    return [] if listed else list(dict.fromkeys(f"tests.{name}" for run in runs for name in _tests(run)))


def setting_cell(values: Mapping[str, Any], key: str) -> Cell:
    """A setting that is null is told from one that the run does not have."""
    return Cell(None, "null") if values.get(key, MISSING) is None else plain_cell(values.get(key))


def plain_cell(value: object) -> Cell:
    if value is None:
        return Cell(None, MISSING)
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Cell(value, f"{value:.7g}" if isinstance(value, float) else str(value))
    text = printable(value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
    return Cell(text, text)


def measure_cell(value: float | None, number_format: str) -> Cell:
    return Cell(value, MISSING if value is None else format(value, number_format))


def _column(key: str, runs: Sequence[RunRecord], settings: Sequence[Settings]) -> Column:
    if key in MEASURES:
        heading, number_format = MEASURES["per" if key == "wer" and _are_phones(runs) else key]
        return Column(key, heading, [measure_cell(run.measure(key), number_format) for run in runs])
    if key == "wer_interval":
        return Column(key, "95% interval", [_interval_cell(run.wer_interval) for run in runs])
    if key == "difference_interval":
        return Column(key, "Its 95% interval", [_difference_cell(run) for run in runs])
    if key in ("p_value", "uncorrected_p_value"):
        return Column(
            key, "p" if key == "p_value" else "Uncorrected p", [_p_cell(run.measure(key)) for run in runs]
        )
    if key == "scored_on":
        return Column(key, "Speech", [plain_cell(_speech_of(run)) for run in runs])
    if key.startswith("tests.") and any(key[6:] in _tests(run) for run in runs):
        wers = (_tests(run).get(key[6:], {}).get("wer") for run in runs)
        return Column(key, f"Test WER % ({printable(key[6:])})", [measure_cell(wer, ".2f") for wer in wers])
    if key == "test_set":
        return Column(key, "Test set", [plain_cell(number) for number in number_test_sets(runs)])
    if key in ("run", "status", "problem"):
        field = "name" if key == "run" else key
        return Column(key, key.capitalize(), [plain_cell(getattr(run, field)) for run in runs])
    if any(key in values for values in settings):
        return Column(key, printable(key), [setting_cell(values, key) for values in settings])
    if any(key in run.metrics for run in runs) or not any(run.config or run.metrics for run in runs):
        return Column(key, printable(key), [plain_cell(run.metrics.get(key)) for run in runs])
    known = {
        "run",
        "status",
        "test_set",
        "wer_interval",
        *MEASURES,
        *(name for values in settings for name in values),
    }
    nearest = difflib.get_close_matches(key, known, cutoff=0)
    raise InputError(f'No run has a measure or a setting "{key}". The nearest are: {", ".join(nearest)}.')


def _interval_cell(interval: tuple[float, float] | None) -> Cell:
    return Cell(interval[0], f"{interval[0]:.1f}–{interval[1]:.1f}") if interval else plain_cell(None)


def _difference_cell(run: RunRecord) -> Cell:
    if interval := run.metrics.get("difference_interval"):
        return Cell(interval[0], f"{interval[0]:+.2f} to {interval[1]:+.2f}")
    return Cell(None, "baseline" if run.metrics.get("is_baseline") else MISSING)


def _p_cell(value: float | None) -> Cell:
    return Cell(value, "<0.001") if value is not None and value < 0.001 else measure_cell(value, ".3f")


def _speech_of(run: RunRecord) -> str | None:
    name = run.metrics.get("test_name")
    return f"{run.speech} ({name})" if run.speech and name else run.speech


def _tests(run: RunRecord) -> Mapping[str, Any]:
    tests = run.metrics.get("tests")
    return tests if isinstance(tests, Mapping) else {}


def _are_phones(runs: Sequence[RunRecord]) -> bool:
    return {"per" in run.metrics for run in runs if run.wer is not None} == {True}
