"""Growing mixtures by splitting their heaviest Gaussians."""

import dataclasses
from dataclasses import dataclass

import torch
from torch import Tensor

from tiedstate.base.errors import require_at_least
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import gaussian_occupancy, ranks_within, with_rows
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_ids, row_splits

_STEP = 0.2  # of a standard deviation, each way


@dataclass(frozen=True)
class GrowthRule:
    """A codebook gets Gaussians in proportion to its frames to this `power`, but `min_frames` for each."""

    power: float = 0.2
    min_frames: float = 20.0

    def __post_init__(self) -> None:
        require_at_least(0, self, "power")
        require_at_least(1, self, "min_frames")

    def sizes(self, budget: int, occupancy: Tensor) -> Tensor:
        """Gaussians for codebooks with `occupancy` frames, each (codebooks,)."""
        return share_budget(budget, occupancy**self.power, occupancy / self.min_frames)


def codebook_occupancy(model: AcousticModel) -> Tensor:
    return torch.bincount(model.mixtures.state_codebooks, model.occupancy)


def grown(model: AcousticModel, budget: int, rule: GrowthRule, generator: torch.Generator) -> AcousticModel:
    """One round of splitting towards `budget` Gaussians in all, which at most doubles a codebook."""
    present = model.mixtures.codebook_offsets.diff()
    wanted = (rule.sizes(budget, codebook_occupancy(model)) - present).clamp(min=0)
    # Codebooks never shrink, so what one holds beyond its share is taken off the others' growth.
    room = max(budget - model.mixtures.num_gaussians, 0)
    added = (wanted.cumsum(0) * min(room, int(wanted.sum())) // wanted.sum().clamp(min=1)).diff(
        prepend=wanted[:1] * 0
    )
    return dataclasses.replace(
        model, mixtures=split_towards(model.mixtures, model.occupancy, present + added, generator)
    )


def share_budget(budget: int, claims: Tensor, most: Tensor) -> Tensor:
    """Whole sizes in proportion to `claims`, each from 1 to `most`, that add up to `budget` if they can."""
    most = most.clamp(min=1).long()
    claims = claims.double().clamp(min=1e-9)
    low, high = 0.0, float((most / claims).max()) * 2
    for _ in range(100):
        middle = (low + high) / 2
        too_many = (middle * claims).round().clamp(min=1).minimum(most).sum() > budget
        low, high = (low, middle) if too_many else (middle, high)
    return (low * claims).round().long().clamp(min=1).minimum(most)


def split_towards(
    mixtures: Mixtures, state_occupancy: Tensor, sizes: Tensor, generator: torch.Generator
) -> Mixtures:
    """Grow each codebook towards `sizes` (codebooks,), splitting no Gaussian more than once."""
    codebooks = row_ids(mixtures.codebook_offsets)
    wanted = (sizes - mixtures.codebook_offsets.diff())[codebooks]
    copies = 1 + (ranks_within(codebooks, gaussian_occupancy(mixtures, state_occupancy)) < wanted).long()
    first_copy, parents = row_splits(copies), torch.repeat_interleave(copies)

    signs = torch.randint(2, mixtures.means.shape, generator=generator) * 2 - 1
    steps = (_STEP * (copies - 1).unsqueeze(1) * signs * mixtures.variances.sqrt())[parents]
    is_second = torch.arange(len(parents)) > first_copy[parents]
    pool = dataclasses.replace(
        mixtures,
        means=mixtures.means[parents] + torch.where(is_second.unsqueeze(1), steps, -steps),
        variances=mixtures.variances[parents],
        codebook_offsets=first_copy[mixtures.codebook_offsets],
    )
    heirs = copies[mixtures.row_gaussians]
    return with_rows(
        pool,
        row_ids(mixtures.row_offsets).repeat_interleave(heirs),
        ranges(first_copy[mixtures.row_gaussians], heirs),
        (mixtures.row_weights / heirs).repeat_interleave(heirs),
    )
