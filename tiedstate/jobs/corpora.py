"""Getting a corpus, and checking one."""

import shlex
from dataclasses import dataclass
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.progress import show
from tiedstate.base.reading import ReadingOptions
from tiedstate.corpus.download import download
from tiedstate.corpus.layouts import read_corpus
from tiedstate.jobs.job import Job, Metrics
from tiedstate.lexicon.check import check_corpus
from tiedstate.recognition.language import LexiconChoice, choose_lexicon


@dataclass(frozen=True, kw_only=True)
class CheckedData(ReadingOptions):
    train: Path
    lexicon: LexiconChoice = None


@dataclass(frozen=True, kw_only=True)
class Check(Job):
    """`out` gets the whole report as check.json."""

    data: CheckedData
    out: Path | None = None

    def _run(self) -> Metrics:
        corpus = read_corpus(self.data.train)
        if corpus.has_only_features:
            raise InputError(
                "holds stored features, and check reads audio. `tiedstate train` lists unusable matrices.",
                self.data.train,
            )
        report = check_corpus(corpus, choose_lexicon(self.data.lexicon, corpus.utterances))
        show("\n".join(report.lines()))
        if self.out:
            write_json(self.out / "check.json", report.to_json())
        if not report.usable:
            raise InputError(
                "has no utterance that can be trained on. Mend what is listed above.", self.data.train
            )
        return {}


@dataclass(frozen=True, kw_only=True)
class Download(Job):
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
