"""A section's results on disk, and all of them as Markdown."""

import dataclasses
import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from benchmarks.rows import Row
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json

_FORMAT_VERSION = 1
_COSTS = {"cpu_seconds": "CPU s", "wall_seconds": "wall s", "peak_mb": "memory MB"}
_PREFACE = """# Benchmark results

Every system runs on one thread or as one job, unless a row says otherwise. A ratio (×) is a row's cost over
that of the first row of its step, measured in the same run. Memory is the peak resident size of the largest
single process. Wall times mean little where the load average shows that the machine was busy.
"""


@dataclass(frozen=True)
class Results:
    """One run of one section. `load` is the one-minute load average at its start and after each row."""

    title: str
    method: str
    started: str
    setting: Mapping[str, str]
    load: Sequence[float]
    rows: Sequence[Row] = ()
    finished: bool = False

    def save(self, path: Path) -> None:
        rows = [dataclasses.asdict(row) | {"ratios": self.ratios(row)} for row in self.rows]
        write_json(path, {"format_version": _FORMAT_VERSION, **dataclasses.asdict(self), "rows": rows})

    @classmethod
    def read(cls, path: Path) -> Self:
        fields = json.loads(path.read_bytes())
        if fields.pop("format_version", None) != _FORMAT_VERSION:
            raise InputError("is not in this version's format. Remove it, or run its section again.", path)
        rows = [{name: value for name, value in row.items() if name != "ratios"} for row in fields["rows"]]
        return cls(**fields | {"rows": [Row.from_json(row) for row in rows]})

    def ratios(self, row: Row) -> dict[str, float]:
        first = next(other for other in self.rows if other.step == row.step)
        if row is first or not (row.compared and row.cost and first.cost):
            return {}
        pairs = {name: (getattr(row.cost, name), getattr(first.cost, name)) for name in _COSTS}
        return {name: own / base for name, (own, base) in pairs.items() if own and base}

    def markdown(self, wers: Mapping[str, float]) -> str:
        """`wers` are those known for trained models."""
        steps = list(dict.fromkeys(row.step for row in self.rows))
        rows = sorted(self.rows, key=lambda row: (not row.compared, steps.index(row.step)))
        setting = "; ".join(f"{name}: {value}" for name, value in self.setting.items())
        load = f"load average {min(self.load):.1f} to {max(self.load):.1f}"
        parts = [
            f"## {self.title}",
            self.method,
            _table([self._cells(row, wers) for row in rows]),
            *(f"{row.system} failed: {row.error}" for row in rows if row.error),
            *([] if self.finished else ["This section did not finish."]),
            f"Run on {self.started}; {load}; {setting}.",
        ]
        return "\n\n".join(parts) + "\n"

    def _cells(self, row: Row, wers: Mapping[str, float]) -> dict[str, str]:
        name = row.system if row.status == "measured" else f"{row.system}: {row.status}"
        cells, ratios = {"step": row.step, "system": name}, self.ratios(row)
        for field, heading in _COSTS.items():
            cells[heading] = _text(getattr(row.cost, field, None))
            cells[f"{heading.split()[0]} ×"] = _text(ratios.get(field))
        wer = wers.get(row.model or "") if row.wer is None else row.wer
        cells["WER %"] = "" if wer is None else f"{wer:.2f}"
        return cells | {heading: _text(value) for heading, value in row.figures.items()}


def markdown(sections: Sequence[Results]) -> str:
    wers = {
        row.model: row.wer
        for section in sections
        for row in section.rows
        if row.model and row.wer is not None
    }
    return "\n".join([_PREFACE, *(section.markdown(wers) for section in sections)])


def _table(rows: Sequence[Mapping[str, str]]) -> str:
    """Without the columns that are empty."""
    headings = [
        name
        for name in dict.fromkeys(name for row in rows for name in row)
        if any(row.get(name) for row in rows)
    ]
    lines = [headings, ["---"] * len(headings), *([row.get(name, "") for name in headings] for row in rows)]
    return "\n".join(map(_line, lines))


def _line(cells: Iterable[str]) -> str:
    return "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"


def _text(value: float | str | None) -> str:
    """Whole numbers in full, and others to three figures at least."""
    if value is None or isinstance(value, str):
        return value or ""
    decimals = 0 if isinstance(value, int) or not value else max(0, 2 - math.floor(math.log10(abs(value))))
    return f"{value:,.{decimals}f}"
