"""Giving groups of states one codebook, made from the Gaussians that they used."""

import dataclasses
import math

import torch
from scipy.sparse import block_diag, csr_array
from torch import Tensor

from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.splitting import split_towards
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.sharing.counts import counts_of, triples, with_counts

_ITERATIONS = 5
_NEIGHBOURS, _TEMPERATURE = 48, 4.0  # how widely an old Gaussian's weight is spread over the new ones
_CHUNK = 1024
_MIN_VARIANCE = torch.tensor(1e-8)


def pooled(
    model: AcousticModel, groups: Tensor, sizes: Tensor, max_weights: int, generator: torch.Generator
) -> AcousticModel:
    """A codebook of `sizes` (groups,) Gaussians for each of `groups` (states,), with rough weights.

    A group with too many Gaussians has them clustered, and one with too few has them split.
    """
    old = model.mixtures
    states, gaussians, frames = triples(counts_of(model))
    # A source is an old Gaussian as one group used it.
    keys, sources = torch.unique(groups[states] * old.num_gaussians + gaussians, return_inverse=True)
    means, variances = (each[keys % old.num_gaussians].double() for each in (old.means, old.variances))
    moments = torch.cat([torch.ones_like(means[:, :1]), means, means**2 + variances], dim=1)
    lengths = torch.bincount(keys // old.num_gaussians).tolist()
    by_group = list(
        zip(
            moments.split(lengths),
            torch.bincount(sources, frames).split(lengths),
            sizes.tolist(),
            strict=True,
        )
    )

    codebooks = [_clustered(*group) for group in by_group]
    spread = block_diag(
        [_spread(group[0], codebook) for group, codebook in zip(by_group, codebooks, strict=True)],
        format="csr",
    )
    counts = csr_array((frames.numpy(), (states.numpy(), sources.numpy()))) @ spread
    means, variances = GaussianStats(torch.cat([each.values for each in codebooks])).fit(_MIN_VARIANCE)
    offsets = row_splits(torch.tensor([len(each.values) for each in codebooks]))
    pool = dataclasses.replace(
        old, means=means.float(), variances=variances.float(), codebook_offsets=offsets
    )
    mixtures = with_counts(pool, counts, groups, max_weights)
    while (mixtures.codebook_offsets.diff() < sizes).any():
        mixtures = split_towards(mixtures, model.occupancy, sizes, generator)
    return with_mixtures(model, mixtures)


def with_mixtures(model: AcousticModel, mixtures: Mixtures) -> AcousticModel:
    """The model without the other mixtures that went with its old ones."""
    return dataclasses.replace(model, mixtures=mixtures, genders={}, unadapted=None)


def _expected_log_densities(moments: Tensor, codebook: GaussianStats) -> Tensor:
    """E log N over each source, given as [1, E x, E x²]: (sources, gaussians)."""
    means, variances = codebook.fit(_MIN_VARIANCE)
    constants = -0.5 * ((2 * math.pi * variances).log() + means**2 / variances).sum(dim=1, keepdim=True)
    return moments.float() @ torch.cat([constants, means / variances, -0.5 / variances], dim=1).float().T


def _clustered(moments: Tensor, frames: Tensor, size: int) -> GaussianStats:
    """At most `size` Gaussians that fit the sources best, by k-means from the heaviest."""
    sources = GaussianStats(moments * frames.clamp(min=1e-6).unsqueeze(1))
    codebook = sources[frames.argsort(descending=True, stable=True)[:size]]
    for _ in range(_ITERATIONS if size < len(frames) else 0):
        nearest = torch.cat(
            [_expected_log_densities(chunk, codebook).argmax(dim=1) for chunk in moments.split(_CHUNK)]
        )
        codebook = sources.pooled(nearest, len(codebook.values))
        codebook = codebook[codebook.occupancy > 0]
    return codebook


def _spread(moments: Tensor, codebook: GaussianStats) -> csr_array:
    """The share of each source's weight that goes to each new Gaussian: (sources, gaussians)."""
    count = min(_NEIGHBOURS, len(codebook.values))
    best = [_expected_log_densities(chunk, codebook).topk(count) for chunk in moments.split(_CHUNK)]
    shares = (torch.cat([each.values for each in best]).double() / _TEMPERATURE).softmax(dim=1)
    columns, offsets = torch.cat([each.indices for each in best]), count * torch.arange(len(moments) + 1)
    parts = (shares.flatten().numpy(), columns.flatten().numpy(), offsets.numpy())
    return csr_array(parts, shape=(len(moments), len(codebook.values)))
