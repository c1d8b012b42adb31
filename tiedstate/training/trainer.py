"""What a stage works with."""

import dataclasses
import logging
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol, Self, runtime_checkable

import torch

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.jit import Array
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import on_all_ranks
from tiedstate.training.adaptation.transforms import log_jacobian
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.em import EmOptions, PassStats, expect, maximise
from tiedstate.training.journal import Journal, PassRecord

_log = logging.getLogger(__name__)


class _Resident(NamedTuple):
    """An aligner whose frames and graphs are on the device, and what they were made of."""

    aligner: Aligner
    speech: TranscribedSpeech
    lexicon: Lexicon
    phones: tuple[str, ...]


@dataclass(frozen=True)
class Trainer:
    """The training set on its device, and the settings that all stages share.

    Attributes:
        passes: the running stage's record of its EM passes.
        log_jacobian: of the speaker transforms, per frame. The recorded likelihoods include it.
        on_pass: is told the name of the `stage` and the record of each pass.
        journal: keeps the running stage's passes.
    """

    speech: TranscribedSpeech
    lexicon: Lexicon
    em: EmOptions = field(default_factory=EmOptions)
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    seed: int = 0
    dev: TranscribedSpeech | None = None
    passes: list[PassRecord] = field(default_factory=list)
    log_jacobian: float = 0.0
    on_pass: Callable[[str, PassRecord], None] | None = None
    stage: str = ""
    journal: Journal | None = None
    _resident: list[_Resident] = field(default_factory=list, repr=False, compare=False)

    def with_jacobian_of(self, checkpoint: Checkpoint) -> Self:
        """Log likelihoods that compare with those before the checkpoint's speaker transforms."""
        if checkpoint.speaker_transforms is None:
            return dataclasses.replace(self, log_jacobian=0.0)
        speech = self.speech
        by_utterance = log_jacobian(checkpoint.speaker_transforms)[speech.cepstra.speaker_indices].numpy()
        total = (by_utterance * speech.frame_counts)[speech.usable].sum()
        return dataclasses.replace(self, log_jacobian=float(total / speech.total_frames))

    def aligner(self, checkpoint: Checkpoint) -> Aligner:
        """Over the training set, starting from the checkpoint's alignment."""
        projection = checkpoint.model.projector(checkpoint.speaker_transforms)
        return self._base_aligner(checkpoint).fork(projection, checkpoint.paths, self.em.filler_weight)

    def _base_aligner(self, checkpoint: Checkpoint) -> Aligner:
        """Holds the frames and graphs on the device, for all stages and for all copies of this trainer."""
        speech, lexicon, phones = self.speech, checkpoint.lexicon(self.lexicon), checkpoint.model.phones
        kept = [old for old in self._resident if old.speech is speech and old.aligner.device == self.device]
        if kept and (kept[0].lexicon, kept[0].phones) == (lexicon, phones):
            return kept[0].aligner
        transcripts = Transcripts.of(speech.sentences, lexicon, phones)
        if kept:
            aligner = kept[0].aligner
            aligner.corpus = aligner.corpus.with_transcripts(transcripts)
        else:
            aligner = Aligner(speech.cepstra, transcripts, speech.usable, self.device)
        self._resident[:] = [_Resident(aligner, speech, lexicon, phones)]
        return aligner

    def generator(self) -> torch.Generator:
        return torch.Generator().manual_seed(self.seed)

    @property
    def usual_pass(self) -> Pass:
        return Pass(self.em.band_width, self.em.viterbi)

    def expect(
        self,
        aligner: Aligner,
        model: AcousticModel,
        pass_settings: Pass | None = None,
        only: Array | None = None,
    ) -> PassStats:
        """Gather one pass's statistics on the model's device, and log its likelihood."""
        stats, record = self._expect(aligner, model, pass_settings, only)
        self._report(record)
        return stats

    def reestimate(
        self,
        aligner: Aligner,
        model: AcousticModel,
        pass_settings: Pass | None = None,
        only: Array | None = None,
    ) -> AcousticModel:
        """One pass of EM. The new model is on the device of the old, which had best be the trainer's."""

        model = on_all_ranks(model)  # which may have been split or pooled since the last pass

        def run() -> tuple[AcousticModel, PassRecord]:
            stats, record = self._expect(aligner, model, pass_settings, only)
            return maximise(model, stats, self.em), record

        return self.run_pass(aligner, model, run)

    def run_pass(
        self, aligner: Aligner, model: AcousticModel, run: Callable[[], tuple[AcousticModel, PassRecord]]
    ) -> AcousticModel:
        """Log the pass that `run` makes from `model`. A resumed stage reads it from the journal instead."""
        updated, record = self.journal.once(aligner, model, run) if self.journal else run()
        self._report(record)
        return on_all_ranks(updated)

    def _expect(
        self, aligner: Aligner, model: AcousticModel, pass_settings: Pass | None, only: Array | None
    ) -> tuple[PassStats, PassRecord]:
        stats = expect(aligner, model, pass_settings or self.usual_pass, only)
        stats = dataclasses.replace(stats, log_likelihood=stats.log_likelihood + self.log_jacobian)
        gaussians, frames = model.num_gaussians, round(stats.frames)
        return stats, {"log_likelihood": stats.log_likelihood, "gaussians": gaussians, "frames": frames}

    def _report(self, record: PassRecord) -> None:
        self.passes.append(record)
        _log.info(
            "  pass %2d: log-likelihood %.3f a frame, %d Gaussians, %d frames%s",
            len(self.passes),
            *(record[name] for name in ("log_likelihood", "gaussians", "frames")),
            f", MMI objective {record['mmi_objective']:.4f}" if "mmi_objective" in record else "",
        )
        if self.on_pass:
            self.on_pass(self.stage, record)


@runtime_checkable
class Stage(Protocol):
    """A frozen dataclass, whose fields are all that decides its result beside its inputs.

    It may also have `check(trainer)`, which raises InputError before any stage of the recipe runs, and may
    declare two tuples:

    Attributes:
        needs: "alignment" if it cannot come first, "dev" if it reads `trainer.dev`, "lexicon" if it reads
            words that the transcripts lack, and "decoder" if it decodes. They enter its key in the cache.
        changes: some of "mixtures", which includes the tying and the projection, "speaker_transforms",
            "first_pass", "genders" and "lexicon". A wrong order is then refused before training starts.

    A stage is given a model of several streams only if its `takes_streams` is true.
    """

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        """The next model and alignment. The model that is given lies on the CPU."""
