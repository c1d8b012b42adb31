"""Acoustic rescoring: each arc of a lattice is aligned again, within its times, under other scores."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Emissions, FrameScorer, Work, blocks, require_states_of, score_wanted
from tiedstate.model.hmm_states import hmm_states, log_arcs
from tiedstate.model.tying import Position
from tiedstate.ops.compiled import Record, record

# A segment spans the frames [start, end), and owns the states [first, stop) of the chains. Its trellis has a
# cell for each of those frames and states, from `cell` on.
_SEGMENT = record(start=np.int64, end=np.int64, first=np.int64, stop=np.int64, cell=np.int64)
_ARC = record(source=np.int64, target=np.int64, weight=np.float64)


class _Chains(NamedTuple):
    """A chain of HMM states for each segment, with the Viterbi score of each. Segments ascend by start.

    Attributes:
        starts, finals: the log weight of beginning and of ending in each state.
        arcs: those that neither loop nor step to the next state, by target. Plain chains have none.
        arc_offsets: where each state's start, (states + 1,).
        arriving: scratch for the score of each of them.
    """

    segments: Array
    states: Array
    phones: Array
    scores: Array
    starts: Array
    finals: Array
    arcs: Array
    arc_offsets: Array
    arriving: Array
    is_plain: bool


class ArcAlignments(NamedTuple):
    """Arcs with the same times and triphones are one segment. A step is one frame of one segment.

    Attributes:
        arc_segments: (arcs,)
        offsets: where each segment's steps start, (segments + 1,).
        transitions: the log probability of each segment's transitions, (segments,).
        frames, states, phones: those of each step, (steps,). The states are tied states.
    """

    arc_segments: Array
    offsets: Array
    transitions: Array
    frames: Array
    states: Array
    phones: Array


def rescore_lattice(
    lattice: Lattice, model: AcousticModel, emissions: Emissions, frames: Tensor
) -> Hypothesis:
    """The best path and the rescored lattice.

    Args:
        model: gives the tying and the transitions.
        emissions: scores the model's tied states.
        frames: of the lattice's audio, as `emissions` reads them, (frames, width).
    """
    require_states_of(model, emissions)
    scorer = emissions.frame_scorer(frames)
    if not lattice.variant_phones:
        raise InputError(
            "a lattice file holds no phones to rescore. Rescore the lattice that the decoder gave."
        )
    if len(frames) < lattice.frames[-1] or (lattice.complete and len(frames) > lattice.frames[-1]):
        raise InputError(
            f"the lattice spans {lattice.frames[-1]} frames, and was given {len(frames)}. "
            "Give frames of the same audio, at the same rate."
        )
    chains, arc_segments = _chains(lattice, model)
    _align_all(chains, emissions, scorer, frames, np.empty(0, np.uint8))
    segments, arcs = chains.segments, lattice.arcs.copy()
    exit_scores = np.maximum.reduceat(chains.scores + chains.finals, segments["first"])
    arcs["acoustic"] = np.where(segments["start"] < segments["end"], exit_scores, 0.0)[arc_segments]
    try:
        rescored = dataclasses.replace(lattice, arcs=arcs).pruned(math.inf)
    except InputError:
        raise InputError(
            "every path of the lattice has a word too short for this model's HMMs, or a score of minus "
            "infinity. Rescore with finite scores, and no more states per phone than the first pass had."
        ) from None
    work = emissions.work(scorer, len(frames))
    return dataclasses.replace(rescored.n_best(1)[0], work=work, lattice=rescored)


def align_arcs(
    lattice: Lattice, model: AcousticModel, emissions: Emissions, frames: Tensor
) -> tuple[ArcAlignments, Work]:
    """The best states within each arc, and their cost. The lattice is complete, and of this model's HMMs."""
    chains, arc_segments = _chains(lattice, model)
    segments, scorer = chains.segments, emissions.frame_scorer(frames)
    lengths = segments["end"] - segments["start"]
    entered = np.empty(lengths @ (segments["stop"] - segments["first"]), np.uint8)
    _align_all(chains, emissions, scorer, frames, entered)
    offsets = np.append(0, lengths.cumsum())
    path, transitions = np.empty(offsets[-1], np.int64), np.zeros(len(segments))
    _trace_back(chains, entered, offsets, path, transitions)
    times = np.arange(len(path)) + np.repeat(segments["start"] - offsets[:-1], lengths)
    states, phones = chains.states["tied_state"][path], chains.phones[path]
    aligned = ArcAlignments(arc_segments, offsets, transitions, times, states, phones)
    return aligned, emissions.work(scorer, len(frames))


def _chains(lattice: Lattice, model: AcousticModel) -> tuple[_Chains, Array]:
    """The chains, and the segment of each arc."""
    arcs = lattice.arcs
    times = lattice.frames[arcs["source"]], lattice.frames[arcs["target"]]
    keys, arc_segments = np.unique(
        np.column_stack([*times, arcs["variant"], arcs["left"], arcs["right"]]), axis=0, return_inverse=True
    )
    triphones, lengths = [], []
    for variant, left, right in keys[:, 2:].tolist():
        word = (left, *lattice.variant_phones[variant], right)
        lengths.append(last := len(word) - 2)
        triphones += [
            (*word[at - 1 : at + 2], (at == 1) * Position.FIRST + (at == last) * Position.LAST)
            for at in range(1, last + 1)
        ]
    listed = np.array(triphones)
    lefts, centres, rights = _model_phones(lattice, model, listed[:, :3]).T
    states = model.tying.state_of(
        centres[:, None],
        np.arange(model.tying.states_per_phone),
        lefts[:, None],
        rights[:, None],
        listed[:, 3:],
    ).numpy()
    offsets = np.cumsum([0, *lengths]) * states.shape[1]
    segments = np.empty(len(keys), _SEGMENT)
    segments["start"], segments["end"] = keys[:, 0], keys[:, 1]
    segments["first"], segments["stop"] = offsets[:-1], offsets[1:]
    cells = (keys[:, 1] - keys[:, 0]) * np.diff(offsets)
    segments["cell"] = cells.cumsum() - cells
    records, phones = hmm_states(model, centres, states).ravel(), centres.repeat(states.shape[1])
    starts, finals = np.full((2, states.size), -np.inf)
    if model.transitions:
        arcs = _other_arcs(*log_arcs(model, centres, states), offsets, starts, finals)
    else:
        arcs, starts[offsets[:-1]], finals[offsets[1:] - 1] = (
            np.empty(0, _ARC),
            0,
            records["forward"][offsets[1:] - 1],
        )
    by_target = np.searchsorted(arcs["target"], np.arange(states.size + 1))
    scores, arriving = np.full(states.size, -np.inf), np.empty(len(arcs))
    return _Chains(
        segments, records, phones, scores, starts, finals, arcs, by_target, arriving, not model.transitions
    ), arc_segments.ravel()


def _other_arcs(entries: Array, weights: Array, offsets: Array, starts: Array, finals: Array) -> Array:
    """From the `log_arcs` of phones in a row, of which `offsets` makes words. Fills `starts` and `finals`."""
    count = entries.shape[1]
    firsts, lasts = offsets[:-1] // count, offsets[1:] // count - 1
    starts.reshape(-1, count)[firsts], finals.reshape(-1, count)[lasts] = (
        entries[firsts],
        weights[lasts, :, -1],
    )
    inner = np.where(np.eye(count, dtype=bool) | np.eye(count, k=1, dtype=bool), -np.inf, weights[:, :, :-1])
    from_before = np.roll(weights[:, :, -1], 1, axis=0)[:, :, None] + entries[:, None, :]
    from_before[firsts] = -np.inf
    by_target = np.concatenate([from_before, inner], axis=1).transpose(0, 2, 1)
    phones, targets, sources = (by_target > -np.inf).nonzero()
    arcs = np.empty(len(phones), _ARC)
    arcs["source"], arcs["target"] = (phones - 1) * count + sources, phones * count + targets
    arcs["weight"] = by_target[phones, targets, sources]
    return arcs


def _model_phones(lattice: Lattice, model: AcousticModel, phones: Array) -> Array:
    """The model's numbers for some of the lattice's phones."""
    numbers = np.zeros(len(lattice.phones), np.int64)
    for phone in np.unique(phones).tolist():
        if (name := lattice.phones[phone]) not in model.phones:
            raise InputError(
                f'the model lacks the phone "{name}". Rescore with one trained on the same lexicon.'
            )
        numbers[phone] = model.phones.index(name)
    renumbered: Array = numbers[phones]
    return renumbered


def _align_all(
    chains: _Chains, emissions: Emissions, scorer: FrameScorer, frames: Tensor, entered: Array
) -> None:
    """Unless it is empty, `entered` (cells,) learns the best way into each cell.

    That is 0 for the loop, 1 for the step from the state before, and from 2 on the state's other arcs.
    """
    done = 0
    for block, length in blocks(emissions, scorer, frames):
        _align(chains, scorer, block, done, entered)
        done += length


@bare_kernel
def _align(chains: _Chains, scorer: FrameScorer, frames: Array, done: int, entered: Array) -> None:
    segments, states, scores, offsets = chains.segments, chains.states, chains.scores, chains.arc_offsets
    low = high = 0
    for frame in range(done, done + len(frames)):
        while high < len(segments) and segments[high].start <= frame:
            high += 1
        while low < high and segments[low].end <= frame:
            low += 1
        for segment in segments[low:high]:
            stop, entering = segment.stop if frame < segment.end else segment.first, -np.inf
            for arc in range(offsets[segment.first], offsets[stop]):
                chains.arriving[arc] = scores[chains.arcs[arc].source] + chains.arcs[arc].weight
            for state in range(segment.first, stop):
                score, way = scores[state], 1
                entering = chains.starts[state] if segment.start == frame else entering
                for arc in range(offsets[state], offsets[state + 1]):
                    if chains.arriving[arc] > entering:
                        entering, way = chains.arriving[arc], 2 + arc - offsets[state]
                in_time = segment.stop - state <= segment.end - frame or not chains.is_plain
                scores[state] = max(score + states[state].self_loop, entering) if in_time else -np.inf
                if len(entered):
                    entered[_cell(segment, frame, state)] = way * (entering >= scores[state])
                scorer.wanted[states[state].tied_state] |= scores[state] > -np.inf
                entering = score + states[state].forward
        score_wanted(scorer, frames[frame - done])
        for segment in segments[low:high]:
            for state in range(segment.first, segment.stop if frame < segment.end else segment.first):
                scores[state] += scorer.scores[states[state].tied_state]


@bare_kernel
def _trace_back(chains: _Chains, entered: Array, offsets: Array, path: Array, transitions: Array) -> None:
    """Fill `path` (steps,) with places in the chains, and add up `transitions` (segments,)."""
    for number, segment in enumerate(chains.segments):
        state = segment.stop - 1
        for other in range(segment.first, segment.stop):
            if chains.scores[other] + chains.finals[other] > chains.scores[state] + chains.finals[state]:
                state = other
        weight = chains.finals[state]
        for frame in range(segment.end - 1, segment.start - 1, -1):
            path[offsets[number] + frame - segment.start] = state
            transitions[number] += weight
            way = entered[_cell(segment, frame, state)]
            if frame == segment.start:
                transitions[number] += chains.starts[state]
            elif way > 1:
                arc = chains.arcs[chains.arc_offsets[state] + way - 2]
                state, weight = arc.source, arc.weight
            elif way and state > segment.first:
                state -= 1
                weight = chains.states[state].forward
            else:
                weight = chains.states[state].self_loop


@bare_inlined
def _cell(segment: Record, frame: int, state: int) -> int:
    width = segment.stop - segment.first
    return segment.cell + (frame - segment.start) * width + state - segment.first  # type: ignore[no-any-return]
