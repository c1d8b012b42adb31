"""A model's sizes, a triphone's states and the most useful questions, as tables for a terminal."""

from dataclasses import dataclass

import torch
from rich import box
from rich.table import Column, Table
from rich.text import Text

from tiedstate.base.errors import InputError
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.forest import Axis, Forest
from tiedstate.report.escaping import printable
from tiedstate.report.inspection.triphones import Triphone, answers, tied_state


@dataclass(frozen=True)
class UsefulQuestion:
    """`gain` is the log-likelihood from all its splits, and `share` is that over all questions' gain."""

    name: str
    splits: int
    gain: float
    share: float


def forest_of(model: AcousticModel) -> Forest:
    if model.tying.forest is None:
        raise InputError("this model's states were not tied by trees. Train one with tying=tree.")
    return model.tying.forest


def sizes_table(model: AcousticModel) -> Table:
    tying, sizes = model.tying, model.sizes()
    rows = {
        "phones, with silence and garbage": len(model.phones),
        "states per phone": tying.states_per_phone,
        "tied states": sizes["states"],
        "codebooks": sizes["codebooks"],
        "Gaussians": sizes["gaussians"],
        "weights": sizes["weights"],
        "feature dimensions": model.dims,
        **({"streams": len(model.streams)} if model.further_streams else {}),
        "training frames": round(float(model.occupancy.sum())),
        "frames of the median state": round(float(model.occupancy.median())),
        "frames of the smallest state": round(float(model.occupancy.min())),
    }
    if tying.forest:
        trees = tying.forest.trees
        rows["trees"] = len(trees.roots.unique())
        rows["leaves, before any merging"] = int(trees.is_leaf.sum())
        rows["questions asked"] = len(trees.asks[~trees.is_leaf].unique())
        rows["questions on the longest path"] = len(trees.levels())
    if tying.merges:
        rows["merges possible"] = len(tying.merges.distances)
        rows["merges made"] = tying.merges.made
    table = _table("Sizes", Column(), _figures(""))
    table.show_header = False
    for name, value in rows.items():
        table.add_row(name, f"{value:,}")
    return table


def triphone_table(model: AcousticModel, triphone: Triphone) -> Table:
    """Each state's tied state, with the questions that led there if the tying has trees."""
    left, phone, right = (model.phones[index] for index in (triphone.left, triphone.phone, triphone.right))
    columns = [_figures("state"), _figures("tied state"), _figures("frames")]
    if model.tying.forest:
        columns += [Column("question"), Column("answer"), _figures("gain"), Column("yes for")]
    table = _table(f"{left}-{phone}+{right}, {triphone.position.name.lower()} in its word", *columns)
    for state in range(model.hmm_topology.state_counts[triphone.phone]):
        tied = tied_state(model, triphone, state)
        head = [str(state), str(tied), f"{model.occupancy[tied]:,.0f}"]
        path = [
            [answer.question, "yes" if answer.yes else "no", f"{answer.gain:,.0f}", " ".join(answer.members)]
            for answer in answers(model, triphone, state)
        ]
        for cells in path or [[]]:
            table.add_row(*map(_text, head + cells))
            head = [""] * len(head)
        table.add_section()
    return table


def useful_questions(model: AcousticModel, state: int | None = None) -> list[UsefulQuestion]:
    """The questions asked, largest total gain first, in all trees or in those of one HMM state.

    In a global tree, a state's splits are those that no other state reaches.
    """
    forest = forest_of(model)
    trees, names = forest.trees, forest.trees.questions.names
    counted = ~trees.is_leaf
    if state is not None:
        states = range(model.tying.states_per_phone)
        in_tree = torch.stack([torch.isin(trees.tree_of(), trees.roots[:, root]) for root in states], dim=1)
        reached = in_tree & trees.regions()[:, Axis.STATE, : len(states)]
        counted &= reached[:, state] & (reached.sum(dim=1) == 1)
    splits = trees.asks[counted].bincount(minlength=len(names))
    gains = torch.zeros(len(names), dtype=torch.float64).index_add_(
        0, trees.asks[counted], forest.gains[counted].double()
    )
    shares = (gains / gains.sum()).nan_to_num()
    return [
        UsefulQuestion(
            names[question], int(splits[question]), float(gains[question]), float(shares[question])
        )
        for question in gains.argsort(descending=True, stable=True).tolist()
        if splits[question]
    ]


def questions_table(model: AcousticModel, count: int = 10) -> Table:
    """The `count` most useful questions, overall and then for each HMM state."""
    figures = (_figures(header) for header in ("splits", "gain", "share"))
    table = _table("The most useful questions", Column("states"), Column("question"), *figures)
    for state in (None, *range(model.tying.states_per_phone)):
        for rank, question in enumerate(useful_questions(model, state)[:count]):
            label = "" if rank else "all" if state is None else f"state {state}"
            table.add_row(
                label,
                _text(question.name),
                f"{question.splits:,}",
                f"{question.gain:,.0f}",
                f"{question.share:.1%}",
            )
        table.add_section()
    return table


def _table(title: str, *columns: Column) -> Table:
    for column in columns:
        column.overflow = "fold"  # and never cut with an ellipsis
    return Table(
        *columns, title=_text(title), title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title)
    )


def _figures(header: str) -> Column:
    return Column(header, justify="right", no_wrap=True)


def _text(text: str) -> Text:
    """Phones and questions are named by users, and must not be read as markup."""
    return Text(printable(text))
