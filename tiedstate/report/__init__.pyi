from .diff import differences
from .frontier import cheapest, pareto_front
from .page import ReportOptions, write_report
from .runs import RunRecord, find_runs
from .table import latex_table, markdown_table

__all__ = [
    "ReportOptions",
    "RunRecord",
    "cheapest",
    "differences",
    "find_runs",
    "latex_table",
    "markdown_table",
    "pareto_front",
    "write_report",
]
