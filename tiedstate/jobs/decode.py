"""From a run folder and recordings to transcripts."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from tiedstate.base import ranks
from tiedstate.base.devices import CPU
from tiedstate.base.reading import ReadingOptions
from tiedstate.base.resources import peak_memory_mb
from tiedstate.base.settings import SettingError
from tiedstate.corpus.layouts import read_corpus
from tiedstate.demo.synthetic import is_synthetic
from tiedstate.features.extract import extract
from tiedstate.features.extractors import NamedExtractor
from tiedstate.jobs.job import Job, Metrics, account_for, forget_evaluation, refuse_a_run_folder
from tiedstate.jobs.lattices import LatticeOptions, rescored, write_lattices
from tiedstate.lexicon.files import lexicon_key, read_lexicon
from tiedstate.model.storage import load_model
from tiedstate.recognition.confidences import score_confidences
from tiedstate.recognition.decoding import decode_corpus
from tiedstate.recognition.evaluation import evaluate
from tiedstate.recognition.language import LanguageModelChoice, choose_language_model
from tiedstate.recognition.recogniser import MODEL_FILE, Recogniser
from tiedstate.recognition.speakers import SpeakerOptions
from tiedstate.search.settings import SearchSettings

STORED = "stored"


@dataclass(frozen=True, kw_only=True)
class TestData(ReadingOptions):
    """A lexicon or language model given here replaces the run's own."""

    test: Path
    lexicon: Path | None = None
    lm: LanguageModelChoice = None


@dataclass(frozen=True, kw_only=True)
class Decode(Job):
    """`search` replaces some of the run's decoder settings. A value of "stored" keeps the run's."""

    writes = ("skipped.txt", "hyp.trn", "ref.trn", "results.json")

    model: Path
    data: TestData
    out: Path
    search: dict[str, Any] = field(default_factory=dict)
    front_end: NamedExtractor | None = None
    speakers: SpeakerOptions = field(default_factory=SpeakerOptions)
    lattices: LatticeOptions = field(default_factory=LatticeOptions)

    def __post_init__(self) -> None:
        super().__post_init__()
        refuse_a_run_folder(self.out)
        self._settings(SearchSettings())

    def unused_keys(self) -> dict[str, str]:
        unused = {} if self.device in ("auto", "cpu") else {"device": "decoding always runs on CPU threads"}
        if self.speakers != SpeakerOptions() or self.search.get("adaptation_rounds", STORED) != STORED:
            model = load_model(self.model / MODEL_FILE)
            if model.unadapted is None:
                names = ("first_beams", "rescore", "session_prior", "mllr")
                keys = (*(f"speakers.{name}" for name in names), "search.adaptation_rounds")
                unused |= dict.fromkeys(keys, "the model is not speaker-adaptive")
            if not model.genders:
                unused["speakers.gender"] = "the model has no genders"
        return unused

    def _run(self) -> Metrics:
        recogniser = self.recogniser()
        cepstra = extract(read_corpus(self.data.test), recogniser.model.front_end, self.store)
        key = self.inputs_key(
            self.model / MODEL_FILE,
            lexicon_key(recogniser.lexicon),
            repr(recogniser.lm.words),
            recogniser.lm.trie,
            recogniser.search,
            recogniser.calibration,
            cepstra.key,
            self.lattices.inputs(),
            self.speakers,
        )
        if finished := self.finished(self.out, key):
            return finished
        if not cepstra.utterances:
            account_for(0, cepstra.skipped, self.out / "skipped.txt", "decoded")

        decoded = decode_corpus(recogniser, cepstra, CPU, self.lattices.wanted, self.speakers)
        if ranks.rank() == 0:
            forget_evaluation(self.out)
        decoded = rescored(self.lattices, recogniser, cepstra, decoded, self.store)
        decoded = decoded.calibrated(recogniser.calibration)
        oracle: Metrics = {}
        if self.lattices.wanted:
            oracle = write_lattices(self.lattices, recogniser, cepstra, decoded, self.out)
        metrics = {
            **evaluate(recogniser, cepstra, decoded, self.out, self.seed),
            **oracle,
            **score_confidences(recogniser, cepstra, decoded),
            **recogniser.model.sizes(),
            "model_bytes": (self.model / MODEL_FILE).stat().st_size,
            "model": str(self.model.resolve()),
            "synthetic": is_synthetic(self.data.test),
            **account_for(len(cepstra.utterances), cepstra.skipped, self.out / "skipped.txt", "decoded"),
            "peak_memory_mb": peak_memory_mb(),
            "inputs_key": key,
        }
        return self.finish(self.out, "decode", metrics)

    def recogniser(self) -> Recogniser:
        """The run, with what this job replaces in it."""
        run = Recogniser.load(self.model, cache=self.store).with_extractor(self.front_end)
        lexicon, lm = read_lexicon(self.data.lexicon) if self.data.lexicon else run.lexicon, run.lm
        if self.data.lm is not None:
            words = lexicon.entries if self.data.lexicon else filter(lm.find, lexicon.entries)
            lm = choose_language_model(self.data.lm, (), 1, words, self.store)
        return dataclasses.replace(run, lexicon=lexicon, lm=lm, search=self._settings(run.search))

    def _settings(self, stored: SearchSettings) -> SearchSettings:
        try:
            return stored.changed({name: value for name, value in self.search.items() if value != STORED})
        except SettingError as error:
            raise error.under("search.") from None
