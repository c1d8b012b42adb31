"""The Pareto front of a run's cost and its WER."""

import logging
import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.report.runs import GAUSSIANS_PLUS_SELECTION, RunRecord, by_test_set, caveats, listed_names

COSTS = (
    "gaussians_per_frame",
    GAUSSIANS_PLUS_SELECTION,
    "multiply_adds_per_frame",
    "components_per_frame",
    "real_time_factor",
    "weights",
)
DEFAULT_COST = COSTS[0]
_log = logging.getLogger(__name__)


class Point(NamedTuple):
    cost: float
    wer: float
    run: RunRecord


def points(runs: Iterable[RunRecord], cost: str) -> list[Point]:
    """The runs that have both a WER and the metric `cost`, cheapest first."""
    found = [
        Point(amount, run.wer, run)
        for run in runs
        if run.wer is not None and (amount := run.measure(cost)) is not None
    ]
    return sorted(found, key=lambda point: (point.cost, point.wer))


def pareto_front(runs: Iterable[RunRecord], cost: str = DEFAULT_COST) -> list[RunRecord]:
    """The runs that no other beats in both cost and WER, cheapest first. Of equal runs, the first is kept.

    Runs that were scored on different speech do not compete: each test set's front follows the last one's.
    """
    scored = [run for run in runs if run.wer is not None]
    lacking = [run for run in scored if run.measure(cost) is None]
    if scored and len(lacking) == len(scored) and not any(cost in run.metrics for run in scored):
        known = sorted(
            {key for run in scored for key in (*run.metrics, *COSTS) if run.measure(key) is not None}
        )
        raise InputError(f'No run measured "{cost}". Choose a cost among: {", ".join(known)}.')
    if lacking:
        _log.warning(
            "The front leaves out the runs that did not measure %s: %s.", cost, listed_names(lacking)
        )
    for caveat in caveats(scored):
        _log.warning("%s", caveat)
    front = []
    for group in by_test_set(scored).values():
        found = points(group, cost)
        front += [found[index].run for index in undominated([(point.cost, point.wer) for point in found])]
    return front


def undominated(pairs: Sequence[tuple[float, float]]) -> list[int]:
    """The indices of the (cost, WER) pairs on the Pareto front, cheapest first."""
    front, best = [], math.inf
    for index in sorted(range(len(pairs)), key=pairs.__getitem__):
        if pairs[index][1] < best:
            front.append(index)
            best = pairs[index][1]
    return front


def cheapest(runs: Iterable[RunRecord], wer_limit: float, cost: str = DEFAULT_COST) -> RunRecord | None:
    """The run of least cost whose WER, in percent, is at most `wer_limit`, if there is one."""
    return next(
        (point.run for point in points(pareto_front(runs, cost), cost) if point.wer <= wer_limit), None
    )
