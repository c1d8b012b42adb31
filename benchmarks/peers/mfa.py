"""Montreal Forced Aligner, which trains itself on the speech that it aligns, by its default schedule."""

import dataclasses
import json
import os
import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.measuring import Cost, Shell, StepError
from benchmarks.tasks import Task
from tiedstate.base.cache import fingerprint
from tiedstate.base.files import write_json, write_text

_COST_FILE = "cost.json"


@dataclass(frozen=True)
class Mfa:
    """`home` is the conda environment that holds it. It trains on the task's test speech."""

    home: Path
    task: Task
    work: Path

    @cached_property
    def version(self) -> str:
        record = next(self.home.glob("conda-meta/montreal-forced-aligner-*.json"))
        return str(json.loads(record.read_bytes())["version"])

    @cached_property
    def shell(self) -> Shell:
        key = fingerprint(self.task.test.manifest.name, self.task.dictionary)[:12]
        folder = self.work / f"mfa-{self.version}-{key}"
        programs = f"{self.home / 'bin'}{os.pathsep}{os.environ['PATH']}"
        return Shell(folder, {"PATH": programs, "PYTHONPATH": "", "MFA_ROOT_DIR": str(folder / "scratch")})

    @property
    def textgrids(self) -> Path:
        return self.shell.folder / "aligned"

    def earlier_cost(self) -> Cost:
        """Of a finished run of this version on the same speech and lexicon, whose `textgrids` remain."""
        path = self.shell.folder / _COST_FILE
        if not path.exists():
            raise StepError(f"{self.work} holds no run on this speech and lexicon. Leave out --reuse-mfa.")
        return Cost(**json.loads(path.read_bytes()))

    def align(self) -> Cost:
        folder, lexicon = self.shell.folder, self.shell.folder / "lexicon.txt"
        shutil.rmtree(folder, ignore_errors=True)
        write_text(lexicon, self.task.dictionary)
        files = (self.task.test_folder, lexicon, folder / "model.zip", "--output_directory", self.textgrids)
        cost = self.shell.run(["mfa", "train", *files, "--num_jobs", 1, "--no_use_mp"])
        write_json(folder / _COST_FILE, dataclasses.asdict(cost))
        return cost
