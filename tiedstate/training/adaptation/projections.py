"""LDA and MLLT, which choose the model's projection of spliced cepstra."""

import dataclasses

import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.paths import Paths, likely_pairs, path_total
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.transfers import send
from tiedstate.features.projection import splice
from tiedstate.model.acoustic import AcousticModel, by_stream
from tiedstate.ops.mixtures import Mixtures
from tiedstate.training.adaptation.transforms import (
    TransformStats,
    log_jacobian,
    sum_of_products,
    weighted_scatter,
)

_RIDGE = 1e-5  # of each spliced feature's variance, for a corpus too small to fill every direction
_PRIOR_FRAMES = 100.0  # that the Gaussians themselves would produce, for the same reason
_SWEEPS = 40


def lda(aligner: Aligner, model: AcousticModel, context: int, dims: int) -> Tensor:
    """The projection (dims, spliced dims) that best tells the tied states of speech apart, on the host."""
    width, states = (2 * context + 1) * aligner.corpus.cepstra.frames.shape[1] + 1, model.mixtures.num_states

    def visit(paths: Paths) -> Tensor:
        spliced = splice(aligner.corpus.frames(paths, None), context, paths.frame_offsets)
        frames = torch.nn.functional.pad(spliced, (0, 1), value=1.0).mul_(paths.is_speech.unsqueeze(1))
        by_state = frames.new_zeros(states, width).index_add_(0, paths.states, frames)
        return torch.cat([by_state, sum_of_products(frames, frames)])

    by_state, scatter = (
        path_total(aligner, model, visit, (states + width, width)).cpu().split([states, width])
    )
    if not by_state.any():
        raise InputError("LDA found no aligned speech. List a stage that trains a model before it.")
    return discriminants(by_state[:, -1], by_state[:, :-1], scatter[:-1, :-1])[:dims].float()


def discriminants(counts: Tensor, sums: Tensor, scatter: Tensor) -> Tensor:
    """Rows that whiten the variance within classes, ordered by the variance between them: (width, width).

    Args:
        counts: the frames of each class, (classes,).
        sums: of each class's frames, (classes, width).
        scatter: the sum of all frames' outer products, (width, width).
    """
    frames, mean = counts.sum(), sums.sum(dim=0) / counts.sum()
    of_means = (sums.T / counts.clamp(min=1)) @ sums
    within, between = (scatter - of_means) / frames, of_means / frames - mean.outer(mean)
    within = within + _RIDGE * (within + between).diagonal().clamp(min=_RIDGE).diag()
    whitening = torch.linalg.inv(torch.linalg.cholesky(within))
    rows: Tensor = torch.linalg.eigh(whitening @ between @ whitening.T).eigenvectors.T.flip(0) @ whitening
    # An eigenvector's sign is an accident of rounding, which must not decide the model.
    return rows * rows.gather(1, rows.abs().argmax(dim=1, keepdim=True)).sign()


def mllt(aligner: Aligner, model: AcousticModel, only: Array | None = None) -> Tensor:
    """The matrix (dims, dims) after which the model's diagonal variances fit speech best, on the host."""
    mixtures, dims = model.mixtures.to(aligner.device), model.mixtures.means.shape[1]

    def visit(paths: Paths) -> Tensor:
        speech = paths.is_speech.nonzero()[:, 0]
        frames = aligner.corpus.frames(paths, aligner.projection)[speech]
        rows, gaussians, posteriors = likely_pairs(frames, mixtures, paths.states[speech])
        stats = residual_statistics(frames[rows], mixtures, gaussians, posteriors)
        return torch.cat([stats.occupancy.view(1), stats.quadratic.flatten()])

    total = path_total(aligner, model, visit, (1 + dims**3,), only)
    variances = mixtures.variances.double()
    prior = ((1 / variances).T @ variances).diag_embed() * _PRIOR_FRAMES / len(variances)
    quadratic = total[1:].view(dims, dims, dims) + prior
    stats = TransformStats(total[0] + _PRIOR_FRAMES, total.new_zeros(dims, dims), quadratic)
    return stats.improved(torch.eye(dims), _SWEEPS).float()


def residual_statistics(
    frames: Tensor, mixtures: Mixtures, gaussians: Tensor, counts: Tensor
) -> TransformStats:
    """For a matrix that maps both `frames` (pairs, dims) and the means of their `gaussians` (pairs,)."""
    precisions = counts.unsqueeze(1) / mixtures.variances[gaussians]
    quadratic = weighted_scatter(precisions, frames - mixtures.means[gaussians])
    return TransformStats(counts.double().sum(), torch.zeros_like(quadratic[0]), quadratic)


def after_mllt(model: AcousticModel, matrix: Tensor) -> tuple[AcousticModel, Tensor]:
    """Scale `matrix` to need no Jacobian. Return the model with it in its projection and means, and it."""
    scale = float((-log_jacobian(matrix) / len(matrix)).exp())
    matrix, old = scale * matrix, model.mixtures
    means = old.means @ send(matrix, model.device).T
    mixtures = dataclasses.replace(old, means=means, variances=scale**2 * old.variances)
    return dataclasses.replace(model, mixtures=mixtures, projection=matrix @ model.projector().matrix), matrix


def with_transform(model: AcousticModel, transform: Tensor) -> AcousticModel:
    """The model that always applies `transform` (dims, dims + 1). Its means take the offsets."""

    offsets = send(transform[:, -1], model.device)

    def shifted(mixtures: Mixtures, own: Tensor = offsets) -> Mixtures:
        return dataclasses.replace(mixtures, means=mixtures.means - own)

    return dataclasses.replace(
        model.with_streams(map(shifted, model.streams, by_stream(offsets, model.streams))),
        projection=transform[:, :-1] @ model.projector().matrix,
        genders={name: shifted(mixtures) for name, mixtures in model.genders.items()},
        unadapted=model.unadapted and shifted(model.unadapted),
    )
