"""Counting the Gaussians that Kaldi's own programs compute, at their calls to BLAS."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from benchmarks.measuring import Cost, Shell
from tiedstate.base.files import write_text

_SOURCE = Path(__file__).with_suffix(".c")
_LIBRARY, _COUNTS = "gaussian_counter.so", "gaussian_counts.txt"


class Counts(NamedTuple):
    gaussians: int
    components: int


@dataclass(frozen=True)
class GaussianCounter:
    shell: Shell

    @classmethod
    def compile(cls, shell: Shell) -> Self:
        shell.run(["cc", "-O2", "-shared", "-fPIC", "-o", _LIBRARY, _SOURCE, "-ldl"])
        return cls(shell)

    def script(self, *lines: str) -> tuple[Cost, Counts]:
        """Like `Shell.script`, with the sums over all the programs that it starts."""
        folder = self.shell.folder
        write_text(folder / _COUNTS, "")
        environment = {"LD_PRELOAD": str(folder / _LIBRARY), "GAUSSIAN_COUNTS": str(folder / _COUNTS)}
        cost = self.shell.script(*lines, environment=environment)
        numbers = [int(word) for word in (folder / _COUNTS).read_text(encoding="utf-8").split()]
        return cost, Counts(sum(numbers[::2]), sum(numbers[1::2]))
