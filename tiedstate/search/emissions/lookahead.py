"""Acoustic lookahead: how well the frames to come suit each state of each phone.

Each such state gets one Gaussian, with the moments of its tied states. A backward Viterbi pass through a loop
of these phones gives the best score from each state on, and its distance from the frame's best is the
outlook. It is a rough guess, so it only prunes and never enters a path's score.
"""

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids

HORIZON = 24  # frames; the pass has forgotten where it began long before
_PHONE_CHANGE = np.float32(-3.0)
_MIN_OCCUPANCY = 1e-3


class Outlook:
    def __init__(self, model: AcousticModel, mixtures: Mixtures) -> None:
        table = model.tying.table.cpu()
        self.shape = (table.shape[1], table.shape[0])
        uses = torch.zeros(table.shape[0] * table.shape[1], mixtures.num_states, dtype=torch.float64)
        for row, states in zip(uses, table.transpose(0, 1).flatten(2).flatten(0, 1), strict=True):
            row[states] = model.occupancy.cpu().double()[states] + _MIN_OCCUPANCY
        moments = uses @ _state_moments(mixtures.to("cpu"))
        means, squares = (moments[:, 1:] / moments[:, :1]).chunk(2, dim=1)
        variances = (squares - means**2).maximum(mixtures.variances.cpu().amin(dim=0))
        self._centre = means.mean(dim=0).float()
        means = means - self._centre
        self._factors = torch.cat([means / variances, -0.5 / variances], dim=1).T.float().contiguous()
        self._constants = (-0.5 * (variances.log() + means**2 / variances).sum(dim=1)).float()

    @property
    def num_gaussians(self) -> int:
        return len(self._constants)

    def of(self, frames: Tensor, weight: float) -> Array:
        """Frames (frames, dims) to weighted outlooks, at most zero: (frames, states per phone, phones)."""
        if not weight:
            return np.zeros((len(frames), *self.shape), np.float32)
        centred = frames.detach().cpu().float() - self._centre
        logs = torch.addmm(self._constants, torch.cat([centred, centred**2], dim=1), self._factors)
        outlooks = logs.view(-1, *self.shape).numpy()
        _look_back(outlooks)
        outlooks *= np.float32(weight)
        return outlooks


def _state_moments(mixtures: Mixtures) -> Tensor:
    """Each state's total weight, weighted means and weighted mean squares: (states, 1 + 2 dims)."""
    means = mixtures.means.double()
    moments = torch.cat([torch.ones(len(means), 1), means, mixtures.variances + means**2], dim=1)
    by_codebook = moments.new_zeros(mixtures.num_codebooks, moments.shape[1])
    by_codebook.index_add_(0, row_ids(mixtures.codebook_offsets), moments)
    excess = (mixtures.row_weights - mixtures.background[row_ids(mixtures.row_offsets)]).double()
    listed = torch.nn.functional.embedding_bag(
        mixtures.row_gaussians, moments, mixtures.row_offsets[:-1], mode="sum", per_sample_weights=excess
    )
    return listed + mixtures.background[:, None] * by_codebook[mixtures.state_codebooks]


@bare_kernel
def _look_back(logs: Array) -> None:
    """Turn log densities into outlooks, in place."""
    frames, states, phones = logs.shape
    entering = np.float32(0.0)
    for frame in range(frames - 1, -1, -1):
        best = np.float32(-np.inf)
        for state in range(states):
            for phone in range(phones):
                if frame < frames - 1:
                    moving = logs[frame + 1, state + 1, phone] if state < states - 1 else entering
                    logs[frame, state, phone] += max(logs[frame + 1, state, phone], moving)
                best = max(best, logs[frame, state, phone])
        entering = np.float32(-np.inf)
        for state in range(states):
            for phone in range(phones):
                logs[frame, state, phone] -= best
        for phone in range(phones):
            entering = max(entering, logs[frame, 0, phone] + _PHONE_CHANGE)
