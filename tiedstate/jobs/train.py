"""From a corpus to a run folder."""

import json
import logging
import time
from collections.abc import Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, ClassVar, Literal, NamedTuple

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.cache import Cache, fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import remove, write_json
from tiedstate.base.reading import ReadingOptions
from tiedstate.base.resources import peak_memory_mb
from tiedstate.base.settings import above, at_least
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.split import hold_out, sample
from tiedstate.corpus.utterance import Corpus
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.external import ExternalFeatures, Extractor
from tiedstate.features.extract import extract
from tiedstate.features.extractors import NamedExtractor
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.silence import with_short_silence
from tiedstate.features.store import Features
from tiedstate.jobs.job import Job, Metrics, account_for, forget_evaluation
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import LanguageModel
from tiedstate.recognition.confidences import calibrate
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.evaluation import evaluate, tune
from tiedstate.recognition.language import (
    GUESSED_FILE,
    LanguageModelChoice,
    LexiconChoice,
    UnknownWords,
    choose_language_model,
    choose_lexicon,
    spoken_text,
    with_guesses,
)
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.search.settings import SearchSettings
from tiedstate.training.checkpoint import Checkpoint, unaligned
from tiedstate.training.em import EmOptions
from tiedstate.training.recipe import Callback, Recipe, run_recipe
from tiedstate.training.stages.flat_start import blank_model
from tiedstate.training.stages.grow import Grow
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
NOT_EVALUATED = dict.fromkeys(("wer", "words", "gaussians_per_frame", "real_time_factor"))


class Hooks(NamedTuple):
    """A Python caller's functions, which no config can hold."""

    extractor: Extractor | None = None
    on_pass: Callback | None = None
    on_stage: Callback | None = None


_NO_HOOKS = Hooks()
HOOKS = ContextVar("hooks", default=_NO_HOOKS)


@dataclass(frozen=True, kw_only=True)
class TrainingData(ReadingOptions):
    """`dev` is a corpus, "held_out" for some training speakers, or None to skip tuning and evaluation.

    `split_seed` draws the fractions and the held-out speakers. With None, the job's seed does.
    """

    train: Path
    dev: Literal["held_out"] | Path | None = "held_out"
    lexicon: LexiconChoice = None
    unknown_words: UnknownWords = "guess"
    lm: LanguageModelChoice = None
    lm_order: Annotated[int, at_least(1)] = 3
    fraction: Annotated[float, above(0, at_most=1)] = 1.0
    split_seed: Annotated[int | None, at_least(0)] = None
    dev_fraction: Annotated[float, above(0, at_most=1)] = 1.0

    def corpora(self, seed: int) -> tuple[Corpus, Corpus]:
        seed = seed if self.split_seed is None else self.split_seed
        train = sample(read_corpus(self.train), self.fraction, seed)
        if self.dev == "held_out":
            train, dev = hold_out(train, seed)
        else:
            dev = read_corpus(self.dev) if isinstance(self.dev, Path) else Corpus(())
        return train, sample(dev, self.dev_fraction, seed)


@dataclass(frozen=True, kw_only=True)
class Train(Job):
    """`tune` chooses the language weight and word penalty on the development set."""

    uses_device: ClassVar[bool] = True
    writes: ClassVar[tuple[str, ...]] = (GUESSED_FILE, "skipped.txt", "skipped-dev.txt")

    data: TrainingData
    recipe: Recipe
    out: Path
    front_end: FrontEnd | NamedExtractor = field(default_factory=FrontEnd)
    features: ExternalFeatures = field(default_factory=ExternalFeatures)
    needs_extractor: bool = False
    states_per_phone: Annotated[int, at_least(1)] = 3
    em: EmOptions = field(default_factory=EmOptions)
    search: SearchSettings = field(default_factory=SearchSettings)
    tune: bool = True

    def unused_keys(self) -> dict[str, str]:
        data, unused = self.data, {}
        if data.dev is None:
            unused["tune"] = unused["data.dev_fraction"] = "data.dev is null"
        if data.lm not in (None, "ngram"):
            unused["data.lm_order"] = "data.lm is not ngram"
        if data.dev != "held_out" and data.fraction == data.dev_fraction == 1:
            unused["data.split_seed"] = "no speakers are held out and data.fraction is 1"
        if self.search.selection is not None:
            unused["search.roadmap"] = unused["search.removal_threshold"] = "search/selection names a rule"
        for step in self.recipe.stages:
            if isinstance(step.stage, Grow) and step.stage.gaussians:
                unused[f"stage.{step.name}.size"] = "the number of Gaussians is given"
            if getattr(step.stage, "sizes", "variability") != "variability":
                unused[f"stage.{step.name}.variability"] = f"stage.{step.name}.sizes is not variability"
        return unused

    def _run(self) -> Metrics:
        started, store = time.process_time(), self.store
        train, dev = self.data.corpora(self.seed)
        front_end = self._front_end(train)
        lexicon = choose_lexicon(self.data.lexicon, train.utterances)
        forget_guesses(self.out)
        if self.data.unknown_words == "guess":
            lexicon = with_guesses(lexicon, train.utterances, self.out)
        cepstra = extract(train, front_end, store, self.torch_device)
        cepstra = with_short_silence(cepstra, front_end.frame_seconds, store.scratch)
        speech = TranscribedSpeech.of(cepstra, lexicon, self.states_per_phone)
        if not len(speech.usable):
            account_for(0, speech.skipped, self.out / "skipped.txt", "trained on")
        preparation = {
            "name": "features",
            "cpu_seconds": _as_first_measured(time.process_time() - started, speech.key(lexicon), store),
            "peak_memory_mb": peak_memory_mb(),
        }

        # Both are read before training, so that a fault in either costs no wait.
        lm = self._language_model(speech, lexicon)
        dev_cepstra = extract(dev, front_end, self.store) if dev.utterances or dev.skipped else None
        settings = (
            self.recipe,
            front_end.stored(),
            self.states_per_phone,
            self.em,
            self.search,
            self.tune,
            repr(lexicon.entries),
        )
        key = self.inputs_key(
            speech.cepstra.key, dev_cepstra and dev_cepstra.key, lm.words, lm.trie, settings
        )
        if finished := self.finished(self.out, key):
            return finished

        watched = (
            TranscribedSpeech.of(dev_cepstra, lexicon, self.states_per_phone)
            if dev_cepstra and self.recipe.watches_dev
            else None
        )
        trainer = Trainer(
            speech, lexicon, self.em, self.torch_device, self.seed, watched, on_pass=self.on_pass
        )
        if isinstance(front_end, ExternalFeatures):
            front_end = front_end.without_extractor()  # a checkpoint is plain data
        blank = Checkpoint(blank_model(lexicon.phones, self.states_per_phone, front_end))
        checkpoint, stages = run_recipe(self.recipe, blank, trainer, self.store, HOOKS.get().on_stage)
        recogniser = Recogniser(
            checkpoint.model, checkpoint.lexicon(lexicon), lm, self.search, is_synthetic(self.data.train)
        )
        recogniser, evaluation = self._evaluate(recogniser, dev_cepstra)

        skipped = (*speech.skipped, *unaligned(speech, checkpoint))
        if ranks.rank() == 0:
            recogniser.save(self.out)
        metrics = {
            **evaluation,
            **checkpoint.model.sizes(),
            "model_bytes": (self.out / MODEL_FILE).stat().st_size if ranks.rank() == 0 else None,
            "synthetic": recogniser.synthetic,
            **(
                {"external_features": front_end.described()}
                if isinstance(front_end, ExternalFeatures)
                else {}
            ),
            **account_for(
                len(speech.usable) + len(speech.skipped) - len(skipped),
                skipped,
                self.out / "skipped.txt",
                "trained on",
            ),
            "training_hours": speech.total_frames * front_end.frame_seconds / 3600,
            "training_cpu_seconds": sum(stage["cpu_seconds"] for stage in (preparation, *stages)),
            "peak_memory_mb": peak_memory_mb(),
            "stages": [{**preparation, "cached": False, "passes": []}, *stages],
            "inputs_key": key,
        }
        return self.finish(self.out, "train", metrics)

    def on_pass(self, stage: str, record: Mapping[str, float]) -> None:
        super().on_pass(stage, record)
        if callback := HOOKS.get().on_pass:
            callback(stage, dict(record))

    @property
    def named_extractor(self) -> NamedExtractor | None:
        return self.front_end if isinstance(self.front_end, NamedExtractor) else None

    def _front_end(self, corpus: Corpus) -> AnyFrontEnd:
        if extractor := HOOKS.get().extractor or self.named_extractor:
            features = self.features.with_extractor(extractor)
        elif self.needs_extractor:
            raise InputError(
                "This config is of a run whose features came from a Python function. Give that to "
                "tiedstate.train(..., extractor=), or set needs_extractor=false to train on MFCCs."
            )
        elif corpus.has_only_features or self.features.prefer_stored:
            if not any(utterance.matrix for utterance in corpus.utterances):
                raise InputError("has no stored features. Leave out features.prefer_stored.", self.data.train)
            features = self.features.resolved_for(corpus)
        else:
            if any(utterance.matrix for utterance in corpus.utterances):
                _log.warning("The audio is used. For the stored features, set features.prefer_stored=true.")
            if self.features != ExternalFeatures():
                _log.warning("The features.* keys have no effect on a corpus of audio. See front_end.*.")
            assert isinstance(self.front_end, FrontEnd)
            return self.front_end.resolved_for(corpus)
        if self.front_end not in (extractor, FrontEnd(), FrontEnd(normalise_variance=None)):
            _log.warning("The front_end.* keys have no effect on external features. See features.*.")
        _log.info("External features: %s.", features.described())
        return features

    def _language_model(self, speech: TranscribedSpeech, lexicon: Lexicon) -> LanguageModel:
        sentences, others = spoken_text((speech.sentences[index] for index in speech.usable), lexicon)
        # A user's own lexicon is a list of words to recognise. CMUdict is not.
        vocabulary = lexicon.entries if isinstance(self.data.lexicon, Path) else others
        return choose_language_model(self.data.lm, sentences, self.data.lm_order, vocabulary, self.store)

    def _evaluate(self, recogniser: Recogniser, dev: Features | None) -> tuple[Recogniser, Metrics]:
        if ranks.rank() == 0:
            forget_run(self.out)
        if dev is None:
            _log.info("There is no development set, so nothing is tuned or evaluated.")
            return recogniser, NOT_EVALUATED
        if self.tune and dev.utterances:
            recogniser, decoded = tune(recogniser, dev, self.torch_device)
        elif dev.utterances:
            decoded = decode_corpus(recogniser, dev, self.torch_device, lattices=True)
        account_for(len(dev.utterances), dev.skipped, self.out / "skipped-dev.txt", "decoded for development")
        recogniser, confidences = calibrate(recogniser, dev, decoded)
        return recogniser, evaluate(recogniser, dev, decoded, self.out, self.seed) | confidences


def _as_first_measured(cpu_seconds: float, key: str, store: Cache) -> float:
    """Preparation counts for what it took the first job, with any features that even that job found ready."""
    whole = cpu_seconds + sum(store.saved_seconds.values())
    return store.load(
        "stages",
        fingerprint("preparation", key),
        lambda folder: write_json(folder / "cpu_seconds.json", whole),
        lambda folder: float(json.loads((folder / "cpu_seconds.json").read_bytes())),
    )


def forget_guesses(out: Path) -> None:
    if ranks.rank() == 0:
        remove(out / GUESSED_FILE)


def forget_run(out: Path) -> None:
    """Without run.json, what is left of the earlier run no longer passes for a whole one."""
    forget_evaluation(out)
    remove(out / "run.json")
