"""In what runs differ: settings, versions, device and test speech."""

from collections.abc import Mapping, Sequence

from tiedstate.report.columns import Cell, Column, plain_cell, setting_cell
from tiedstate.report.escaping import printable
from tiedstate.report.runs import RunRecord, caveats, number_test_sets
from tiedstate.report.settings import all_differing_settings, flat_settings
from tiedstate.report.table import tuning_notes
from tiedstate.report.terminal import TerminalTable


def differences(runs: Sequence[RunRecord]) -> dict[str, list[str]]:
    """Whatever is not the same in all runs, with its value in every run."""
    settings = [flat_settings(run) for run in runs]
    versions = [found if isinstance(found := run.metrics.get("versions"), Mapping) else {} for run in runs]
    recorded = {"command": [plain_cell(run.metrics.get("command")) for run in runs]}
    for package in dict.fromkeys(package for packages in versions for package in packages):
        recorded[f"{package} version"] = [plain_cell(packages.get(package)) for packages in versions]
    recorded["test speech"] = list(map(_test_speech, runs, number_test_sets(runs)))
    rows = {key: [setting_cell(values, key) for values in settings] for key in all_differing_settings(runs)}
    # What a failed run or an earlier release did not record is not known to differ.
    rows |= {name: cells for name, cells in recorded.items() if len(set(cells) - {plain_cell(None)}) > 1}
    return {printable(name): [cell.text for cell in cells] for name, cells in rows.items()}


def diff_table(runs: Sequence[RunRecord]) -> TerminalTable:
    """A row for each difference, and a column for each run."""
    rows = differences(runs)
    notes = [*caveats(runs), *tuning_notes(runs, list(rows))]
    notes += [f"{printable(run.name)} has no readable config.yaml." for run in runs if not run.config]
    if not rows:
        return TerminalTable([], ["No setting, version, device or test speech differs.", *notes])
    columns = [Column("", "", [plain_cell(name) for name in rows])]
    for index, run in enumerate(runs):
        heading = printable(run.name) + ("" if run.status == "done" else f" ({run.status})")
        columns.append(Column(run.name, heading, [plain_cell(texts[index]) for texts in rows.values()]))
    return TerminalTable(columns, notes)


def _test_speech(run: RunRecord, number: int | None) -> Cell:
    return plain_cell(number and f"test set {number}, {run.measure('words') or 0:,.0f} words")
