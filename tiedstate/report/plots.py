"""The report's figures, as SVG and PDF. In an SVG, what belongs to run N has an id that ends in `-run-N`."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tiedstate.base.files import atomic_path, remove, write_text
from tiedstate.base.jit import Array
from tiedstate.report.columns import MEASURES
from tiedstate.report.escaping import printable
from tiedstate.report.frontier import undominated
from tiedstate.report.systems import Sweep, System
from tiedstate.report.terminal import wrap

CURVES = {"log_likelihoods": "Log-likelihood per frame", "gaussians": "Gaussians"}

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a51a3", "#8c6d31")
_OTHERS_COLOUR = "#8a919c"
_MARKERS = "osD^vPX"
_INK, _MUTED, _FAINT = "#1c2330", "#626b7a", "#e6e8ec"
_LOG_AXIS_RATIO = 8
_LINE_LENGTH = 76  # characters across a figure
_LEGEND_LINE_INCHES = 0.19
_SETTINGS_IN_TITLE = 3
_ROWS_IN_LABEL = 3
_LABEL_FRACTION_OF_AXES = 0.05
_STYLE: dict[Any, Any] = {
    "figure.figsize": (5.6, 3.9),
    "figure.constrained_layout.use": True,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9.5,
    "text.color": _INK,
    "text.parse_math": False,  # a "$" in a name is a dollar sign
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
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


def write_frontier(sweep: Sweep, cost: str, stem: Path) -> str | None:
    """Draw WER against a measure into `stem`.svg and .pdf. Returns the SVG, or None if no run has both."""
    shown = sweep.measured(cost)
    if not shown:
        _remove(stem)
        return None
    colours = _colours(sweep)
    with _axes(MEASURES[cost].heading, _label("WER %", sweep)) as axes:
        fronts = sweep.fronts(cost)
        for front in fronts:
            _draw_front(axes, front, cost)
        by_model = defaultdict(list)
        for system in shown:
            by_model[system.model, system.test_set].append(system)
            _draw_system(axes, system, cost, _colour(system, colours))
        for number, systems in enumerate(by_model.values()):
            _join(axes, systems, cost, _colour(systems[0], colours), f"{cost}-model-{number}")
        _scale_cost_axis(axes, [system.point(cost)[0] for system in shown])
        if axes.get_ylim()[0] < 0:
            axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
        _number_points(axes, [system for front in fronts for system in front], cost)
        _add_title(axes, "WER", sweep, _scoring_note(shown) + _omission_note(sweep, shown))
        test_sets = sorted({system.test_set or 1 for system in shown})
        _add_legend(axes, shown, colours, test_sets if len(test_sets) > 1 else [])
        return _save(axes, stem)


def write_training_curve(sweep: Sweep, curve: str, stem: Path) -> str | None:
    """Like `write_frontier`, for one of `CURVES` over the EM passes of all stages."""
    curves = [
        (system, row, [value for stage in run.stages for value in getattr(stage, curve)])
        for system in sweep.systems
        for row, run in system.runs.items()
    ]
    shown = [(system, row, values) for system, row, values in curves if set(values) - {None}]
    if not shown:
        _remove(stem)
        return None
    colours = _colours(sweep)
    with _axes(_label("EM pass", sweep), CURVES[curve]) as axes:
        for system, row, values in shown:
            axes.plot(
                range(1, len(values) + 1),
                [math.nan if value is None else value for value in values],
                marker="." if len(values) == 1 else "",
                linewidth=1.3,
                color=_colour(system, colours),
                gid=f"{curve}-run-{row}",
            )
        axes.margins(x=0.02)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        _add_title(axes, "Training", sweep, "The passes of every stage, end to end")
        _add_legend(axes, [system for system, _, _ in shown], colours, [])
        return _save(axes, stem)


def _label(quantity: str, sweep: Sweep) -> str:
    """A figure is often shown without its page, so it names synthetic speech itself."""
    synthetic = [run.synthetic for system in sweep.systems for run in system.runs.values()]
    if not any(synthetic):
        return quantity
    return f"{quantity} ({'' if all(synthetic) else 'partly '}synthetic speech)"


@contextmanager
def _axes(x_label: str, y_label: str) -> Iterator[Axes]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # In an SVG the viewer's fonts draw the text, so it does not matter what ours lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        axes = Figure().add_subplot(xlabel=x_label, ylabel=y_label)
        axes.yaxis.set_major_formatter(_tick_label)
        yield axes


def _draw_front(axes: Axes, front: Sequence[System], cost: str) -> None:
    """Draw steps through the front, with the 95% intervals of its single runs."""
    costs, wers = zip(*(system.point(cost) for system in front), strict=True)
    style: dict[str, Any] = {"color": _OTHERS_COLOUR, "zorder": 1}
    axes.step(costs, wers, ":", where="post", linewidth=1.1, gid=f"{cost}-front-{front[0].test_set}", **style)
    for system, amount in zip(front, costs, strict=True):
        run, *repeats = system.runs.values()
        if run.wer_interval and not repeats:
            axes.plot([amount] * 2, run.wer_interval, alpha=0.35, linewidth=1.2, **style)


def _draw_system(axes: Axes, system: System, cost: str, colour: str) -> None:
    """A single run is a marker. Repeated seeds are dots, on a bar through the marker of their mean."""
    marker: dict[str, Any] = {"marker": _marker(system.test_set or 1), "markersize": 7, "zorder": 3}
    marker |= {"color": colour, "markeredgecolor": "white", "markeredgewidth": 0.7}
    if len(system.runs) > 1:
        mean_cost, mean_wer = system.point(cost)
        wers, first = system.values("wer"), min(system.runs)
        bar = ([mean_cost] * 2, [min(wers), max(wers)])
        axes.plot(*bar, "_-", color=colour, linewidth=1.1, markersize=7, gid=f"{cost}-range-{first}")
        axes.plot(mean_cost, mean_wer, gid=f"{cost}-mean-{first}", **marker)
        marker |= {"markersize": 3, "markeredgewidth": 0, "alpha": 0.6}
    for row, amount, wer in zip(system.runs, system.values(cost), system.values("wer"), strict=True):
        axes.plot(amount, wer, gid=f"{cost}-run-{row}", **marker)


def _join(axes: Axes, systems: Sequence[System], cost: str, colour: str, gid: str) -> None:
    """A line joins one model's settings. It is strong through the best, since it may zigzag through all."""
    if len(systems) > 1:
        pairs = sorted(system.point(cost) for system in systems)
        best = [pairs[index] for index in undominated(pairs)]
        axes.plot(*zip(*pairs, strict=True), color=colour, linewidth=0.8, alpha=0.3, gid=gid)
        axes.plot(*zip(*best, strict=True), color=colour, linewidth=1.4)


def _number_points(axes: Axes, front: Sequence[System], cost: str) -> None:
    """Label the points from the most accurate up, passing over any that would touch an earlier label."""
    axes.autoscale_view()
    to_fraction_of_axes = axes.transData - axes.transAxes
    taken: list[Array] = []
    for system in reversed(front):
        place = system.point(cost)
        fraction = to_fraction_of_axes.transform(place)
        if all(abs(fraction - other).max() > _LABEL_FRACTION_OF_AXES for other in taken):
            taken.append(fraction)
            rows = [str(row) for row in system.runs]
            label = ", ".join(rows if len(rows) <= _ROWS_IN_LABEL else [rows[0], "…"])
            reaches_axis = fraction[0] < _LABEL_FRACTION_OF_AXES * len(rows)
            offset, side = ((7, -5), "left") if reaches_axis else ((-7, -5), "right")
            axes.annotate(label, place, offset, textcoords="offset points", ha=side, va="top", size=8)


def _scale_cost_axis(axes: Axes, costs: Sequence[float]) -> None:
    low, high = min(costs), max(costs)
    if low > 0 and high / low > _LOG_AXIS_RATIO:
        axes.set_xscale("log")
        steps = (1, 2, 5) if high / low < _LOG_AXIS_RATIO**2 else (1, 3) if high / low < 1e4 else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_tick_label)


def _tick_label(value: float, _position: float) -> str:
    return f"{round(value, 9) + 0:,.9g}".replace("-", "−")


def _marker(test_set: int) -> str:
    return _MARKERS[(test_set - 1) % len(_MARKERS)]


def _colours(sweep: Sweep) -> dict[str, str]:
    """A colour for each model, or for each recipe if there are too few colours for that."""
    names = dict.fromkeys(system.model for system in sweep.systems)
    if len(names) > len(_COLOURS):
        names = dict.fromkeys(system.recipe for system in sweep.systems)
    return dict(zip(names, _COLOURS, strict=False))


def _colour(system: System, colours: dict[str, str]) -> str:
    return colours.get(system.model) or colours.get(system.recipe, _OTHERS_COLOUR)


def _scoring_note(systems: Sequence[System]) -> str:
    test_sets, words = len({system.test_set for system in systems}), systems[0].values("words")
    if test_sets > 1:
        note = f"Scored on {test_sets} different test sets: compare only like markers"
    else:
        note = f"Scored on {words[0]:,.0f} words" if words else "Scored on one test set"
    if seeds := sorted({len(system.runs) for system in systems} - {1}):
        note += f"; mean and range of {seeds[0]}{f' to {seeds[-1]}' if seeds[1:] else ''} seeds"
    return note


def _omission_note(sweep: Sweep, shown: Sequence[System]) -> str:
    scored = sum(len(system.runs) for system in sweep.systems if system.test_set)
    omitted = scored - sum(len(system.runs) for system in shown)
    return f"; {omitted} of {scored} runs left out for lack of this measure" if omitted else ""


def _add_title(axes: Axes, subject: str, sweep: Sweep, note: str) -> None:
    names = sweep.compared
    if len(names) > _SETTINGS_IN_TITLE + 1:
        names = [*names[:_SETTINGS_IN_TITLE], f"{len(names) - _SETTINGS_IN_TITLE} more settings"]
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    title = wrap(printable(f"{subject} by {listed}" if names else subject), _LINE_LENGTH * 3 // 4)
    axes.figure.suptitle("\n".join(title), x=0.015, ha="left", size=11, weight="bold")
    axes.set_title("\n".join(wrap(note, _LINE_LENGTH)), loc="left", size=8.5, color=_MUTED)


def _add_legend(
    axes: Axes, systems: Sequence[System], colours: dict[str, str], test_sets: Sequence[int]
) -> None:
    """Names wrap, and the figure grows to hold them."""
    used = {_colour(system, colours) for system in systems}
    entries = [(name, colour, "o") for name, colour in colours.items() if colour in used]
    entries += [("others", _OTHERS_COLOUR, "o")] if _OTHERS_COLOUR in used else []
    entries += [(f"test set {number}", _INK, _marker(number)) for number in test_sets[: len(_MARKERS)]]
    handles = [Line2D([], [], color=colour, marker=marker, linestyle="") for _, colour, marker in entries]
    labels = [wrap(printable(name), _LINE_LENGTH - 6) for name, _, _ in entries]
    columns = max(_LINE_LENGTH // (max(len(line) for lines in labels for line in lines) + 5), 1)
    figure = cast(Figure, axes.figure)
    rows = math.ceil(sum(map(len, labels)) / columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE_INCHES * rows)
    figure.legend(
        handles,
        ["\n".join(lines) for lines in labels],
        loc="outside lower center",
        ncols=columns,
        fontsize=8.5,
        frameon=False,
        handletextpad=0,
        columnspacing=1,
    )


def _save(axes: Axes, stem: Path) -> str:
    figure, text = cast(Figure, axes.figure), io.StringIO()
    figure.savefig(text, format="svg", metadata=dict.fromkeys(["Creator", "Date", "Format", "Type"]))
    svg = text.getvalue()[text.getvalue().index("<svg") :]
    write_text(stem.with_suffix(".svg"), svg)
    figure.set_layout_engine(None)  # laying it out is most of the work, and is done
    with atomic_path(stem.with_suffix(".pdf")) as scratch:
        figure.savefig(scratch, metadata={"CreationDate": None})
    return svg


def _remove(stem: Path) -> None:
    """An earlier report's figure would show other runs."""
    for suffix in (".svg", ".pdf"):
        remove(stem.with_suffix(suffix))
