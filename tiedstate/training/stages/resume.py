"""Going on from a finished model."""

import dataclasses
from dataclasses import dataclass

from tiedstate.training.adaptation.speakers import first_pass_model, speaker_transforms
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_BAND_WIDTH = 16


@dataclass(frozen=True)
class Realign:
    """Align the speech with the model, and fit its speakers if the model is speaker-adaptive.

    Attributes:
        keeps_copies: with False, the first-pass mixtures and those of the genders are then dropped.
    """

    keeps_copies: bool = True

    changes = ()  # nothing that a later stage has to make up for
    takes_streams = True

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        aligner.realign(first_pass_model(model), _BAND_WIDTH)
        checkpoint = checkpoint.after(model, aligner)
        if model.unadapted is not None:
            checkpoint = dataclasses.replace(
                checkpoint, speaker_transforms=speaker_transforms(aligner, model)
            )
            aligner = trainer.aligner(checkpoint)
        trainer.with_jacobian_of(checkpoint).expect(aligner, model)  # the likelihood to improve on
        kept = model if self.keeps_copies else dataclasses.replace(model, unadapted=None, genders={})
        return checkpoint.after(kept, aligner)
