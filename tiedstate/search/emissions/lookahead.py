"""One Gaussian for each state of each phone, which scores the frames for the acoustic lookahead."""

import torch
from torch import Tensor

from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.model.phone_model import phone_stats
from tiedstate.ops.mixtures import Mixtures

_ADDED_OCCUPANCY = 1e-3


class PhoneGaussians:
    """The phone-level model of some mixtures on the host, laid out as one matrix product."""

    def __init__(self, model: AcousticModel, mixtures: Mixtures) -> None:
        fitted = phone_stats(model, mixtures, _ADDED_OCCUPANCY).fit(mixtures.variances.amin(dim=0))
        means, variances = (values.transpose(0, 1).flatten(0, 1) for values in fitted)
        self._shape = (model.tying.states_per_phone, len(model.phones))
        self._centre = means.mean(dim=0).float()
        means = means - self._centre
        self._factors = torch.cat([means / variances, -0.5 / variances], dim=1).T.float().contiguous()
        self._constants = (-0.5 * (variances.log() + means**2 / variances).sum(dim=1)).float()

    def score_phones(self, frames: Tensor) -> Tensor:
        centred = frames[:, : len(self._centre)].float() - self._centre
        logs = torch.addmm(self._constants, torch.cat([centred, centred**2], dim=1), self._factors)
        return logs.view(-1, *self._shape)

    def work(self, frames: int) -> Work:
        gaussians = frames * len(self._constants)
        return Work.of_distances(gaussians, gaussians * len(self._centre))
