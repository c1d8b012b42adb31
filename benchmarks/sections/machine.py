"""tiedstate against the machine, and against itself."""

import dataclasses
import sys
import tempfile
from collections.abc import Iterable, Iterator

from benchmarks.bench import Bench
from benchmarks.measuring import Cost
from benchmarks.probes import host
from benchmarks.probes.decoding import THREADS, search_on_threads
from benchmarks.probes.kernels import assembly, speeds
from benchmarks.rows import US, Row, attempt

_REPEATS = 5
_SHORT_SECONDS = 4
_SEARCH_SECONDS = 600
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

    Whole commands, each the quickest of five by wall time. The short file is decoded with the task's lexicon
    and language model, after a first decode has left on disk what it prepares. Its features are not kept.
    """
    ours, short = bench.ours, bench.task.test.nearest(_SHORT_SECONDS)

    def python(*words: str) -> Cost:
        return ours.shell.run([sys.executable, *words])

    def quickest(costs: Iterable[Cost]) -> Cost:
        return min(costs, key=lambda cost: cost.wall_seconds or 0)

    yield Row("`--help`", US, quickest(python("-m", "tiedstate", "--help") for _ in range(_REPEATS)))
    step, audio = f"decoding one file of {short.seconds:.1f} s", short.utterances[0].audio
    ours.decode(audio)
    # In turns, so that a change in the machine's load reaches both.
    pairs = [(python("-c", "import torch"), ours.decode(audio)[0]) for _ in range(_REPEATS)]
    for name, costs in zip(("a bare `import torch`", ours.name), zip(*pairs, strict=True), strict=True):
        yield Row(step, name, quickest(costs))


def compiling(bench: Bench) -> Iterator[Row]:
    """Compiling

    Whole commands on very little speech. Only the first use after installing meets a cold compile cache, and
    decoding here follows training.
    """
    ours = bench.ours
    run = ours.shell.folder / "start-up"
    commands = {
        f"training on {len(ours.sample.utterances)} utterances": (ours.training(ours.sample), run),
        "decoding one utterance": (ours.decoding(ours.sample.shortest().manifest, run, own_lm=True), None),
    }
    with tempfile.TemporaryDirectory() as empty:
        caches = {"NUMBA_CACHE_DIR": f"{empty}/numba", "TRITON_CACHE_DIR": f"{empty}/triton"}
        for step, (words, out) in commands.items():
            cold, warm = (ours.command(*words, out=out, environment=caches)[0] for _ in range(2))
            yield Row(step, "warm compile cache", warm)
            yield Row(step, "cold compile cache", cold)


def threads(bench: Bench) -> Iterator[Row]:
    """Decoding with two threads against one

    The ratio of wall times is the speed-up. The whole command includes starting Python and loading, which one
    thread does. The search alone is timed from inside, over all its passes, on up to ten minutes of speech.
    """
    ours, test = bench.ours, bench.task.test
    ours.decode(test.shortest().manifest)
    for count, name in THREADS.items():
        yield Row("the whole command", name, ours.decode(test.manifest, threads=count)[0])
    yield from ours.probe(
        search_on_threads,
        run=ours.trained(),
        corpus=test.at_most(_SEARCH_SECONDS).manifest,
        warm_up=test.shortest().manifest,
        lm=None if ours.holds_lm else ours.task.lm,
        cache=ours.cache,
    )


def training_threads(bench: Bench) -> Iterator[Row]:
    """Training with two threads against one

    The ratio of wall times is the speed-up. Whole commands include starting Python, which one thread does.
    """
    ours, task = bench.ours, bench.task
    ours.warm_up()
    for count, name in THREADS.items():
        cost, metrics = ours.command(*ours.training(task.train), threads=count)
        yield Row("training", name, cost)
        stages = (stage for stage in metrics["stages"] if "wall_seconds" in stage)
        costs = (
            Cost(stage["cpu_seconds"], stage["wall_seconds"], stage["peak_memory_mb"]) for stage in stages
        )
        yield Row("training, the recipe's stages alone", name, sum(costs, Cost(0)))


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
