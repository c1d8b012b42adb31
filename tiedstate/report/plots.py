"""The report's figures, as SVG and PDF. In an SVG, what belongs to run N has an id that ends in `-run-N`."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from tiedstate.base.files import atomic_path, remove, write_text
from tiedstate.report.columns import MEASURES
from tiedstate.report.comparison import Comparison
from tiedstate.report.escaping import printable
from tiedstate.report.frontier import undominated
from tiedstate.report.names import model_labels
from tiedstate.report.systems import Sweep, System
from tiedstate.report.terminal import wrap

CURVES = {"log_likelihoods": "Log-likelihood per frame", "gaussians": "Gaussians"}

_COLOURS = ("#1c2330", "#0072b2", "#d55e00", "#009e73", "#b0568b", "#b87d00", "#6a51a3", "#8c6d31")
_MARKERS = "os^DvPX"
_DASHES = ("-", (0, (5, 2)), (0, (1, 1.4)), (0, (6, 1.6, 1, 1.6)), (0, (2.5, 2.5)))
_MAX_STYLES, _MAX_PANELS = 14, 4
_INK, _GREY, _FAINT = "#1c2330", "#8a919c", "#e6e8ec"
_LOG_AXIS_RATIO = 8
_WIDTH_INCHES, _PANEL_INCHES, _LEGEND_LINE_INCHES = 4.75, 2.3, 0.19  # as wide as the article class's text
_LINE_LENGTH, _AXIS_LENGTH = 72, 32  # characters across a figure, and up a panel
_STYLE: dict[Any, Any] = {
    "figure.constrained_layout.use": True,
    "font.family": "sans-serif",
    "font.sans-serif": ["Helvetica", "Arial", "Liberation Sans", "DejaVu Sans"],
    "font.size": 9,
    "text.color": _INK,
    "text.parse_math": False,  # a "$" in a name is a dollar sign
    "text.usetex": False,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.fonttype": "none",
    "svg.hashsalt": "tiedstate",
    "axes.edgecolor": _GREY,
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


class _Style(NamedTuple):
    """Models differ in marker, fill and dashes as well as in colour, so a figure can be printed in grey."""

    name: str
    number: int

    @property
    def colour(self) -> str:
        return _COLOURS[self.number % len(_COLOURS)]

    def line(self, **changes: Any) -> dict[str, Any]:
        return {
            "color": self.colour,
            "marker": _MARKERS[self.number % len(_MARKERS)],
            "markerfacecolor": "white" if self.number % 2 else self.colour,
            "markersize": 5,
            "linestyle": _DASHES[self.number % len(_DASHES)],
            "linewidth": 1.2,
            "zorder": 3,
            **changes,
        }


def write_frontier(sweep: Sweep | Comparison, cost: str, stem: Path) -> str | None:
    """Draw WER against a measure into `stem`.svg and .pdf. Returns the SVG, or None if no run has both.

    Each test set has a panel, unless they are many.
    """
    comparison = _compared(sweep)
    sweep, styles = comparison.sweep, _styles(comparison)
    if not (shown := sweep.measured(cost)):
        _remove(stem)
        return None
    test_sets = list(dict.fromkeys(system.test_set for system in shown))
    panels = [[one for one in shown if one.test_set == number] for number in test_sets]
    panels = panels if len(panels) <= _MAX_PANELS else [shown]
    with _figure(len(panels)) as figure:
        for axes, systems in zip(figure.axes, panels, strict=True):
            by_model = defaultdict(list)
            for system in systems:
                by_model[system.model, system.test_set].append(system)
                _draw_system(axes, system, cost, styles[system.model], comparison.interval(system))
            for own in by_model.values():
                _join(axes, own, cost, styles[own[0].model], f"{cost}-model-{shown.index(own[0])}")
            axes.set_ylabel("\n".join(wrap(_label(_error_rate(systems), sweep), _AXIS_LENGTH)))
            if axes.get_ylim()[0] < 0:
                axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
        is_logarithmic = _scale_cost_axis(axes, [system.point(cost)[0] for system in shown])
        axes.set_xlabel(MEASURES[cost].heading + " (logarithmic scale)" * is_logarithmic)
        _add_legend(figure, [styles[system.model] for system in shown])
        return _save(figure, stem)


def caption(sweep: Sweep, cost: str) -> str:
    """What a reader needs beside the figure of `write_frontier`, which has no title of its own."""
    shown = sweep.measured(cost)
    return f"{_scoring_note(shown)}{_omission_note(sweep, shown)}. Bars are 95% intervals."


def write_training_curve(sweep: Sweep | Comparison, curve: str, stem: Path) -> str | None:
    """Like `write_frontier`, for one of `CURVES` over the EM passes of all stages."""
    comparison = _compared(sweep)
    sweep, styles = comparison.sweep, _styles(comparison)
    curves = [
        (system, row, [value for stage in run.stages for value in getattr(stage, curve)])
        for system in sweep.systems
        for row, run in system.runs.items()
    ]
    shown = [(system, row, values) for system, row, values in curves if set(values) - {None}]
    if not shown:
        _remove(stem)
        return None
    with _figure(1) as figure:
        [axes] = figure.axes
        axes.set(xlabel=_label("EM pass, over all stages", sweep), ylabel=CURVES[curve])
        for system, row, values in shown:
            axes.plot(
                range(1, len(values) + 1),
                [math.nan if value is None else value for value in values],
                markevery=max(len(values) // 6, 1),
                **styles[system.model].line(markersize=4),
                gid=f"{curve}-run-{row}",
            )
        axes.margins(x=0.02)
        axes.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
        _add_legend(figure, [styles[system.model] for system, _, _ in shown])
        return _save(figure, stem)


def _label(quantity: str, sweep: Sweep) -> str:
    """A figure is often shown without its page, so it names synthetic speech itself."""
    synthetic = [run.synthetic for system in sweep.systems for run in system.runs.values()]
    if not any(synthetic):
        return quantity
    return f"{quantity} ({'' if all(synthetic) else 'partly '}synthetic speech)"


def _error_rate(systems: Sequence[System]) -> str:
    first = next(iter(systems[0].runs.values()))
    name = "PER %" if "per" in first.metrics else "WER %"
    if len({system.test_set for system in systems}) > 1:
        return f"{name}, on different speech"
    on = first.metrics.get("test_name") if first.speech == "test" else None
    return f"{name} on {printable(str(on or f'{first.speech} speech'))}" if first.speech else name


def _compared(sweep: Sweep | Comparison) -> Comparison:
    return (
        sweep if isinstance(sweep, Comparison) else Comparison([], [], sweep, model_labels(sweep), {}, None)
    )


@contextmanager
def _figure(panels: int) -> Iterator[Figure]:
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        # In an SVG the viewer's fonts draw the text, so it does not matter what ours lack.
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        figure = Figure(figsize=(_WIDTH_INCHES, _PANEL_INCHES * (panels + 0.4)))
        for axes in figure.subplots(panels, sharex=True, squeeze=False).flat:
            axes.yaxis.set_major_formatter(_tick_label)
        yield figure


def _draw_system(
    axes: Axes, system: System, cost: str, style: _Style, interval: tuple[float, float] | None
) -> None:
    """A single run is a marker. Repeated seeds are dots around the marker of their mean."""
    marker, (mean_cost, mean_wer), first = (
        style.line(linestyle=""),
        system.point(cost),
        min(system.runs),
    )
    if interval:
        bar: dict[str, Any] = {
            "color": style.colour,
            "linewidth": 0.6,
            "markeredgewidth": 0.6,
            "markersize": 4,
        }
        axes.plot([mean_cost] * 2, interval, "_-", alpha=0.55, gid=f"{cost}-interval-{first}", **bar)
    if len(system.runs) > 1:
        axes.plot(mean_cost, mean_wer, gid=f"{cost}-mean-{first}", **marker)
        marker = style.line(linestyle="", markersize=2.5, alpha=0.6)
    for row, amount, wer in zip(system.runs, system.values(cost), system.values("wer"), strict=True):
        axes.plot(amount, wer, gid=f"{cost}-run-{row}", **marker)


def _join(axes: Axes, systems: Sequence[System], cost: str, style: _Style, gid: str) -> None:
    """A line joins the settings of one model that no other of its settings beats."""
    pairs = [system.point(cost) for system in systems]
    if len(best := [pairs[index] for index in undominated(pairs)]) > 1:
        axes.plot(*zip(*best, strict=True), gid=gid, **style.line(marker="", zorder=2))


def _scale_cost_axis(axes: Axes, costs: Sequence[float]) -> bool:
    """Returns whether it is logarithmic."""
    low, high = min(costs), max(costs)
    if is_logarithmic := low > 0 and high / low > _LOG_AXIS_RATIO:
        axes.set_xscale("log")
        steps = (1, 2, 5) if high / low < _LOG_AXIS_RATIO**2 else (1, 3) if high / low < 1e4 else (1,)
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=steps))
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    else:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(_tick_label)
    return is_logarithmic


def _tick_label(value: float, _position: float) -> str:
    return f"{round(value, 9) + 0:,.9g}".replace("-", "−")


def _styles(comparison: Comparison) -> dict[str, _Style]:
    """One for each model, or for each recipe if the models are too many to tell apart."""
    systems, labels = comparison.sweep.systems, comparison.labels
    names = {one.model: labels[one.model] if len(labels) <= _MAX_STYLES else one.recipe for one in systems}
    order = list(
        dict.fromkeys(sorted(names.values(), key=lambda name: name != names.get(comparison.baseline or "")))
    )
    return {model: _Style(name, order.index(name)) for model, name in names.items()}


def _scoring_note(systems: Sequence[System]) -> str:
    test_sets, words = len({system.test_set for system in systems}), systems[0].values("words")
    if test_sets > 1:
        note = f"Scored on {test_sets} different test sets"
    else:
        note = f"Scored on {words[0]:,.0f} words" if words else "Scored on one test set"
    if seeds := sorted({len(system.runs) for system in systems} - {1}):
        note += f"; markers are the means of {seeds[0]}{f' to {seeds[-1]}' if seeds[1:] else ''} seeds"
    return note


def _omission_note(sweep: Sweep, shown: Sequence[System]) -> str:
    scored = sum(len(system.runs) for system in sweep.systems if system.test_set)
    omitted = scored - sum(len(system.runs) for system in shown)
    return f"; {omitted} of {scored} runs left out for lack of this measure" if omitted else ""


def _add_legend(figure: Figure, styles: Sequence[_Style]) -> None:
    """Names wrap, and the figure grows to hold them."""
    styles = sorted(set(styles), key=lambda style: style.number)
    labels = [wrap(printable(style.name), _LINE_LENGTH - 8) for style in styles]
    columns = max(_LINE_LENGTH // (max(len(line) for lines in labels for line in lines) + 8), 1)
    rows = math.ceil(sum(map(len, labels)) / columns)
    figure.set_figheight(figure.get_figheight() + _LEGEND_LINE_INCHES * rows)
    figure.legend(
        [Line2D([], [], **style.line()) for style in styles],
        ["\n".join(lines) for lines in labels],
        loc="outside lower center",
        ncols=math.ceil(len(labels) / math.ceil(len(labels) / columns)),
        frameon=False,
        handlelength=3.2,
        columnspacing=1.2,
    )


def _save(figure: Figure, stem: Path) -> str:
    text = io.StringIO()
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
