"""The kernels against the matrix product, on synthetic frames, and the instructions that they compile to."""

import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import torch
from numba.core.dispatcher import Dispatcher

from benchmarks.measuring import StepError, timed
from benchmarks.rows import Row
from tiedstate import ops
from tiedstate.corpus.layouts import read_corpus
from tiedstate.ops.functional import score_states
from tiedstate.ops.ragged import row_splits
from tiedstate.recognition.recogniser import Recogniser

_DIMS, _STATES, _GAUSSIANS_A_STATE = 39, 2000, 8
_FRAMES, _NODES, _BAND_WIDTH = 1000, 256, 8  # of one utterance
_UTTERANCES = {"cpu": 32, "cuda": 1024}
_MATRIX_SIDE = {"cpu": 1024, "cuda": 8192}
_REPEATS = 7
_DENSITY = 4 * _DIMS  # operations: two multiply-adds for each dimension
_MOMENTS = 2 * (1 + 2 * _DIMS)
_TRELLIS_CELL = 8  # in each direction: two transitions, their sum and the score, a log-add counting as one
_PACKED_X86 = re.compile(r"^\s*v?(?:add|sub|mul|div|max|min|fn?m(?:add|sub)\d*)p[sd]\s.*?%([xyz])mm", re.M)
_PACKED_ARM = re.compile(r"^\s*f(?:add|sub|mul|div|max|min|mla|mls)\w*\s+v\d+\.(?:4s|2d)", re.M)
_REGISTER_BITS = {"x": 128, "y": 256, "z": 512}


def speeds(device: str) -> Iterator[Row]:
    torch.manual_seed(0)
    side = _MATRIX_SIDE[device]
    matrix = torch.randn(side, side, device=device)
    products: list[Callable[[], object]] = [lambda: matrix @ matrix]
    if device == "cpu":
        products.append(lambda: np.matmul(matrix.numpy(), matrix.numpy()))
    peak = 2 * side**3 / min(_min_seconds(product, device) for product in products)
    yield Row("speed", "float32 matrix product", figures={"GFLOP/s": peak / 1e9})
    for name, operations, work in _kernels(device):
        speed = operations / _min_seconds(work, device)
        yield Row("speed", name, figures={"GFLOP/s": speed / 1e9, "% of peak": 100 * speed / peak})


def assembly(run: str, corpus: str) -> Iterator[Row]:
    """Numba keeps no assembly on disk, so this needs an empty compile cache."""
    for _, _, work in _kernels("cpu"):
        work()
    Recogniser.load(Path(run)).transcribe(read_corpus(Path(corpus)).utterances[0].audio)
    kernels = {
        f"{name.removeprefix('tiedstate.')}.{value.__name__}": value
        for name, module in list(sys.modules.items())
        if name.startswith("tiedstate.")
        for value in vars(module).values()
        if isinstance(value, Dispatcher)
        and value.__module__ == name
        and value.signatures
        and value.stats.cache_path
    }
    for name, kernel in sorted(kernels.items()):
        if kernel.stats.cache_hits:
            raise StepError(f"{name} came from the compile cache, which keeps no assembly.")
        widths = vector_widths(kernel.inspect_asm(kernel.signatures[0]))
        figures = {"vector instructions": len(widths), "widest, bits": max(widths, default="none")}
        yield Row("assembly", f"`{name}`", figures=figures)


def vector_widths(code: str) -> list[int]:
    """The bits of each instruction that does floating-point arithmetic on several values at once."""
    x86 = [_REGISTER_BITS[letter] for letter in _PACKED_X86.findall(code)]
    return x86 + [128] * len(_PACKED_ARM.findall(code))


def _kernels(device: str) -> list[tuple[str, int, Callable[[], object]]]:
    """Each with the floating-point operations that its result needs."""
    count, gaussians = _UTTERANCES[device], _STATES * _GAUSSIANS_A_STATE
    with torch.device(device):
        means, weights = torch.randn(gaussians, _DIMS) / 4, torch.full((gaussians,), 1 / _GAUSSIANS_A_STATE)
        sizes = torch.full((_STATES,), _GAUSSIANS_A_STATE)
        mixtures = ops.Mixtures.unshared(means, torch.ones_like(means), weights, sizes)
        frames, states = torch.randn(count * _FRAMES, _DIMS), torch.randint(_STATES, (count * _NODES,))
        graphs, band = _chains(count)
    scores, some = ops.score(frames, mixtures, states, band), frames[: len(frames) // 32]
    densities, everywhere = band.cells * _GAUSSIANS_A_STATE, torch.full_like(scores, 1 / _BAND_WIDTH)
    return [
        ("scoring every state", len(some) * gaussians * _DENSITY, lambda: score_states(some, mixtures)),
        ("scoring a band", densities * _DENSITY, lambda: ops.score(frames, mixtures, states, band)),
        (
            "accumulating a band",
            densities * (_DENSITY + _MOMENTS),
            lambda: ops.accumulate(frames, mixtures, states, band, everywhere),
        ),
        ("forward-backward", band.cells * _TRELLIS_CELL, lambda: ops.forward_backward(scores, graphs, band)),
        ("Viterbi", band.cells * _TRELLIS_CELL // 2, lambda: ops.viterbi(scores, graphs, band)),
    ]


def _chains(count: int) -> tuple[ops.Graphs, ops.Band]:
    """Left-to-right HMMs, and a band along their diagonals."""
    nodes = torch.arange(count * _NODES)
    place, half = nodes % _NODES, torch.full((len(nodes),), 0.5).log()
    graphs = ops.Graphs(
        start=(place == 0).float().log(),
        final=(place == _NODES - 1).float().log(),
        loop=half,
        arc_offsets=row_splits((place > 0).long()),
        arc_sources=nodes[place > 0] - 1,
        arc_weights=half[place > 0],
    )
    diagonal = torch.linspace(0, _NODES - _BAND_WIDTH, _FRAMES).round().long()
    first = (diagonal + _NODES * torch.arange(count).unsqueeze(1)).flatten()
    return graphs, ops.Band.of(_FRAMES * torch.arange(count + 1), first, torch.full_like(first, _BAND_WIDTH))


def _min_seconds(work: Callable[[], object], device: str) -> float:
    costs = [timed(work)[1] for _ in range(_REPEATS)]
    return min(cost.cpu_seconds if device == "cpu" else cost.wall_seconds or 0 for cost in costs)
