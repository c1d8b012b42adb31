"""What can be shown of the CUDA path without a GPU: how it launches, and what it compiles to.

Meta tensors stand in for a GPU's. They hold no data, so whatever would make the host wait for one raises.
"""

import contextlib
import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode

from tiedstate.ops import Band, Graphs
from tiedstate.ops.mixtures import PackedMixtures

triton = pytest.importorskip("triton", reason="Triton is not installed")

from triton.backends.compiler import GPUTarget  # noqa: E402

from tiedstate.ops.cuda import mixtures, trellis  # noqa: E402

SHARED_MEMORY = 48 * 1024  # what every GPU gives a program
GRID_LIMITS = (2**31 - 1, 65_535)


def calls(frames=30_000, width=20, row=8, sequences=40, dims=39):
    """Each operation on a batch of this size, ready to be called."""

    def reals(*shape):
        return torch.empty(shape, device="meta")

    def indices(count):
        return torch.empty(count, dtype=torch.int64, device="meta")

    states, nodes, cells = 2000, frames // 3, frames * width
    weights = states * row
    pool = PackedMixtures(
        reals(weights, dims, 2), reals(weights), indices(states + 1), indices(weights), reals(weights)
    )
    graphs = Graphs(*(reals(nodes) for _ in range(3)), indices(nodes + 1), indices(nodes), reals(nodes))
    band = Band(indices(sequences + 1), indices(frames), indices(frames + 1), cells, width)
    features, values, node_states, path = reals(frames, dims), reals(cells), indices(nodes), indices(frames)
    return {
        "score": lambda: mixtures.score(features, pool, node_states, band),
        "accumulate": lambda: mixtures.accumulate(features, pool, node_states, band, values),
        "best_gaussians": lambda: mixtures.best_gaussians(features, pool, path, 4),
        "forward_backward": lambda: trellis.traverse(values, graphs, band, False),
        "viterbi": lambda: trellis.traverse(values, graphs, band, True),
    }


def run_all(**sizes):
    for call in calls(**sizes).values():
        call()


class TorchOperations(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.names = []

    def __torch_dispatch__(self, operation, types, args=(), kwargs=None):
        result = operation(*args, **(kwargs or {}))
        assert result.is_meta, f"{operation} made a tensor on the host"
        self.names.append(operation.overloadpacket.__name__)
        return result


@pytest.fixture
def grids(monkeypatch):
    """The grid of each launch. Nothing is compiled or run."""
    launched = []
    monkeypatch.setattr(triton.JITFunction, "run", lambda *_, grid, **__: launched.append(grid))
    return launched


@pytest.fixture
def compile_for(monkeypatch):
    """Send launches through Triton's own JIT, up to where it would load them on a GPU."""
    run = triton.JITFunction.run

    def start(architecture):
        compiled = {}

        def compile_only(function, *arguments, warmup, **options):
            binary = run(function, *arguments, warmup=True, **options)
            compiled[binary.hash] = binary

        gpu = SimpleNamespace(
            get_current_device=lambda: f"sm_{architecture}",
            get_current_stream=lambda _: 0,
            get_current_target=lambda: (
                GPUTarget("hip", architecture, 64)
                if torch.version.hip
                else GPUTarget("cuda", architecture, 32)
            ),
        )
        monkeypatch.setattr("triton.runtime.jit.driver", SimpleNamespace(active=gpu))
        monkeypatch.setattr(triton.JITFunction, "run", compile_only)
        return compiled

    return start


def resources(binary, folder):
    path = folder / "kernel.cubin"
    path.write_bytes(binary.asm["cubin"])
    command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", path]
    report = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(amount) for name, amount in re.findall(r"(REG|STACK):(\d+)", report)}


@pytest.mark.parametrize(
    ("name", "kernels", "max_others"),
    [
        ("score", 1, 2),
        ("accumulate", 1, 3),
        ("best_gaussians", 1, 1),
        ("forward_backward", 3, 8),
        ("viterbi", 2, 4),
    ],
)
@pytest.mark.parametrize("sizes", [{}, {"frames": 1_000_000, "width": 10_000, "row": 2000}])
def test_a_call_makes_a_fixed_number_of_launches_and_no_transfer(grids, name, kernels, max_others, sizes):
    call = calls(**sizes)[name]
    with TorchOperations() as operations:
        call()
    work = [operation for operation in operations.names if not re.search("empty|view|detach", operation)]
    assert set(work) <= {"new_zeros", "zeros_like", "full_like", "constant_pad_nd", "div"}
    assert len(grids) == kernels
    assert len(work) <= max_others
    assert all(0 < size <= limit for grid in grids for size, limit in zip(grid, GRID_LIMITS, strict=False))


def test_exact_sums_need_nothing_from_the_device(grids, monkeypatch):
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    call = calls()["accumulate"]
    with TorchOperations() as operations:
        call()
    assert "amax" in operations.names
    assert len(grids) == 1


def test_two_threads_never_meet_inside_a_launch(monkeypatch):
    meeting, met = threading.Barrier(2), []

    def compile_slowly(*_, **__):
        with contextlib.suppress(threading.BrokenBarrierError):
            met.append(meeting.wait(timeout=0.2))

    monkeypatch.setattr(triton.JITFunction, "run", compile_slowly)
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(lambda call: call(), [calls()["score"]] * 2))
    assert meeting.broken
    assert not met


@pytest.mark.slow
@pytest.mark.parametrize("architecture", [80, 90, 120])
def test_every_kernel_compiles_to_sound_code(compile_for, architecture, tmp_path, monkeypatch):
    compiled = compile_for(architecture)
    for sizes in ({}, {"width": 100}, {"width": 5000, "row": 100}):
        run_all(**sizes)
    monkeypatch.setattr(torch, "are_deterministic_algorithms_enabled", lambda: True)
    calls(dims=40)["accumulate"]()
    names = {binary.name for binary in compiled.values()}
    assert names == {
        *("_score_narrow", "_score_wide", "score_by_products", "sum_moments", "_rank"),
        *("_forward", "_trace_back", "_backward"),
    }
    for binary in compiled.values():
        code, used = binary.asm["ptx"], resources(binary, tmp_path)
        assert not re.search(r"\.tf32|mma\.", code), f"{binary.name} multiplies at low precision"
        assert used["STACK"] == 0, f"{binary.name} spills registers"
        assert used["REG"] * 32 * binary.metadata.num_warps <= 65_536
        assert binary.metadata.shared <= SHARED_MEMORY
        if binary.name == "sum_moments":
            assert set(re.findall(r"(?:atom|red)\.global\S*\.add\S*\.(f\d+)", code)) == {"f64"}
        if binary.name in ("_forward", "_backward", "_score_narrow", "sum_moments"):
            assert re.search(r"(ttg|gpu)\.barrier", binary.asm["ttir"])
            assert "ld.global.nc" not in code, "a load may miss another thread's store"


@pytest.mark.slow
def test_other_batch_sizes_and_widths_compile_nothing_new(compile_for):
    compiled = compile_for(80)
    for width in (20, 100, 5000):
        run_all(width=width)
    before = set(compiled)
    for frames, width, sequences in [(3, 1, 1), (4096, 16, 16), (30_001, 77, 7), (1_000_000, 9999, 999)]:
        run_all(frames=frames, width=width, sequences=sequences)
    assert set(compiled) == before


def test_the_kernels_compile_for_an_amd_card(compile_for, monkeypatch):
    monkeypatch.setattr(torch.version, "hip", "6.4")
    compiled = compile_for("gfx942")
    run_all()
    assert len(compiled) >= len(calls())
    assert all("hsaco" in binary.asm for binary in compiled.values())
