"""A finished model meets new speech."""

import dataclasses
from dataclasses import dataclass, field
from typing import Annotated

from tiedstate.base.settings import Settings, at_least
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import joined_streams
from tiedstate.training.adaptation.priors import Prior
from tiedstate.training.adaptation.projections import with_transform
from tiedstate.training.adaptation.speakers import (
    FmllrOptions,
    first_pass_model,
    shared_transform,
    speaker_transforms,
)
from tiedstate.training.adaptation.transforms import log_jacobian
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_BAND_WIDTH = 16


@dataclass(frozen=True)
class MapAdaptation(Settings):
    """Move the Gaussians and weights toward the trainer's speech, as far as its amount warrants.

    The sizes stay. Mixtures for genders are dropped, since these are for the new speakers.

    Attributes:
        transform: first fit one fMLLR transform to all the speech, and keep it in the model's projection.
            That also serves the Gaussians that the speech never uses.
    """

    transform: bool = True
    passes: Annotated[int, at_least(1)] = 2
    prior: Prior = field(default_factory=Prior)
    fmllr: FmllrOptions = field(default_factory=FmllrOptions)

    changes = ("mixtures",)
    takes_streams = True

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        home = checkpoint.model.device
        model = dataclasses.replace(checkpoint.model, genders={}).to(trainer.device)
        aligner = trainer.aligner(checkpoint)
        aligner.realign(first_pass_model(model), _BAND_WIDTH)
        trainer.expect(aligner, first_pass_model(model))  # the likelihood to improve on
        if self.transform:
            transform = shared_transform(aligner, model.with_streams([joined_streams(model)]), self.fmllr)
            model = with_transform(model, transform)
            trainer = dataclasses.replace(trainer, log_jacobian=float(log_jacobian(transform)))
        checkpoint = checkpoint.after(model, aligner)
        if model.unadapted is None:
            return checkpoint.with_model(self._moved(model, checkpoint, trainer).to(home))

        unadapted = self._moved(first_pass_model(model), checkpoint, trainer).mixtures
        transforms = speaker_transforms(trainer.aligner(checkpoint), model, self.fmllr)
        checkpoint = dataclasses.replace(checkpoint, speaker_transforms=transforms)
        both = trainer.log_jacobian + trainer.with_jacobian_of(checkpoint).log_jacobian
        model = self._moved(model, checkpoint, dataclasses.replace(trainer, log_jacobian=both))
        return checkpoint.with_model(dataclasses.replace(model, unadapted=unadapted).to(home))

    def _moved(self, model: AcousticModel, checkpoint: Checkpoint, trainer: Trainer) -> AcousticModel:
        aligner, given = trainer.aligner(checkpoint), model.streams
        for _ in range(self.passes):
            model = model.with_streams(map(self.prior.updated, given, trainer.expect(aligner, model).streams))
        return model
