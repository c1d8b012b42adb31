"""Listing the cache, and pruning it."""

import math
from dataclasses import dataclass
from typing import Annotated

from rich import box
from rich.table import Table

from tiedstate.base.cache import Entry
from tiedstate.base.progress import show
from tiedstate.base.settings import at_least
from tiedstate.jobs.job import Job, Metrics


@dataclass(frozen=True, kw_only=True)
class TidyCache(Job):
    """With neither limit, nothing is removed."""

    older_than_days: Annotated[float, at_least(0)] = math.inf
    keep_gb: Annotated[float, at_least(0)] = math.inf

    def _run(self) -> Metrics:
        removed, kept = self.store.prune(self.older_than_days, 1e9 * self.keep_gb), self.store.entries()
        table = Table("kind", "key", "MB", "days unused", box=box.SIMPLE)
        for entry in kept:
            table.add_row(
                entry.path.parent.name, entry.path.name, f"{entry.size / 1e6:.1f}", f"{entry.days_unused:.1f}"
            )
        show(table)
        show(f"{self.store.folder} holds {_amount(kept)}.")
        if removed:
            show(f"Removed {_amount(removed)}.")
        return {}


def _amount(entries: list[Entry]) -> str:
    return f"{len(entries)} entries, {sum(entry.size for entry in entries) / 1e9:.2f} GB"
