"""More Gaussians, and more passes."""

import logging
import math
from dataclasses import dataclass, field
from typing import Annotated

import numpy as np

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.base.errors import InputError
from tiedstate.base.settings import Settings, at_least
from tiedstate.graph.transcripts import Transcripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.splitting import GrowthRule, codebook_occupancy, grown
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.em import expect
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
_FRAMES_AN_HOUR = 360_000


@dataclass(frozen=True)
class Size(Settings):
    """Gaussians that follow the data: `gaussians_at_one_hour` × hours^`power`, up to a `limit`."""

    gaussians_at_one_hour: Annotated[float, at_least(1)] = 8000.0
    power: Annotated[float, at_least(0)] = 0.4
    limit: Annotated[int | None, at_least(1)] = None

    def for_frames(self, frames: int) -> int:
        size = math.ceil(self.gaussians_at_one_hour * math.pow(frames / _FRAMES_AN_HOUR, self.power))
        return min(size, self.limit or size)


@dataclass(frozen=True)
class Grow(Settings):
    """Split Gaussians in rounds, with EM in between.

    Attributes:
        gaussians: the total to reach. None takes it from `size`.
        factor: the most by which a round multiplies the Gaussians.
        passes: after each round.
        final_passes: more, after the last.
        realign: False estimates the mixtures along the alignment that there is, which is faster.
        fixed_passes: so many of a round's passes do that too, but never its last.
        min_dev_gain: stop early once a round gains less log-likelihood a frame on the development set.
    """

    gaussians: Annotated[int | None, at_least(1)] = None
    size: Size = field(default_factory=Size)
    rule: GrowthRule = field(default_factory=GrowthRule)
    factor: Annotated[float, at_least(1.01)] = 1.5
    passes: Annotated[int, at_least(1)] = 2
    final_passes: Annotated[int, at_least(0)] = 3
    min_dev_gain: Annotated[float | None, at_least(0)] = None
    realign: bool = True
    fixed_passes: Annotated[int, at_least(0)] = 1

    changes = ("mixtures",)
    takes_streams = True

    @property
    def needs(self) -> tuple[str, ...]:
        return ("dev",) if self.min_dev_gain is not None else ()

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, generator = trainer.aligner(checkpoint), trainer.generator()
        model = checkpoint.model.to(trainer.device)
        pass_settings = trainer.usual_pass if self.realign else Pass(0)
        watch = None if self.min_dev_gain is None else _DevWatch(checkpoint, trainer, self.min_dev_gain)
        for budget in self._budgets(checkpoint.model, trainer.speech.total_frames):
            larger = grown(model, budget, self.rule, generator)
            for number in range(self.passes):
                keeps_alignment = (
                    number < min(self.fixed_passes, self.passes - 1) and checkpoint.paths is not None
                )
                larger = trainer.reestimate(aligner, larger, Pass(0) if keeps_alignment else pass_settings)
            if watch and not watch.improves(larger):
                break
            model = larger
        for _ in range(self.final_passes):
            model = trainer.reestimate(aligner, model, pass_settings)
        return checkpoint.after(model, aligner)

    def _budgets(self, model: AcousticModel, frames: int) -> list[int]:
        present, asked = model.num_gaussians, self.gaussians or self.size.for_frames(frames)
        streams = len(model.streams)
        target = max(
            present, streams * int(self.rule.sizes(asked // streams, codebook_occupancy(model)).sum())
        )
        if self.gaussians and target > asked:
            _log.warning(
                "The model already has %d Gaussians, more than the %d asked for. Tie fewer states.",
                target,
                asked,
            )
        elif self.gaussians and target < 0.99 * asked:
            _log.warning(
                "The speech can train %d Gaussians of %g frames, so the %d asked for are reduced to that.",
                *(target, self.rule.min_frames, asked),
            )
        rounds = math.ceil(math.log(target / present, min(self.factor, 2)))
        return [round(budget) for budget in np.geomspace(present, target, rounds + 1)[1:]]


class _DevWatch:
    """Follows the likelihood of the development set from round to round."""

    def __init__(self, checkpoint: Checkpoint, trainer: Trainer, min_gain: float) -> None:
        model, dev = checkpoint.model, trainer.dev
        if dev is None or not len(dev.usable):
            raise InputError("min_dev_gain needs a development set with transcripts. Give data.dev.")
        if checkpoint.speaker_transforms is not None:
            raise InputError(
                "min_dev_gain cannot judge a speaker-adaptive model. Give a number of Gaussians."
            )
        transcripts = Transcripts.of(dev.sentences, checkpoint.lexicon(trainer.lexicon), model.phones)
        self._aligner = Aligner(dev.cepstra, transcripts, dev.usable, trainer.device).fork(model.projector())
        self._aligner.realign(model, band_width=16)
        self._min_gain, self._best = min_gain, self._log_likelihood(model)

    def _log_likelihood(self, model: AcousticModel) -> float:
        return expect(self._aligner, model, Pass(band_width=16)).log_likelihood

    def improves(self, model: AcousticModel) -> bool:
        before, self._best = self._best, self._log_likelihood(model)
        _log.info("  development set: log-likelihood %.3f a frame, %+.3f", self._best, self._best - before)
        return self._best - before >= self._min_gain


@dataclass(frozen=True)
class Reestimate(Settings):
    """EM passes that change no size."""

    passes: Annotated[int, at_least(1)] = 2

    changes = ("mixtures",)
    takes_streams = True

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(trainer.device)
        for _ in range(self.passes):
            model = trainer.reestimate(aligner, model)
        return checkpoint.after(model, aligner)
