"""The phone-level model: one Gaussian for each state of each phone, cheap enough to score everywhere."""

import math

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.base.transfers import send
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops import Mixtures
from tiedstate.ops.ragged import row_ids, row_splits
from tiedstate.ops.statistics import GaussianStats

FILLER_WEIGHT = 0.1
_MIN_VARIANCE = 1e-6
_FRAMES_PER_BLOCK = 2**15


def single_gaussians(means: Tensor, variances: Tensor) -> Mixtures:
    ones = torch.ones(len(means), device=means.device)
    return Mixtures.unshared(means.contiguous(), variances.contiguous(), ones, ones.long())


def phone_stats(model: AcousticModel, mixtures: Mixtures, added_occupancy: float) -> GaussianStats:
    """The moments of each phone's states, pooled over their tied states: (phones, states per phone).

    Args:
        mixtures: over the model's tied states, and on the device of the result.
        added_occupancy: frames added to each tied state's, so that a phone that was never seen has moments.
    """
    weights = model.tying.members * (model.occupancy.cpu().double() + added_occupancy)
    pooled = weights.to(mixtures.means.device) @ _state_moments(mixtures)
    return GaussianStats(pooled.unflatten(0, model.tying.shape[:2]))


def _state_moments(mixtures: Mixtures) -> Tensor:
    """Each state's total weight, weighted means and weighted mean squares: (states, 1 + 2 dims)."""
    means = mixtures.means.double()
    moments = torch.cat([torch.ones_like(means[:, :1]), means, mixtures.variances + means**2], dim=1)
    by_codebook = moments.new_zeros(mixtures.num_codebooks, moments.shape[1])
    by_codebook.index_add_(0, row_ids(mixtures.codebook_offsets), moments)
    excess = (mixtures.row_weights - mixtures.background[row_ids(mixtures.row_offsets)]).double()
    listed = torch.nn.functional.embedding_bag(
        mixtures.row_gaussians, moments, mixtures.row_offsets[:-1], mode="sum", per_sample_weights=excess
    )
    return listed + mixtures.background[:, None] * by_codebook[mixtures.state_codebooks]


def state_model(mixtures: Mixtures) -> Mixtures:
    """For each tied state, the Gaussian with the moments of its mixture."""
    moments = _state_moments(mixtures)
    return single_gaussians(*GaussianStats(moments).fit(moments.new_full((), _MIN_VARIANCE)))


def joined_streams(model: AcousticModel) -> Mixtures:
    """Mixtures over all the features. Of several streams, they keep only each state's mean and variance."""
    if not model.further_streams:
        return model.mixtures
    parts = [(own.means, own.variances) for own in map(state_model, model.streams)]
    return single_gaussians(*(torch.cat(values, dim=1) for values in zip(*parts, strict=True)))


def phone_model(model: AcousticModel) -> Mixtures:
    """For each phone and state in turn, the Gaussian with the moments of all its tied states together."""
    stats = phone_stats(model, joined_streams(model), added_occupancy=1.0)
    means, variances = stats.fit(stats.values.new_full((), _MIN_VARIANCE))
    return single_gaussians(means.flatten(0, 1), variances.flatten(0, 1))


def phone_scores(frames: Tensor, monophones: Mixtures, phones: int) -> Tensor:
    """The log density of each phone's best state: (frames, dims) to (frames, phones)."""
    blocks = (ops.score_states(block, monophones) for block in frames.split(_FRAMES_PER_BLOCK))
    return torch.cat([block.view(len(block), phones, -1).amax(dim=2) for block in blocks])


def base_phone_scores(frames: Tensor, monophones: Mixtures, model: AcousticModel) -> tuple[Tensor, Tensor]:
    """`phone_scores` with one column for all the places of a phone, and each phone's column, (phones,)."""
    scores = phone_scores(frames, monophones, len(model.phones))
    names = list(dict.fromkeys(model.phone_names))
    columns = send(np.array(list(map(names.index, model.phone_names))), frames.device)
    if len(names) == len(columns):
        return scores, columns
    pooled = scores.new_full((len(scores), len(names)), -math.inf)
    return pooled.scatter_reduce_(1, columns.expand_as(scores), scores, "amax"), columns


def with_filler(model: AcousticModel, weight: float = FILLER_WEIGHT) -> Mixtures:
    """Mixtures for scoring alone, in which the middle of a pause may also hold untranscribed speech.

    That state gains the whole phone model, which fits any speech worse than the right words, and better
    than wrong ones. Its Gaussians follow the model's own in the pool, and share `weight` among them.
    """
    device, model = model.device, model.to(torch.device("cpu"))
    own, monophones = model.mixtures.without_background(), phone_model(model)
    added, total = monophones.num_gaussians, own.num_gaussians + monophones.num_gaussians
    states = torch.cat([row_ids(own.row_offsets), torch.full((added,), model.tying.pause_state)])
    order = states.argsort(stable=True)
    return Mixtures(
        means=torch.cat([own.means, monophones.means]),
        variances=torch.cat([own.variances, monophones.variances]),
        codebook_offsets=torch.tensor([0, total]),
        state_codebooks=torch.zeros_like(own.state_codebooks),
        row_offsets=row_splits(states.bincount()),
        row_gaussians=torch.cat([own.row_gaussians, torch.arange(own.num_gaussians, total)])[order],
        row_weights=torch.cat([own.row_weights, torch.full((added,), weight / added)])[order],
        background=own.background,
    ).to(device)
