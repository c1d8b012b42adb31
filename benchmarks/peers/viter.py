"""viter, which trains itself by Montreal Forced Aligner's recipe on the speech that it aligns."""

import shutil
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from benchmarks.measuring import Cost, Shell
from benchmarks.tasks import Task
from tiedstate.base.files import write_text


@dataclass(frozen=True)
class Viter:
    """It trains on the task's test speech, on a GPU only if `device` names one."""

    program: Path
    task: Task
    device: str
    work: Path

    @cached_property
    def shell(self) -> Shell:
        return Shell(self.work / f"viter-{self.task.test.manifest.stem[:12]}", {"RAYON_NUM_THREADS": "1"})

    @property
    def textgrids(self) -> Path:
        return self.shell.folder / "aligned"

    def align(self) -> Cost:
        folder, lexicon = self.shell.folder, self.shell.folder / "lexicon.txt"
        shutil.rmtree(folder, ignore_errors=True)
        write_text(lexicon, self.task.dictionary)
        files = (self.task.test_folder, "--dict", lexicon, "--out", folder / "model.viter")
        on_cpu = ["--cpu"] * (self.device == "cpu")
        return self.shell.run([self.program, "train", *files, "--out-textgrids", self.textgrids, *on_cpu])
