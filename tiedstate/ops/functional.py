"""The operations of GMM-HMM training, on the device of their arguments.

A wrong length or index raises ValueError. A GPU's indices are not checked, as that would stall every call.
"""

import dataclasses

import torch
from torch import Tensor

from tiedstate.ops.library import operators
from tiedstate.ops.mixtures import Mixtures, PackedMixtures
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.ops.trellis import Band, Graphs, Posteriors


def score(frames: Tensor, mixtures: Mixtures, node_states: Tensor, band: Band) -> Tensor:
    """log p(frame | the node's state) for each cell of a band.

    It is differentiable in the frames and in the mixtures' means, variances and weights. If the frames or the
    means are float64, so is the result, and plain torch computes it far more slowly than the kernels would.

    Args:
        frames: (frames, dims)
        node_states: the mixture of each node, (nodes,).

    Returns:
        (cells,)
    """
    _require_shape(frames, mixtures, len(band.first))
    return _score(frames, _packed(mixtures), node_states, band)


def score_states(frames: Tensor, mixtures: Mixtures | PackedMixtures) -> Tensor:
    """log p(frame | state) for every pair: (frames, dims) to (frames, states). See `score`."""
    if isinstance(mixtures, Mixtures):
        _require_shape(frames, mixtures, len(frames))
        mixtures = _packed(mixtures)
    count, states = frames.shape[0], len(mixtures.row_offsets) - 1
    if count == 0:
        return frames.new_empty(0, states)
    rows = torch.arange(count + 1, device=frames.device)
    band = Band(
        torch.stack([rows[0:1], rows[-1:]]).flatten(), 0 * rows[1:], rows * states, count * states, states
    )
    return _score(frames, mixtures, torch.arange(states, device=frames.device), band).view(count, states)


def _score(frames: Tensor, mixtures: PackedMixtures, node_states: Tensor, band: Band) -> Tensor:
    dtype = torch.float64 if torch.float64 in (frames.dtype, mixtures.coefficients.dtype) else torch.float32
    scores: Tensor = operators.score(
        frames.to(dtype).contiguous(), _as_type(mixtures, dtype), node_states.long().contiguous(), *band
    )
    return scores


def forward_backward(scores: Tensor, graphs: Graphs, band: Band) -> Posteriors:
    """Sum over all paths inside the band. The log-likelihood is differentiable in `scores` (cells,)."""
    return _traverse(scores, graphs, band, best_only=False)


def count_arcs(scores: Tensor, graphs: Graphs, band: Band) -> tuple[Posteriors, Tensor]:
    """`forward_backward` without gradients, and the times that each arc is expected to be taken, (arcs,)."""
    pieces = [piece.detach().contiguous() for piece in graphs]
    *found, counts = operators.count_arcs(_per_cell(scores.detach(), band), pieces, *band)
    return Posteriors(*found), counts


def viterbi(scores: Tensor, graphs: Graphs, band: Band) -> Posteriors:
    """The best path inside the band, with posteriors of zero and one. `scores` is (cells,)."""
    return _traverse(scores, graphs, band, best_only=True)


def accumulate(
    frames: Tensor, mixtures: Mixtures, node_states: Tensor, band: Band, posteriors: Tensor
) -> MixtureStats:
    """Share each cell's posterior (cells,) among its state's Gaussians, and sum the statistics in float64.

    The weights counted are those of `mixtures.without_background()`.
    """
    frames = _checked(frames, mixtures, len(band.first))
    with torch.no_grad():
        gaussians, weights = operators.accumulate(
            frames,
            _as_type(_packed(mixtures)),
            node_states.long().contiguous(),
            *band,
            _per_cell(posteriors, band),
        )
    return MixtureStats(GaussianStats(gaussians), weights)


def best_gaussians(frames: Tensor, mixtures: Mixtures, states: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The likeliest Gaussians of each frame's state (frames,), and their posteriors among themselves.

    Returns:
        Indices into the pool and posteriors, each (frames, count). A short row is padded with posterior zero.
    """
    frames = _checked(frames, mixtures, len(states))
    with torch.no_grad():
        gaussians, posteriors = operators.best_gaussians(
            frames, _as_type(_packed(mixtures)), states.long().contiguous(), count
        )
    return gaussians, posteriors


def _traverse(scores: Tensor, graphs: Graphs, band: Band, best_only: bool) -> Posteriors:
    pieces = [piece.detach().contiguous() for piece in graphs]
    return Posteriors(*operators.traverse(_per_cell(scores, band), pieces, *band, best_only))


def _packed(mixtures: Mixtures) -> PackedMixtures:
    reals = (mixtures.means, mixtures.variances, mixtures.row_weights, mixtures.background)
    if any(values.requires_grad for values in reals):
        # A new record has no cached form, which an optimiser's step would have left stale.
        mixtures = dataclasses.replace(mixtures)
    return mixtures.packed


def _as_type(packed: PackedMixtures, dtype: torch.dtype = torch.float32) -> list[Tensor]:
    if packed.coefficients.dtype == packed.constants.dtype == packed.log_weights.dtype == dtype:
        return list(packed)
    return [part.to(dtype) if part.is_floating_point() else part for part in packed]


def _checked(frames: Tensor, mixtures: Mixtures, count: int) -> Tensor:
    _require_shape(frames, mixtures, count)
    return frames.detach().float().contiguous()


def _require_shape(frames: Tensor, mixtures: Mixtures, count: int) -> None:
    if frames.shape != (count, mixtures.means.shape[1]):
        raise ValueError(
            f"expected frames of shape {(count, mixtures.means.shape[1])}, not {tuple(frames.shape)}"
        )


def _per_cell(values: Tensor, band: Band) -> Tensor:
    if values.shape != (band.cells,):
        raise ValueError(f"expected a value for each of {band.cells} cells, not shape {tuple(values.shape)}")
    return values.float().contiguous()
