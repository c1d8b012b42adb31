"""Small synthetic statistics, random or with a planted tying."""

import torch

from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.statistics import ContextStats

PHONES = ("SIL", "GBG", "AA", "IY", "M", "N", "S", "T")
DIMS, GAUSSIANS = 3, 40


def random_stats(seed, *, phones=PHONES, states=3, rows=260, speaking=(2, 3, 4), means_of=None, frames=12):
    """Only the `speaking` phones and silence have rows. `means_of` maps contexts (n, 5) to means (n,)."""
    generator = torch.Generator().manual_seed(seed)

    def normal(*shape):
        return torch.randn(shape, generator=generator, dtype=torch.float64)

    grid = torch.ones(len(phones), states, len(phones), len(phones), 4).nonzero()
    speech = grid[torch.isin(grid[:, 0], torch.tensor(speaking))]
    speech = speech[torch.randperm(len(speech), generator=generator)[:rows]]
    contexts = torch.cat([grid[(grid[:, 0] == 0) & (grid[:, 2:] == 0).all(dim=1)], speech])
    n = len(contexts)
    if means_of:
        true = means_of(contexts).double()[:, None].expand(n, DIMS)
    else:
        true = sum(0.5 * normal(len(phones), DIMS)[column] for column in contexts.T)

    shares = torch.rand((2, n, frames, 1), generator=generator, dtype=torch.float64)
    points = true[:, None] + normal(2, n, frames, DIMS)
    values = (shares * torch.cat([torch.ones_like(shares), points, points**2], dim=-1)).sum(dim=2)
    means, variances = 1.5 * normal(GAUSSIANS, DIMS), (0.5 * normal(GAUSSIANS, DIMS)).exp() / 2
    nearest = torch.cdist(points.view(-1, DIMS), means).argmin(dim=1).view(2, n, frames)
    counts = torch.zeros(2, n, GAUSSIANS, dtype=torch.float64).scatter_add_(2, nearest, shares[..., 0])
    codebook = Mixtures.unshared(
        means, variances, torch.ones(GAUSSIANS) / GAUSSIANS, torch.tensor([GAUSSIANS])
    )
    floor = torch.tensor([0.01, 0.01, 1.1], dtype=torch.float64)  # the last one acts
    return ContextStats(phones, states, contexts, GaussianStats(values), floor, counts.to_sparse(), codebook)


def states_of_rows(tying, stats):
    return tying.table[tuple(stats.contexts.T)].long()


def partition(labels):
    """The sets of places that have equal labels."""
    groups = {}
    for place, label in enumerate(labels.tolist()):
        groups.setdefault(label, set()).add(place)
    return {frozenset(group) for group in groups.values()}


def tied_rows(method, stats):
    return partition(states_of_rows(method.tie(stats), stats))
