"""Getting a corpus, and checking one."""

import shlex
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import ClassVar

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.notes import note, quoted, recording
from tiedstate.base.progress import show
from tiedstate.base.reading import ReadingOptions
from tiedstate.corpus.audio import duration
from tiedstate.corpus.download import download
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.utterance import Corpus
from tiedstate.features.overlap import Mark, count_shared, marks_for, overlap_warning
from tiedstate.jobs.job import Job, Metrics
from tiedstate.lexicon.check import CorpusReport, check_corpus
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import END_WORD, LanguageModel
from tiedstate.recognition.language import LexiconChoice, choose_lexicon, language_model_in, spoken_tokens

_MARKS = ("<unk>", "<sil>")


@dataclass(frozen=True, kw_only=True)
class CheckedData(ReadingOptions):
    train: Path | None = None
    test: Path | None = None
    lexicon: LexiconChoice = None
    lm: Path | None = None


@dataclass(frozen=True, kw_only=True)
class Check(Job):
    """`out` gets the whole report as check.json. Of two corpora, the second is under its key "test"."""

    logs_notes: ClassVar[bool] = False  # the report has them

    data: CheckedData
    out: Path | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.data.train or self.data.test):
            raise InputError(
                "data.train or data.test must be given, as in `tiedstate check data.train=PATH`."
            )

    def _run(self) -> Metrics:
        paths = {key: path for key in ("train", "test") if (path := getattr(self.data, key))}
        reports: dict[str, CorpusReport] = {}
        marks: dict[str, list[Mark]] = {}
        for key, path in paths.items():
            with recording() as notes:
                corpus = _audio_corpus(path)
                if not reports:
                    lexicon = choose_lexicon(self.data.lexicon, corpus.utterances)
                    lm = _checked_language_model(self.data.lm, lexicon) if self.data.lm else None
                if self.data.lm and lm:
                    _note_unrecognisable_words(corpus, lexicon, lm, self.data.lm)
                if len(paths) > 1:
                    readable = [one for one in corpus.utterances if one.audio.is_file()]
                    marks[key] = marks_for(readable, map(duration, readable), None)
                if key == "test" and (shared := marks and count_shared(marks["test"], marks["train"])):
                    note(
                        "ignored",
                        path,
                        overlap_warning(shared, len(marks["test"]), "data.test"),
                        matters=True,
                    )
                reports[key] = check_corpus(corpus, lexicon).with_notes(notes)
        self._tell(reports)
        if "train" in reports and not reports["train"].usable:
            raise InputError(
                "has no utterance that can be trained on. Mend what is listed above.", paths["train"]
            )
        if "test" in reports and not reports["test"].seconds:
            raise InputError("has no audio that can be read. Mend what is listed above.", paths["test"])
        return {}

    def _tell(self, reports: dict[str, CorpusReport]) -> None:
        first, *others = reports.values()
        if not others:
            show("\n".join(first.lines()))
        else:
            verdict = all(report.is_clean for report in reports.values())
            for key, report in reports.items():
                show("\n".join([f"data.{key}", *report.lines(verdict and key == "test"), ""]))
        if self.out:
            test = {"test": others[0].to_json()} if others else {}
            write_json(self.out / "check.json", first.to_json() | test)


def _audio_corpus(path: Path) -> Corpus:
    corpus = read_corpus(path)
    if corpus.has_only_features:
        raise InputError(
            "holds stored features, and check reads audio. `tiedstate train` lists unusable matrices.", path
        )
    return corpus


def _checked_language_model(path: Path, lexicon: Lexicon) -> LanguageModel:
    lm, vocabulary = language_model_in(path, lexicon, None, guess=False)[0], lexicon.vocabulary
    words = [word for word in lm.words[END_WORD + 1 :] if word.lower() not in _MARKS]
    note("used", path, f"it is a {lm.order}-gram model of {len(words):,} words.")
    if lacking := [word for word in words if word not in lexicon.entries and not vocabulary.find(word)]:
        message = (
            f"{len(lacking):,} of its words are not in the lexicon, and cannot be recognised: "
            f"{quoted(lacking)}. Add them to data.lexicon."
        )
        note("ignored", path, message, matters=True)
    return lm


def _note_unrecognisable_words(corpus: Corpus, lexicon: Lexicon, lm: LanguageModel, path: Path) -> None:
    counts = Counter(word for token in spoken_tokens(corpus.utterances, lexicon) for word in token.words)
    if lacking := [word for word, _ in counts.most_common() if lm.find(word) is None]:
        fraction = sum(counts[word] for word in lacking) / counts.total()
        message = (
            f"it lacks {len(lacking):,} words of the transcripts ({fraction:.1%} of the text), which cannot "
            f"be recognised: {quoted(lacking)}. Give a data.lm that has them."
        )
        note("used", path, message, matters=True)


@dataclass(frozen=True, kw_only=True)
class Download(Job):
    reads_own_output = True

    corpus: str
    out: Path
    mirror: str | None = None

    def _run(self) -> Metrics:
        paths = download(self.corpus, self.out, self.mirror)
        lexicon = [f"data.lexicon={paths.lexicon}"] if paths.lexicon else []
        run = f"runs/{self.corpus}"
        show("The corpus is ready. To train on it and test the model:")
        show(shlex.join(["tiedstate", "train", f"data.train={paths.train}", *lexicon, f"out={run}"]))
        show(
            shlex.join(["tiedstate", "decode", f"model={run}", f"data.test={paths.test}", f"out={run}-test"])
        )
        return {}
