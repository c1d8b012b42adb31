"""The questions that trees may ask."""

from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import scipy
import torch

from tiedstate.base.errors import InputError
from tiedstate.model.forest import Axis, Questions
from tiedstate.model.tying import Position
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.arpabet import arpabet_classes, is_arpabet
from tiedstate.tying.question_files import match_phones, read_questions
from tiedstate.tying.statistics import MIN_DATA, ContextStats

BuiltInQuestions = Literal["auto", "arpabet", "clustered", "both"]

_PHONE_PREFIXES = {Axis.PHONE: "C", Axis.LEFT: "L", Axis.RIGHT: "R"}
_POSITION_CLASSES = {
    "WordInitial": {Position.FIRST, Position.ALONE},
    "WordFinal": {Position.LAST, Position.ALONE},
    "WordInternal": {Position.INSIDE},
    "WholeWord": {Position.ALONE},
}


class _Question(NamedTuple):
    name: str
    axis: Axis
    members: frozenset[int]


def build_questions(
    source: BuiltInQuestions | Path, stats: ContextStats, axes: Collection[Axis]
) -> Questions:
    """The questions of `source` about `axes`, without repeats, on the host."""
    listed = [*_phone_questions(source, stats), *_fixed_questions(stats)]
    distinct: dict[tuple[Axis, frozenset[int]], str] = {}
    for name, axis, values in sorted(listed, key=lambda question: question.axis):
        if axis in axes and 0 < len(values) < stats.table_shape[axis]:
            while name in distinct.values():
                name += "_"
            distinct.setdefault((axis, values), name)
    width = max(stats.table_shape)
    members = np.array([[value in values for value in range(width)] for _, values in distinct])
    return Questions(
        names=tuple(distinct.values()),
        axes=torch.tensor([axis for axis, _ in distinct]),
        members=torch.from_numpy(members),
    )


def clustered_classes(stats: ContextStats) -> dict[str, frozenset[int]]:
    """Classes of phones that sound alike as a whole, at their start or at their end.

    Each of the three is a hierarchy by Ward's method, over means in units of the average deviation.
    """
    pooled = stats.totals.pooled(stats.phone_states_of(stats.contexts), stats.num_phone_states)
    by_phone = GaussianStats(pooled.values.cpu().view(len(stats.phones), stats.states_per_phone, -1))
    # A phone with fewer states repeats its last.
    states = (torch.arange(stats.states_per_phone) * (by_phone.occupancy >= MIN_DATA)).cummax(dim=1).values
    by_phone = GaussianStats(by_phone.values.take_along_dim(states[:, :, None], dim=1))
    seen = (by_phone.occupancy >= MIN_DATA).all(dim=1).nonzero()[:, 0]
    if len(seen) < 2:
        return {}
    means, variances = by_phone[seen].fit(stats.variance_floor.cpu())
    points = means / variances.mean(dim=(0, 1)).sqrt()
    found: list[frozenset[int]] = []
    for view in (points.flatten(1), points[:, 0], points[:, -1]):
        clusters = [frozenset({phone}) for phone in seen.tolist()]
        for first, second in scipy.cluster.hierarchy.linkage(view.numpy(), method="ward")[:, :2].astype(int):
            clusters.append(clusters[first] | clusters[second])
        found += clusters[len(seen) :]
    broadest_first = sorted(dict.fromkeys(found), key=len, reverse=True)
    return {f"Cluster{number}": members for number, members in enumerate(broadest_first, start=1)}


def _phone_questions(source: BuiltInQuestions | Path, stats: ContextStats) -> Iterator[_Question]:
    if isinstance(source, Path):
        written = read_questions(source)
        if all(question.axis is Axis.PHONE for question in written):
            raise InputError('no question is about the left or right phone. Add some, as in "M-*".', source)
        for question, members in zip(written, match_phones(written, stats.phones, source), strict=True):
            if question.axis is None:
                yield from _of_every_side(question.name, members)
            else:
                yield _Question(question.name, question.axis, members)
        return

    arpabet = is_arpabet(stats.phones)
    if source in ("arpabet", "both") and not arpabet:
        raise InputError(
            f"tying.questions={source} needs ARPAbet phones, and the lexicon has {' '.join(stats.phones)}. "
            "Use tying.questions=clustered, or a file of questions."
        )
    classes = arpabet_classes(stats.phones) if arpabet and source != "clustered" else {}
    if source in ("clustered", "both") or not arpabet:
        classes |= clustered_classes(stats)
    classes = {name: members for name, members in classes.items() if len(members) > 1}
    singles = [(phone, frozenset({index})) for index, phone in enumerate(stats.phones)]
    for name, members in [*classes.items(), *singles]:
        yield from _of_every_side(name, members)


def _of_every_side(name: str, members: frozenset[int]) -> Iterator[_Question]:
    for axis, prefix in _PHONE_PREFIXES.items():
        yield _Question(f"{prefix}_{name}", axis, members)


def _fixed_questions(stats: ContextStats) -> Iterator[_Question]:
    """Whatever the source, a global tree must be able to tell any two phone states apart."""
    for index, phone in enumerate(stats.phones):
        yield _Question(f"C_{phone}", Axis.PHONE, frozenset({index}))
    for state in range(stats.states_per_phone):
        yield _Question(f"State{state}", Axis.STATE, frozenset({state}))
    for name, positions in _POSITION_CLASSES.items():
        yield _Question(name, Axis.POSITION, frozenset(positions))
