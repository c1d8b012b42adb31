"""The acoustic model, as plain data."""

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.transfers import send
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.projection import Projection, delta_projection, project
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.store import Features
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.positions import unmarked
from tiedstate.model.transitions import HmmTopology, Transitions
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Tying
from tiedstate.ops.mixtures import Mixtures


def first_projection(front_end: AnyFrontEnd) -> Tensor:
    """That of a model before LDA or MLLT. It appends deltas, unless external features do without."""
    if front_end.deltas:
        return delta_projection(front_end.dims)
    return torch.eye(front_end.dims)


@dataclass(frozen=True)
class AcousticModel:
    """Phone HMMs whose states are tied.

    Attributes:
        phones: silence, garbage, then the speech phones.
        self_loop: the probability that each state repeats, (phones, states per phone). The rest moves on.
            It is empty if there are `transitions`.
        occupancy: the training frames that each tied state got, (states,).
        genders: mixtures re-estimated for each gender, over the same tying.
        unadapted: for a speaker-adaptive model, mixtures for frames that have no speaker transform yet.
        projection: maps spliced cepstra to features, (dims, spliced dims). With None, see `first_projection`.
        transitions: those of HMMs that are not all the same left-to-right chain.
        further_streams: if the features are split into streams, `mixtures` scores the first columns, and
            these the following ones in turn. Their log scores add.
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
    transitions: Transitions | None = None
    further_streams: tuple[Mixtures, ...] = ()

    def __post_init__(self) -> None:
        if self.transitions and self.self_loop.numel():
            raise InputError(
                "This model's HMMs are not plain chains. Change its `transitions`, not `self_loop`."
            )

    @cached_property
    def hmm_topology(self) -> HmmTopology:
        return HmmTopology(tuple(self.tying.shape), self.transitions.mask if self.transitions else None)

    @cached_property
    def phone_names(self) -> tuple[str, ...]:
        """As a lexicon has them, which is without any mark of their place in the word."""
        return unmarked(self.phones)

    def with_tying(self, tying: Tying, **changes: Any) -> Self:
        """Transitions that belong to tied states start anew from their phones'."""
        if self.transitions and self.transitions.keys is not None:
            changes["transitions"] = self.transitions.for_tied_states(tying)
        return dataclasses.replace(self, tying=tying, **changes)

    def spoken(self, lexicon: Lexicon) -> Lexicon:
        """With each pronunciation also without the phones that may take no frame."""
        passing = self.transitions.entries[:, -1].tolist() if self.transitions else []
        pairs = list(zip(self.phone_names, passing, strict=False))[FIRST_SPEECH_PHONE:]
        return lexicon.with_optional({phone: probability for phone, probability in pairs if probability})

    @property
    def streams(self) -> tuple[Mixtures, ...]:
        return self.mixtures, *self.further_streams

    @property
    def dims(self) -> int:
        return sum(stream.means.shape[1] for stream in self.streams)

    def with_streams(self, streams: Iterable[Mixtures]) -> Self:
        first, *further = streams
        return dataclasses.replace(self, mixtures=first, further_streams=tuple(further))

    def for_each_stream(self, change: "Callable[[Self], AcousticModel]") -> "AcousticModel":
        """Apply to each stream in turn a change of the mixtures of a model that has only one."""
        first, *further = (change(self.with_streams([stream])) for stream in self.streams)
        return first.with_streams(changed.mixtures for changed in (first, *further))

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
            transitions=self.transitions and self.transitions.to(device),
            further_streams=tuple(stream.to(device) for stream in self.further_streams),
        )

    def __repr__(self) -> str:
        sizes = {"phones": len(self.phones), **self.sizes(), "dims": self.dims}
        extras = ["speaker-adaptive"] * (self.unadapted is not None) + ["by gender"] * bool(self.genders)
        extras += [f"{len(self.streams)} streams"] * bool(self.further_streams)
        return (
            f"AcousticModel({', '.join([*(f'{count:,} {name}' for name, count in sizes.items()), *extras])})"
        )

    def sizes(self) -> dict[str, int]:
        return {
            "states": self.mixtures.num_states,
            "codebooks": sum(stream.num_codebooks for stream in self.streams),
            "gaussians": self.num_gaussians,
            "weights": sum(stream.num_weights for stream in self.streams),
        }

    @property
    def num_gaussians(self) -> int:
        return sum(stream.num_gaussians for stream in self.streams)


def transition_fields(transitions: Transitions) -> dict[str, Any]:
    """A model's `self_loop` and `transitions`. Plain chains take the first, which is quicker to search."""
    if (self_loop := transitions.as_self_loop()) is None:
        return {"self_loop": torch.empty(0), "transitions": transitions}
    return {"self_loop": self_loop, "transitions": None}


def by_stream(values: Tensor, streams: Iterable[Mixtures]) -> tuple[Tensor, ...]:
    """The columns of (..., dims) that belong to each stream."""
    widths = [stream.means.shape[1] for stream in streams]
    return values.split(widths, dim=-1) if len(widths) > 1 else (values,)
