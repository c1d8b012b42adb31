"""Mixtures as Sphinx stores them: codebooks of one size, and a dense row of weights for each state."""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids

_MAX_VALUES = 2**28  # in one file, of 1 GB. PocketSphinx counts in int32, and pooled states are yet to come.
_PADDING_VARIANCE = 1e30  # so flat that PocketSphinx passes over the Gaussian before its first dimension


@dataclass(frozen=True)
class Codebooks:
    """Codebooks padded to one size.

    Attributes:
        means: (codebooks, size, dims)
        variances: (codebooks, size, dims)
        weights: (states, size)
        of_states: the codebook of each state, (states,)
    """

    means: Tensor
    variances: Tensor
    weights: Tensor
    of_states: Tensor

    @classmethod
    def of(cls, mixtures: Mixtures) -> Self:
        offsets, dims = mixtures.codebook_offsets, mixtures.means.shape[1]
        count, size = mixtures.num_codebooks, int(offsets.diff().max())
        if (values := size * max(mixtures.num_states, count * dims)) >= _MAX_VALUES:
            raise InputError(
                f"Sphinx pads every codebook to the largest, of {size:,} Gaussians, and keeps a weight for "
                f"each. That makes {values:,} values, and the limit is {_MAX_VALUES:,}. Train with fewer "
                "`gaussians`, or with recipe=ptm."
            )
        codebooks = row_ids(offsets)
        slots = torch.arange(mixtures.num_gaussians) - offsets[codebooks]
        means, variances = torch.zeros(count, size, dims), torch.full((count, size, dims), _PADDING_VARIANCE)
        means[codebooks, slots], variances[codebooks, slots] = mixtures.means, mixtures.variances
        is_real = torch.arange(size) < offsets.diff()[mixtures.state_codebooks, None]
        weights = is_real * mixtures.background[:, None]
        weights[row_ids(mixtures.row_offsets), slots[mixtures.row_gaussians]] = mixtures.row_weights
        return cls(means, variances, weights, mixtures.state_codebooks)

    def with_pooled(self, proportions: Tensor) -> Self:
        """Add states that mix the present ones by `proportions`, (new states, states).

        A state that spans several codebooks gets a new one, holding its Gaussians of greatest weight.
        """
        means, variances = [self.means], [self.variances]
        weights, of_states, size = [self.weights], self.of_states.tolist(), self.weights.shape[1]
        for row in proportions:
            members = row.nonzero().flatten()
            spanned, places = self.of_states[members].unique(return_inverse=True)
            mixed = torch.zeros(len(spanned), size).index_add_(
                0, places, row[members, None] * self.weights[members]
            )
            if len(spanned) == 1:
                weights.append(mixed)
                of_states.append(int(spanned))
                continue
            heaviest, chosen = mixed.view(1, -1).topk(size)
            of_states.append(len(self.means) + len(means) - 1)
            weights.append(heaviest / heaviest.sum())
            means.append(self.means[spanned].flatten(0, 1)[chosen])
            variances.append(self.variances[spanned].flatten(0, 1)[chosen])
        return type(self)(torch.cat(means), torch.cat(variances), torch.cat(weights), torch.tensor(of_states))
