"""The acoustic model, as plain data."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.transfers import send
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.projection import Projection, delta_projection, project
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.store import Features
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures


def first_projection(front_end: AnyFrontEnd) -> Tensor:
    """That of a model before LDA or MLLT. It appends deltas, unless external features do without."""
    if front_end.deltas:
        return delta_projection(front_end.dims)
    return torch.eye(front_end.dims)


@dataclass(frozen=True)
class AcousticModel:
    """Left-to-right phone HMMs, without skips, whose states are tied.

    Attributes:
        phones: silence, garbage, then the speech phones.
        self_loop: the probability that each state repeats, (phones, states per phone). The rest moves on.
        occupancy: the training frames that each tied state got, (states,).
        genders: mixtures re-estimated for each gender, over the same tying.
        unadapted: for a speaker-adaptive model, mixtures for frames that have no speaker transform yet.
        projection: maps spliced cepstra to features, (dims, spliced dims). With None, see `first_projection`.
    """

    phones: tuple[str, ...]
    tying: Tying
    mixtures: Mixtures
    self_loop: Tensor
    occupancy: Tensor
    genders: Mapping[str, Mixtures] = field(default_factory=dict)
    unadapted: Mixtures | None = None
    front_end: AnyFrontEnd = field(default_factory=FrontEnd)
    projection: Tensor | None = None

    def features(self, cepstra: Features, speaker_transforms: Tensor | None = None) -> Features:
        """The frames that this model scores. `speaker_transforms` is (speakers, dims, dims + 1)."""
        return project(cepstra, self.projector().matrix, speaker_transforms)

    def projector(self, speaker_transforms: Tensor | None = None) -> Projection:
        """The map from cepstra to those frames."""
        matrix = first_projection(self.front_end) if self.projection is None else self.projection
        return Projection(matrix, speaker_transforms)

    @property
    def device(self) -> torch.device:
        return self.mixtures.means.device

    def to(self, device: torch.device) -> Self:
        """With what training changes on `device`. The tying and the projection stay on the host."""
        if device == self.device:
            return self
        return dataclasses.replace(
            self,
            mixtures=self.mixtures.to(device),
            self_loop=send(self.self_loop, device),
            occupancy=send(self.occupancy, device),
            genders={name: mixtures.to(device) for name, mixtures in self.genders.items()},
            unadapted=self.unadapted and self.unadapted.to(device),
        )

    def __repr__(self) -> str:
        sizes = {"phones": len(self.phones), **self.sizes(), "dims": self.mixtures.means.shape[1]}
        extras = ["speaker-adaptive"] * (self.unadapted is not None) + ["by gender"] * bool(self.genders)
        return (
            f"AcousticModel({', '.join([*(f'{count:,} {name}' for name, count in sizes.items()), *extras])})"
        )

    def sizes(self) -> dict[str, int]:
        mixtures = self.mixtures
        return {
            "states": mixtures.num_states,
            "codebooks": mixtures.num_codebooks,
            "gaussians": mixtures.num_gaussians,
            "weights": mixtures.num_weights,
        }
