"""tiedstate against the machine, and against itself."""

import dataclasses
import shutil
import sys
import tempfile
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.measuring import Cost
from benchmarks.probes import host
from benchmarks.probes.kernels import assembly, speeds
from benchmarks.rows import US, Row, attempt

_HELP_RUNS = 5
_TENFOLD = 10
_BYTES_AN_HOUR = 360_000 * 39 * 4  # of cepstra with their deltas
# Freeing a pretend device's tensor would cost the host a system call, which a GPU's allocator spares it.
_KEEP_MEMORY = {"MALLOC_MMAP_MAX_": "0", "MALLOC_TRIM_THRESHOLD_": str(2**35)}
_RECIPES = ("state_clustered", "ptm", "best")
_SCALE_STATES, _SCALE_GAUSSIANS = (
    0.25,
    0.4,
)  # of --states and --gaussians: what a tenth of the speech can train


def kernels(bench: Bench) -> Iterator[Row]:
    """Kernels

    The best of seven calls on synthetic frames: 39 dimensions, 2,000 states of 8 Gaussians, and a band 8
    nodes wide. Only the arithmetic that the result needs is counted, without exponentials, and a log-add
    counts as one operation. The peak is the faster of PyTorch's and NumPy's products. Vector instructions are
    those that do packed floating-point arithmetic, in the CPU code of a kernel and of all that it calls.
    """
    ours = bench.ours

    def compiled() -> Iterator[Row]:
        with tempfile.TemporaryDirectory() as empty:
            corpus = ours.sample.shortest().manifest
            yield from ours.probe(assembly, {"NUMBA_CACHE_DIR": empty}, run=ours.sample_run, corpus=corpus)

    yield from attempt("speed", US, lambda: ours.probe(speeds, device=ours.device))
    yield from attempt("assembly", US, compiled)


def start_up(bench: Bench) -> Iterator[Row]:
    """Start-up

    Whole commands on very little speech. Only the first use after installing meets a cold compile cache, and
    decoding here follows training. `--help` is the best of five.
    """
    ours = bench.ours
    helps = [ours.shell.run([sys.executable, "-m", "tiedstate", "--help"]) for _ in range(_HELP_RUNS)]
    yield Row("`--help`", US, min(helps, key=lambda cost: cost.wall_seconds or 0))
    run = ours.shell.folder / "start-up"
    commands = {
        f"training on {len(ours.sample.utterances)} utterances": (ours.training(ours.sample), run),
        "decoding one utterance": (ours.decoding(ours.sample.shortest(), run, word_loop=True), None),
    }
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": f"{empty}/numba", "TRITON_CACHE_DIR": f"{empty}/triton"}
        for step, (words, out) in commands.items():
            cold, warm = (ours.command(*words, out=out, environment=caches)[0] for _ in range(2))
            yield Row(step, "warm compile cache", warm)
            yield Row(step, "cold compile cache", cold)


def threads(bench: Bench) -> Iterator[Row]:
    """Two threads against one

    The ratio of wall times is the speed-up. Whole commands include starting Python, which one thread does.
    """
    ours, task = bench.ours, bench.task
    run, cache = ours.shell.folder / "threads", ours.shell.folder / "cache"
    names = {2: "two threads", 1: "one thread"}
    ours.warm_up()
    for count, name in names.items():
        cost, metrics = ours.command(*ours.training(task.train), out=run, threads=count)
        yield Row("training", name, cost)
        stages = (stage for stage in metrics["stages"] if "wall_seconds" in stage)
        costs = (
            Cost(stage["cpu_seconds"], stage["wall_seconds"], stage["peak_memory_mb"]) for stage in stages
        )
        yield Row("training, the recipe's stages alone", name, sum(costs, Cost(0)))
    ours.command(*ours.decoding(task.test.shortest(), run), cache=cache)
    for count, name in names.items():
        shutil.rmtree(cache / "features", ignore_errors=True)
        yield Row(
            "decoding", name, ours.command(*ours.decoding(task.test, run), threads=count, cache=cache)[0]
        )


def host_share(bench: Bench) -> Iterator[Row]:
    """The host's part of training on a GPU

    The features are cached. The host's part is measured on the tests' pretend GPU, by taking out the time of
    every tensor operation on the device and charging 10 µs for each instead. Starting Python is left out of
    both rows. This is no GPU time: it is the least that any GPU could reach.
    """
    ours, corpus = bench.ours, bench.task.train
    yield from ours.probe(host.em_pass, _KEEP_MEMORY, run=ours.trained(), corpus=corpus.manifest)
    for recipe in _RECIPES:
        yield from ours.probe(
            host.recipe,
            _KEEP_MEMORY,
            name=recipe,
            words=ours.training(corpus),
            warm_up=ours.training(ours.sample),
        )


def scale(bench: Bench) -> Iterator[Row]:
    """Ten times the corpus

    Training a model of one size. Memory here is private memory: the peak of RssAnon, sampled every 20 ms.
    Monophones start on 40 minutes at most, and starting Python is paid once, so time may grow less than
    speech. A cap is RLIMIT_DATA, which counts all private mappings, and not the system's file cache.
    """
    ours, options, whole = bench.ours, bench.options, bench.task.train
    corpora = {"a tenth": whole.subset(slice(None, None, _TENFOLD)), "the whole": whole}
    if options.copies:
        corpora = {"the whole": whole, "ten copies": whole.copied(_TENFOLD)}
    size = (
        "tying/stop=budget",
        f"tying.stop.states={round(_SCALE_STATES * options.states)}",
        f"gaussians={round(_SCALE_GAUSSIANS * options.gaussians)}",
    )
    ours.warm_up()
    for name, recordings in corpora.items():
        cost, metrics = ours.command(*ours.training(recordings), *size, memory_cap=options.memory_cap)
        figures = {
            "hours": metrics["training_hours"],
            "states": metrics["states"],
            "Gaussians": metrics["gaussians"],
            "MB of frames": metrics["training_hours"] * _BYTES_AN_HOUR / 2**20,
            **({"memory cap, MB": options.memory_cap} if options.memory_cap else {}),
        }
        yield Row("training", name, dataclasses.replace(cost, peak_mb=cost.private_mb), figures=figures)
