"""What a command or a function costs."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TypeVar

import torch

Result = TypeVar("Result")

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_METER = Path(__file__).with_name("meter.py")


class StepError(Exception):
    """A step could not be measured. The others still are."""


@dataclass(frozen=True)
class Cost:
    """Attributes:
    cpu_seconds: user and system, with those of child processes.
    peak_mb: resident, of the largest single process.
    private_mb: the most RssAnon seen in the command's first process.
    """

    cpu_seconds: float
    wall_seconds: float | None = None
    peak_mb: float | None = None
    private_mb: float | None = None

    def __add__(self, other: "Cost") -> "Cost":
        """One after the other."""
        return Cost(
            self.cpu_seconds + other.cpu_seconds,
            (self.wall_seconds or 0) + (other.wall_seconds or 0),
            max(self.peak_mb or 0, other.peak_mb or 0),
        )


@dataclass(frozen=True)
class Shell:
    """Runs commands in `folder`, and adds their output to its `commands.log`."""

    folder: Path
    environment: Mapping[str, str] = field(default_factory=dict)

    def run(self, command: Sequence[object], environment: Mapping[str, str] | None = None) -> Cost:
        self.folder.mkdir(parents=True, exist_ok=True)
        words, log = [str(word) for word in command], self.folder / "commands.log"
        with tempfile.NamedTemporaryFile() as measured, log.open("a", encoding="utf-8") as output:
            print(f"\n$ {shlex.join(words)}", file=output, flush=True)
            status = subprocess.call(
                [sys.executable, "-IS", _METER, measured.name, *words],
                cwd=self.folder,
                env={**os.environ, **_ONE_THREAD, **self.environment, **(environment or {})},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
            )
            if status:
                raise StepError(f"a command ended with status {status}. See the end of {log}.")
            return Cost(**json.load(measured))

    def script(self, *lines: str, environment: Mapping[str, str] | None = None) -> Cost:
        return self.run(["bash", "-e", "-o", "pipefail", "-c", "\n".join(lines)], environment)


def timed(work: Callable[[], Result]) -> tuple[Result, Cost]:
    """In this process, and including whatever `work` leaves a GPU to finish."""
    _wait_for_gpu()
    cpu, wall = time.process_time(), time.perf_counter()
    result = work()
    _wait_for_gpu()
    return result, Cost(time.process_time() - cpu, time.perf_counter() - wall)


def _wait_for_gpu() -> None:
    if torch.cuda.is_initialized():
        torch.cuda.synchronize()
