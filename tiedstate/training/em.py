"""One pass of Baum-Welch: gather the statistics, then re-estimate the model from them.

Forward-backward gives γ_t(s, g), the posterior of tied state s and Gaussian g at frame t. With the sums
Γ_g = Σ γ, X_g = Σ γ x and Q_g = Σ γ x² over frames and states, and Γ_sg = Σ_t γ_t(s, g):

    μ_g  = X_g / Γ_g
    v_g  = max(Q_g / Γ_g − μ_g², variance_floor · the variance of all frames)
    σ²_g = (Γ_g v_g + τ v̄) / (Γ_g + τ)        τ = variance_prior,  v̄ = Σ Γ_g v_g / Σ Γ_g
    w_sg ∝ max(Γ_sg / Σ_h Γ_sh, weight_floor)
    a    = self-loops / frames                for each state of each phone, and likewise for any other arc

`expect` says what to sum for one batch, and `Aligner.totals` aligns the batches and adds them up.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.settings import Settings, at_least, within
from tiedstate.base.transfers import send
from tiedstate.model.acoustic import AcousticModel, by_stream
from tiedstate.model.rows import heaviest_of_rows, with_rows
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.training.phone_priors import towards_mean_duration, towards_phones

_SELF_LOOP_RANGE = (0.02, 0.98)
_MIN_VARIANCE = 1e-6


@dataclass(frozen=True)
class EmOptions(Settings):
    """What every pass of a recipe shares.

    Attributes:
        viterbi: train on the best path alone.
        band_width: the frames by which an alignment may move in one pass.
        variance_floor: as a fraction of the variance of all frames.
        variance_prior: frames of the average Gaussian's variance that are mixed into each Gaussian's own.
        min_occupancy: a Gaussian with fewer frames is dropped, or left as it was if a state needs it.
        weight_floor: no weight falls below this.
        phone_prior: frames of its phone's Gaussian that are mixed into each state's. See `phone_priors.py`.
        filler_weight: of the filler, which lets a pause hold untranscribed speech that EM leaves out.
    """

    viterbi: bool = False
    band_width: Annotated[int, at_least(1)] = 3
    variance_floor: Annotated[float, at_least(1e-30)] = 0.01
    variance_prior: Annotated[float, at_least(0)] = 60.0
    min_occupancy: Annotated[float, at_least(1e-30)] = 3.0
    weight_floor: Annotated[float, at_least(1e-30)] = 1e-5
    phone_prior: Annotated[float, at_least(0)] = 0.0
    filler_weight: Annotated[float, within(0, 1)] = 0.0

    def floor_for(self, stats: GaussianStats) -> Tensor:
        """The least variances, (dims,), from statistics that together cover all frames."""
        everything = GaussianStats(stats.values.reshape(-1, stats.values.shape[-1]).sum(dim=0))
        return self.variance_floor * everything.fit(stats.values.new_full((), _MIN_VARIANCE))[1]


@dataclass(frozen=True)
class PassStats:
    """`visits` and `loops` are (phones, states per phone), and `log_likelihood` is per frame.

    `transitions` has the counts of a model's entries and rows, if its HMMs are not plain chains.
    """

    mixtures: MixtureStats
    visits: Tensor
    loops: Tensor
    log_likelihood: float
    frames: float
    further_streams: tuple[MixtureStats, ...] = ()
    transitions: tuple[Tensor, ...] = ()

    @property
    def streams(self) -> tuple[MixtureStats, ...]:
        return self.mixtures, *self.further_streams


def expect(
    aligner: Aligner, model: AcousticModel, pass_settings: Pass, only: Array | None = None
) -> PassStats:
    """The statistics of one pass, on the device where the model is."""
    home, model = model.device, model.to(aligner.device)
    streams, shape = [stream.without_background() for stream in model.streams], model.tying.shape[:2]

    def visit(batch: AlignedBatch) -> list[Tensor]:
        found = batch.found
        sums: list[Tensor] = []
        scored = batch.filled[0].streams if batch.filled else streams
        for own, filled, frames in zip(streams, scored, by_stream(batch.frames, streams), strict=True):
            stats = ops.accumulate(frames, filled, batch.states, batch.band, found.cells)
            sums += (
                _without_filler(stats, own, filled)
                if batch.filled
                else (stats.gaussians.values, stats.weights)
            )
        if model.transitions and batch.arcs is not None:
            sums += batch.graphs.transition_counts(model.transitions, batch.states, found, batch.arcs)
        phone_states = batch.graphs.phone_states()
        visits, loops = (
            sums[0].new_zeros(shape.numel()).index_add_(0, phone_states, counts.double()).view(shape)
            for counts in (found.occupancy, found.loops)
        )
        return [*sums, visits, loops, found.log_likelihood.nan_to_num(neginf=0).sum(), visits.sum()]

    shapes: list[Sequence[int]] = []
    for own in streams:
        shapes += (own.num_gaussians, 1 + 2 * own.means.shape[1]), own.row_weights.shape
    if model.transitions:
        shapes += model.transitions.entries.shape, model.transitions.rows.shape
        pass_settings = dataclasses.replace(pass_settings, counts_arcs=True)
    *totals, log_likelihood, frames = aligner.totals(
        model, pass_settings, visit, [*shapes, shape, shape, (), ()], only
    )
    if not frames:
        raise InputError("No utterance could be aligned with its transcript. `tiedstate check` may show why.")
    *sums, visits, loops = (send(values, home) for values in totals)
    first, *further = (MixtureStats(GaussianStats(sums[2 * n]), sums[2 * n + 1]) for n in range(len(streams)))
    per_frame, counts = float(log_likelihood / frames / pass_settings.scale), tuple(sums[2 * len(streams) :])
    return PassStats(first, visits, loops, per_frame, float(frames), tuple(further), counts)


def _without_filler(stats: MixtureStats, own: Mixtures, filled: Mixtures) -> tuple[Tensor, Tensor]:
    """The filler's Gaussians follow the model's."""
    weights = torch.nonzero_static(filled.row_gaussians < own.num_gaussians, size=len(own.row_weights))[:, 0]
    return stats.gaussians.values[: own.num_gaussians], stats.weights[weights]


def maximise(model: AcousticModel, stats: PassStats, options: EmOptions) -> AcousticModel:
    def updated(stream: Mixtures, own: MixtureStats) -> Mixtures:
        gaussians = own.gaussians
        if options.phone_prior:
            alone = model.with_streams([stream])
            gaussians = towards_phones(alone, gaussians, options.phone_prior, options.min_occupancy)
        return update_weights(update_gaussians(stream.without_background(), gaussians, options), own, options)

    occupancy = state_occupancy(model.mixtures.without_background(), stats.mixtures).float()
    new = dataclasses.replace(
        model.with_streams(map(updated, model.streams, stats.streams)), occupancy=occupancy
    )
    if model.transitions:
        entries, rows = stats.transitions
        return dataclasses.replace(
            new, transitions=model.transitions.updated(entries, rows, options.min_occupancy)
        )
    loops, visits = stats.loops, stats.visits
    if options.phone_prior:
        loops, visits = towards_mean_duration(loops, visits, options.phone_prior)
    self_loop = (loops / visits).clamp(*_SELF_LOOP_RANGE).float()
    return dataclasses.replace(
        new, self_loop=torch.where(visits >= options.min_occupancy, self_loop, model.self_loop)
    )


def state_occupancy(mixtures: Mixtures, stats: MixtureStats) -> Tensor:
    return stats.weights.new_zeros(mixtures.num_states).index_add_(0, mixtures.row_states, stats.weights)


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
    states = mixtures.row_states
    totals = state_occupancy(mixtures, stats)[states]
    seen = totals >= options.min_occupancy
    weights = torch.where(seen, stats.weights / totals, mixtures.row_weights).clamp(min=options.weight_floor)
    kept = stats.gaussians.occupancy[mixtures.row_gaussians] >= options.min_occupancy
    kept |= heaviest_of_rows(states, weights)
    return with_rows(mixtures, states, mixtures.row_gaussians, weights, kept)
