"""From the statistics of untied triphones to tied states."""

import dataclasses
import logging
from dataclasses import dataclass

import torch
from torch import Tensor

from tiedstate.base.errors import require_at_least
from tiedstate.base.transfers import send
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Tying
from tiedstate.ops import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.contexts import context_statistics
from tiedstate.training.trainer import Trainer
from tiedstate.tying.baselines import UntiedTriphones
from tiedstate.tying.methods import TyingMethod
from tiedstate.tying.statistics import ContextStats

_log = logging.getLogger(__name__)
_PRIOR_FRAMES = 2.0  # of the Gaussian of all frames, which is then what a state with no data gets


@dataclass(frozen=True)
class Tie:
    """Tie triphone states by `method`, and give each tied state one Gaussian of its own.

    Attributes:
        untied_passes: times that the untied triphones are re-estimated before their statistics are kept.
    """

    method: TyingMethod
    untied_passes: int = 0

    def __post_init__(self) -> None:
        require_at_least(0, self, "untied_passes")

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        for _ in range(self.untied_passes):
            stats = context_statistics(aligner, model, trainer.usual_pass, trainer.em, with_counts=False)
            model = _single_gaussians(model, UntiedTriphones().tie(stats), stats)
        stats = context_statistics(aligner, model, trainer.usual_pass, trainer.em, self.method.needs_codebook)
        return checkpoint.after(_single_gaussians(model, tied(self.method, stats), stats), aligner)


def tied(method: TyingMethod, stats: ContextStats) -> Tying:
    tying = method.tie(stats)
    _log.info("  %d triphone states tied into %d", len(stats.contexts), tying.num_states)
    return tying


def states_of(tying: Tying, stats: ContextStats) -> Tensor:
    """The tied state of each context: (contexts,), on the device of the statistics."""
    return send(tying.table, stats.contexts.device)[stats.contexts.unbind(1)].long()


def _single_gaussians(model: AcousticModel, tying: Tying, stats: ContextStats) -> AcousticModel:
    pooled = stats.totals.pooled(states_of(tying, stats), tying.num_states)
    prior = GaussianStats(pooled.values.sum(dim=0) * _PRIOR_FRAMES / pooled.occupancy.sum())
    means, variances = (pooled + prior).fit(stats.variance_floor)
    ones = torch.ones_like(means[:, 0])
    mixtures = Mixtures.unshared(means, variances, ones, ones.long())
    return dataclasses.replace(
        model, tying=tying, mixtures=mixtures, occupancy=pooled.occupancy.float(), genders={}, unadapted=None
    )
