"""The results of searching parts of a recording become one result for all of it."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.lattice.arcs import ARC, NO_WORD
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.model.emissions import Work
from tiedstate.model.tying import SILENCE_PHONE


class Part(NamedTuple):
    """What was found in the frames [start, stop)."""

    start: int
    stop: int
    found: Hypothesis


def joined(
    parts: Sequence[Part], frames: int, blank: Lattice | None = None, by_frame: bool = False
) -> Hypothesis:
    """`parts` ascend, and what lies between them is a pause. With `blank`, their lattices are joined too.

    Args:
        blank: gives the weights and the phones of the result's lattice.
    """
    if len(parts) == 1 and parts[0][:2] == (0, frames):
        return parts[0].found
    words = (
        dataclasses.replace(word, start=start + word.start, end=start + word.end)
        for start, _, found in parts
        for word in found.words
    )
    work = sum((part.found.work for part in parts), Work())
    return Hypothesis(
        tuple(words),
        sum((part.found.score for part in parts), 0.0),
        dataclasses.replace(work, frames=frames),
        blank and _lattice(parts, frames, blank),
        all(part.found.complete for part in parts),
        _work_by_frame(parts, frames) if by_frame else None,
    )


def _work_by_frame(parts: Sequence[Part], frames: int) -> Array:
    records = Work.records(np.tile(Work(frames=1).counts, (frames, 1)))
    for start, stop, found in parts:
        records[start:stop] = found.work_by_frame
    return records


def _lattice(parts: Sequence[Part], frames: int, blank: Lattice) -> Lattice:
    """Each part begins in the last node of the one before, or of the pause that leads up to it."""
    words: dict[str, int] = {}
    variants: list[tuple[int, ...]] = [(SILENCE_PHONE,)]
    times, arcs = [0], []

    def pause_until(frame: int) -> None:
        if times[-1] < frame:
            arcs.append(np.zeros(1, ARC))
            arcs[-1]["source"], arcs[-1]["target"], arcs[-1]["word"] = len(times) - 1, len(times), NO_WORD
            times.append(frame)

    for start, _, found in parts:
        lattice = found.lattice
        assert lattice
        pause_until(start)
        own = lattice.arcs.copy()
        own["word"] = np.array([*(words.setdefault(word, len(words)) for word in lattice.words), NO_WORD])[
            own["word"]
        ]
        own["variant"] += len(variants)
        own["source"] += len(times) - 1
        own["target"] += len(times) - 1
        arcs.append(own)
        variants += lattice.variant_phones
        times += (start + lattice.frames[1:]).tolist()
    if complete := all(part.found.complete for part in parts):
        pause_until(frames)
    return dataclasses.replace(
        blank,
        words=tuple(words),
        frames=np.array(times),
        arcs=np.concatenate(arcs),
        complete=complete,
        variant_phones=tuple(variants),
    )
