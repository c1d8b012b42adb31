"""Systems as the rows of a table: with their seeds pooled, and each tested against a baseline."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from statistics import fmean
from typing import Any, Self

from tiedstate.base.errors import InputError
from tiedstate.report.columns import MEASURES
from tiedstate.report.names import Names, model_labels, system_label
from tiedstate.report.runs import RunRecord, find_runs
from tiedstate.report.systems import Sweep, System
from tiedstate.scoring.pooling import Resampled, holm


@dataclass(frozen=True)
class Comparison:
    """What a report says of some runs.

    Attributes:
        runs: each has its system's difference from the baseline among its metrics.
        rows: one for each system under its name, with the means over its seeds. Then the runs that failed.
        labels: by `System.model`.
        resampled: by test set, the systems that have transcripts and their resampled WERs.
        baseline: its `System.model`.
    """

    runs: list[RunRecord]
    rows: list[RunRecord]
    sweep: Sweep
    labels: dict[str, str]
    resampled: dict[int, tuple[list[System], Resampled]]
    baseline: str | None

    @classmethod
    def of(cls, runs: Sequence[RunRecord], baseline: Path | None = None, names: Names | None = None) -> Self:
        """`baseline` is a run's folder or name. One that is not among `runs` is added."""
        runs, own = _with_baseline(list(runs), baseline) if baseline else (list(runs), [])
        sweep = Sweep.of(runs)
        labels, resampled = model_labels(sweep, names), _resampled(sweep)
        extra: dict[int, dict[str, Any]] = {id(system): {} for system in sweep.systems}
        references = [system for system in sweep.systems if any(row in own for row in system.runs)]
        for systems, drawn in resampled.values():
            for place, system in enumerate(systems):
                extra[id(system)] |= (
                    {"wer_interval": list(drawn.interval(place))} if len(system.runs) > 1 else {}
                )
            if (base := next((n for n, one in enumerate(systems) if one in references), None)) is None:
                continue
            others = {place: drawn.difference(place, base) for place in range(len(systems)) if place != base}
            corrected = holm([found.p_value for found in others.values()])
            extra[id(systems[base])]["is_baseline"] = True
            for (place, found), p_value in zip(others.items(), corrected, strict=True):
                extra[id(systems[place])] |= {
                    "difference": found.difference,
                    "difference_interval": list(found.interval),
                    "p_value": p_value,
                    "uncorrected_p_value": found.p_value,
                }
        if baseline and not any("is_baseline" in own for own in extra.values()):
            raise InputError("has no scored transcripts, so nothing can be compared with it.", baseline)
        rows = []
        for system in sorted(sweep.systems, key=lambda system: system.test_set or 0):
            added, name = extra[id(system)], system_label(system, sweep, labels)
            rows.append(_pooled(system, name, added))
            for row, run in system.runs.items():
                runs[row - 1] = dataclasses.replace(run, metrics={**added, **run.metrics, "system": name})
        rows += [run for run in runs if run.status != "done"]
        return cls(runs, rows, sweep, labels, resampled, references[0].model if references else None)

    def interval(self, system: System) -> tuple[float, float] | None:
        """Of the system's WER."""
        first, *others = system.runs.values()
        systems, drawn = self.resampled.get(system.test_set or 0, ([], None))
        if others and drawn and system in systems:
            return drawn.interval(systems.index(system))
        return None if others else first.wer_interval


def _with_baseline(runs: list[RunRecord], baseline: Path) -> tuple[list[RunRecord], list[int]]:
    """The runs, and the rows of the baseline and of what lies below it: its test sets, or its seeds."""
    named = [run.folder for run in runs if run.name == baseline.as_posix()]
    if not (folder := named[0] if named else baseline).is_dir():
        raise InputError("is no run. Give the baseline's folder, or its name in the table.", baseline)
    known = {run.folder.resolve() for run in runs}
    outside = [run for run in find_runs(folder) if run.folder.resolve() not in known]
    runs = runs + [dataclasses.replace(run, name=str(run.folder)) for run in outside]
    inside = (run.folder.resolve().is_relative_to(folder.resolve()) for run in runs)
    return runs, [row for row, is_inside in enumerate(inside, start=1) if is_inside]


def _resampled(sweep: Sweep) -> dict[int, tuple[list[System], Resampled]]:
    groups: dict[int, list[System]] = {}
    for system in sweep.systems:
        if system.test_set and all(run.results for run in system.runs.values()):
            groups.setdefault(system.test_set, []).append(system)
    return {
        number: (systems, Resampled.of([[run.results for run in one.runs.values()] for one in systems]))
        for number, systems in groups.items()
    }


def _pooled(system: System, name: str, added: dict[str, Any]) -> RunRecord:
    first, *others = system.runs.values()
    means = {key: fmean(values) for key in MEASURES if others and (values := system.values(key))}
    seeds = {"seeds": len(system.runs), "wer_interval": None} if others else {}
    return dataclasses.replace(first, name=name, metrics={**first.metrics, **means, **seeds, **added})
