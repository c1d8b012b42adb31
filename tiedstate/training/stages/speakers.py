"""Models that take account of who is speaking."""

import dataclasses
import logging
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
import torch

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.settings import Settings, at_least
from tiedstate.training.adaptation.priors import Prior, scatter_about
from tiedstate.training.adaptation.retraining import retrained
from tiedstate.training.adaptation.speakers import FmllrOptions, speaker_transforms
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SpeakerAdaptive(Settings):
    """Give each training speaker an fMLLR transform, and train on the transformed frames from here on.

    Attributes:
        rounds: times that the transforms are estimated.
        passes: of EM, after each.
    """

    rounds: Annotated[int, at_least(1)] = 2
    passes: Annotated[int, at_least(1)] = 1
    fmllr: FmllrOptions = field(default_factory=lambda: FmllrOptions(rounds=1))

    needs = ("alignment",)
    changes = ("mixtures", "speaker_transforms")

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        model = checkpoint.model.to(trainer.device)
        for _ in range(self.rounds):
            unadapted = trainer.aligner(dataclasses.replace(checkpoint, speaker_transforms=None))
            transforms = speaker_transforms(unadapted, model, self.fmllr, start=checkpoint.speaker_transforms)
            checkpoint = dataclasses.replace(checkpoint, speaker_transforms=transforms)
            aligner, adapted = trainer.aligner(checkpoint), trainer.with_jacobian_of(checkpoint)
            for _ in range(self.passes):
                model = adapted.reestimate(aligner, model)
            checkpoint = checkpoint.after(model, aligner)
        return checkpoint


@dataclass(frozen=True)
class FirstPass:
    """Fit the Gaussians of a speaker-adaptive model to frames with no transform, to start decoding with."""

    needs = ("alignment",)
    changes = ("first_pass",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        if checkpoint.speaker_transforms is None:
            _log.info("  the model is not speaker-adaptive, and needs no first pass")
            return checkpoint
        model = checkpoint.model.to(trainer.device)
        unadapted = retrained(trainer.aligner(checkpoint), model, model.projector(), trainer.em)
        return checkpoint.with_model(dataclasses.replace(model, unadapted=unadapted))


@dataclass(frozen=True)
class Genders(Settings):
    """Clone the mixtures for each gender, and re-estimate them with the variances tied across genders.

    Attributes:
        prior: how firmly each clone is held to the common mixtures.
    """

    passes: Annotated[int, at_least(1)] = 2
    prior: Prior = field(default_factory=Prior)

    needs = ("alignment",)
    changes = ("genders",)

    def check(self, trainer: Trainer) -> None:
        if len(found := _by_gender(trainer.speech)) < 2:
            has = f'only speakers of the gender "{min(found)}"' if found else "no genders"
            raise InputError(
                f"The stage genders needs speakers of two genders, and data.train gives {has}. Add them, as "
                "in a Kaldi folder's spk2gender or a manifest's gender column, or leave the stage out."
            )

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        self.check(trainer)
        aligner, groups = trainer.aligner(checkpoint), _by_gender(trainer.speech)
        model = checkpoint.model.to(trainer.device)
        common = model.mixtures
        clones = dict.fromkeys(groups, common)
        for _ in range(self.passes):
            scatter, occupancy = torch.zeros_like(common.means), common.means.new_zeros(common.num_gaussians)
            for gender, utterances in groups.items():
                clone = dataclasses.replace(model, mixtures=clones[gender])
                stats = trainer.expect(aligner, clone, only=utterances).mixtures
                clones[gender] = self.prior.updated(common, stats)
                scatter = scatter + scatter_about(clones[gender].means, stats.gaussians)
                occupancy = occupancy + stats.gaussians.occupancy
            tied = self.prior.updated_variances(common, scatter, occupancy)
            clones = {gender: dataclasses.replace(own, variances=tied) for gender, own in clones.items()}
        return checkpoint.after(dataclasses.replace(model, genders=clones), aligner)


def _by_gender(speech: TranscribedSpeech) -> dict[str, Array]:
    """The usable utterances of each gender. Those of an unknown one are in no group."""
    genders = np.array([speech.cepstra.utterances[index].gender or "" for index in speech.usable])
    return {gender: speech.usable[genders == gender] for gender in sorted(set(genders.tolist()) - {""})}
