"""One pass of Baum-Welch: gather the statistics, then re-estimate the model from them."""

import dataclasses
from dataclasses import dataclass

import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import Batch
from tiedstate.base.errors import InputError, require_at_least
from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import heaviest_of_rows, with_rows
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids
from tiedstate.ops.statistics import GaussianStats, MixtureStats

_SELF_LOOP_RANGE = (0.02, 0.98)
_MIN_VARIANCE = 1e-6


@dataclass(frozen=True)
class EmOptions:
    """What every pass of a recipe shares.

    Attributes:
        viterbi: train on the best path alone.
        band_width: the frames by which an alignment may move in one pass.
        variance_floor: as a share of the variance of all frames.
        variance_prior: frames of the average Gaussian's variance that are mixed into each Gaussian's own.
        min_occupancy: a Gaussian with fewer frames is dropped, or left as it was if a state needs it.
        weight_floor: no weight falls below this.
    """

    viterbi: bool = False
    band_width: int = 3
    variance_floor: float = 0.01
    variance_prior: float = 30.0
    min_occupancy: float = 3.0
    weight_floor: float = 1e-5

    def __post_init__(self) -> None:
        require_at_least(1, self, "band_width")
        require_at_least(0, self, "variance_prior")
        require_at_least(1e-30, self, "variance_floor", "min_occupancy", "weight_floor")

    def floor_for(self, stats: GaussianStats) -> Tensor:
        """The least variances, (dims,), from statistics that together cover all frames."""
        everything = GaussianStats(stats.values.reshape(-1, stats.values.shape[-1]).sum(dim=0))
        return self.variance_floor * everything.fit(stats.values.new_tensor(_MIN_VARIANCE))[1]


@dataclass(frozen=True)
class PassStats:
    """`visits` and `loops` are (phones, states per phone), and `log_likelihood` is per frame."""

    mixtures: MixtureStats
    visits: Tensor
    loops: Tensor
    log_likelihood: float

    @property
    def frames(self) -> float:
        return float(self.visits.sum())


def expect(aligner: Aligner, model: AcousticModel, how: Pass, only: Array | None = None) -> PassStats:
    mixtures = model.mixtures.without_background().to(aligner.device)

    def visit(batch: Batch) -> tuple[Tensor, ...]:
        stats = ops.accumulate(batch.frames, mixtures, batch.states, batch.band, batch.found.cells)
        contexts = batch.topology.contexts
        owners = batch.send(contexts[:, 0] * model.self_loop.shape[1] + contexts[:, 1])
        visits, loops = (
            stats.weights.new_zeros(model.self_loop.numel())
            .index_add_(0, owners, counts.double())
            .view(model.self_loop.shape)
            for counts in (batch.found.occupancy, batch.found.loops)
        )
        return (
            stats.gaussians.values,
            stats.weights,
            visits,
            loops,
            batch.found.log_likelihood.nan_to_num(neginf=0).sum(),
        )

    moments = (mixtures.num_gaussians, 1 + 2 * mixtures.means.shape[1])
    shapes = (moments, mixtures.row_weights.shape, model.self_loop.shape, model.self_loop.shape, ())
    gaussians, weights, visits, loops, total = aligner.totals(model, how, visit, shapes, only)
    if not visits.any():
        raise InputError("No utterance could be aligned with its transcript. `tiedstate check` may show why.")
    per_frame = float(total / visits.sum() / how.scale)
    return PassStats(MixtureStats(GaussianStats(gaussians), weights), visits, loops, per_frame)


def maximise(model: AcousticModel, stats: PassStats, options: EmOptions) -> AcousticModel:
    mixtures = model.mixtures.without_background()
    self_loop = (stats.loops / stats.visits).clamp(*_SELF_LOOP_RANGE).float()
    return dataclasses.replace(
        model,
        mixtures=update_weights(
            update_gaussians(mixtures, stats.mixtures.gaussians, options), stats.mixtures, options
        ),
        self_loop=torch.where(stats.visits >= options.min_occupancy, self_loop, model.self_loop),
        occupancy=state_occupancy(mixtures, stats.mixtures).float(),
    )


def state_occupancy(mixtures: Mixtures, stats: MixtureStats) -> Tensor:
    return stats.weights.new_zeros(mixtures.num_states).index_add_(
        0, row_ids(mixtures.row_offsets), stats.weights
    )


def update_gaussians(mixtures: Mixtures, stats: GaussianStats, options: EmOptions) -> Mixtures:
    """New means and variances, for the Gaussians that saw enough frames."""
    occupancy = stats.occupancy.unsqueeze(1)
    means, variances = stats.fit(options.floor_for(stats))
    average = (occupancy * variances).sum(dim=0) / occupancy.sum()
    variances = variances.lerp(average, options.variance_prior / (occupancy + options.variance_prior))
    trained = occupancy >= options.min_occupancy
    return dataclasses.replace(
        mixtures,
        means=torch.where(trained, means.float(), mixtures.means),
        variances=torch.where(trained, variances.float(), mixtures.variances),
    )


def update_weights(mixtures: Mixtures, stats: MixtureStats, options: EmOptions) -> Mixtures:
    """New weights, without the Gaussians that starved. A state that saw no frames keeps its row."""
    states = row_ids(mixtures.row_offsets)
    totals = state_occupancy(mixtures, stats)[states]
    seen = totals >= options.min_occupancy
    weights = torch.where(seen, stats.weights / totals, mixtures.row_weights).clamp(min=options.weight_floor)
    kept = stats.gaussians.occupancy[mixtures.row_gaussians] >= options.min_occupancy
    kept |= heaviest_of_rows(states, weights)
    return with_rows(mixtures, states[kept], mixtures.row_gaussians[kept], weights[kept])
