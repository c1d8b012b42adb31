"""Sweeping the decoder's settings over several models, to see what each WER costs."""

import dataclasses
import itertools
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from tiedstate.base.errors import InputError
from tiedstate.base.plugins import described
from tiedstate.base.progress import show
from tiedstate.base.settings import at_least
from tiedstate.cli.api import overrides_of, run_command
from tiedstate.cli.overrides import flattened
from tiedstate.corpus.several import by_name, paths_of
from tiedstate.jobs.decode import TestData
from tiedstate.jobs.job import Job, Metrics
from tiedstate.report.frontier import cheapest, pareto_front
from tiedstate.report.page import ReportOptions, write_tables_and_page
from tiedstate.report.runs import find_runs
from tiedstate.report.table import front_table
from tiedstate.search.storage import settings_from, stored_settings

_DEFAULT_BEAMS, _DEFAULT_SELECTIONS = ("narrow", "medium", "wide"), ("all", "removal", "hard_removal")
_STEP = 0.86  # of the beams, from one point of a curve to the next
_FAR = 1.25  # a WER of this many times the lowest, and one point more, ends the curve
_FLAT = 0.01  # wider beams that save less than this share of the errors end it too


@dataclass(frozen=True, kw_only=True)
class Frontier(Job, ReportOptions):
    """Each run is decoded along its own curve, or with the `presets` that `beams` and `selections` name."""

    runs: Path | tuple[Path, ...]
    data: TestData
    out: Path
    beams: tuple[str, ...] | None = None
    selections: tuple[str, ...] | None = None
    presets: dict[str, Any] = field(default_factory=dict)
    search: dict[str, Any] = field(default_factory=dict)
    points: Annotated[int, at_least(1)] = 6
    max_wer: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if unknown := {*(self.beams or ()), *(self.selections or ())} - self.presets.keys():
            raise InputError(f"There is no preset {min(unknown)}. Choose from {', '.join(self.presets)}.")

    def _run(self) -> Metrics:
        models, baseline = self._models(), self.baseline
        for name, model in models.items():
            out = self.out / "runs" / name
            if self.beams is None and self.selections is None:
                self._follow_curve(model, out)
            else:
                for beam, selection in itertools.product(
                    self.beams or _DEFAULT_BEAMS, self.selections or _DEFAULT_SELECTIONS
                ):
                    self._decode(
                        model, out / f"{beam},{selection}", self.presets[beam] | self.presets[selection]
                    )
            if self.baseline and (self.baseline.resolve() == model.resolve() or self.baseline == Path(name)):
                baseline = out / _point(1.0) if (out / _point(1.0)).is_dir() else out
        self._answer(dataclasses.replace(self, baseline=baseline))
        return {}

    def _models(self) -> dict[str, Path]:
        """By the folder that each gets under `out`."""
        models: dict[str, Path] = {}
        for name, folder in by_name(paths_of(self.runs)).items():
            found = sorted(path.parent.relative_to(folder) for path in folder.rglob("run.json"))
            if not (found := [run for run in found if not any(part.startswith(".") for part in run.parts)]):
                raise InputError("holds no trained model. Give a run folder, or a folder of them.", folder)
            models |= {str(run if isinstance(self.runs, Path) else name / run): folder / run for run in found}
        return models

    def _follow_curve(self, model: Path, out: Path) -> None:
        """From the run's own settings: narrower until the WER is poor, and wider until it is flat."""
        own = settings_from(json.loads((model / "run.json").read_bytes())["search"]).changed(self.search)
        stored = stored_settings(own)
        wers: dict[int, float] = {}

        def decode(steps: int) -> None:
            factor = round(_STEP**-steps, 2)
            scaled = stored_settings(own.scaled(factor))
            changes = {key: value for key, value in scaled.items() if value != stored[key]}
            if (wer := self._decode(model, out / _point(factor), changes)["wer"]) is None:
                raise InputError("has no transcripts, so there is no WER to follow.", self.data.test)
            wers[steps] = wer

        for steps in (0, 1, -1)[: self.points]:
            decode(steps)
        while len(wers) < self.points:
            widest, narrowest = max(wers), min(wers)
            can_narrow = wers[narrowest] < _FAR * min(wers.values()) + 1
            can_widen = wers[widest] < (1 - _FLAT) * wers[widest - 1]
            if not (can_narrow or can_widen):
                break
            decode(narrowest - 1 if can_narrow and not (can_widen and -narrowest > widest) else widest + 1)

    def _decode(self, model: Path, out: Path, changes: dict[str, Any]) -> Metrics:
        show(f"Decoding into {out}")
        shared = [*overrides_of(self.shared_settings()), *overrides_of(vars(self.data), "data.")]
        given = {name: described(value) for name, value in self.search.items()} | changes
        search = overrides_of(dict(flattened(given)), "++search.")
        return run_command("decode", f"model={model}", f"out={out}", *shared, *search, reuse=True)

    def _answer(self, options: ReportOptions) -> None:
        _, *readings = write_tables_and_page(self.out / "runs", self.out, options)
        runs = find_runs(self.out / "runs")
        show("No other setting beats these in both WER and cost:")
        show(front_table(pareto_front(runs, self.cost), self.cost))
        for table in readings:
            show(table)
        if self.max_wer is not None:
            best = cheapest(runs, self.max_wer, self.cost)
            show(
                f"The cheapest within {self.max_wer:g}% WER is {best.name}."
                if best
                else f"None is within {self.max_wer:g}% WER."
            )
        show(f"The report is {self.out / 'index.html'}")


def _point(factor: float) -> str:
    return f"beams={factor:g}"
