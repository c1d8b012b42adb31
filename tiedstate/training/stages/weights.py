"""Stages that work on the weights over shared codebooks."""

import dataclasses
from dataclasses import dataclass, field
from typing import cast

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from tiedstate.align.aligner import Pass
from tiedstate.base.errors import require_at_least
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.contexts import context_statistics
from tiedstate.training.sharing.counts import counts_of, grouping, phone_states_of, with_counts
from tiedstate.training.sharing.pooling import with_mixtures
from tiedstate.training.sharing.pruning import WeightPruning
from tiedstate.training.sharing.smoothing import smoothed
from tiedstate.training.stages.tie import states_of, tied
from tiedstate.training.trainer import Trainer
from tiedstate.tying.methods import TyingMethod

_CANDIDATES = 512  # the Gaussians among which a frame of a phone state is counted
_CRUMB = 1e-3  # frames of its phone state's weights that every state gets, so that none is empty


@dataclass(frozen=True, kw_only=True)
class Smoothing:
    """Attributes:
    prior_frames: how many frames its parent's weights count for, in a state's.
    max_weights: that a state keeps. None keeps all.
    """

    prior_frames: float = 50.0
    max_weights: int | None = 48

    def __post_init__(self) -> None:
        require_at_least(0, self, "prior_frames")
        require_at_least(1, self, "max_weights")

    def apply(self, model: AcousticModel) -> AcousticModel:
        weights = smoothed(counts_of(model), model.tying, self.prior_frames)
        return with_mixtures(
            model, with_counts(model.mixtures, weights, model.mixtures.state_codebooks, self.max_weights)
        )


@dataclass(frozen=True, kw_only=True)
class Retie:
    """Tie the states anew over the codebooks that the model has. A state then costs only its weights."""

    method: TyingMethod
    smoothing: Smoothing = field(default_factory=Smoothing)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        # Frames are counted without regard to the old tying, along the path that it found.
        broad = _context_independent(checkpoint.model)
        stats = context_statistics(
            trainer.aligner(checkpoint), broad, Pass(margin=0), trainer.em, with_counts=True
        )
        tying, uses = tied(self.method, stats), cast(Tensor, stats.counts).cpu()
        _, contexts, gaussians = uses.indices()
        owners, shape = phone_states_of(tying), (tying.num_states, broad.mixtures.num_gaussians)
        counts = csr_array(
            (uses.values().numpy(), (states_of(tying, stats)[contexts].numpy(), gaussians.numpy())),
            shape=shape,
        )
        crumbs = counts_of(dataclasses.replace(broad, occupancy=torch.full_like(broad.occupancy, _CRUMB)))
        counts = counts + crumbs[owners.numpy()].multiply((counts.sum(axis=1) < 1)[:, None])
        weights = smoothed(counts, tying, self.smoothing.prior_frames)
        mixtures = with_counts(
            broad.mixtures, weights, _main_codebooks(counts, broad.mixtures), self.smoothing.max_weights
        )
        occupancy = torch.from_numpy(counts.sum(axis=1)).float()
        return checkpoint.with_model(
            dataclasses.replace(broad, tying=tying, mixtures=mixtures, occupancy=occupancy)
        )


def _context_independent(model: AcousticModel) -> AcousticModel:
    """Monophones over the same codebooks. Each takes the codebook in which it has most frames."""
    tying, pool = Tying.monophones(*model.self_loop.shape), model.mixtures
    uses = torch.unique(tying.table.long() * pool.num_states + model.tying.table)
    members = csr_array(
        (np.ones(len(uses)), ((uses // pool.num_states).numpy(), (uses % pool.num_states).numpy()))
    )
    counts = members @ counts_of(model)
    mixtures = with_counts(pool, counts, _main_codebooks(counts, pool), _CANDIDATES)
    occupancy = torch.from_numpy(counts.sum(axis=1)).float()
    return dataclasses.replace(with_mixtures(model, mixtures), tying=tying, occupancy=occupancy)


def _main_codebooks(counts: csr_array, pool: Mixtures) -> Tensor:
    by_codebook = counts @ grouping(row_ids(pool.codebook_offsets), pool.num_codebooks).T
    return torch.from_numpy(by_codebook.argmax(axis=1)).long()


@dataclass(frozen=True, kw_only=True)
class ReestimateShared:
    """Baum-Welch on means, variances and weights, with the weights smoothed after each pass.

    Attributes:
        fixed_passes: first, along the alignment that there is, which is twice as fast.
        final_weights: the most that a state keeps after the last pass. None keeps all.
    """

    fixed_passes: int = 2
    passes: int = 1
    smoothing: Smoothing = field(default_factory=Smoothing)
    final_weights: int | None = 32

    def __post_init__(self) -> None:
        require_at_least(0, self, "fixed_passes", "passes")
        require_at_least(1, self, "final_weights")

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model
        passes = [Pass(margin=0)] * self.fixed_passes + [trainer.usual_pass] * self.passes
        last = dataclasses.replace(self.smoothing, max_weights=self.final_weights)
        for number, how in enumerate(passes, start=1):
            model = (last if number == len(passes) else self.smoothing).apply(
                trainer.reestimate(aligner, model, how)
            )
        return checkpoint.after(model, aligner)


@dataclass(frozen=True)
class PruneWeights:
    """Keep fewer weights."""

    weights: WeightPruning

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        return checkpoint.with_model(self.weights.apply(checkpoint.model))
