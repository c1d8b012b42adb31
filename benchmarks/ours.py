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
from benchmarks.rows import US, Row
from benchmarks.tasks import Recordings, Task
from tiedstate.base.cache import fingerprint

Metrics = dict[str, Any]

_ROOT = Path(__file__).parent.parent
_SAMPLE_UTTERANCES = 16


@dataclass(frozen=True)
class Tiedstate:
    """One recipe on one task. `overrides` go to `tiedstate train`."""

    task: Task
    overrides: str
    device: str
    work: Path

    @property
    def name(self) -> str:
        return f"{US} {self.overrides}".strip()

    @cached_property
    def shell(self) -> Shell:
        key = fingerprint(self.task.key, self.overrides, self.device)[:12]
        return Shell(self.work / f"{US}-{key}", {"PYTHONPATH": str(_ROOT)})

    @property
    def run(self) -> Path:
        return self.shell.folder / "run"

    @property
    def model_id(self) -> str:
        return fingerprint(self.run / "model.safetensors")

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
        return ["train", *data, *only_training, *shlex.split(self.overrides)]

    def decoding(self, recordings: Recordings, run: Path, word_loop: bool = False) -> list[str]:
        """With the task's language model, or with the word loop that `training` leaves in the run."""
        lm = [] if word_loop else [f"data.lm={self.task.lm}"]
        return ["decode", f"model={run}", f"data.test={recordings.manifest}", *lm]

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
        """The last run's model, or a new one if there is none."""
        if not (self.run / "metrics.json").exists():
            self.command(*self.training(self.task.train), out=self.run)
        return self.run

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
