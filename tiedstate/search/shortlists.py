"""Gaussian shortlists (Bocchieri, ICASSP 1993): a frame may use the Gaussians that lie near its cell."""

from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.base.settings import Settings, above, at_least
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids
from tiedstate.search.settings import Select

_ROUNDS = 10


@dataclass(frozen=True)
class Shortlists(Settings):
    """The means are clustered into cells, with each axis scaled by the pool's average variance.

    Attributes:
        cells: a frame finds its own at the cost of one distance to each.
        threshold: a cell lists the Gaussians whose mean square distance from its centre is under this.
        every_codebook: it also lists the nearest Gaussian of each codebook, which spares states the floor.
    """

    cells: Annotated[int, at_least(1)] = 128
    threshold: Annotated[float, above(0)] = 1.5
    every_codebook: bool = True

    def selector(self, mixtures: Mixtures) -> Select:
        scale = mixtures.variances.mean(dim=0).rsqrt()
        means = mixtures.means * scale
        centres = _k_means(means, min(self.cells, len(means)))
        distances = torch.cdist(centres, means).square() / len(scale)
        listed = distances < self.threshold
        if self.every_codebook:
            codebooks = row_ids(mixtures.codebook_offsets).expand_as(distances)
            nearest = torch.zeros_like(distances).scatter_reduce(
                1, codebooks, distances, "amin", include_self=False
            )
            listed |= distances == nearest.gather(1, codebooks)

        def select(frames: Tensor) -> tuple[Tensor, float]:
            cells = torch.cdist(frames * scale, centres).argmin(dim=1)
            return listed[cells], len(frames) * centres.numel()

        return select


def _k_means(points: Tensor, count: int) -> Tensor:
    """The centres, (count, dims). They start at evenly spaced points, so no seed is needed."""
    centres = points[torch.arange(count) * len(points) // count]
    for _ in range(_ROUNDS):
        cells = torch.cdist(points, centres).argmin(dim=1, keepdim=True)
        centres = centres.scatter_reduce(0, cells.expand_as(points), points, "mean", include_self=False)
    return centres
