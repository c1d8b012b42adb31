"""Single-pass retraining: the same Gaussians, fitted to other features of the same frames."""

import dataclasses

import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.paths import Paths, likely_gaussians, path_total
from tiedstate.features.projection import Projection
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.em import EmOptions, update_gaussians


def retrained(aligner: Aligner, model: AcousticModel, other: Projection, options: EmOptions) -> Mixtures:
    """Share each frame among Gaussians by the aligner's features, and fit them to the `other` ones."""
    corpus, columns = aligner.corpus, 1 + 2 * len(other.matrix)
    mixtures = model.mixtures.to(aligner.device)

    def visit(paths: Paths) -> Tensor:
        gaussians, posteriors = likely_gaussians(
            corpus.frames(paths, aligner.projection), mixtures, paths.states
        )
        frames = corpus.frames(paths, other)
        moments = torch.cat([torch.ones_like(frames[:, :1]), frames, frames**2], dim=1)
        sums = moments.new_zeros(mixtures.num_gaussians, columns)
        for chosen, shares in zip(gaussians.T, posteriors.T, strict=True):
            sums.index_add_(0, chosen, moments * shares.unsqueeze(1))
        return sums

    stats = GaussianStats(path_total(aligner, model, visit, (mixtures.num_gaussians, columns)))
    return update_gaussians(_at_codebook_centres(mixtures, stats, options), stats, options).to(model.device)


def _at_codebook_centres(mixtures: Mixtures, stats: GaussianStats, options: EmOptions) -> Mixtures:
    """Where a Gaussian stays if it saw too few frames, since its old place means nothing in the new space."""
    codebooks = mixtures.gaussian_codebooks
    any_frame = GaussianStats(stats.values.sum(dim=0) / stats.occupancy.sum())
    pooled = stats.pooled(codebooks, mixtures.num_codebooks) + any_frame
    means, variances = pooled[codebooks].fit(options.floor_for(stats))
    return dataclasses.replace(mixtures, means=means.float(), variances=variances.float())
