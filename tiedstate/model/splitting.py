"""Growing mixtures by splitting their heaviest Gaussians."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.base.settings import Settings, at_least
from tiedstate.base.transfers import fetch, send
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import gaussian_occupancy, ranks_within, with_rows
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_ids, row_splits

_STEP = 0.2  # of a standard deviation, each way


@dataclass(frozen=True)
class GrowthRule(Settings):
    """A codebook gets Gaussians in proportion to its frames to this `power`, but `min_frames` for each."""

    power: Annotated[float, at_least(0)] = 0.2
    min_frames: Annotated[float, at_least(1)] = 20.0

    def sizes(self, budget: int, occupancy: Tensor) -> Tensor:
        """Gaussians for codebooks with `occupancy` frames, each (codebooks,)."""
        return share_budget(budget, occupancy**self.power, occupancy / self.min_frames)


def codebook_occupancy(model: AcousticModel) -> Tensor:
    """(codebooks,)"""
    zeros = model.occupancy.new_zeros(model.mixtures.num_codebooks)
    return zeros.index_add_(0, model.mixtures.state_codebooks, model.occupancy)


def grown(model: AcousticModel, budget: int, rule: GrowthRule, generator: torch.Generator) -> AcousticModel:
    """One round of splitting towards `budget` Gaussians in all, which at most doubles a codebook."""
    if model.further_streams:
        return model.for_each_stream(lambda one: grown(one, budget // len(model.streams), rule, generator))
    present, occupancy = fetch(model.mixtures.codebook_offsets.diff(), codebook_occupancy(model))
    wanted = (rule.sizes(budget, occupancy) - present).clamp(min=0)
    # Codebooks never shrink, so what one holds beyond its share is taken off the others' growth.
    room = max(budget - model.mixtures.num_gaussians, 0)
    added = (wanted.cumsum(0) * min(room, int(wanted.sum())) // wanted.sum().clamp(min=1)).diff(
        prepend=wanted[:1] * 0
    )
    sizes = send(present + added, model.device)
    return dataclasses.replace(
        model, mixtures=split_towards(model.mixtures, model.occupancy, sizes, generator)
    )


def share_budget(budget: int, claims: Tensor, most: Tensor, keep_ties: bool = False) -> Tensor:
    """Whole sizes in proportion to `claims`, each from 1 to `most`, that add up to `budget` if they can.

    With `keep_ties`, equal claims get equal sizes, even if that leaves some of the budget.
    """
    shares, limits = (values.numpy() for values in fetch(claims.double(), most.long()))
    shares, limits = shares.clip(min=1e-9), limits.clip(min=1)
    low, high = 0.0, 2 * (limits / shares).max()
    for _ in range(100):
        middle = (low + high) / 2
        low, high = (
            (low, middle) if (middle * shares).round().clip(1, limits).sum() > budget else (middle, high)
        )
    sizes = (low * shares).round().clip(1, limits)
    if not keep_ties:
        # Equal claims step up together, past the budget. What is left goes to those with the highest limits.
        above, order = (high * shares).round().clip(1, limits), (-limits).argsort(kind="stable")
        sizes[order[(above > sizes)[order]][: max(budget - int(sizes.sum()), 0)]] += 1
    return send(sizes, claims.device).long()


def split_towards(
    mixtures: Mixtures, state_occupancy: Tensor, sizes: Tensor, generator: torch.Generator
) -> Mixtures:
    """Grow each codebook towards `sizes` (codebooks,), splitting no Gaussian more than once."""
    codebooks, device = mixtures.gaussian_codebooks, mixtures.means.device
    wanted = (sizes - mixtures.codebook_offsets.diff())[codebooks]
    copies = 1 + (ranks_within(codebooks, gaussian_occupancy(mixtures, state_occupancy)) < wanted).long()
    first_copy, row_copies = row_splits(copies), copies[mixtures.row_gaussians]
    num_gaussians, num_weights = map(int, fetch(first_copy[-1], row_copies.sum()))
    parents, entries = row_ids(first_copy, num_gaussians), row_ids(row_splits(row_copies), num_weights)

    # Drawn on the host, so that the directions do not depend on the device.
    signs = send(torch.randint(2, mixtures.means.shape, generator=generator), device) * 2 - 1
    steps = (_STEP * (copies - 1).unsqueeze(1) * signs * mixtures.variances.sqrt())[parents]
    is_second = torch.arange(num_gaussians, device=device) > first_copy[parents]
    pool = dataclasses.replace(
        mixtures,
        means=mixtures.means[parents] + torch.where(is_second.unsqueeze(1), steps, -steps),
        variances=mixtures.variances[parents],
        codebook_offsets=first_copy[mixtures.codebook_offsets],
    )
    gaussians = ranges(first_copy[mixtures.row_gaussians], row_copies, num_weights)
    return with_rows(
        pool, mixtures.row_states[entries], gaussians, (mixtures.row_weights / row_copies)[entries]
    )
