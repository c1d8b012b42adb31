"""Adapting to a speaker from all the paths of the lattices, each weighted by its posterior.

A model that is fitted to the best path learns that path's errors. Two things keep it from doing so here: the
posteriors are flattened, and fMLLR aims at one Gaussian for each tied state, which cannot fit a wrong state's
frames as a mixture can.
"""

import dataclasses
import functools
import operator
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.base.devices import CPU
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.features.projection import transformed
from tiedstate.features.store import Features
from tiedstate.lattice.cells import Cells, band_of
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.lattice.rescoring import ArcAlignments, align_arcs
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.model.phone_model import state_model
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.recognition.costs import fmllr_work, projection_work, transform_work
from tiedstate.recognition.speakers import Adapted, SpeakerOptions, whole_speakers
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.settings import SearchSettings
from tiedstate.training.adaptation.mllr import Mllr
from tiedstate.training.adaptation.speakers import (
    expected_statistics,
    first_pass_model,
    frame_statistics,
    smoothed_transforms,
    state_weights,
    transforms_near,
)
from tiedstate.training.adaptation.transforms import TransformStats

Result = TypeVar("Result")

_POSTERIOR_SCALE = 0.5  # of the scores, once they are divided by the language weight
_MIN_POSTERIOR = 0.05


class _Utterance:
    """A complete lattice whose arcs are aligned once, and can then be scored cheaply again and again.

    Attributes:
        frames: with no speaker transform, (frames, dims).
        session: its row of the speaker transforms.
        work: all that has been computed for it.
    """

    def __init__(
        self, lattice: Lattice, aligned: ArcAlignments, frames: Tensor, session: int, work: Work
    ) -> None:
        self.lattice, self.frames, self.session, self.work = lattice, frames, session, work
        self._cells, self._transitions = Cells.of(aligned), aligned.transitions[aligned.arc_segments]
        self._states, self._band = torch.from_numpy(self._cells.states), band_of(self._cells.widths, CPU)

    def likely_states(self) -> tuple[Tensor, Tensor, Tensor]:
        """A frame's number, a tied state and its posterior, each (pairs,)."""
        posteriors = torch.from_numpy(self._cells.by_cell(self.lattice.posteriors(_POSTERIOR_SCALE))).float()
        likely = posteriors >= posteriors.max().clamp(max=_MIN_POSTERIOR)  # never none
        return self._band.coordinates()[0][likely], self._states[likely].long(), posteriors[likely]

    def statistics(self, mixtures: Mixtures, transform: Tensor) -> GaussianStats:
        times, states, posteriors = self.likely_states()
        weights = self._count(mixtures, states)
        self.work += Work(multiply_adds=2 * weights * self.frames.shape[1])  # the sums and sums of squares
        frames, band = (
            self._transformed(self.frames[times], transform),
            ops.Band.along(torch.arange(len(times))),
        )
        return ops.accumulate(frames, mixtures, states, band, posteriors).gaussians

    def rescore(self, mixtures: Mixtures, transform: Tensor) -> None:
        self._count(mixtures, self._states)
        scores = ops.score(self._transformed(self.frames, transform), mixtures, self._states, self._band)
        arcs = self.lattice.arcs.copy()
        arcs["acoustic"] = self._cells.by_arc(scores.numpy()) + self._transitions
        self.lattice = dataclasses.replace(self.lattice, arcs=arcs)

    def best(self) -> Hypothesis:
        return dataclasses.replace(self.lattice.n_best(1)[0], work=self.work, lattice=self.lattice)

    def _transformed(self, frames: Tensor, transform: Tensor) -> Tensor:
        self.work += transform_work(len(transform), len(frames))
        return transformed(frames, transform)

    def _count(self, mixtures: Mixtures, states: Tensor) -> int:
        weights = int(mixtures.packed.row_offsets.diff()[states].sum())
        self.work += Work.of_mixtures(weights, mixtures.means.shape[1])
        return weights


class LatticeAdapter:
    """Fits the speakers of `cepstra` to a speaker-adaptive model, on the host.

    It takes complete lattices by utterance, among which are all that this rank has of each speaker.
    """

    def __init__(
        self, model: AcousticModel, cepstra: Features, settings: SearchSettings, options: SpeakerOptions
    ) -> None:
        self._model, self._settings, self._options = model, settings, options
        self._features = model.features(cepstra)
        self._target, self._weights = state_model(model.mixtures), state_weights(model, options.fmllr)
        self._prior = expected_statistics(self._target, (model.occupancy + 1) * self._weights)

    def adapt(self, lattices: Mapping[int, Lattice]) -> Adapted:
        """The fMLLR transforms, from lattices of the first-pass mixtures."""
        dims = self._features.frames.shape[1]
        identity = torch.eye(dims, dims + 1).repeat(len(self._features.speakers), 1, 1)

        def adapt(speaker: dict[int, _Utterance]) -> tuple[dict[int, Tensor], Work]:
            return self._transforms(speaker.values()), sum((one.work for one in speaker.values()), Work())

        found, seconds = self._by_speaker(adapt, lattices, first_pass_model(self._model).mixtures, identity)
        transforms = identity.clone()
        for sessions, _ in found:
            transforms[list(sessions)] = torch.stack(list(sessions.values()))
        return Adapted(transforms, sum((work for _, work in found), Work()), seconds)

    def rescore(self, lattices: Mapping[int, Lattice], start: Tensor) -> tuple[dict[int, Hypothesis], float]:
        """The best paths after the rounds, and their CPU seconds. `start` is the search's transforms."""
        mixtures, mllr = self._model.mixtures, Mllr(self._model, self._options.mllr)

        def rescore(speaker: dict[int, _Utterance]) -> dict[int, Hypothesis]:
            for _ in range(self._settings.adaptation_rounds):
                transforms = self._transforms(speaker.values())
                stats = (one.statistics(mixtures, transforms[one.session]) for one in speaker.values())
                adapted = mllr.adapted(functools.reduce(operator.add, stats))
                for one in speaker.values():
                    one.rescore(adapted, transforms[one.session])
            return {number: one.best() for number, one in speaker.items()}

        found, seconds = self._by_speaker(rescore, lattices, mixtures, start)
        return {number: best for speaker in found for number, best in speaker.items()}, seconds

    def _by_speaker(
        self,
        work: Callable[[dict[int, _Utterance]], Result],
        lattices: Mapping[int, Lattice],
        mixtures: Mixtures,
        transforms: Tensor,
    ) -> tuple[list[Result], float]:
        """What `work` makes of each speaker, aligned as the lattices were decoded, and the CPU seconds."""
        features, emissions = self._features, OnDemandMixtures.for_arcs(mixtures, self._settings)

        def aligned(number: int) -> _Utterance:
            frames, session = features.of(number), int(features.speaker_indices[number])
            scored = transformed(frames, transforms[session])
            arcs, cost = align_arcs(lattices[number], self._model, emissions, scored)
            cost += projection_work(self._model, len(frames)) + transform_work(frames.shape[1], len(frames))
            return _Utterance(lattices[number], arcs, frames, session, cost)

        def run(numbers: Iterable[int]) -> Result:
            return work({number: aligned(number) for number in numbers})

        speakers, owners = defaultdict(list), whole_speakers(features)
        for number in lattices:
            speakers[owners[number]].append(number)
        if lattices:  # one goes ahead, so that compiling is not timed
            run([min(lattices, key=lambda number: len(lattices[number].arcs))])
        started = time.process_time()
        found = list(track(parallel_map(run, speakers.values()), "Adapting", len(speakers)))
        return found, time.process_time() - started

    def _transforms(self, utterances: Iterable[_Utterance]) -> dict[int, Tensor]:
        """The fMLLR transform of each session of one speaker, held near that of all the sessions together."""
        sessions: dict[int, TransformStats] = defaultdict(lambda: self._prior.scaled(0))
        for one in utterances:
            pairs, step = one.likely_states(), self._options.frame_step
            is_used = (pairs[0] - pairs[0][0]) % step == 0
            times, states, posteriors = (values[is_used] for values in pairs)
            one.work += fmllr_work(one.frames.shape[1], len(times))
            counts = (step * posteriors * self._weights[states]).unsqueeze(1)
            sessions[one.session] += frame_statistics(
                one.frames[times], self._target, states[:, None], counts
            )
        together = functools.reduce(operator.add, sessions.values())
        common = smoothed_transforms(together, self._prior, self._options.fmllr)
        if len(sessions) == 1:
            return dict.fromkeys(sessions, common)
        prior = self._prior.scaled(self._options.session_prior)
        return {session: transforms_near(common, stats, prior) for session, stats in sessions.items()}
