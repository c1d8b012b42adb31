"""From another toolkit's model to a run folder."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written
from tiedstate.base.reading import ReadingOptions
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract
from tiedstate.features.overlap import UsedSpeech, marks_of
from tiedstate.interop.importing import imported
from tiedstate.interop.readers.assembly import ImportOptions
from tiedstate.jobs.job import Job, Metrics
from tiedstate.jobs.scoring import Evaluation
from tiedstate.jobs.train import NOT_EVALUATED, forget_run
from tiedstate.recognition.recogniser import MODEL_FILE
from tiedstate.scoring.scorer import ScoringOptions


@dataclass(frozen=True, kw_only=True)
class ImportedData(ReadingOptions):
    """`dev` is speech on which to tune the language weight and the word penalty."""

    lexicon: Path | None = None
    lm: Literal["word_loop", "isolated"] | Path | None = None
    dev: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Import(Job, ImportOptions):
    writes = ("lexicon.txt", "skipped-dev.txt")

    model: Path
    out: Path
    data: ImportedData = field(default_factory=ImportedData)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.out.resolve() == self.model.resolve():
            raise InputError("is the model to import. Give another `out`.", self.out)

    def _run(self) -> Metrics:
        if ranks.rank_count() > 1:
            raise InputError("Importing takes one process. Run it without torchrun.")
        run = imported(self.model, self.data.lexicon, self.data.lm, self, self.store)
        used, scores = UsedSpeech([], []), dict(NOT_EVALUATED)
        forget_run(self.out)
        if self.data.dev:
            dev = extract(read_corpus(self.data.dev), run.model.front_end, self.store)
            used = dataclasses.replace(used, development=marks_of(dev, self.store))
            evaluation = Evaluation(used, ScoringOptions(), self.seed, self.store)
            run, scores = evaluation.development(run, dev, self.out, tunes=True, widen_beams=True)
        used.save(self.out)
        run.save(self.out)
        size = as_written(self.out / MODEL_FILE).stat().st_size
        metrics = {**scores, **run.model.sizes(), "model_bytes": size, "imported_from": str(self.model)}
        return self.finish(self.out, "import", {**metrics, "synthetic": False})
