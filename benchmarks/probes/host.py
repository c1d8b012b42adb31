"""What training would cost the host if a GPU did the tensor work, from the tests' pretend GPU."""

import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

from benchmarks.measuring import Cost, timed
from benchmarks.probes.training import aligned
from benchmarks.rows import Row
from tests.training.pretend_gpu import GPU, PretendGpu, pretend_gpu
from tiedstate.cli.api import run_command

ONE_CORE, HOST = "all on one core", "the host's part"

_ONE_PASS = ("stage.monophones.minutes=1", "stage.monophones.passes=1", "stage.monophones.doublings=0")
_FREE_BYTES = 20 * 2**30
_LAUNCH_SECONDS = 10e-6  # charged for each tensor operation on the device


def em_pass(run: str, corpus: str) -> Iterator[Row]:
    trainer, aligner, model = aligned(run, corpus, "cpu")
    model = trainer.reestimate(aligner, model)
    yield Row("one EM pass", ONE_CORE, timed(lambda: trainer.reestimate(aligner, model))[1])
    with pretend_gpu(_FREE_BYTES) as gpu:
        trainer, aligner, model = aligned(run, corpus, str(GPU))
        model = trainer.reestimate(aligner, model.to(GPU))
        yield _host_row("one EM pass", gpu, lambda: trainer.reestimate(aligner, model))


def recipe(name: str, words: list[str], warm_up: list[str]) -> Iterator[Row]:
    """`words` are those of a `train` command, and `warm_up` of one that is quick and loads every kernel."""
    with tempfile.TemporaryDirectory() as folder:

        def train(command: list[str], device: str, *more: str) -> None:
            settings = (
                f"cache={folder}/cache",
                f"out={Path(folder, device)}",
                f"device={device}",
                "threads=1",
            )
            run_command(*command, *settings, f"recipe={name}", *more)

        train(words, "cpu", "recipe.stages=[monophones]", *_ONE_PASS)  # caches the features
        train(warm_up, "cpu")
        yield Row(name, ONE_CORE, timed(lambda: train(words, "cpu"))[1])
        with pretend_gpu(_FREE_BYTES) as gpu:
            train(warm_up, "cuda")
            yield _host_row(name, gpu, lambda: train(words, "cuda"))


def _host_row(step: str, gpu: PretendGpu, work: Callable[[], object]) -> Row:
    before, started = Counter(gpu.events), time.process_time() - gpu.seconds_away
    work()
    events = gpu.events - before
    seconds = time.process_time() - gpu.seconds_away - started + _LAUNCH_SECONDS * events["operation"]
    figures = {
        "operations": events["operation"],
        "waits": events["wait"],
        "MB copied to the device": events["uploaded bytes"] / 2**20,
    }
    return Row(step, HOST, Cost(seconds), figures=figures)
