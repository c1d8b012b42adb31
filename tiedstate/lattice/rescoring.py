"""Acoustic rescoring: each arc of a lattice is aligned again, within its times, under other scores."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, bare_kernel
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Emissions, FrameScorer, blocks, require_states_of, score_wanted
from tiedstate.model.hmm_states import hmm_states
from tiedstate.model.tying import Position
from tiedstate.ops.compiled import record

# A segment spans the frames [start, end), and owns the states [first, stop) of the chains.
_SEGMENT = record(start=np.int64, end=np.int64, first=np.int64, stop=np.int64)


class _Chains(NamedTuple):
    """A chain of HMM states for each segment, with the Viterbi score of each. Segments ascend by start."""

    segments: Array
    states: Array
    scores: Array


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
    arcs = lattice.arcs.copy()
    starts, ends = lattice.frames[arcs["source"]], lattice.frames[arcs["target"]]
    keys = np.column_stack([starts, ends, arcs["variant"], arcs["left"], arcs["right"]])
    distinct, arc_segments = np.unique(keys, axis=0, return_inverse=True)
    chains, done = _chains(lattice, model, distinct), 0
    for block in blocks(emissions, frames):
        _align(chains, scorer, block, done)
        done += len(block)
    lasts = chains.segments["stop"] - 1
    exit_scores = chains.scores[lasts] + chains.states["forward"][lasts]
    arcs["acoustic"] = np.where(starts < ends, exit_scores[arc_segments.ravel()], 0.0)
    try:
        rescored = dataclasses.replace(lattice, arcs=arcs).pruned(math.inf)
    except InputError:
        raise InputError(
            "every path of the lattice has a word too short for this model's HMMs, or a score of minus "
            "infinity. Rescore with finite scores, and no more states per phone than the first pass had."
        ) from None
    work = emissions.work(scorer, len(frames))
    return dataclasses.replace(rescored.n_best(1)[0], work=work, lattice=rescored)


def _chains(lattice: Lattice, model: AcousticModel, keys: Array) -> _Chains:
    """`keys` has a row for each segment: its start, end, variant, left phone and right phone."""
    triphones, lengths = [], []
    for variant, left, right in keys[:, 2:].tolist():
        phones = (left, *lattice.variant_phones[variant], right)
        lengths.append(last := len(phones) - 2)
        triphones += [
            (*phones[at - 1 : at + 2], (at == 1) * Position.FIRST + (at == last) * Position.LAST)
            for at in range(1, last + 1)
        ]
    listed = np.array(triphones)
    lefts, centres, rights = _model_phones(lattice, model, listed[:, :3]).T
    states = model.tying.table.cpu().numpy()[centres, :, lefts, rights, listed[:, 3]]
    offsets = np.cumsum([0, *lengths]) * states.shape[1]
    segments = np.empty(len(keys), _SEGMENT)
    segments["start"], segments["end"] = keys[:, 0], keys[:, 1]
    segments["first"], segments["stop"] = offsets[:-1], offsets[1:]
    return _Chains(segments, hmm_states(model, centres, states).ravel(), np.full(states.size, -np.inf))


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


@bare_kernel
def _align(chains: _Chains, scorer: FrameScorer, frames: Array, done: int) -> None:
    segments, states, scores = chains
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
                scorer.wanted[states[state].tied_state] |= scores[state] > -np.inf
                entering = score + states[state].forward
        score_wanted(scorer, frames[frame - done])
        for segment in segments[low:high]:
            for state in range(segment.first, segment.stop if frame < segment.end else segment.first):
                scores[state] += scorer.scores[states[state].tied_state]
