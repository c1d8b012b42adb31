"""Discriminative training: boosted maximum mutual information (MMI)."""

import dataclasses
import functools
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tiedstate.align.aligner import Aligner
from tiedstate.base.settings import Settings, at_least, within
from tiedstate.graph.denominator import Denominator, phone_pairs
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Tying
from tiedstate.search.settings import SearchSettings
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.discriminative.statistics import mmi_statistics
from tiedstate.training.discriminative.update import ExtendedBaumWelch
from tiedstate.training.journal import PassRecord
from tiedstate.training.trainer import Trainer

_BAND_WIDTH = 4  # frames, within which the best path along each transcript is first sought


@dataclass(frozen=True, kw_only=True)
class Mmi(Settings):
    """Raise each transcript's probability against the phone sequences that the model confuses with it.

    The means, variances and weights change, and no size does.

    Attributes:
        acoustic_scale: multiplies the acoustic scores. A smaller one lets more distant rivals count.
        boost: is added to a rival's log score for each frame in which it has the wrong phone.
        rivals: the states of a frame that are scored by their mixtures, the transcript's own among them.
        drop_frames: leaves out the frames in which pruning would have dropped the transcript's state.
        search: is accepted from older configs. No lattices are made, so it changes nothing.
    """

    passes: Annotated[int, at_least(1)] = 1
    acoustic_scale: Annotated[float, within(0.001, 1)] = 0.083
    boost: Annotated[float, within(0, 10)] = 0.1
    rivals: Annotated[int, at_least(2)] = 12
    update: ExtendedBaumWelch = field(default_factory=ExtendedBaumWelch)
    drop_frames: bool = False
    search: SearchSettings = field(default_factory=SearchSettings)

    needs = ("alignment",)
    changes = ("mixtures",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        aligner.realign(model, _BAND_WIDTH)
        spellings, monophones = aligner.transcripts.spellings, Tying.monophones(*model.tying.shape[:2])
        pairs = phone_pairs(spellings, np.bincount(spellings.token_words), len(model.phones))
        denominator = Denominator.of(checkpoint.model, pairs, monophones).to(trainer.device)
        for _ in range(self.passes):
            run = functools.partial(self._pass, aligner, model, trainer, denominator)
            model = trainer.run_pass(aligner, model, run)
        return checkpoint.after(model, aligner)

    def _pass(
        self, aligner: Aligner, model: AcousticModel, trainer: Trainer, denominator: Denominator
    ) -> tuple[AcousticModel, PassRecord]:
        stats = mmi_statistics(
            aligner, model, denominator, self.acoustic_scale, self.boost, self.rivals, self.drop_frames
        )
        mixtures = self.update.updated(model.mixtures, stats.numerator, stats.denominator, trainer.em)
        return dataclasses.replace(model, mixtures=mixtures), {
            "log_likelihood": stats.log_likelihood + trainer.log_jacobian,
            "gaussians": mixtures.num_gaussians,
            "frames": round(stats.frames),
            "mmi_objective": stats.objective,
        }
