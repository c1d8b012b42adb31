"""From a run folder and a user's transcribed recordings to a run folder that suits them."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import ClassVar

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks, resources
from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written
from tiedstate.base.reading import ReadingOptions
from tiedstate.base.resources import peak_memory_mb
from tiedstate.corpus.layouts import read_corpus
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.extract import extract
from tiedstate.features.extractors import NamedExtractor
from tiedstate.features.overlap import UsedSpeech, marks_of
from tiedstate.features.silence import with_short_silence
from tiedstate.jobs.job import Job, Metrics, account_for
from tiedstate.jobs.train import NOT_EVALUATED, forget_guesses, forget_run
from tiedstate.lexicon.files import lexicon_key
from tiedstate.recognition.language import UnknownWords, with_guesses
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.training.checkpoint import Checkpoint, unaligned
from tiedstate.training.stages.adapt import MapAdaptation
from tiedstate.training.trainer import Trainer


@dataclass(frozen=True, kw_only=True)
class AdaptationData(ReadingOptions):
    train: Path
    unknown_words: UnknownWords = "guess"


@dataclass(frozen=True, kw_only=True)
class Adapt(Job):
    """The new run keeps the lexicon, language model and decoder settings of the old."""

    uses_device: ClassVar[bool] = True
    writes = ("lexicon.txt", "guessed.txt", "skipped.txt")

    model: Path
    data: AdaptationData
    out: Path
    front_end: NamedExtractor | None = None
    map: MapAdaptation = field(default_factory=MapAdaptation)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.out.resolve() == self.model.resolve():
            raise InputError("is the run to adapt, which would be lost. Give another `out`.", self.out)

    def _run(self) -> Metrics:
        started, folder = resources.cpu_seconds(), self.opened(self.model)
        run = Recogniser.load(folder).with_extractor(self.front_end)
        corpus = read_corpus(self.data.train)
        cepstra, lexicon = extract(corpus, run.model.front_end, self.store), run.lexicon
        cepstra = with_short_silence(cepstra, run.model.front_end.frame_seconds, self.store.scratch)
        forget_guesses(self.out)
        if self.data.unknown_words == "guess":
            lexicon = with_guesses(lexicon, corpus.utterances, self.out)
        speech = TranscribedSpeech.of(cepstra, lexicon, run.model.hmm_topology.min_frames)
        if not len(speech.usable):
            account_for(0, speech.skipped, self.out / "skipped.txt", "adapted to")
        kept = (repr(run.lm.words), run.lm.trie, run.search, run.calibration, lexicon_key(lexicon))
        key = self.inputs_key(folder / MODEL_FILE, kept, cepstra.key, self.map)
        if finished := self.finished(self.out, key):
            return finished

        trainer = Trainer(speech, lexicon, device=self.torch_device, seed=self.seed, on_pass=self.on_pass)
        checkpoint = self.map.run(Checkpoint(run.model), trainer)
        synthetic = run.synthetic or is_synthetic(self.data.train)
        used = UsedSpeech.load(folder)
        trained = used.training + marks_of(cepstra, self.store)
        if ranks.rank() == 0:
            forget_run(self.out)
            dataclasses.replace(used, training=trained).save(self.out)
            dataclasses.replace(run, model=checkpoint.model, synthetic=synthetic).save(self.out)
        failed = unaligned(speech, checkpoint)
        done, skipped = len(speech.usable) - len(failed), (*speech.skipped, *failed)
        metrics = {
            **NOT_EVALUATED,
            **checkpoint.model.sizes(),
            "model_bytes": as_written(self.out / MODEL_FILE).stat().st_size if ranks.rank() == 0 else None,
            "adapted_from": str(self.model.resolve()),
            "synthetic": synthetic,
            **account_for(done, skipped, self.out / "skipped.txt", "adapted to"),
            "adaptation_hours": speech.total_frames * run.model.front_end.frame_seconds / 3600,
            "adaptation_cpu_seconds": resources.cpu_seconds() - started,
            "peak_memory_mb": peak_memory_mb(),
            "passes": trainer.passes,
            "inputs_key": key,
        }
        return self.finish(self.out, "adapt", metrics)
