"""Reading the curves of WER against cost: each model's cost at one WER, and its WER at one cost."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.report.columns import MEASURES, MISSING, Cell, Column, plain_cell
from tiedstate.report.comparison import Comparison
from tiedstate.scoring.bootstrap import SIGNIFICANCE_LEVEL

_TAILS = (SIGNIFICANCE_LEVEL / 2, 1 - SIGNIFICANCE_LEVEL / 2)


class Curve(NamedTuple):
    """A model's settings, cheapest first. Between them, the WER is linear in the log of the cost.

    Attributes:
        wers: the lowest WER at each cost or under it, (points, 1 + resamples). The first column is measured.
    """

    log_costs: Array
    wers: Array

    def cost_at(self, wers: Array) -> Array:
        """The least that reaches each WER, or infinity. No less than the cheapest point's can be known."""
        reached, draws = self.wers <= wers + 1e-9, np.arange(len(wers))
        after = reached.argmax(axis=0)
        before = (after - 1).clip(min=0)
        high, low = self.wers[before, draws], self.wers[after, draws]
        share = ((high - wers) / (high - low).clip(min=1e-12)).clip(0, 1)
        logs = self.log_costs[before] + share * (self.log_costs[after] - self.log_costs[before])
        return np.where(reached.any(axis=0), np.exp(logs), math.inf)

    def wer_at(self, cost: float) -> Array:
        """NaN under the cheapest point's cost. Past the dearest, the WER stays."""
        weights = [
            np.interp(math.log(cost) + 1e-12, self.log_costs, one, left=math.nan)
            for one in np.eye(len(self.wers))
        ]
        wers: Array = np.array(weights) @ self.wers
        return wers


class Reading(NamedTuple):
    """Of one model beside the reference. The last four are (measured, low, high), with a 95% interval."""

    model: str
    is_bound: bool  # its cheapest setting is already under the WER, so it may cost less still
    is_past: bool  # its dearest setting is under the cost, so it may do better still
    cost: Array
    ratio: Array
    wer: Array
    difference: Array


class Readings(NamedTuple):
    """At `wer` and at `cost`, on one test set. The first model is the reference."""

    wer: float
    cost: float
    models: list[Reading]


def read_curves(
    comparison: Comparison, cost: str, at_wer: float | None = None, at_cost: float | None = None
) -> Iterator[Readings]:
    """For each test set that has two curves or more.

    By default the WER is the lowest that every model reaches, and the cost is midway through those that all
    have. A resample is read at the WER that the model of that limit has in it, since easy speakers lower
    every curve at once.
    """
    for systems, drawn in comparison.resampled.values():
        curves = {}
        for model in sorted(
            dict.fromkeys(one.model for one in systems), key=lambda name: name != comparison.baseline
        ):
            own = [
                (one.point(cost)[0], n)
                for n, one in enumerate(systems)
                if one.model == model and one.values(cost)
            ]
            if len({amount for amount, _ in own}) > 1 and min(own)[0] > 0:
                costs, places = map(list, zip(*sorted(own), strict=True))
                wers = np.column_stack([drawn.wers[places], drawn.drawn[places]])
                curves[model] = Curve(np.log(costs), np.minimum.accumulate(wers))
        if len(curves) < 2:
            continue
        reference, floors = (
            next(iter(curves.values())),
            np.array([curve.wers[-1] for curve in curves.values()]),
        )
        targets = floors.max(axis=0) if at_wer is None else at_wer + floors[0] - floors[0, 0]
        low, high = (
            pick(one.log_costs[end] for one in curves.values()) for pick, end in ((max, 0), (min, -1))
        )
        budget = at_cost or math.exp(max(low, (low + high) / 2))
        with np.errstate(invalid="ignore"):
            models = [
                Reading(
                    model,
                    bool(curve.wers[0, 0] < targets[0] - 1e-9),
                    bool(curve.log_costs[-1] < math.log(budget) - 1e-9),
                    _summary(curve.cost_at(targets)),
                    _summary(curve.cost_at(targets) / reference.cost_at(targets)),
                    _summary(curve.wer_at(budget)),
                    _summary(curve.wer_at(budget) - reference.wer_at(budget)),
                )
                for model, curve in curves.items()
            ]
        yield Readings(float(targets[0]), budget, models)


def reading_table(readings: Readings, labels: dict[str, str], cost: str) -> tuple[list[Column], list[str]]:
    """The columns, and the notes under them."""
    heading, form = MEASURES[cost]
    reference, models = readings.models[0], readings.models

    def column(key: str, title: str, text: Callable[[Reading], str], of_all: bool = True) -> Column:
        values = [float(getattr(one, key)[0]) for one in models]
        shown = [
            math.isfinite(value) and (of_all or one is not reference)
            for value, one in zip(values, models, strict=True)
        ]
        cells = [
            Cell(value, text(one)) if is_shown else Cell(None, MISSING)
            for value, one, is_shown in zip(values, models, shown, strict=True)
        ]
        return Column(key, title, cells)

    def with_interval(values: Array, number: str) -> str:
        return f"{values[0]:{number}} ({values[1]:{number}}, {values[2]:{number}})"

    def bound(is_bound: bool) -> str:
        return "≤ " * is_bound

    columns = [
        Column("system", "System", [plain_cell(labels[one.model]) for one in models]),
        column(
            "cost",
            f"Cost at {readings.wer:.1f}% WER",
            lambda one: f"{bound(one.is_bound)}{one.cost[0]:{form}}",
        ),
        column("ratio", "Ratio (95% interval)", lambda one: with_interval(one.ratio, ".2f"), False),
        column(
            "wer",
            f"WER % at cost {readings.cost:{form}}",
            lambda one: f"{bound(one.is_past)}{one.wer[0]:.1f}",
        ),
        column(
            "difference",
            "Difference (95% interval)",
            lambda one: with_interval(one.difference, "+.1f"),
            False,
        ),
    ]
    notes = [f"Cost: {heading}. Ratios and differences are to {labels[reference.model]}."]
    if any(one.is_bound or one.is_past for one in models):
        notes.append("With ≤, the curve ends before that point, and the figure is of its end.")
    return columns, notes


def _summary(values: Array) -> Array:
    drawn = values[1:][~np.isnan(values[1:])]
    bounds = np.quantile(drawn, _TAILS, method="nearest") if len(drawn) else [math.nan] * 2
    return np.array([values[0], *bounds])
