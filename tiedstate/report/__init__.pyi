from .diff import differences
from .frontier import cheapest, pareto_front
from .runs import RunRecord, find_runs
from .table import latex_table, markdown_table

__all__ = [
    "RunRecord",
    "cheapest",
    "differences",
    "find_runs",
    "latex_table",
    "markdown_table",
    "pareto_front",
]
