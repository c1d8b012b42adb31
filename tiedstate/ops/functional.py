"""The four operations of GMM-HMM training, on the device of their arguments.

Indices are not checked against their ranges, because on a GPU that would stall every call.
"""

import torch
from torch import Tensor

from tiedstate.ops.library import operators
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.ops.trellis import Band, Graphs, Posteriors


def score(frames: Tensor, mixtures: Mixtures, node_states: Tensor, band: Band) -> Tensor:
    """log p(frame | the node's state) for each cell of a band.

    Args:
        frames: (frames, dims)
        node_states: the mixture of each node, (nodes,).

    Returns:
        (cells,)
    """
    frames = _checked(frames, mixtures, len(band.first))
    scores: Tensor = operators.score(frames, mixtures.packed, node_states.long().contiguous(), *band)
    return scores


def score_states(frames: Tensor, mixtures: Mixtures) -> Tensor:
    """log p(frame | state) for every pair: (frames, dims) to (frames, states)."""
    count, states = len(frames), mixtures.num_states
    if count == 0:
        return frames.new_empty(0, states)
    line = Band.along(torch.zeros(count, dtype=torch.int64, device=frames.device))
    band = line._replace(cell_offsets=line.cell_offsets * states, cells=count * states, width=states)
    return score(frames, mixtures, torch.arange(states, device=frames.device), band).view(count, states)


def forward_backward(scores: Tensor, graphs: Graphs, band: Band) -> Posteriors:
    """Sum over all paths inside the band. The log-likelihood is differentiable in `scores` (cells,)."""
    return _traverse(scores, graphs, band, best_only=False)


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
    gaussians, weights = operators.accumulate(
        frames, mixtures.packed, node_states.long().contiguous(), *band, _per_cell(posteriors.detach(), band)
    )
    return MixtureStats(GaussianStats(gaussians), weights)


def best_gaussians(frames: Tensor, mixtures: Mixtures, states: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The likeliest Gaussians of each frame's state (frames,), and their posteriors among themselves.

    Returns:
        Indices into the pool and posteriors, each (frames, count). A short row is padded with posterior zero.
    """
    frames = _checked(frames, mixtures, len(states))
    gaussians, posteriors = operators.best_gaussians(
        frames, mixtures.packed, states.long().contiguous(), count
    )
    return gaussians, posteriors


def _traverse(scores: Tensor, graphs: Graphs, band: Band, best_only: bool) -> Posteriors:
    pieces = [piece.detach().contiguous() for piece in graphs]
    return Posteriors(*operators.traverse(_per_cell(scores, band), pieces, *band, best_only))


def _checked(frames: Tensor, mixtures: Mixtures, count: int) -> Tensor:
    if frames.shape != (count, mixtures.means.shape[1]):
        raise ValueError(
            f"expected frames of shape {(count, mixtures.means.shape[1])}, not {tuple(frames.shape)}"
        )
    return frames.detach().float().contiguous()


def _per_cell(values: Tensor, band: Band) -> Tensor:
    if values.shape != (band.cells,):
        raise ValueError(f"expected a value for each of {band.cells} cells, not shape {tuple(values.shape)}")
    return values.float().contiguous()
