"""Comparing finished runs."""

from dataclasses import dataclass, replace
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.progress import show
from tiedstate.jobs.job import Job, Metrics
from tiedstate.report.diff import diff_table
from tiedstate.report.page import ReportOptions, write_tables_and_page
from tiedstate.report.runs import find_runs


@dataclass(frozen=True, kw_only=True)
class Report(Job, ReportOptions):
    runs: Path
    out: Path

    def _run(self) -> Metrics:
        for table in write_tables_and_page(self.runs, self.out, self):
            show(table)
        show(f"The report is {self.out / 'index.html'}")
        return {}


@dataclass(frozen=True, kw_only=True)
class Diff(Job):
    """Says in which settings, versions, device and test speech runs differ. A sweep stands for its runs."""

    runs: tuple[Path, ...]

    def _run(self) -> Metrics:
        runs = []
        for folder in self.runs:
            if not (found := find_runs(folder)):
                raise InputError("holds no run. Give the `out` folder of a run or of a sweep.", folder)
            runs += found
        if len(runs) < 2:
            raise InputError("There must be two runs or more to compare, as in runs=[exp/a,exp/b].")
        if len({run.name for run in runs}) < len(runs):
            runs = [replace(run, name=str(run.folder)) for run in runs]
        show(diff_table(runs))
        return {}
