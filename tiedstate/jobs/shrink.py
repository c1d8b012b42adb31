"""From a run folder to one with fewer weights."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written
from tiedstate.features.overlap import UsedSpeech
from tiedstate.jobs.job import Job, Metrics
from tiedstate.jobs.train import forget_run
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.training.sharing.pruning import WeightPruning


@dataclass(frozen=True, kw_only=True)
class Shrink(Job):
    model: Path
    weights: WeightPruning
    out: Path

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.out.resolve() == self.model.resolve():
            raise InputError(
                "is the model to shrink, whose weights would be lost. Give another `out`.", self.out
            )

    def _run(self) -> Metrics:
        run = Recogniser.load(self.opened(self.model))
        model = self.weights.apply(run.model)
        forget_run(self.out)
        UsedSpeech.load(self.model).save(self.out)
        dataclasses.replace(run, model=model).save(self.out)
        size = as_written(self.out / MODEL_FILE).stat().st_size
        return self.finish(
            self.out, "shrink", {**model.sizes(), "model_bytes": size, "synthetic": run.synthetic}
        )
