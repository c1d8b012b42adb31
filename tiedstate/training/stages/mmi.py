"""Discriminative training: boosted maximum mutual information (MMI)."""

import dataclasses
import functools
import logging
import tempfile
from dataclasses import dataclass, field
from typing import Annotated

from tiedstate.align.aligner import Aligner
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.progress import track
from tiedstate.base.settings import Settings, at_least, within
from tiedstate.model.acoustic import AcousticModel
from tiedstate.search.settings import SearchSettings
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.discriminative.lattices import Denominators, decode_denominators, unigram_decoder
from tiedstate.training.discriminative.statistics import mmi_statistics
from tiedstate.training.discriminative.update import ExtendedBaumWelch
from tiedstate.training.journal import PassRecord
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
_BAND_WIDTH = 8  # frames, within which the best path along each transcript is first sought


@dataclass(frozen=True, kw_only=True)
class Mmi(Settings):
    """Raise each transcript's probability against the word sequences that the model confuses with it.

    The means, variances and weights change, and no size does.

    Attributes:
        acoustic_scale: multiplies the acoustic scores. A smaller one lets more distant rivals count.
        boost: is added to a rival's log score for each frame in which it has the wrong phone.
        drop_frames: leave out the frames in which no arc of the lattice has the transcript's state.
        search: makes the lattices, with a unigram of the transcripts.
    """

    passes: Annotated[int, at_least(1)] = 1
    acoustic_scale: Annotated[float, within(0.001, 1)] = 0.083
    boost: Annotated[float, within(0, 10)] = 0.1
    drop_frames: bool = False
    update: ExtendedBaumWelch = field(default_factory=ExtendedBaumWelch)
    search: SearchSettings = field(default_factory=SearchSettings)

    needs = ("alignment", "decoder")
    changes = ("mixtures",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        aligner.realign(model, _BAND_WIDTH)
        with tempfile.TemporaryFile() as file:
            lattices = Denominators(file)
            self._decode(aligner, checkpoint, trainer, lattices)
            for _ in range(self.passes):
                run = functools.partial(self._pass, aligner, model, trainer, lattices)
                model = trainer.run_pass(aligner, model, run)
        return checkpoint.after(model, aligner)

    def _decode(self, aligner: Aligner, checkpoint: Checkpoint, trainer: Trainer, into: Denominators) -> None:
        speech, model, failed = trainer.speech, checkpoint.model, []
        sentences = [speech.sentences[utterance] for utterance in speech.usable]
        decoder = unigram_decoder(model, sentences, checkpoint.lexicon(trainer.lexicon), self.search)
        decoded = decode_denominators(aligner, model, decoder, self.acoustic_scale, self.boost)
        for utterance, lattice in track(decoded, "Lattices", len(aligner.aligned())):
            if lattice is None:
                failed.append(speech.cepstra.utterances[utterance].id)
            else:
                into[utterance] = lattice
        if not sum(ranks.all_gather_json([len(into.utterances)])):
            raise InputError("MMI got no lattice of any utterance. Widen the beams under stage.mmi.search.")
        if failed := ranks.all_gather_json(failed):
            _log.warning(
                "MMI leaves out %d utterances that got no lattice. Wider beams under stage.mmi.search would "
                "keep them: %s.",
                *(len(failed), ", ".join(failed)),
            )

    def _pass(
        self, aligner: Aligner, model: AcousticModel, trainer: Trainer, lattices: Denominators
    ) -> tuple[AcousticModel, PassRecord]:
        stats = mmi_statistics(aligner, model, lattices, self.acoustic_scale, self.drop_frames)
        mixtures = self.update.updated(model.mixtures, stats.numerator, stats.denominator, trainer.em)
        return dataclasses.replace(model, mixtures=mixtures), {
            "log_likelihood": stats.log_likelihood + trainer.log_jacobian,
            "gaussians": mixtures.num_gaussians,
            "frames": round(stats.frames),
            "mmi_objective": stats.objective,
        }
