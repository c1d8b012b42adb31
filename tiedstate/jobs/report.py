"""Comparing finished runs."""

from dataclasses import dataclass
from pathlib import Path

from tiedstate.base.progress import show
from tiedstate.jobs.job import Job, Metrics
from tiedstate.report.page import write_report
from tiedstate.report.runs import find_runs
from tiedstate.report.table import terminal_table


@dataclass(frozen=True, kw_only=True)
class Report(Job):
    runs: Path
    out: Path

    def _run(self) -> Metrics:
        page = write_report(self.runs, self.out)
        show(terminal_table(find_runs(self.runs)))
        show(f"The report is {page}")
        return {}
