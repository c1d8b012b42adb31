"""The trade between what a run costs and how often it errs."""

import logging
import math
from collections.abc import Iterable
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.report.runs import RunRecord

DEFAULT_COST = "gaussians_per_frame"
_log = logging.getLogger(__name__)


class Point(NamedTuple):
    cost: float
    wer: float
    run: RunRecord


def points(runs: Iterable[RunRecord], cost: str) -> list[Point]:
    """The runs that have both a WER and the metric `cost`, cheapest first."""
    found = [
        Point(price, run.wer, run)
        for run in runs
        if run.wer is not None and (price := run.measure(cost)) is not None
    ]
    return sorted(found, key=lambda point: (point.cost, point.wer))


def pareto_front(runs: Iterable[RunRecord], cost: str = DEFAULT_COST) -> list[RunRecord]:
    """The runs that no other beats in both cost and WER, cheapest first. Of equal runs, the first is kept."""
    scored = [run for run in runs if run.wer is not None]
    if scored and not any(cost in run.metrics for run in scored):
        known = sorted({key for run in scored for key in run.metrics if run.measure(key) is not None})
        raise InputError(f'No run measured "{cost}". Choose a cost among: {", ".join(known)}.')
    if len({run.measure("words") for run in scored} - {None}) > 1:
        _log.warning("These runs scored different numbers of words, so their WERs may not be comparable.")
    front, best = [], math.inf
    for point in points(scored, cost):
        if point.wer < best:
            front.append(point.run)
            best = point.wer
    return front


def cheapest(runs: Iterable[RunRecord], wer_limit: float, cost: str = DEFAULT_COST) -> RunRecord | None:
    """The run of least cost whose WER, in percent, is at most `wer_limit`, if there is one."""
    return next(
        (point.run for point in points(pareto_front(runs, cost), cost) if point.wer <= wer_limit), None
    )
