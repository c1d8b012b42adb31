"""From a corpus to a run folder."""

import dataclasses
import json
import logging
from collections.abc import Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks, resources
from tiedstate.base.cache import Cache, fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written, remove, write_json
from tiedstate.base.reading import ReadingOptions
from tiedstate.base.resources import peak_memory_mb
from tiedstate.base.settings import above, at_least
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.several import Corpora, by_name, paths_of, read_corpora
from tiedstate.corpus.split import hold_out, sample
from tiedstate.corpus.utterance import Corpus
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.external import ExternalFeatures, Extractor
from tiedstate.features.extract import extract
from tiedstate.features.extractors import NamedExtractor
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.overlap import UsedSpeech, marks_of
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.silence import with_short_silence
from tiedstate.features.store import Features
from tiedstate.interop.labels import frame_states
from tiedstate.jobs.job import Job, Metrics, account_for, forget_evaluation, write_metrics
from tiedstate.jobs.scoring import Evaluation
from tiedstate.jobs.starts import from_labels, from_model, search_after
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import LanguageModel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.topology import TopologySettings
from tiedstate.recognition.language import (
    GUESSED_FILE,
    LanguageModelChoice,
    LexiconChoice,
    UnknownWords,
    choose_language_model,
    choose_lexicon,
    language_model_in,
    spoken_text,
    with_guesses,
)
from tiedstate.recognition.phones import phone_n_gram
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.scoring.scorer import ScoringOptions
from tiedstate.search.settings import SearchSettings
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.cutting import cut_for_training
from tiedstate.training.em import EmOptions
from tiedstate.training.recipe import Callback, Recipe, run_recipe
from tiedstate.training.stages.flat_start import blank_model
from tiedstate.training.stages.grow import Grow
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
TESTS_FOLDER = "tests"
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
    `alignments` holds phone boundaries to start from, as TextGrids or a CTM file.
    """

    train: Corpora
    dev: Literal["held_out"] | Corpora | None = "held_out"
    lexicon: LexiconChoice = None
    unknown_words: UnknownWords = "guess"
    lm: LanguageModelChoice = None
    lm_order: Annotated[int, at_least(1)] = 3
    fraction: Annotated[float, above(0, at_most=1)] = 1.0
    split_seed: Annotated[int | None, at_least(0)] = None
    dev_fraction: Annotated[float, above(0, at_most=1)] = 1.0
    test: Corpora | None = None
    alignments: Path | None = None

    def corpora(self, seed: int) -> tuple[Corpus, Corpus]:
        seed = seed if self.split_seed is None else self.split_seed
        train = sample(read_corpora(self.train), self.fraction, seed)
        if self.dev == "held_out":
            train, dev = hold_out(train, seed)
        else:
            dev = read_corpora(self.dev) if self.dev else Corpus(())
        return train, sample(dev, self.dev_fraction, seed)


@dataclass(frozen=True, kw_only=True)
class Train(Job):
    """`tune` chooses the language weight and word penalty on the development set.

    Attributes:
        init: a run whose model the recipe starts from. Its front end and HMMs stay, and so do its lexicon,
            language model and decoder settings, unless others are given.
        widen_beams: whether tuning may widen the beams along with a far larger language weight.
    """

    uses_device: ClassVar[bool] = True
    writes: ClassVar[tuple[str, ...]] = (GUESSED_FILE, "skipped.txt", "skipped-dev.txt")

    data: TrainingData
    recipe: Recipe
    out: Path
    front_end: FrontEnd | NamedExtractor = field(default_factory=FrontEnd)
    features: ExternalFeatures = field(default_factory=ExternalFeatures)
    needs_extractor: bool = False
    states_per_phone: Annotated[int, at_least(1)] = 3
    topology: TopologySettings = field(default_factory=TopologySettings)
    em: EmOptions = field(default_factory=EmOptions)
    search: SearchSettings = field(default_factory=SearchSettings)
    tune: bool = True
    widen_beams: bool = True
    init: Path | None = None
    scoring: ScoringOptions = field(default_factory=ScoringOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.data.train == ():
            raise InputError("data.train is an empty list. Name a corpus.")
        if self.init and self.data.alignments:
            raise InputError("Both init and data.alignments say where training starts. Give one of them.")
        if self.init and self.init.resolve() == self.out.resolve():
            raise InputError("is the run to start from, which would be lost. Give another `out`.", self.out)

    def unused_keys(self) -> dict[str, str]:
        data, unused = self.data, {}
        if data.dev is None:
            unused["tune"] = unused["data.dev_fraction"] = "data.dev is null"
        if data.lm in ("word_pair", "word_loop", "isolated") or ".arpa" in str(data.lm):
            unused["data.lm_order"] = "data.lm is not ngram"
        if self.init:
            kept = (
                "states_per_phone",
                "topology",
                "features",
                "stage.monophones",
                *["front_end"] * (not self.named_extractor),
            )
            unused |= dict.fromkeys(kept, "the model of init is kept")
        if data.dev != "held_out" and data.fraction == data.dev_fraction == 1:
            unused["data.split_seed"] = "no speakers are held out and data.fraction is 1"
        if self.topology.speech and not self.init:
            unused["states_per_phone"] = "topology.speech is given"
        if self.search.selection is not None:
            unused["search.roadmap"] = unused["search.removal_threshold"] = "search/selection names a rule"
        for step in self.recipe.stages:
            if isinstance(step.stage, Grow) and step.stage.gaussians:
                unused[f"stage.{step.name}.size"] = "the number of Gaussians is given"
            if getattr(step.stage, "sizes", "variability") != "variability":
                unused[f"stage.{step.name}.variability"] = f"stage.{step.name}.sizes is not variability"
        return unused

    def _run(self) -> Metrics:
        started, store = resources.cpu_seconds(), self.store
        train, dev = self.data.corpora(self.seed)
        extractor = HOOKS.get().extractor or self.named_extractor
        given = self.init and self.opened(self.init, self.data.lexicon)
        init = Recogniser.load(given).with_extractor(extractor) if given else None
        front_end = init.model.front_end if init else self._front_end(train)
        lexicon = self._training_lexicon(train, init)
        first = (
            init.model
            if init
            else blank_model(lexicon.phones, self.states_per_phone, front_end, self.topology)
        )
        lexicon, states = first.spoken(lexicon), first.hmm_topology.min_frames
        cepstra = extract(train, front_end, store, self.torch_device)
        cepstra = with_short_silence(cepstra, front_end.frame_seconds, store.scratch)
        speech = TranscribedSpeech.of(cepstra, lexicon, states)
        if not len(speech.usable):
            account_for(0, speech.skipped, self.out / "skipped.txt", "trained on")
        preparation = {
            "name": "features",
            "cpu_seconds": _as_first_measured(resources.cpu_seconds() - started, speech.key(lexicon), store),
            "peak_memory_mb": peak_memory_mb(),
        }

        # These are read before training, so that a fault in one costs no wait.
        sentences = [speech.sentences[index] for index in speech.usable]
        lm, lexicon = self._language_model(sentences, lexicon, init)
        dev_cepstra = extract(dev, front_end, store) if dev.utterances or dev.skipped else None
        tests = {name: extract(read_corpus(path), front_end, store) for name, path in self._tests().items()}
        start, recipe = self._start(speech, lexicon, dataclasses.replace(first, front_end=front_end))
        search = search_after(init.search, self.search) if init else self.search
        settings = (recipe, start.model, self.em, search, self.tune, self.widen_beams, self.scoring)
        scored = {name: own and own.key for name, own in {"": dev_cepstra, **tests}.items()}
        language = (lm.words, lm.trie, self.data.lm_order, repr(lexicon.entries))
        key = self.inputs_key(speech.cepstra.key, scored, language, settings)
        if finished := self.finished(self.out, key):
            return finished

        watched = (
            TranscribedSpeech.of(dev_cepstra, lexicon, states) if dev_cepstra and recipe.watches_dev else None
        )
        trainer = Trainer(
            speech, lexicon, self.em, self.torch_device, self.seed, watched, on_pass=self.on_pass
        )
        started = resources.cpu_seconds()
        cut = cut_for_training(recipe, start, trainer, store)
        if cut.speech is not speech:
            trainer = dataclasses.replace(trainer, speech=cut.speech)
            preparation["cpu_seconds"] += resources.cpu_seconds() - started  # type: ignore[operator]
        checkpoint, stages = run_recipe(recipe, start, trainer, store, HOOKS.get().on_stage)
        synthetic = any(map(is_synthetic, paths_of(self.data.train))) or bool(init and init.synthetic)
        phone_lm = phone_n_gram(sentences, lexicon, self.data.lm_order)
        recogniser = Recogniser(
            checkpoint.model, checkpoint.lexicon(lexicon), lm, search, synthetic, phone_lm=phone_lm
        )
        if init and init.recognises_phones and self.data.lm is None:
            recogniser = dataclasses.replace(recogniser, recognises_phones=True)
        recogniser = recogniser.for_phones() if self.data.lm == "phones" else recogniser

        earlier = UsedSpeech.load(self.init).training if self.init else []
        used = UsedSpeech(
            earlier + marks_of(cepstra, store), marks_of(dev_cepstra, store) if dev_cepstra else []
        )
        evaluation, scores = Evaluation(used, self.scoring, self.seed, store), dict[str, Any](NOT_EVALUATED)
        if ranks.rank() == 0:
            forget_run(self.out)
        if dev_cepstra is None:
            _log.info("There is no development set, so nothing is tuned or evaluated.")
        else:
            recogniser, scores = evaluation.development(
                recogniser, dev_cepstra, self.out, self.tune, self.widen_beams
            )
        if ranks.rank() == 0:
            used.save(self.out)
            recogniser.save(self.out)
        tested = {name: self._test(evaluation, recogniser, name, own) for name, own in tests.items()}

        skipped = (*speech.skipped, *cut.left_out(speech, checkpoint))
        done = len(speech.usable) + len(speech.skipped) - len(skipped)
        metrics = {
            **scores,
            **({"tests": tested} if tests else {}),
            **checkpoint.model.sizes(),
            "model_bytes": as_written(self.out / MODEL_FILE).stat().st_size if ranks.rank() == 0 else None,
            "synthetic": synthetic,
            **(
                {"external_features": front_end.described()}
                if isinstance(front_end, ExternalFeatures)
                else {}
            ),
            **account_for(done, skipped, self.out / "skipped.txt", "trained on"),
            "training_hours": speech.total_frames * front_end.frame_seconds / 3600,
            "training_cpu_seconds": sum(stage["cpu_seconds"] for stage in (preparation, *stages)),
            "peak_memory_mb": peak_memory_mb(),
            "stages": [{**preparation, "cached": False, "passes": []}, *stages],
            "inputs_key": key,
        }
        return self.finish(self.out, "train", metrics)

    def _tests(self) -> dict[str, Path]:
        return by_name(paths_of(self.data.test))

    def _test(self, evaluation: Evaluation, recogniser: Recogniser, name: str, cepstra: Features) -> Metrics:
        """Its folder is a run of its own to a report, with this job's config."""
        out, path = self.out / TESTS_FOLDER / name, self._tests()[name]
        metrics = {**evaluation.test(recogniser, name, cepstra, out), "corpus": str(path), "test_name": name}
        whole = {**metrics, **recogniser.model.sizes(), "synthetic": is_synthetic(path)}
        write_metrics(out, "test", self.with_origin(whole))
        return metrics

    def _training_lexicon(self, train: Corpus, init: Recogniser | None) -> Lexicon:
        if init and self.data.lexicon is None:
            lexicon = init.lexicon
        else:
            lexicon = choose_lexicon(
                self.data.lexicon, train.utterances, init.model.phone_names if init else None
            )
        forget_guesses(self.out)
        return (
            with_guesses(lexicon, train.utterances, self.out)
            if self.data.unknown_words == "guess"
            else lexicon
        )

    def _start(
        self, speech: TranscribedSpeech, lexicon: Lexicon, model: AcousticModel
    ) -> tuple[Checkpoint, Recipe]:
        if isinstance(front_end := model.front_end, ExternalFeatures):
            model = dataclasses.replace(
                model, front_end=front_end.without_extractor()
            )  # a checkpoint is plain data
        if self.init:
            return Checkpoint(model), from_model(self.recipe, model, lexicon)
        if not (path := self.data.alignments):
            return Checkpoint(model), self.recipe
        counts = model.hmm_topology.state_counts
        labels = frame_states(path, speech.cepstra, front_end.frame_seconds, lexicon.phones, counts)
        return Checkpoint(model), from_labels(self.recipe, labels)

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
                raise InputError(
                    "has no stored features. Leave out features.prefer_stored.", paths_of(self.data.train)[0]
                )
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

    def _language_model(
        self, said: Sequence[Sequence[str]], lexicon: Lexicon, init: Recogniser | None
    ) -> tuple[LanguageModel, Lexicon]:
        choice, order = self.data.lm, self.data.lm_order
        if isinstance(choice, Path):
            return language_model_in(choice, lexicon, self.store, order, self.data.unknown_words == "guess")
        if init and choice is None:
            return init.lm, lexicon
        if choice == "phones":
            return phone_n_gram(said, lexicon, order), lexicon
        sentences, others = spoken_text(said, lexicon)
        # A user's own lexicon is a list of words to recognise. CMUdict is not.
        vocabulary = lexicon.entries if isinstance(self.data.lexicon, Path) else others
        return choose_language_model(choice, sentences, order, vocabulary, self.store), lexicon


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
    forget_evaluation(out)
    remove(out / "run.json")
