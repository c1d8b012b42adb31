"""Sweeping the decoder's settings over several models, to see what each WER costs."""

import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tiedstate.base.errors import InputError
from tiedstate.base.progress import show
from tiedstate.cli.api import overrides_of, run_command
from tiedstate.cli.overrides import flattened
from tiedstate.jobs.decode import TestData
from tiedstate.jobs.job import Job, Metrics
from tiedstate.report.frontier import COSTS, DEFAULT_COST, cheapest, pareto_front
from tiedstate.report.page import write_report
from tiedstate.report.runs import find_runs
from tiedstate.report.table import front_table


@dataclass(frozen=True, kw_only=True)
class Frontier(Job):
    """Every run is decoded with each of `beams` and each of `selections`, which name `presets`."""

    runs: Path
    data: TestData
    out: Path
    beams: tuple[str, ...]
    selections: tuple[str, ...]
    presets: dict[str, Any]
    cost: str = DEFAULT_COST
    max_wer: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.cost not in COSTS:
            raise InputError(f"cost={self.cost} is not measured. Choose from {', '.join(COSTS)}.")
        if unknown := {*self.beams, *self.selections} - self.presets.keys():
            raise InputError(f"There is no preset {min(unknown)}. Choose from {', '.join(self.presets)}.")

    def _run(self) -> Metrics:
        found = sorted(path.parent.relative_to(self.runs) for path in self.runs.rglob("run.json"))
        models = [self.runs / run for run in found if not any(part.startswith(".") for part in run.parts)]
        if not models:
            raise InputError("holds no trained model. Give a run folder, or a folder of them.", self.runs)
        shared = [*overrides_of(self.shared_settings()), *overrides_of(vars(self.data), "data.")]
        jobs = list(itertools.product(models, self.beams, self.selections))
        for number, (model, beam, selection) in enumerate(jobs, start=1):
            out = self.out / "runs" / model.relative_to(self.runs) / f"{beam},{selection}"
            show(f"[{number}/{len(jobs)}] Decoding into {out}")
            search = overrides_of(dict(flattened(self.presets[beam] | self.presets[selection])), "++search.")
            run_command("decode", f"model={model}", f"out={out}", *shared, *search, reuse=True)
        self._answer()
        return {}

    def _answer(self) -> None:
        page, runs = write_report(self.out / "runs", self.out), find_runs(self.out / "runs")
        show("No other setting beats these in both WER and cost:")
        show(front_table(pareto_front(runs, self.cost), self.cost))
        if self.max_wer is not None:
            best = cheapest(runs, self.max_wer, self.cost)
            show(
                f"The cheapest within {self.max_wer:g}% WER is {best.name}."
                if best
                else f"None is within {self.max_wer:g}% WER."
            )
        show(f"The report is {page}")
