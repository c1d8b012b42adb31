"""What a stage works with."""

import dataclasses
import logging
from dataclasses import dataclass, field
from typing import Protocol, Self, runtime_checkable

import torch

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.speech import Speech
from tiedstate.base.jit import Array
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.training.adaptation.transforms import log_jacobian
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.em import EmOptions, PassStats, expect, maximise

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trainer:
    """`passes` is the running stage's record of its EM passes, whose likelihoods include `log_jacobian`."""

    speech: Speech
    lexicon: Lexicon
    em: EmOptions = field(default_factory=EmOptions)
    device: torch.device = field(default_factory=lambda: torch.device("cpu"))
    seed: int = 0
    dev: Speech | None = None
    passes: list[dict[str, float]] = field(default_factory=list)
    log_jacobian: float = 0.0

    def with_jacobian_of(self, checkpoint: Checkpoint) -> Self:
        """Log likelihoods that compare with those before the checkpoint's speaker transforms."""
        if checkpoint.speaker_transforms is None:
            return dataclasses.replace(self, log_jacobian=0.0)
        speech = self.speech
        each = log_jacobian(checkpoint.speaker_transforms)[speech.cepstra.speaker_indices].numpy()
        total = (each * speech.frame_counts)[speech.usable].sum()
        return dataclasses.replace(self, log_jacobian=float(total / speech.total_frames))

    def aligner(self, checkpoint: Checkpoint) -> Aligner:
        """Over the training set, starting from the checkpoint's alignment."""
        model, speech = checkpoint.model, self.speech
        return Aligner(
            model.features(speech.cepstra, checkpoint.speaker_transforms),
            Transcripts.of(speech.sentences, checkpoint.lexicon(self.lexicon), model.phones),
            speech.usable,
            self.device,
            None if checkpoint.paths is None else checkpoint.paths.numpy(),
        )

    def generator(self) -> torch.Generator:
        return torch.Generator().manual_seed(self.seed)

    @property
    def usual_pass(self) -> Pass:
        return Pass(self.em.band_width, self.em.viterbi)

    def expect(
        self, aligner: Aligner, model: AcousticModel, how: Pass | None = None, only: Array | None = None
    ) -> PassStats:
        """Gather one pass's statistics, and log its likelihood."""
        stats, gaussians = expect(aligner, model, how or self.usual_pass, only), model.mixtures.num_gaussians
        stats = dataclasses.replace(stats, log_likelihood=stats.log_likelihood + self.log_jacobian)
        self.passes.append(
            {"log_likelihood": stats.log_likelihood, "gaussians": gaussians, "frames": round(stats.frames)}
        )
        _log.info(
            "  pass %2d: log-likelihood %.3f a frame, %d Gaussians, %d frames",
            *(len(self.passes), stats.log_likelihood, gaussians, round(stats.frames)),
        )
        return stats

    def reestimate(
        self, aligner: Aligner, model: AcousticModel, how: Pass | None = None, only: Array | None = None
    ) -> AcousticModel:
        """One pass of EM."""
        return maximise(model, self.expect(aligner, model, how, only), self.em)


@runtime_checkable
class Stage(Protocol):
    """A frozen dataclass, whose fields are all that decides its result beside its inputs.

    It may also have `check(trainer)`, which raises InputError before any stage of the recipe runs.
    """

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint: ...
