"""tiedstate, run as a user runs it."""

import dataclasses
import json
import shlex
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from benchmarks.measuring import Cost, Shell, StepError
from benchmarks.options import Ours
from benchmarks.rows import US, Row
from benchmarks.tasks import Recordings, Task
from tiedstate.base.cache import fingerprint
from tiedstate.report.runs import read_run
from tiedstate.search.settings import SearchSettings

Metrics = dict[str, Any]

_ROOT = Path(__file__).parent.parent
_SAMPLE_UTTERANCES = 16


@dataclass(frozen=True)
class Tiedstate:
    """One system on one task."""

    task: Task
    system: Ours
    device: str
    work: Path

    @property
    def name(self) -> str:
        return self.system.name

    @cached_property
    def shell(self) -> Shell:
        key = fingerprint(self.task.key, str(self.system.run or self.system.overrides), self.device)[:12]
        return Shell(self.work / f"{US}-{key}", {"PYTHONPATH": str(_ROOT)})

    @property
    def run(self) -> Path:
        """Where `train` puts its model."""
        return self.shell.folder / "run"

    @property
    def cache(self) -> Path:
        """Keeps what a decode prepares for the next."""
        return self.shell.folder / "cache"

    @property
    def model_id(self) -> str:
        return fingerprint(self.trained() / "model.safetensors")

    @property
    def sample(self) -> Recordings:
        """Enough speech to pass through every kernel."""
        return self.task.train.subset(slice(_SAMPLE_UTTERANCES))

    def command(
        self,
        *words: str,
        out: Path | None = None,
        threads: int = 1,
        cache: Path | None = None,
        environment: Mapping[str, str] | None = None,
        memory_cap: int | None = None,
    ) -> tuple[Cost, Metrics]:
        """With an empty feature and stage cache, unless one is given. `memory_cap` is in MB."""
        out = out or self.shell.folder / "scratch"
        shutil.rmtree(out, ignore_errors=True)
        with tempfile.TemporaryDirectory(dir=self.work) as empty:
            settings = (
                f"out={out}",
                f"cache={cache or empty}",
                f"threads={threads}",
                f"device={self.device}",
            )
            limit = ["prlimit", f"--data={memory_cap * 2**20}"] if memory_cap else []
            cost = self.shell.run([*limit, sys.executable, "-m", "tiedstate", *words, *settings], environment)
        return cost, json.loads((out / "metrics.json").read_bytes())

    def training(self, recordings: Recordings) -> list[str]:
        """The words of a command that only trains: no language model is read, and nothing is decoded."""
        data = (f"data.train={recordings.manifest}", f"data.lexicon={self.task.lexicon_path}")
        only_training = ("data.dev=null", "data.lm=word_loop", "data.unknown_words=garbage")
        return ["train", *data, *only_training, *shlex.split(self.system.overrides)]

    def decoding(self, speech: Path, run: Path, own_lm: bool = False) -> list[str]:
        """With the task's language model, or the run's own, which `training` leaves as a word loop."""
        lm = [] if own_lm else [f"data.lm={self.task.lm}"]
        return ["decode", f"model={run}", f"data.test={speech}", *lm]

    @cached_property
    def holds_lm(self) -> bool:
        """Whether the trained run has the task's language model in it."""
        lm = Path(str(self._training_data().get("lm")))
        return lm.is_absolute() and lm.resolve() == self.task.lm.resolve()

    def decode(
        self, speech: Path, *overrides: str, out: Path | None = None, threads: int = 1
    ) -> tuple[Cost, Metrics]:
        """From audio, with the trained run, the task's language model, and what earlier decodes prepared."""
        words = self.decoding(speech, self.trained(), self.holds_lm)
        shutil.rmtree(self.cache / "features", ignore_errors=True)
        return self.command(*words, *overrides, out=out, threads=threads, cache=self.cache)

    @cached_property
    def sample_run(self) -> Path:
        """A model of `sample`, whose training warms the compile cache."""
        out = self.shell.folder / "sample"
        self.command(*self.training(self.sample), out=out)
        return out

    def warm_up(self) -> None:
        _ = self.sample_run

    def train(self) -> tuple[Cost, Metrics]:
        self.warm_up()
        return self.command(*self.training(self.task.train), out=self.run)

    def trained(self) -> Path:
        """The run that was given, or else the last one's model, or a new one if there is none."""
        if self.system.run:
            return self.system.run
        if not (self.run / "metrics.json").exists():
            self.command(*self.training(self.task.train), out=self.run)
        return self.run

    def stored_search(self) -> SearchSettings:
        return SearchSettings(**json.loads((self.trained() / "run.json").read_bytes())["search"])

    def provenance(self) -> str:
        """What a run that was given learnt from, since that may not be what Kaldi did."""
        data = self._training_data()
        names = {key: Path(str(data.get(key) or "nothing")).name for key in ("train", "lexicon", "dev")}
        hours = read_run(self.trained()).measure("training_hours")
        length = f" ({60 * hours:.1f} min)" if hours else ""
        return f"trained earlier on {names['train']}{length} with {names['lexicon']}, tuned on {names['dev']}"

    def _training_data(self) -> Mapping[str, Any]:
        return read_run(self.trained()).config.get("data", {})

    def probe(
        self,
        function: Callable[..., Iterable[Row]],
        environment: Mapping[str, str] | None = None,
        **arguments: object,
    ) -> Iterator[Row]:
        """The rows of `function(**arguments)`, run in a new process. Paths arrive there as strings."""
        out, failure = self.shell.folder / "probe.jsonl", None
        write_to = [json.dumps(arguments, default=str), out]
        out.unlink(missing_ok=True)
        try:
            command = [sys.executable, "-m", "benchmarks.probes", function.__module__, function.__name__]
            peak_mb = self.shell.run([*command, *write_to], environment).peak_mb
        except StepError as error:
            failure, peak_mb = error, None
        for line in out.read_text(encoding="utf-8").splitlines() if out.exists() else ():
            row = Row.from_json(json.loads(line))
            yield dataclasses.replace(
                row,
                system=self.name if row.system == US else row.system,
                cost=row.cost and dataclasses.replace(row.cost, peak_mb=peak_mb),
            )
        if failure:
            raise failure


def wer_of(metrics: Metrics) -> float:
    if metrics["utterances_skipped"]:
        raise StepError(
            f"{metrics['utterances_skipped']} utterances were skipped, so the WERs would not compare."
        )
    return float(metrics["wer"])
