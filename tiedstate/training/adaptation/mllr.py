"""MLLR: for each class of phones, an affine map of the Gaussians' means toward one speaker.

A shift for each phone follows. As in fMLLR, priors take the place of thresholds on the amount of speech.
"""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import scipy
import torch
from torch import Tensor

from tiedstate.base.settings import Settings, at_least
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import gaussian_occupancy
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.adaptation.speakers import expected_statistics
from tiedstate.training.adaptation.transforms import sum_of_products, weighted_scatter

_MIN_FRAMES = 0.02  # of a Gaussian that is worth its outer product


@dataclass(frozen=True)
class MllrOptions(Settings):
    """How the means move toward a speaker.

    Attributes:
        classes: the regression classes of the speech phones. Silence and garbage have one more.
        class_prior: the frames that hold each class's transform near the identity.
        phone_prior: the frames that hold each phone's shift near zero.
    """

    classes: Annotated[int, at_least(1)] = 3
    class_prior: Annotated[float, at_least(1)] = 200.0
    phone_prior: Annotated[float, at_least(1)] = 50.0


class Mllr:
    """Adapts the means of one model's mixtures, on the host, to one speaker after another."""

    def __init__(self, model: AcousticModel, options: MllrOptions) -> None:
        self._mixtures, self._options = model.mixtures, options
        self._phones = _main_phones(model)
        occupancy = gaussian_occupancy(model.mixtures, model.occupancy + 1)
        classes = _classes(model.mixtures, self._phones, occupancy, options.classes)
        self._members = [classes == number for number in classes.unique()]
        self._priors = [
            options.class_prior * expected_statistics(model.mixtures, occupancy * members).quadratic
            for members in self._members
        ]

    def adapted(self, stats: GaussianStats) -> Mixtures:
        """The mixtures for the speaker whose statistics these are, (gaussians,)."""
        means, precisions = self._mixtures.means.clone(), 1 / self._mixtures.variances
        extended = torch.nn.functional.pad(means, (0, 1), value=1.0)
        weights, sums = precisions * stats.occupancy.float().unsqueeze(1), precisions * stats.sums.float()
        for members, prior in zip(self._members, self._priors, strict=True):
            if (seen := members & (stats.occupancy > _MIN_FRAMES)).any():
                pulls = sum_of_products(sums[seen] - weights[seen] * means[seen], extended[seen])
                change = torch.linalg.solve(weighted_scatter(weights[seen], extended[seen]) + prior, pulls)
                means[members] += extended[members] @ change.float().T
        held = self._options.phone_prior * precisions.mean(dim=0)
        shifts = self._phone_sums(sums - weights * means) / (self._phone_sums(weights) + held)
        return dataclasses.replace(self._mixtures, means=means + shifts)

    def _phone_sums(self, values: Tensor) -> Tensor:
        """Give each Gaussian the sum of its phone's `values`: (gaussians, dims)."""
        sums = values.new_zeros(int(self._phones.max()) + 1, values.shape[1])
        return sums.index_add_(0, self._phones, values)[self._phones]


def _main_phones(model: AcousticModel) -> Tensor:
    """The phone that gives each Gaussian most of its frames: (gaussians,)."""
    mixtures, uses = model.mixtures, model.tying.members.unflatten(0, model.tying.shape[:2]).any(dim=1)
    return torch.stack([gaussian_occupancy(mixtures, own) for own in uses * (model.occupancy + 1)]).argmax(0)


def _classes(mixtures: Mixtures, phones: Tensor, occupancy: Tensor, count: int) -> Tensor:
    """Each Gaussian's class, (gaussians,), by Ward's clustering of the phones' means. Silence is class 0."""
    speech = phones.unique()[phones.unique() >= FIRST_SPEECH_PHONE]
    classes = torch.zeros(int(phones.max()) + 1, dtype=torch.int64).index_fill_(0, speech, 1)
    if len(speech) > 1:
        shares = (phones == speech.unsqueeze(1)) * occupancy
        centres = shares @ mixtures.means / shares.sum(dim=1, keepdim=True)
        tree = scipy.cluster.hierarchy.ward((centres / mixtures.variances.mean(dim=0).sqrt()).numpy())
        classes[speech] = torch.from_numpy(scipy.cluster.hierarchy.fcluster(tree, count, "maxclust")).long()
    return classes[phones]
