"""Features that suit diagonal Gaussians better than deltas do."""

import dataclasses
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings, at_least
from tiedstate.features.projection import Projection
from tiedstate.training.adaptation.projections import after_mllt, lda, mllt
from tiedstate.training.adaptation.retraining import retrained
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer


@dataclass(frozen=True)
class Lda(Settings):
    """Project spliced cepstra so as to tell the tied states apart, and carry the Gaussians over.

    Speaker transforms belong to the old features, and are dropped.

    Attributes:
        context: frames spliced on each side.
        dims: of the new features.
    """

    context: Annotated[int, at_least(0)] = 4
    dims: Annotated[int, at_least(1)] = 40

    needs = ("alignment",)
    changes = ("mixtures",)

    def check(self, trainer: Trainer) -> None:
        cepstra = trainer.speech.cepstra.frames.shape[1]
        if self.dims > (spliced := (2 * self.context + 1) * cepstra):
            raise InputError(
                f"LDA cannot make {self.dims} features of {spliced} ({cepstra} cepstra over ±{self.context} "
                "frames). Lower stage.lda.dims, or raise stage.lda.context."
            )

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        projection = lda(aligner, model, self.context, self.dims)
        mixtures = retrained(aligner, model, Projection(projection), trainer.em)
        model = dataclasses.replace(model, projection=projection, mixtures=mixtures)
        return dataclasses.replace(checkpoint, model=model, speaker_transforms=None)


@dataclass(frozen=True)
class Mllt(Settings):
    """Transform the features until diagonal variances fit them, with a pass of EM after each transform.

    Attributes:
        minutes: of speech, spread over the corpus, from which each transform is estimated.
    """

    rounds: Annotated[int, at_least(1)] = 4
    minutes: Annotated[float, at_least(0.01)] = 60.0

    needs = ("alignment",)
    changes = ("mixtures",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, speech = trainer.aligner(checkpoint), trainer.speech
        minutes = speech.total_frames * checkpoint.model.front_end.frame_seconds / 60
        step = max(1, round(minutes / self.minutes))
        checkpoint = checkpoint.with_model(checkpoint.model.to(trainer.device))
        for number in range(self.rounds):
            matrix = mllt(aligner, checkpoint.model, speech.usable[number % step :: step])
            checkpoint = _transformed(checkpoint, matrix)
            aligner = trainer.aligner(checkpoint)
            checkpoint = checkpoint.after(trainer.reestimate(aligner, checkpoint.model), aligner)
        return checkpoint


def _transformed(checkpoint: Checkpoint, matrix: Tensor) -> Checkpoint:
    model, matrix = after_mllt(checkpoint.model, matrix)
    if (transforms := checkpoint.speaker_transforms) is not None:
        # They apply after the projection, so each undoes the MLLT, does as it did, and applies it again.
        transforms = matrix @ transforms @ torch.block_diag(matrix.inverse(), torch.ones(1, 1))
    return dataclasses.replace(checkpoint, model=model, speaker_transforms=transforms)
