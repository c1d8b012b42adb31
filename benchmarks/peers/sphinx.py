"""SphinxTrain and PocketSphinx, with the settings of SphinxTrain's own template."""

import shutil
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from benchmarks.measuring import Cost, Shell, StepError
from benchmarks.tasks import Task
from tiedstate.base.files import write_text
from tiedstate.lexicon.lexicon import SILENCE
from tiedstate.lm.arpa import read_arpa, write_arpa

_NAME = "task"
_MODEL = f"model_parameters/{_NAME}.cd_cont_200"
_LIBRARIES = (Path("/usr/lib"), Path("/usr/local/lib"), Path("/usr/local/libexec"))
_STEPS = (
    "000.comp_feat/slave_feat.pl",
    "20.ci_hmm/slave_convg.pl",
    "30.cd_hmm_untied/slave_convg.pl",
    "40.buildtrees/slave.treebuilder.pl",
    "45.prunetree/slave.state-tying.pl",
    "50.cd_hmm_tied/slave_convg.pl",
)
_SEARCH = "-lw 10 -beam 1e-80 -wbeam 1e-40 -wip 0.2"
_WAV_HEADER_BYTES = 44


@dataclass(frozen=True)
class Sphinx:
    """Debian's launcher cannot find its scripts in `home`, so they are called directly."""

    home: Path
    programs: Path
    task: Task
    shell: Shell

    @classmethod
    def find(cls, task: Task, work: Path) -> Self | None:
        template, program = _installed("etc/sphinx_train.cfg"), _installed("bw")
        if not (template and program and shutil.which("sphinx_fe") and shutil.which("pocketsphinx_batch")):
            return None
        return cls(template.parent.parent, program.parent, task, Shell(work / "sphinx", {"PERL5LIB": "."}))

    def train(self) -> Cost:
        self._prepare()
        cost = self.shell.script(*(f"perl {self.home / 'scripts' / step}" for step in _STEPS))
        if not (self.shell.folder / _MODEL / "means").exists():
            raise StepError(f"SphinxTrain made no model. See {self.shell.folder / 'logdir'}.")
        return cost

    def decode(self) -> tuple[Cost, float]:
        """From audio to words, and their WER."""
        cost = self.shell.script(
            f"pocketsphinx_batch -hmm {_MODEL} -dict etc/{_NAME}.dic -lm etc/{_NAME}.lm {_SEARCH} -adcin yes"
            f" -adchdr {_WAV_HEADER_BYTES} -cepdir test -cepext .wav "
            f"-ctl etc/{_NAME}_test_only.fileids -hyp hyp.txt"
        )
        lines = (self.shell.folder / "hyp.txt").read_text(encoding="utf-8").splitlines()
        parts = (line.rpartition("(") for line in lines)  # WORDS (ID SCORE)
        return cost, self.task.test.wer({tail.split()[0]: words.split() for words, _, tail in parts})

    def _prepare(self) -> None:
        folder, task = self.shell.folder, self.task
        shutil.rmtree(folder, ignore_errors=True)
        for name, recordings in (("wav", task.train), ("test", task.test)):
            (folder / name).mkdir(parents=True)
            for utterance in recordings.utterances:
                (folder / name / f"{utterance.id}.wav").symlink_to(utterance.audio)
        config = (self.home / "etc/sphinx_train.cfg").read_text(encoding="utf-8")
        places = {"DB_NAME": _NAME, "BASE_DIR": folder, "SPHINXTRAIN_DIR": self.home}
        for name, value in (places | {"SPHINXTRAIN_BIN_DIR": self.programs}).items():
            config = config.replace(f"___{name}___", str(value))
        write_text(folder / "etc/sphinx_train.cfg", config)
        shutil.copy(self.home / "etc/feat.params", folder / "etc")
        write_arpa(read_arpa(task.lm), folder / f"etc/{_NAME}.lm")

        # SphinxTrain reads a word's first pronunciation, and fails on a phone that it never meets.
        said = {word for utterance in task.train.utterances for word in (utterance.text or "").split()}
        met = {phone for word in said for phone in task.lexicon.entries[word][0].phones}
        entries = {
            f"{word}({number})" if number > 1 else word: variant.phones
            for word, variants in task.lexicon.entries.items()
            for number, variant in enumerate(
                (variant for variant in variants if met >= {*variant.phones}), start=1
            )
        }
        self._write(".dic", (f"{word} {' '.join(phones)}" for word, phones in entries.items()))
        self._write(".phone", sorted({SILENCE, *met}))
        self._write(".filler", (f"{word} {SILENCE}" for word in ("<s>", "</s>", "<sil>")))
        self._write("_train.fileids", (utterance.id for utterance in task.train.utterances))
        self._write(
            "_train.transcription",
            (f"<s> {utterance.text} </s> ({utterance.id})" for utterance in task.train.utterances),
        )
        self._write("_test_only.fileids", (utterance.id for utterance in task.test.utterances))
        # Training makes features for whatever is listed here, and should not pay for the test set's.
        self._write("_test.fileids", [task.train.utterances[0].id])

    def _write(self, ending: str, lines: Iterable[str]) -> None:
        write_text(self.shell.folder / f"etc/{_NAME}{ending}", "".join(f"{line}\n" for line in lines))


def _installed(name: str) -> Path | None:
    patterns = (f"sphinxtrain/{name}", f"*/sphinxtrain/{name}")
    return next((path for root in _LIBRARIES for pattern in patterns for path in root.glob(pattern)), None)
