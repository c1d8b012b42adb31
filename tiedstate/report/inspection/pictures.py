"""Pictures of a tree and of the merge curve. A path's suffix chooses PNG, SVG or PDF."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.forest import NONE, Axis, Forest
from tiedstate.report.escaping import printable
from tiedstate.report.inspection.tables import forest_of
from tiedstate.report.inspection.triphones import phone_index
from tiedstate.tying.dendrogram import knee_line

_SUFFIXES = (".png", ".svg", ".pdf")
_YES, _NO, _GREY = "#0072b2", "#d55e00", "#5b6472"
_STYLE: dict[Any, Any] = {
    "font.size": 8.5,
    "text.parse_math": False,  # a "$" in a phone's name is a dollar sign
    "text.usetex": False,
    "svg.fonttype": "none",
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_INCHES_PER_LEVEL, _INCHES_PER_LEAF = 1.45, 0.3
_DOTS_PER_INCH, _MAX_PIXELS = 120, 40e6


@dataclass(frozen=True)
class _Box:
    """A node as drawn: a column for each level, and a row for each leaf."""

    node: int
    level: int
    row: float
    children: tuple["_Box", ...]


def draw_tree(model: AcousticModel, phone: str, state: int, path: Path, *, depth: int | None = None) -> None:
    """The tree of one phone state, down to `depth` questions. Of a global tree, the part that it reaches."""
    forest, index = forest_of(model), phone_index(model, phone)
    if state not in range(model.tying.states_per_phone):
        raise InputError(f"there is no state {state}. Choose from 0 to {model.tying.states_per_phone - 1}.")
    boxes = _layout(forest, {Axis.PHONE: index, Axis.STATE: state}, depth)
    levels, rows = max(box.level for box in boxes) + 2, max(box.row for box in boxes) + 3
    with _picture(path, levels * _INCHES_PER_LEVEL, rows * _INCHES_PER_LEAF) as axes:
        axes.set(xlim=(-0.5, levels - 0.5), ylim=(rows - 2, -2), position=(0, 0, 1, 1))
        axes.set_axis_off()
        axes.text(-0.4, -1.3, printable(f"{model.phones[index]}, state {state}"), fontsize=12, weight="bold")
        for box in boxes:
            _draw_box(axes, forest, box)


def _layout(forest: Forest, known: dict[Axis, int], depth: int | None) -> list[_Box]:
    """Children before their parents. Questions that `known` answers are passed over."""
    trees, questions = forest.trees, forest.trees.questions
    asks, children = trees.asks.tolist(), trees.children.tolist()
    boxes: list[_Box] = []
    leaves = 0

    def place(node: int, level: int) -> _Box:
        nonlocal leaves
        while asks[node] != NONE and (axis := Axis(int(questions.axes[asks[node]]))) in known:
            node = children[node][0 if questions.members[asks[node], known[axis]] else 1]
        if asks[node] == NONE or level == depth:
            boxes.append(_Box(node, level, leaves, ()))
            leaves += 1
        else:
            yes, no = (place(child, level + 1) for child in children[node])
            boxes.append(_Box(node, level, (yes.row + no.row) / 2, (yes, no)))
        return boxes[-1]

    place(int(trees.roots[known[Axis.PHONE], known[Axis.STATE]]), 0)
    return boxes


def _draw_box(axes: Axes, forest: Forest, box: _Box) -> None:
    if not box.children:
        state = int(forest.states[box.node])
        label = f"{'…' if state == NONE else f'#{state}'}  {forest.occupancy[box.node]:,.0f} frames"
        axes.text(box.level - 0.2, box.row, label, va="center", color=_GREY)
        return
    name = printable(forest.trees.questions.names[forest.trees.asks[box.node]])
    frame = {"boxstyle": "round,pad=0.25", "facecolor": "#f3f5f8", "edgecolor": _GREY, "linewidth": 0.6}
    axes.text(box.level, box.row, f"{name}?", ha="center", va="center", bbox=frame, zorder=3)
    for child, answer, colour in zip(box.children, ("yes", "no"), (_YES, _NO), strict=True):
        end = child.level - (0 if child.children else 0.24)
        axes.plot([box.level, box.level, end], [box.row, child.row, child.row], color=colour, linewidth=0.9)
        behind = {"facecolor": "white", "edgecolor": "none", "pad": 1}
        axes.text(
            box.level + 0.42,
            child.row,
            answer,
            va="center",
            ha="center",
            color=colour,
            size=7,
            bbox=behind,
            zorder=2.5,
        )


def draw_merge_curve(model: AcousticModel, path: Path) -> None:
    """The distance of each merge of bottom-up clustering, with the knee and where merging stopped."""
    merges = model.tying.merges
    if merges is None:
        raise InputError("this model's states were not clustered bottom-up. Train one with tying=bottom_up.")
    curve = merges.distances
    if not len(curve):
        raise InputError("no two contexts of this model could merge, so there is no curve to draw.")
    with _picture(path, 6.4, 4.0) as axes:
        counts = range(1, len(curve) + 1)
        axes.plot(counts, curve.numpy(), color=_YES, label="distance between furthest members")
        axes.plot(
            counts, knee_line(curve).numpy(), "--", color=_GREY, linewidth=0.8, label="line between the ends"
        )
        axes.plot(
            merges.knee, float(curve[merges.knee - 1]), "o", color=_NO, label=f"knee, at {merges.knee:,}"
        )
        axes.axvline(
            merges.made, color=_GREY, linewidth=0.8, linestyle=":", label=f"{merges.made:,} merges made"
        )
        axes.set(xlabel="Merges", ylabel="Distance", ylim=(0, None), position=(0.1, 0.12, 0.87, 0.84))
        axes.legend(frameon=False, loc="upper left")


@contextmanager
def _picture(path: Path, width: float, height: float) -> Iterator[Axes]:
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"a picture's name must end in one of {', '.join(_SUFFIXES)}.", path)
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        figure = Figure(figsize=(width, height))
        yield figure.add_subplot()
        with atomic_path(path) as scratch:
            figure.savefig(scratch, dpi=min(_DOTS_PER_INCH, (_MAX_PIXELS / (width * height)) ** 0.5))
