"""Giving groups of states one codebook, made from the Gaussians that they used.

A source is an old Gaussian as one group used it. Groups of like size are clustered together, padded to one
shape, and each state's counts then pass from its sources to the new Gaussians nearest to them.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from tiedstate.base.transfers import fetch, send
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.splitting import split_towards
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.sharing.counts import Counts, dense_table, largest_of_rows

_ITERATIONS = 5
_NEIGHBOURS, _TEMPERATURE = 48, 4.0  # how widely a source's weight is spread over the new Gaussians
_MIN_VARIANCE = torch.tensor(1e-8)
_MIN_FRAMES = 1e-6  # of a source
_NEVER = -1e30  # the log density of a Gaussian that has no source
_MAX_CELLS = {"cpu": 2**20, "cuda": 2**25}  # of a batch's largest table. A CPU is fastest within its cache.


class _Clusters(NamedTuple):
    """The new Gaussians, and how each source's weight is divided among them.

    Attributes:
        gaussians: of all groups in order, (gaussians,). Some may be empty.
        neighbours: places in the codebook of the source's group, (sources, neighbours).
        shares: (sources, neighbours)
    """

    gaussians: GaussianStats
    neighbours: Tensor
    shares: Tensor


def pooled(
    model: AcousticModel, groups: Tensor, sizes: Tensor, max_weights: int, generator: torch.Generator
) -> AcousticModel:
    """A codebook of `sizes` (groups,) Gaussians for each of `groups` (states,), with rough weights.

    A group with too many Gaussians has them clustered, and one with too few has them split. `groups` and
    `sizes` are on the host.
    """
    counts, device = Counts.of(model.mixtures, model.occupancy), model.device
    old, groups = counts.pool, send(groups, device)
    keys, sources = (groups[counts.states] * old.num_gaussians + counts.gaussians).unique(return_inverse=True)
    means, variances = (values[keys % old.num_gaussians].double() for values in (old.means, old.variances))
    moments = torch.cat([torch.ones_like(means[:, :1]), means, means**2 + variances], dim=1)
    frames = moments.new_zeros(len(keys)).index_add_(0, sources, counts.frames)
    source_splits, entry_splits = fetch(
        torch.searchsorted(keys, old.num_gaussians * torch.arange(len(sizes) + 1, device=device)),
        old.row_offsets,
    )

    clustered_sizes = sizes.minimum(source_splits.diff())
    clusters = _clustered(moments, frames, source_splits, row_splits(clustered_sizes))
    means, variances = clusters.gaussians.fit(_MIN_VARIANCE)
    offsets = send(row_splits(clustered_sizes), device)
    pool = dataclasses.replace(
        old, means=means.float(), variances=variances.float(), codebook_offsets=offsets
    )

    by_source = dataclasses.replace(counts, gaussians=sources)
    tables = _spread(by_source, entry_splits, clusters, int(clustered_sizes.max()))
    places, frames = map(
        torch.cat, zip(*(largest_of_rows(table, max_weights) for table in tables), strict=True)
    )
    gaussians = (offsets[groups].unsqueeze(1) + places).clamp(max=pool.num_gaussians - 1)
    mixtures, sizes = Counts.from_rows(pool, gaussians, frames).mixtures(), send(sizes, device)
    while (mixtures.codebook_offsets.diff() < sizes).any():
        mixtures = split_towards(mixtures, model.occupancy, sizes, generator)
    return with_mixtures(model, mixtures)


def with_mixtures(model: AcousticModel, mixtures: Mixtures) -> AcousticModel:
    """The model without the other mixtures that went with its old ones."""
    return dataclasses.replace(model, mixtures=mixtures, genders={}, unadapted=None)


def _clustered(moments: Tensor, frames: Tensor, source_splits: Tensor, gaussian_splits: Tensor) -> _Clusters:
    """Cluster each group's sources by k-means, starting from the heaviest.

    Args:
        moments: [1, E x, E x²] of each source, (sources, 1 + 2 dims).
        frames: (sources,)
        source_splits: where each group's sources start, (groups + 1,), on the host.
        gaussian_splits: the same for its new Gaussians, which are no more than its sources.
    """
    device, lengths, sizes = moments.device, source_splits.diff(), gaussian_splits.diff()
    # Each has a last row to spare, to which padding is written.
    gaussians = moments.new_zeros(int(sizes.sum()) + 1, moments.shape[1])
    shares = torch.zeros(len(moments) + 1, min(_NEIGHBOURS, int(sizes.max())), device=device)
    neighbours = torch.zeros_like(shares, dtype=torch.int64)

    for batch in _batches(lengths, sizes.clamp(min=moments.shape[1]), _MAX_CELLS[device.type]):
        sources, slots = (_padded(splits, batch, device) for splits in (source_splits, gaussian_splits))
        points, weights = moments[sources], frames[sources] * (sources >= 0)
        stats = points * (weights.clamp(min=_MIN_FRAMES) * (sources >= 0)).unsqueeze(2)
        heaviest = weights.argsort(dim=1, descending=True, stable=True)[:, : slots.shape[1]]
        codebooks = stats.take_along_dim(heaviest.unsqueeze(2), dim=1) * (slots >= 0).unsqueeze(2)

        points, too_many = points.float(), lengths[batch] > sizes[batch]
        iterations, too_many = _ITERATIONS * bool(too_many.any()), send(too_many, device).view(-1, 1, 1)
        firsts = slots.shape[1] * torch.arange(len(batch), device=device).unsqueeze(1)
        for _ in range(iterations):
            nearest = torch.cat([scores.argmax(dim=2) for scores in _log_densities(points, codebooks)], dim=1)
            sums = GaussianStats(stats.flatten(0, 1)).pooled((firsts + nearest).flatten(), slots.numel())
            codebooks = torch.where(too_many, sums.values.view_as(codebooks), codebooks)

        count = min(_NEIGHBOURS, slots.shape[1])
        best = [scores.topk(count) for scores in _log_densities(points, codebooks)]
        gaussians[slots] = codebooks
        neighbours[sources, :count] = torch.cat([top.indices for top in best], dim=1)
        shares[sources, :count] = (torch.cat([top.values for top in best], dim=1) / _TEMPERATURE).softmax(
            dim=2
        )
    return _Clusters(GaussianStats(gaussians[:-1]), neighbours[:-1], shares[:-1])


def _batches(heights: Tensor, widths: Tensor, max_cells: int) -> Iterator[Tensor]:
    """Tables of like shape, as many at a time as fill `max_cells` when padded. Both sizes are (tables,)."""
    order = (heights * widths).argsort(descending=True, stable=True)
    while len(order):
        cells = torch.arange(1, len(order) + 1) * heights[order].cummax(0)[0] * widths[order].cummax(0)[0]
        count = max(int((cells <= max_cells).sum()), 1)
        yield order[:count]
        order = order[count:]


def _padded(splits: Tensor, rows: Tensor, device: torch.device) -> Tensor:
    """The elements of some `rows` of a ragged tensor, padded with -1: (rows, longest)."""
    starts, ends = splits[rows].unsqueeze(1), splits[rows + 1].unsqueeze(1)
    elements = starts + torch.arange(int((ends - starts).max()))
    return send(torch.where(elements < ends, elements, -1), device)


def _log_densities(moments: Tensor, codebooks: Tensor) -> Iterator[Tensor]:
    """E log N over each source, for some sources at a time: (groups, sources, gaussians).

    Args:
        moments: (groups, sources, 1 + 2 dims)
        codebooks: statistics, (groups, gaussians, 1 + 2 dims).
    """
    means, variances = GaussianStats(codebooks).fit(_MIN_VARIANCE)
    constants = -0.5 * ((2 * math.pi * variances).log() + means**2 / variances).sum(dim=2, keepdim=True)
    constants.masked_fill_(codebooks[..., :1] == 0, _NEVER)
    coefficients = torch.cat([constants, means / variances, -0.5 / variances], dim=2).float().mT.contiguous()
    step = max(_MAX_CELLS[moments.device.type] // constants.numel(), 1)
    return (part @ coefficients for part in moments.split(step, dim=1))


def _spread(counts: Counts, splits: Tensor, clusters: _Clusters, width: int) -> Iterator[Tensor]:
    """Counts over the new codebooks, for some states at a time: (states, `width`).

    `counts` are over the sources, and sorted. `splits` (states + 1,), on the host, says where rows start.
    """
    cells = row_splits(width + splits.diff() * clusters.shares.shape[1])[:-1]
    lengths = (cells // _MAX_CELLS[counts.frames.device.type]).unique_consecutive(return_counts=True)[1]
    for start, stop in itertools.pairwise(row_splits(lengths).tolist()):
        part = counts[int(splits[start]) : int(splits[stop])]
        frames = clusters.shares.index_select(0, part.gaussians).mul_(part.frames.float().unsqueeze(1))
        places = clusters.neighbours.index_select(0, part.gaussians)
        yield dense_table((part.states - start).unsqueeze(1), places, frames, (stop - start, width))
