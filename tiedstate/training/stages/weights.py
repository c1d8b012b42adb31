"""Stages that work on the weights over shared codebooks."""

import dataclasses
from dataclasses import dataclass, field
from typing import Annotated, cast

import torch
from torch import Tensor

from tiedstate.align.aligner import Pass
from tiedstate.base.settings import Settings, at_least
from tiedstate.base.transfers import send
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.forest import NONE
from tiedstate.model.tying import Tying
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.contexts import context_statistics
from tiedstate.training.sharing.counts import Counts, largest_of_rows
from tiedstate.training.sharing.pooling import with_mixtures
from tiedstate.training.sharing.pruning import WeightPruning
from tiedstate.training.sharing.smoothing import smoothed
from tiedstate.training.stages.tie import StateLimit, states_of, tied
from tiedstate.training.trainer import Trainer
from tiedstate.tying.methods import TyingMethod
from tiedstate.tying.statistics import ContextStats

_CANDIDATES = 512  # the Gaussians among which a frame of a phone state is counted
_BACKOFF_FRAMES = 1e-3  # of its phone state's weights, for a state that has less than one frame of its own


@dataclass(frozen=True, kw_only=True)
class Smoothing(Settings):
    """Interpolate each state's weights with those of its ancestors in the tree.

    Attributes:
        prior_frames: how many frames its parent's weights count for, in a state's.
        max_weights: the most weights that a state keeps. None keeps all.
    """

    prior_frames: Annotated[float, at_least(0)] = 50.0
    max_weights: Annotated[int | None, at_least(1)] = 48

    def apply(self, model: AcousticModel) -> AcousticModel:
        return model.for_each_stream(self._smoothed)

    def _smoothed(self, model: AcousticModel) -> AcousticModel:
        counts, codebooks = Counts.of(model.mixtures, model.occupancy), model.mixtures.state_codebooks
        weights = smoothed(counts, model.tying, codebooks, self.prior_frames, self.max_weights)
        return with_mixtures(model, weights.mixtures())


@dataclass(frozen=True, kw_only=True)
class Retie:
    """Tie the states anew over the codebooks that the model has. A state then costs only its weights."""

    method: TyingMethod
    smoothing: Smoothing = field(default_factory=Smoothing)
    limit: StateLimit = field(default_factory=StateLimit)

    changes = ("mixtures",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        # Frames are counted without regard to the old tying, along the path that it found.
        monophones = _context_independent(checkpoint.model.to(trainer.device))
        stats = context_statistics(
            trainer.aligner(checkpoint), monophones, Pass(0), trainer.em, with_counts=True
        )
        tying = tied(self.method, stats, self.limit).with_state_counts(monophones.hmm_topology.state_counts)
        counts = _tied_counts(monophones, tying, stats)
        weights = smoothed(
            counts, tying, counts.main_codebooks(), self.smoothing.prior_frames, self.smoothing.max_weights
        )
        mixtures, occupancy = weights.mixtures(), counts.occupancy().float()
        return checkpoint.with_model(monophones.with_tying(tying, mixtures=mixtures, occupancy=occupancy))


def _context_independent(model: AcousticModel) -> AcousticModel:
    """Monophones over the same codebooks. Each takes the codebook in which it has most frames."""
    phone_states, states = send(model.tying.members.nonzero().T.contiguous(), model.device)
    rows = Counts.of(model.mixtures, model.occupancy).select(states)
    counts = dataclasses.replace(rows, num_states=len(model.tying.members), states=phone_states[rows.states])
    pool = counts.pool
    in_codebook = pool.gaussian_codebooks == counts.main_codebooks().unsqueeze(1)
    candidates = Counts.from_rows(pool, *largest_of_rows(counts.dense() * in_codebook, _CANDIDATES))
    tying = Tying.monophones(*model.tying.shape[:2])
    return with_mixtures(model, candidates.mixtures()).with_tying(tying, occupancy=counts.occupancy().float())


def _tied_counts(monophones: AcousticModel, tying: Tying, stats: ContextStats) -> Counts:
    """The counts of each tied state. One with next to none backs off to its phone state's weights."""
    pool, device, uses = monophones.mixtures, monophones.device, cast(Tensor, stats.counts)
    _, contexts, gaussians = uses.indices()
    counts = Counts(pool, tying.num_states, states_of(tying, stats)[contexts], gaussians, uses.values())
    backoff = Counts.of(pool, torch.full_like(monophones.occupancy, _BACKOFF_FRAMES))
    phone_states = torch.where(counts.occupancy() < 1, send(tying.phone_states, device), NONE)
    return Counts.joined([counts, backoff.select(phone_states)])


@dataclass(frozen=True, kw_only=True)
class ReestimateShared(Settings):
    """Baum-Welch on means, variances and weights, with the weights smoothed after each pass.

    Attributes:
        fixed_passes: first, along the alignment that there is, which is twice as fast.
        final_weights: the most that a state keeps after the last pass. None keeps all.
    """

    fixed_passes: Annotated[int, at_least(0)] = 2
    passes: Annotated[int, at_least(0)] = 1
    smoothing: Smoothing = field(default_factory=Smoothing)
    final_weights: Annotated[int | None, at_least(1)] = 32

    changes = ("mixtures",)
    takes_streams = True

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        passes = [Pass(0)] * self.fixed_passes + [trainer.usual_pass] * self.passes
        last = dataclasses.replace(self.smoothing, max_weights=self.final_weights)
        for number, pass_settings in enumerate(passes, start=1):
            model = (last if number == len(passes) else self.smoothing).apply(
                trainer.reestimate(aligner, model, pass_settings)
            )
        return checkpoint.after(model, aligner)


@dataclass(frozen=True)
class PruneWeights:
    """Keep fewer weights."""

    weights: WeightPruning

    changes = ("mixtures",)
    takes_streams = True

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        return checkpoint.with_model(self.weights.apply(checkpoint.model.to(trainer.device)))
