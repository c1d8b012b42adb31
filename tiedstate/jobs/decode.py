"""From a run folder and recordings to transcripts."""

import dataclasses
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from tiedstate.base import ranks, resources
from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.base.reading import ReadingOptions
from tiedstate.base.resources import peak_memory_mb
from tiedstate.base.settings import SettingError, above, at_least
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.several import by_name
from tiedstate.corpus.split import sample
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.extract import extract
from tiedstate.features.extractors import NamedExtractor
from tiedstate.features.overlap import Mark, UsedSpeech, marks_of
from tiedstate.features.store import Features
from tiedstate.interop.decoded_files import UTTERANCES_FILE, WORDS_FILE, write_times
from tiedstate.jobs.job import Job, Metrics, account_for, forget_evaluation, refuse_a_run_folder
from tiedstate.jobs.lattices import LatticeOptions, rescored, write_lattices
from tiedstate.lattice.lattice import DecodedWord
from tiedstate.lexicon.files import lexicon_key, read_lexicon
from tiedstate.model.storage import load_model
from tiedstate.recognition.confidences import calibrate, score_confidences
from tiedstate.recognition.decoding import Decoded, decode_corpus
from tiedstate.recognition.evaluation import evaluate, tune
from tiedstate.recognition.language import LanguageModelChoice, choose_language_model, language_model_in
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.recognition.segmentation import utterances_of
from tiedstate.recognition.speakers import SpeakerOptions
from tiedstate.scoring.scorer import ScoringOptions
from tiedstate.search.settings import SearchSettings

STORED = "stored"


@dataclass(frozen=True, kw_only=True)
class TestData(ReadingOptions):
    """A lexicon or language model given here replaces the run's own.

    Attributes:
        dev: speech on which to tune the language weight and the word penalty again.
        fraction, split_seed: the share of `test` that is decoded, and what draws it.
    """

    test: Path
    lexicon: Path | None = None
    lm: LanguageModelChoice = None
    lm_order: Annotated[int, at_least(1)] = 3
    dev: Path | None = None
    fraction: Annotated[float, above(0, at_most=1)] = 1.0
    split_seed: Annotated[int, at_least(0)] = 0


@dataclass(frozen=True, kw_only=True)
class Decode(Job):
    """`search` replaces some of the run's decoder settings. A value of "stored" keeps the run's."""

    writes = ("skipped.txt", "hyp.trn", "ref.trn", "results.json", WORDS_FILE, UTTERANCES_FILE)

    model: Path
    data: TestData
    out: Path
    search: dict[str, Any] = field(default_factory=dict)
    front_end: NamedExtractor | None = None
    speakers: SpeakerOptions = field(default_factory=SpeakerOptions)
    scoring: ScoringOptions = field(default_factory=ScoringOptions)
    widen_beams: bool = True
    lattices: LatticeOptions = field(default_factory=LatticeOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_a_run_folder(self.out)
        self._settings(SearchSettings())

    def unused_keys(self) -> dict[str, str]:
        unused = {} if self.device in ("auto", "cpu") else {"device": "decoding always runs on CPU threads"}
        if self.speakers != SpeakerOptions() or self.search.get("adaptation_rounds", STORED) != STORED:
            model = load_model(self._folder / MODEL_FILE)
            if model.unadapted is None:
                names = ("first_beams", "rescore", "session_prior", "mllr")
                keys = (*(f"speakers.{name}" for name in names), "search.adaptation_rounds")
                unused |= dict.fromkeys(keys, "the model is not speaker-adaptive")
            if not model.genders:
                unused["speakers.gender"] = "the model has no genders"
        return unused

    @cached_property
    def _folder(self) -> Path:
        return self.opened(self.model, self.data.lexicon, self.data.lm)

    def _run(self) -> Metrics:
        recogniser = self.recogniser()
        data, front_end = self.data, recogniser.model.front_end
        cepstra = extract(
            sample(read_corpus(data.test), data.fraction, data.split_seed), front_end, self.store
        )
        dev = data.dev and extract(read_corpus(data.dev), front_end, self.store)
        key = self.inputs_key(
            self._folder / MODEL_FILE,
            lexicon_key(recogniser.lexicon),
            repr(recogniser.lm.words),
            recogniser.lm.trie,
            recogniser.search,
            recogniser.calibration,
            cepstra.key,
            self.lattices.inputs(),
            self.speakers,
            (dev and dev.key, self.scoring, self.widen_beams),
        )
        if finished := self.finished(self.out, key):
            return finished
        if not cepstra.utterances:
            account_for(0, cepstra.skipped, self.out / "skipped.txt", "decoded")

        if ranks.rank() == 0:
            forget_evaluation(self.out)
        used, tuning = UsedSpeech.load(self._folder), Metrics()
        if dev:
            marks = marks_of(dev, self.store)
            used = dataclasses.replace(used, development=used.development + marks)
            recogniser, tuning = self._tuned(recogniser, dev, used, marks)
        kind = used.checked(marks_of(cepstra, self.store), "data.test")
        decoded = decode_corpus(recogniser, cepstra, CPU, self.lattices.wanted, self.speakers)
        decoded = rescored(self.lattices, recogniser, cepstra, decoded, self.store)
        decoded = decoded.calibrated(recogniser.calibration)
        self._write_times(cepstra, decoded, front_end.frame_seconds)
        oracle: Metrics = {}
        if self.lattices.wanted:
            oracle = write_lattices(self.lattices, recogniser, cepstra, decoded, self.out)
        metrics = {
            **evaluate(recogniser, cepstra, decoded, self.out, self.seed, self.scoring),
            **kind,
            **tuning,
            **oracle,
            **score_confidences(recogniser, cepstra, decoded),
            **recogniser.model.sizes(),
            "model_bytes": (self._folder / MODEL_FILE).stat().st_size,
            "test_name": next(iter(by_name([data.test]))),
            "model": str(self._folder.resolve()),
            "synthetic": is_synthetic(self.data.test),
            **account_for(len(cepstra.utterances), cepstra.skipped, self.out / "skipped.txt", "decoded"),
            "peak_memory_mb": peak_memory_mb(),
            "inputs_key": key,
        }
        return self.finish(self.out, "decode", metrics)

    def _write_times(self, cepstra: Features, decoded: Decoded, frame_seconds: float) -> None:
        own = [
            [index, [*vars(word).values()]]
            for index, found in decoded.hypotheses.items()
            for word in found.words
        ]
        words: dict[int, list[DecodedWord]] = {}
        for index, fields in ranks.all_gather_json(own):
            words.setdefault(index, []).append(DecodedWord(*fields))
        if ranks.rank() == 0:
            starts = [utterance.start for utterance in cepstra.utterances]
            found = {
                index: utterances_of(said, frame_seconds, starts[index]) for index, said in words.items()
            }
            write_times(cepstra.utterances, found, self.out)

    def _tuned(
        self, recogniser: Recogniser, dev: Features, used: UsedSpeech, marks: list[Mark]
    ) -> tuple[Recogniser, Metrics]:
        account_for(len(dev.utterances), dev.skipped, self.out / "skipped-dev.txt", "decoded for development")
        if not any(utterance.text for utterance in dev.utterances):
            raise InputError("has no transcripts, so nothing can be tuned on it.", self.data.dev)
        used.checked(marks, "data.dev")
        started = resources.cpu_seconds()
        recogniser, decoded = tune(recogniser, dev, CPU, self.scoring, self.widen_beams)
        seconds = sum(ranks.all_gather_json([resources.cpu_seconds() - started]))
        return calibrate(recogniser, dev, decoded)[0], {"tuning_cpu_seconds": seconds}

    def recogniser(self) -> Recogniser:
        """The run, with what this job replaces in it."""
        run = Recogniser.load(self._folder, cache=self.store).with_extractor(self.front_end)
        is_replaced = self.data.lexicon and self._folder == self.model  # an import has it already
        lexicon = read_lexicon(self.data.lexicon) if self.data.lexicon and is_replaced else run.lexicon
        lm = run.lm
        if (choice := self.data.lm) == "phones":
            run = run.for_phones()
            lm = run.lm
        elif isinstance(choice, Path):
            lm, lexicon = language_model_in(choice, lexicon, self.store, self.data.lm_order)
        elif choice is not None:
            is_all = self.data.lexicon or run.recognises_phones
            words = lexicon.entries if is_all else filter(lm.find, lexicon.entries)
            lm = choose_language_model(choice, (), 1, words, self.store)
        phones = run.recognises_phones and choice in (None, "phones")
        search = self._settings(run.search)
        return dataclasses.replace(run, lexicon=lexicon, lm=lm, search=search, recognises_phones=phones)

    def _settings(self, stored: SearchSettings) -> SearchSettings:
        try:
            return stored.changed({name: value for name, value in self.search.items() if value != STORED})
        except SettingError as error:
            raise error.under("search.") from None
