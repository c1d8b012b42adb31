"""Trains and decodes on the CPU and through the CUDA code path, and prints how far the two agree.

    python -m benchmarks.agreement [--compiled] OUT data.train=PATH data.dev=PATH [KEY=VALUE ...]

With no GPU, the CUDA path runs on the tests' pretend GPU. `--compiled` runs its kernels as compiled for a
card, thread by thread, which is slower than the speech. The keys are those of `tiedstate train`.
"""

import argparse
import contextlib
from pathlib import Path

import torch

import tiedstate
from benchmarks.compiled import compiled_kernels
from tests.training.pretend_gpu import pretend_gpu
from tiedstate.cli.api import run_command
from tiedstate.scoring.results import read_results

_MEASURES = ("device", "states", "gaussians", "weights", "wer", "gaussians_per_frame")
_FREE_BYTES = 20 * 2**30


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--compiled", action="store_true")
    parser.add_argument("out", type=Path)
    parser.add_argument("overrides", nargs="+")
    given = parser.parse_args()
    folders = [given.out / device for device in ("cpu", "cuda")]

    def train(folder: Path) -> dict:
        # With one cache for both, the GPU would take the CPU's features.
        own = (f"device={folder.name}", f"out={folder}", f"cache={folder}-cache")
        return run_command("train", *given.overrides, "threads=1", *own, reuse=True)

    runs = [train(folders[0])]
    with contextlib.ExitStack() as stack:
        if not torch.cuda.is_available():
            stack.enter_context(pretend_gpu(_FREE_BYTES))
            if given.compiled:
                stack.enter_context(compiled_kernels("shuffled"))
        runs.append(train(folders[1]))

    for measure in _MEASURES:
        print(f"{measure}:", *(run[measure] for run in runs), sep="\t")
    for on_cpu, on_gpu in zip(*(run["stages"] for run in runs), strict=True):
        if on_cpu["passes"]:
            last = (f"{stage['passes'][-1]['log_likelihood']:.4f}" for stage in (on_cpu, on_gpu))
            print(f"log-likelihood after {on_cpu['name']}:", *last, sep="\t")
    one, other = (tiedstate.load(folder).model for folder in folders)
    print("the same tying:", one.tying.table.equal(other.tying.table))
    if one.mixtures.means.shape == other.mixtures.means.shape:
        distances = ((one.mixtures.means - other.mixtures.means) * one.mixtures.variances.rsqrt()).abs()
        print(f"median difference of the means, in standard deviations: {distances.median():.2g}")
    pairs = list(zip(*map(read_results, folders), strict=True))
    print(f"equal hypotheses: {sum(first == second for first, second in pairs)} of {len(pairs)}")


if __name__ == "__main__":
    main()
