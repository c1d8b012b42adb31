"""From a corpus to a run folder."""

import logging
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from tiedstate.align.speech import Speech
from tiedstate.base import ranks
from tiedstate.base.errors import InputError, require_at_least
from tiedstate.base.resources import peak_memory_mb
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.split import hold_out, sample
from tiedstate.corpus.utterance import Corpus
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.extract import extract
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.store import Features
from tiedstate.jobs.job import METRICS_FILE, Job, Metrics, account_for, write_metrics
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import LanguageModel
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.evaluation import evaluate, tune
from tiedstate.recognition.language import (
    LanguageModelChoice,
    LexiconChoice,
    UnknownWords,
    choose_language_model,
    choose_lexicon,
    with_guesses,
)
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.search.settings import SearchSettings
from tiedstate.training.checkpoint import Checkpoint, unaligned
from tiedstate.training.em import EmOptions
from tiedstate.training.recipe import Recipe, run_recipe
from tiedstate.training.stages.flat_start import blank_model
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
NOT_EVALUATED = dict.fromkeys(("wer", "words", "gaussians_per_frame", "real_time_factor"))


@dataclass(frozen=True, kw_only=True)
class TrainingData:
    """`dev` is a corpus, "held_out" for some training speakers, or None to skip tuning and evaluation."""

    train: Path
    dev: Literal["held_out"] | Path | None = "held_out"
    lexicon: LexiconChoice = None
    unknown_words: UnknownWords = "guess"
    lm: LanguageModelChoice = None
    lm_order: int = 3
    fraction: float = 1.0

    def __post_init__(self) -> None:
        require_at_least(1, self, "lm_order")
        if not 0 < self.fraction <= 1:
            raise InputError(f"data.fraction is {self.fraction}. Make it above 0 and at most 1.")

    def corpora(self, seed: int) -> tuple[Corpus, Corpus]:
        train = sample(read_corpus(self.train), self.fraction, seed)
        if self.dev == "held_out":
            return hold_out(train, seed)
        return train, read_corpus(self.dev) if isinstance(self.dev, Path) else Corpus(())


@dataclass(frozen=True, kw_only=True)
class Train(Job):
    """`tune` chooses the language weight and word penalty on the development set."""

    data: TrainingData
    recipe: Recipe
    out: Path
    front_end: FrontEnd = field(default_factory=FrontEnd)
    states_per_phone: int = 3
    em: EmOptions = field(default_factory=EmOptions)
    search: SearchSettings = field(default_factory=SearchSettings)
    tune: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        require_at_least(1, self, "states_per_phone")

    def _run(self) -> Metrics:
        started = time.process_time()
        train, dev = self.data.corpora(self.seed)
        front_end = self.front_end.resolved_for(train)
        lexicon = choose_lexicon(self.data.lexicon, train.utterances)
        if self.data.unknown_words == "guess":
            lexicon = with_guesses(lexicon, train.utterances, self.out)
        speech = Speech.of(extract(train, front_end, self.store), lexicon, self.states_per_phone)
        if not len(speech.usable):
            account_for(0, speech.skipped, self.out / "skipped.txt", "trained on")
        preparation = {
            "name": "features",
            "cpu_seconds": time.process_time() - started,
            "peak_memory_mb": peak_memory_mb(),
        }

        # Both are read before training, so that a fault in either costs no wait.
        lm = self._language_model(speech, lexicon)
        dev_cepstra = extract(dev, front_end, self.store) if dev.utterances or dev.skipped else None
        settings = (
            self.recipe,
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
            Speech.of(dev_cepstra, lexicon, self.states_per_phone)
            if dev_cepstra and self.recipe.watches_dev
            else None
        )
        trainer = Trainer(speech, lexicon, self.em, self.torch_device, self.seed, watched)
        blank = Checkpoint(blank_model(lexicon.phones, self.states_per_phone, front_end))
        checkpoint, stages = run_recipe(self.recipe, blank, trainer, self.store)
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
            **account_for(
                len(speech.usable) + len(speech.skipped) - len(skipped),
                skipped,
                self.out / "skipped.txt",
                "trained on",
            ),
            "training_hours": speech.total_frames * front_end.frame_seconds / 3600,
            "training_cpu_seconds": sum(each["cpu_seconds"] for each in (preparation, *stages)),
            "peak_memory_mb": peak_memory_mb(),
            "stages": [{**preparation, "cached": False, "passes": []}, *stages],
            "inputs_key": key,
        }
        return write_metrics(self.out, "train", metrics)

    def _language_model(self, speech: Speech, lexicon: Lexicon) -> LanguageModel:
        sentences = [
            [word for word in speech.sentences[each] if word in lexicon.entries] for each in speech.usable
        ]
        # A user's own lexicon is a list of words to recognise. CMUdict is not.
        vocabulary = lexicon.entries if isinstance(self.data.lexicon, Path) else ()
        return choose_language_model(
            self.data.lm, [each for each in sentences if each], self.data.lm_order, vocabulary, self.store
        )

    def _evaluate(self, recogniser: Recogniser, dev: Features | None) -> tuple[Recogniser, Metrics]:
        if ranks.rank() == 0:
            forget_evaluation(self.out)
        if dev is None:
            _log.info("There is no development set, so nothing is tuned or evaluated.")
            return recogniser, NOT_EVALUATED
        if self.tune and dev.utterances:
            recogniser, decoded = tune(recogniser, dev, self.torch_device)
        elif dev.utterances:
            decoded = decode_corpus(recogniser, dev, self.torch_device)
        account_for(len(dev.utterances), dev.skipped, self.out / "skipped-dev.txt", "decoded for development")
        return recogniser, evaluate(recogniser, dev, decoded, self.out, self.seed)


def forget_evaluation(out: Path) -> None:
    """Remove what was measured on the model that `out` held before."""
    for stale in (METRICS_FILE, "hyp.trn", "ref.trn", "results.json", "skipped-dev.txt"):
        (out / stale).unlink(missing_ok=True)
