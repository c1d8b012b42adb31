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
from tiedstate.model.hmm_states import hmm_states
from tiedstate.model.tying import Position
from tiedstate.ops.compiled import Record, record

# A segment spans the frames [start, end), and owns the states [first, stop) of the chains. Its trellis has a
# cell for each of those frames and states, from `cell` on.
_SEGMENT = record(start=np.int64, end=np.int64, first=np.int64, stop=np.int64, cell=np.int64)


class _Chains(NamedTuple):
    """A chain of HMM states for each segment, with the Viterbi score of each. Segments ascend by start."""

    segments: Array
    states: Array
    phones: Array
    scores: Array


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
    _align_all(chains, emissions, scorer, frames, np.empty(0, bool))
    segments, arcs = chains.segments, lattice.arcs.copy()
    lasts = segments["stop"] - 1
    exit_scores = chains.scores[lasts] + chains.states["forward"][lasts]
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
    entered = np.empty(lengths @ (segments["stop"] - segments["first"]), bool)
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
    return _Chains(segments, records, phones, np.full(states.size, -np.inf)), arc_segments.ravel()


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
    """Unless it is empty, `entered` (cells,) learns which cells are best reached from the state before."""
    done = 0
    for block, length in blocks(emissions, scorer, frames):
        _align(chains, scorer, block, done, entered)
        done += length


@bare_kernel
def _align(chains: _Chains, scorer: FrameScorer, frames: Array, done: int, entered: Array) -> None:
    segments, states, _, scores = chains
    low = high = 0
    for frame in range(done, done + len(frames)):
        while high < len(segments) and segments[high].start <= frame:
            high += 1
        while low < high and segments[low].end <= frame:
            low += 1
        for segment in segments[low:high]:
            entering = 0.0 if segment.start == frame else -np.inf
            for state in range(segment.first, segment.stop if frame < segment.end else segment.first):
                score = scores[state]
                in_time = segment.stop - state <= segment.end - frame
                scores[state] = max(score + states[state].self_loop, entering) if in_time else -np.inf
                if len(entered):
                    entered[_cell(segment, frame, state)] = entering >= scores[state]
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
        state, leaves = segment.stop - 1, True
        for frame in range(segment.end - 1, segment.start - 1, -1):
            path[offsets[number] + frame - segment.start] = state
            transitions[number] += chains.states[state].forward if leaves else chains.states[state].self_loop
            leaves = entered[_cell(segment, frame, state)] and state > segment.first
            state -= leaves


@bare_inlined
def _cell(segment: Record, frame: int, state: int) -> int:
    width = segment.stop - segment.first
    return segment.cell + (frame - segment.start) * width + state - segment.first  # type: ignore[no-any-return]
