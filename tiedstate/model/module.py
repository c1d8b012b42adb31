"""Mixtures as a `torch.nn.Module`, with parameters that an optimiser may move anywhere.

A variance is the exponential of a parameter. A state's background weight is proportional to the exponential
of one logit, and each weight in its row to that plus the exponential of another. So a state's weights sum to
one, and none is below its background.
"""

import copy
import dataclasses
import math

import torch
from torch import Tensor, nn

from tiedstate import ops
from tiedstate.base.errors import InputError
from tiedstate.ops import Mixtures
from tiedstate.ops.mixtures import pack, zero_background
from tiedstate.ops.padding import Lengths, padded_to, unpadded

# Beyond these, float32 would overflow in a density, or round a weight to zero.
_MAX_LOG_VARIANCE = 40.0
_MIN_LOG_WEIGHT = -70.0


class MixtureModule(nn.Module):
    """Maps frames to log p(frame | tied state).

    Attributes:
        means: (gaussians, dims)
        log_variances: (gaussians, dims)
        weight_logits: (weights,)
        background_logits: (states,), or None if no state has a background weight.
    """

    codebook_offsets: Tensor
    state_codebooks: Tensor
    row_offsets: Tensor
    row_gaussians: Tensor
    row_states: Tensor
    has_background: Tensor
    full_offsets: Tensor
    full_gaussians: Tensor
    full_sources: Tensor

    def __init__(self, mixtures: Mixtures) -> None:
        super().__init__()
        for name in ("codebook_offsets", "state_codebooks", "row_offsets", "row_gaussians", "row_states"):
            self.register_buffer(name, getattr(mixtures, name).clone())
        self.register_buffer("has_background", mixtures.background > 0)
        # The rows with their backgrounds written out, and where each weight is among the rows' and the
        # backgrounds.
        full, size = mixtures.without_background(), mixtures.num_gaussians
        places = torch.searchsorted(
            full.row_states * size + full.row_gaussians, mixtures.row_states * size + mixtures.row_gaussians
        )
        sources = (len(places) + full.row_states).scatter(
            0, places, torch.arange(len(places), device=places.device)
        )
        for name, values in (
            ("offsets", full.row_offsets),
            ("gaussians", full.row_gaussians),
            ("sources", sources),
        ):
            self.register_buffer(f"full_{name}", values.clone(), persistent=False)
        excess = mixtures.row_weights - mixtures.background[mixtures.row_states]
        self.means = nn.Parameter(mixtures.means.clone())
        self.log_variances = nn.Parameter(mixtures.variances.log())
        self.weight_logits = nn.Parameter(excess.log().clamp(min=_MIN_LOG_WEIGHT))
        background_logits = mixtures.background.log().clamp(min=_MIN_LOG_WEIGHT)
        self.background_logits = nn.Parameter(background_logits) if self.has_background.any() else None

    @property
    def num_states(self) -> int:
        return len(self.state_codebooks)

    def forward(self, frames: Tensor, lengths: Lengths = None) -> Tensor:
        """(..., dims) to (..., states).

        Args:
            lengths: of a padded batch, (batch,). The padding is then never read, and its scores are zero.
        """
        if frames.shape[-1:] != self.means.shape[1:]:
            raise InputError(
                f"The model takes frames of {self.means.shape[1]} dimensions, and was given shape "
                f"{tuple(frames.shape)}. Compute them with `recogniser.features`."
            )
        if frames.device != self.means.device:
            raise InputError(f"The frames are on {frames.device} and the module on {self.means.device}.")
        weights = torch.cat(self._weights())[self.full_sources]
        mixtures = pack(self.means, self._variances(), self.full_offsets, self.full_gaussians, weights)
        if lengths is None:
            return ops.score_states(frames.reshape(-1, frames.shape[-1]), mixtures).view(
                *frames.shape[:-1], self.num_states
            )
        if torch.compiler.is_compiling():  # where no shape may depend on the lengths
            ends = torch.as_tensor(lengths, device=frames.device)[:, None, None]
            is_real = torch.arange(frames.shape[1], device=frames.device)[:, None] < ends
            return self.forward(frames.where(is_real, 0)) * is_real
        sequences = unpadded(frames, lengths)
        scores = ops.score_states(torch.cat(sequences), mixtures)
        return padded_to(scores.split(list(map(len, sequences))), frames.shape[1])

    def mixtures(self) -> Mixtures:
        """The present means, variances and weights, as differentiable functions of the parameters."""
        row_weights, background = self._weights()
        if self.background_logits is None:
            background = zero_background(self.num_states, background.device)
        return Mixtures(
            means=self.means,
            variances=self._variances(),
            codebook_offsets=self.codebook_offsets,
            state_codebooks=self.state_codebooks,
            row_offsets=self.row_offsets,
            row_gaussians=self.row_gaussians,
            row_weights=row_weights,
            background=background,
        )

    def detached_mixtures(self) -> Mixtures:
        """A copy of `mixtures` as a run keeps them: in float32 on the CPU."""
        module = copy.deepcopy(self).requires_grad_(False).to("cpu", torch.float32)
        if not all(parameter.isfinite().all() for parameter in module.parameters()):
            raise InputError("The module's parameters hold a NaN or an infinity. Lower the learning rate.")
        return dataclasses.replace(module.mixtures(), means=module.means.detach())

    def _variances(self) -> Tensor:
        return self.log_variances.clamp(-_MAX_LOG_VARIANCE, _MAX_LOG_VARIANCE).exp()

    def _weights(self) -> tuple[Tensor, Tensor]:
        logits, states = self.weight_logits, self.row_states
        peaks = logits.new_full((self.num_states,), -math.inf)
        peaks.scatter_reduce_(0, states, logits.detach(), "amax")
        background = torch.zeros_like(peaks)
        if self.background_logits is not None:
            background_logits = self.background_logits.masked_fill(~self.has_background, -math.inf)
            peaks = peaks.maximum(background_logits.detach())
            background = (background_logits - peaks).clamp(min=_MIN_LOG_WEIGHT).exp() * self.has_background
        excess = (logits - peaks[states]).clamp(min=_MIN_LOG_WEIGHT).exp()
        sizes = self.codebook_offsets.diff()[self.state_codebooks]
        totals = (background * sizes).index_add(0, states, excess)
        row_weights = (excess + background[states]) / totals[states]
        return row_weights, background / totals

    def extra_repr(self) -> str:
        return f"dims={self.means.shape[1]}, states={self.num_states}, gaussians={len(self.means)}"
