"""The report's figures, as SVG. What belongs to run N has an id that ends in `-run-N`."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tiedstate.base.jit import Array
from tiedstate.report.escaping import printable
from tiedstate.report.frontier import Point, pareto_front, points
from tiedstate.report.runs import RunRecord

COSTS = {
    "gaussians_per_frame": "Gaussians per frame",
    "components_per_frame": "Distance components per frame",
    "real_time_factor": "Real-time factor",
    "weights": "Mixture weights",
}
CURVES = {"log_likelihoods": "Log-likelihood per frame", "gaussians": "Gaussians"}

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a51a3", "#8c6d31")
_OTHERS_COLOUR = "#8a919c"
_MARKERS = "osD^vPX"
_INK, _FAINT = "#1c2330", "#e6e8ec"
_LOG_AXIS_RATIO = 8
_LONGEST_LABEL = 26
_LABEL_SHARE_OF_AXES = 0.05
_STYLE: dict[Any, Any] = {
    "figure.figsize": (5.6, 3.7),
    "figure.constrained_layout.use": True,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "text.color": _INK,
    "text.parse_math": False,  # a "$" in a name is a dollar sign
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "tiedstate",
    "axes.edgecolor": _OTHERS_COLOUR,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.xmargin": 0.08,
    "axes.ymargin": 0.1,
    "grid.color": _FAINT,
    "xtick.major.size": 0,
    "xtick.minor.size": 0,
    "ytick.major.size": 0,
}


@dataclass(frozen=True)
class PlottedRun:
    number: int  # its row in the table, from 1
    record: RunRecord
    family: str  # runs of a family share a colour
    test_set: int  # runs on a test set share a marker and a front


def frontier_svg(runs: Sequence[PlottedRun], cost: str) -> str | None:
    """WER against one of `COSTS`, or None if no run has both."""
    shown = [(run, point) for run in runs for point in points([run.record], cost)]
    if not shown:
        return None
    colours = _family_colours(runs)
    test_sets = sorted({run.test_set for run, _ in shown})
    with _axes(COSTS[cost], _label("WER %", runs)) as axes:
        front = [
            point
            for test_set in test_sets
            for point in _draw_front(axes, [run for run, _ in shown if run.test_set == test_set], cost)
        ]
        for run, point in shown:
            axes.plot(
                point.cost,
                point.wer,
                marker=_marker(run.test_set),
                markersize=7,
                markeredgecolor="white",
                markeredgewidth=0.7,
                color=colours.get(run.family, _OTHERS_COLOUR),
                gid=f"{cost}-run-{run.number}",
            )
        _scale_cost_axis(axes, [point for _, point in shown])
        if axes.get_ylim()[0] < 0:
            axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
        _number_points(axes, front, {run.record.folder: run.number for run in runs})
        _add_legend(axes, [run for run, _ in shown], colours, test_sets if len(test_sets) > 1 else [])
        return _svg(axes)


def training_svg(runs: Sequence[PlottedRun], curve: str) -> str | None:
    """One of `CURVES` over the EM passes of all stages, or None if no run recorded it."""
    curves = [
        (run, [value for stage in run.record.stages for value in getattr(stage, curve)]) for run in runs
    ]
    shown = [(run, values) for run, values in curves if any(value is not None for value in values)]
    if not shown:
        return None
    colours = _family_colours(runs)
    with _axes(_label("EM pass", runs), CURVES[curve]) as axes:
        for run, values in shown:
            axes.plot(
                range(1, len(values) + 1),
                [math.nan if value is None else value for value in values],
                marker="." if len(values) == 1 else "",
                linewidth=1.3,
                color=colours.get(run.family, _OTHERS_COLOUR),
                gid=f"{curve}-run-{run.number}",
            )
        axes.margins(x=0.02)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        _add_legend(axes, [run for run, _ in shown], colours, [])
        return _svg(axes)


def _label(quantity: str, runs: Sequence[PlottedRun]) -> str:
    """A figure is often shown without its page, so it names synthetic speech itself."""
    synthetic = [run.record.synthetic for run in runs if run.record.metrics]
    if not any(synthetic):
        return quantity
    return f"{quantity} ({'' if all(synthetic) else 'partly '}synthetic speech)"


@contextmanager
def _axes(x_label: str, y_label: str) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # The viewer's fonts draw the text, so it does not matter what ours lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        axes = Figure().add_subplot(xlabel=x_label, ylabel=y_label)
        axes.yaxis.set_major_formatter(_tick_label)
        yield axes


def _draw_front(axes: Axes, runs: Sequence[PlottedRun], cost: str) -> list[Point]:
    """Draw steps through the front, with its runs' 95% intervals, and return it."""
    front = points(pareto_front([run.record for run in runs], cost), cost)
    costs, wers = [point.cost for point in front], [point.wer for point in front]
    axes.step(costs, wers, where="post", color=_INK, linewidth=1, gid=f"{cost}-front-{runs[0].test_set}")
    for point in front:
        if interval := point.run.wer_interval:
            axes.plot([point.cost] * 2, interval, color=_OTHERS_COLOUR, alpha=0.35, linewidth=1.2, zorder=1)
    return front


def _number_points(axes: Axes, front: Sequence[Point], numbers: dict[Path, int]) -> None:
    """Label the points from the most accurate up, passing over any that would touch an earlier label."""
    axes.autoscale_view()
    to_share_of_axes = axes.transData - axes.transAxes
    taken: list[Array] = []
    for point in reversed(front):
        place = (point.cost, point.wer)
        share = to_share_of_axes.transform(place)
        if all(abs(share - other).max() > _LABEL_SHARE_OF_AXES for other in taken):
            taken.append(share)
            label = str(numbers[point.run.folder])
            axes.annotate(label, place, (-4, -4), textcoords="offset points", ha="right", va="top", size=8)


def _scale_cost_axis(axes: Axes, shown: Sequence[Point]) -> None:
    least, most = min(point.cost for point in shown), max(point.cost for point in shown)
    if least > 0 and most / least > _LOG_AXIS_RATIO:
        axes.set_xscale("log")
        steps = (1, 2, 5) if most / least < _LOG_AXIS_RATIO**2 else (1, 3) if most / least < 1e4 else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_tick_label)


def _tick_label(value: float, _position: float) -> str:
    return f"{round(value, 9) + 0:,.9g}".replace("-", "−")


def _marker(test_set: int) -> str:
    return _MARKERS[test_set % len(_MARKERS)]


def _family_colours(runs: Sequence[PlottedRun]) -> dict[str, str]:
    return dict(zip(dict.fromkeys(run.family for run in runs if run.record.metrics), _COLOURS, strict=False))


def _add_legend(
    axes: Axes, runs: Sequence[PlottedRun], colours: dict[str, str], test_sets: Sequence[int]
) -> None:
    families = {run.family for run in runs}
    entries = [(_shortened(family), colour, "o") for family, colour in colours.items() if family in families]
    entries += [("others", _OTHERS_COLOUR, "o")] if families - colours.keys() else []
    entries += [(f"test set {number + 1}", _INK, _marker(number)) for number in test_sets[: len(_MARKERS)]]
    handles = [Line2D([], [], color=colour, marker=marker, linestyle="") for _, colour, marker in entries]
    labels = [label for label, _, _ in entries]
    axes.figure.legend(
        handles,
        labels,
        loc="outside upper right",
        ncols=4 if max(map(len, labels)) < _LONGEST_LABEL * 2 / 3 else 2,
        frameon=False,
        handletextpad=0,
        columnspacing=1,
    )


def _shortened(name: str) -> str:
    name = printable(name)
    return name if len(name) <= _LONGEST_LABEL else f"…{name[1 - _LONGEST_LABEL :]}"


def _svg(axes: Axes) -> str:
    figure = cast(Figure, axes.figure)
    text = io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    return text.getvalue()[text.getvalue().index("<svg") :]
