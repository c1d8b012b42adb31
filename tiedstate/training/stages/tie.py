"""From the statistics of untied triphones to tied states."""

import dataclasses
import logging
from dataclasses import dataclass
from math import inf
from typing import Annotated

from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.plugins import name_of
from tiedstate.base.settings import Settings, at_least
from tiedstate.model.acoustic import AcousticModel, by_stream
from tiedstate.model.phone_model import single_gaussians
from tiedstate.model.storage import on_all_ranks
from tiedstate.model.tying import Tying
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.contexts import context_statistics
from tiedstate.training.trainer import Trainer
from tiedstate.tying.baselines import UntiedTriphones
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.methods import TyingMethod
from tiedstate.tying.statistics import ContextStats
from tiedstate.tying.stopping import MDL
from tiedstate.tying.tree import TreeTying

_log = logging.getLogger(__name__)
_PRIOR_FRAMES = 2.0  # of the Gaussian of all frames, which is then what a state with no data gets
_MIN_WEIGHT, _MIN_WEIGHT_STEP, _MAX_RETIES = 0.1, 1.05, 20


@dataclass(frozen=True)
class StateLimit(Settings):
    """MDL sizes a tying by the data alone, so it is held to what a given number of Gaussians can serve.

    Attributes:
        gaussians: of the finished model. None sets no limit.
        gaussians_per_state: the fewest, on average. 0 sets no limit.
    """

    gaussians: Annotated[int | None, at_least(1)] = None
    gaussians_per_state: Annotated[float, at_least(0)] = 4.0

    @property
    def states(self) -> float:
        return (
            self.gaussians / self.gaussians_per_state if self.gaussians and self.gaussians_per_state else inf
        )


_NO_LIMIT = StateLimit()


@dataclass(frozen=True)
class Tie(Settings):
    """Tie triphone states by `method`, and give each tied state one Gaussian of its own.

    Attributes:
        untied_passes: times that the untied triphones are re-estimated before their statistics are kept.
    """

    method: TyingMethod
    untied_passes: Annotated[int, at_least(0)] = 0
    limit: StateLimit = _NO_LIMIT

    changes = ("mixtures",)

    @property
    def takes_streams(self) -> bool:
        return not self.method.needs_codebook

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        for _ in range(self.untied_passes):
            stats = context_statistics(aligner, model, trainer.usual_pass, trainer.em, with_counts=False)
            model = on_all_ranks(_single_gaussians(model, UntiedTriphones().tie(stats), stats))
        stats = context_statistics(aligner, model, trainer.usual_pass, trainer.em, self.method.needs_codebook)
        tying = tied(self.method, stats, self.limit)
        return checkpoint.after(_single_gaussians(model, tying, stats), aligner)


def tied(method: TyingMethod, stats: ContextStats, limit: StateLimit = _NO_LIMIT) -> Tying:
    """If `method` stops by MDL, its weight is raised until the states are within the limit."""
    tying = method.tie(stats)
    if not (isinstance(tying, Tying) and tying.shape == stats.table_shape and tying.context_map.is_sound()):
        raise InputError(f"{name_of(method)}.tie must return a Tying of shape {tuple(stats.table_shape)}.")
    unlimited, roots = tying.num_states, stats.num_phone_states
    most = max(limit.states, roots)
    if unlimited > most and isinstance(method, TreeTying | BottomUpTying) and isinstance(method.stop, MDL):
        stop = method.stop
        for _ in range(_MAX_RETIES):
            # Splits fall off about as fast as the weight rises. A shorter step seldom overshoots the limit.
            step = max(((tying.num_states - roots) / max(most - roots, 1)) ** 0.7, _MIN_WEIGHT_STEP)
            stop = dataclasses.replace(stop, weight=max(stop.weight, _MIN_WEIGHT) * step)
            tying = dataclasses.replace(method, stop=stop).tie(stats)  # type: ignore[arg-type]  # both take MDL
            if tying.num_states <= most:
                break
        _log.warning(
            "MDL gives %d states, too many for %d Gaussians, so its weight is raised to %.2g. To keep them "
            "all, set this stage's limit.gaussians_per_state=0.",
            *(unlimited, limit.gaussians, stop.weight),
        )
    _log.info("  %d triphone states tied into %d", len(stats.contexts), tying.num_states)
    return tying


def states_of(tying: Tying, stats: ContextStats) -> Tensor:
    """The tied state of each context: (contexts,), on the device of the statistics."""
    return tying.state_of(*stats.contexts.unbind(1)).long()


def _single_gaussians(model: AcousticModel, tying: Tying, stats: ContextStats) -> AcousticModel:
    tying = tying.with_state_counts(model.hmm_topology.state_counts)
    pooled = stats.totals.pooled(states_of(tying, stats), tying.num_states)
    prior = GaussianStats(pooled.values.sum(dim=0) * _PRIOR_FRAMES / pooled.occupancy.sum())
    means, variances = (pooled + prior).fit(stats.variance_floor)
    streams = map(single_gaussians, by_stream(means, model.streams), by_stream(variances, model.streams))
    return model.with_tying(
        tying, occupancy=pooled.occupancy.float(), genders={}, unadapted=None
    ).with_streams(streams)
