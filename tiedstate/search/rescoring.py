"""A second pass: each arc of a lattice is aligned again, within its times, by another acoustic model."""

import dataclasses
import math
from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, bare_kernel
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Position
from tiedstate.ops.compiled import record
from tiedstate.search.emissions.mixtures import Acoustics
from tiedstate.search.emissions.scorer import Scorer, score_frame
from tiedstate.search.network.hmms import phone_steps
from tiedstate.search.settings import SearchSettings

_SEGMENT = record(start=np.int64, end=np.int64, first=np.int64, stop=np.int64)


class _Chains(NamedTuple):
    """A chain of HMM states for each segment. Segments ascend by start, and own the steps [first, stop)."""

    segments: Array
    steps: Array
    scores: Array


class Rescorer:
    """Rescores lattices with one model. Of the settings, it uses those that select Gaussians."""

    def __init__(self, model: AcousticModel, settings: SearchSettings | None = None) -> None:
        self._model, self._settings = model, settings or SearchSettings()
        self._acoustics = Acoustics(model.mixtures)

    def rescore(self, lattice: Lattice, frames: Tensor) -> Hypothesis:
        """The best path and the rescored lattice, given this model's frames of the same audio."""
        scorer = self._acoustics.scorer(frames, self._settings)
        if not lattice.sounds:
            raise InputError(
                "a lattice file holds no phones to rescore. Rescore the lattice that the decoder gave."
            )
        if len(frames) < lattice.frames[-1] or (lattice.complete and len(frames) > lattice.frames[-1]):
            raise InputError(
                f"the lattice spans {lattice.frames[-1]} frames, and was given {len(frames)}. "
                "Give frames of the same audio, at the same rate."
            )
        arcs = lattice.arcs.copy()
        columns = (
            lattice.frames[arcs["source"]],
            lattice.frames[arcs["target"]],
            arcs["sound"],
            arcs["left"],
            arcs["right"],
        )
        distinct, places = np.unique(np.column_stack(columns), axis=0, return_inverse=True)
        chains, done = self._chains(lattice, distinct), 0
        for block in self._acoustics.blocks(frames, scorer):
            _align(chains, scorer, block, done)
            done += len(block)
        lasts = chains.segments["stop"] - 1
        leaving = chains.scores[lasts] + chains.steps["move"][lasts]
        arcs["acoustic"] = np.where(distinct[:, 0] < distinct[:, 1], leaving, 0.0)[places.ravel()]
        try:
            rescored = dataclasses.replace(lattice, arcs=arcs).pruned(math.inf)
        except InputError:
            raise InputError(
                "every path of the lattice has a word too short for this model's HMMs. "
                "Rescore with a model that has no more states per phone than the first."
            ) from None
        work = self._acoustics.work(scorer, len(frames))
        return dataclasses.replace(rescored.n_best(1)[0], work=work, lattice=rescored)

    def _chains(self, lattice: Lattice, distinct: Array) -> _Chains:
        triphones, lengths = [], []
        for sound, left, right in distinct[:, 2:].tolist():
            phones = (left, *lattice.sounds[sound], right)
            lengths.append(last := len(phones) - 2)
            triphones += [
                (*phones[at - 1 : at + 2], (at == 1) * Position.FIRST + (at == last) * Position.LAST)
                for at in range(1, last + 1)
            ]
        listed = np.array(triphones)
        lefts, middles, rights = self._own_phones(lattice, listed[:, :3]).T
        states = self._model.tying.table.cpu().numpy()[middles, :, lefts, rights, listed[:, 3]]
        offsets = np.cumsum([0, *lengths]) * states.shape[1]
        segments = np.empty(len(distinct), _SEGMENT)
        segments["start"], segments["end"] = distinct[:, 0], distinct[:, 1]
        segments["first"], segments["stop"] = offsets[:-1], offsets[1:]
        return _Chains(
            segments, phone_steps(self._model, middles, states).ravel(), np.full(states.size, -np.inf)
        )

    def _own_phones(self, lattice: Lattice, phones: Array) -> Array:
        numbers = np.zeros(len(lattice.phones), np.int64)
        for phone in np.unique(phones).tolist():
            if (name := lattice.phones[phone]) not in self._model.phones:
                raise InputError(
                    f'the model lacks the phone "{name}". Rescore with one trained on the same lexicon.'
                )
            numbers[phone] = self._model.phones.index(name)
        own: Array = numbers[phones]
        return own


@bare_kernel
def _align(chains: _Chains, scorer: Scorer, frames: Array, done: int) -> None:
    segments, steps, scores = chains
    low = high = 0
    for frame in range(done, done + len(frames)):
        while high < len(segments) and segments[high].start <= frame:
            high += 1
        while low < high and segments[low].end <= frame:
            low += 1
        for segment in segments[low:high]:
            moving = 0.0 if segment.start == frame else -np.inf
            for state in range(segment.first, segment.stop if frame < segment.end else segment.first):
                score = scores[state]
                in_time = segment.stop - state <= segment.end - frame
                scores[state] = max(score + steps[state].stay, moving) if in_time else -np.inf
                scorer.wanted[steps[state].state] |= scores[state] > -np.inf
                moving = score + steps[state].move
        score_frame(scorer, frames[frame - done])
        for segment in segments[low:high]:
            for state in range(segment.first, segment.stop if frame < segment.end else segment.first):
                scores[state] += scorer.scores[steps[state].state]
