"""A tying does not depend on the device, its memory or the threads, and a GPU is seldom waited for."""

import dataclasses
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from torch.overrides import TorchFunctionMode

from benchmarks.tying import METHODS
from tests.training.pretend_gpu import GPU, pretend_gpu
from tests.tying.made_up import random_stats
from tiedstate.base.threads import use_threads
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.sharing.clustering import entropy_merges
from tiedstate.tying import chunks
from tiedstate.tying.choices import Choice, Greedy, Lookahead
from tiedstate.tying.chunks import in_chunks
from tiedstate.tying.codebook_criteria import Entropy, Overlap
from tiedstate.tying.criteria import Likelihood
from tiedstate.tying.held_out import HeldOutBottomUp, HeldOutTopDown
from tiedstate.tying.stopping import MDL, Budget, Thresholds
from tiedstate.tying.tree import TreeTying

STATS = random_stats(0, rows=100, speaking=(2,), frames=60)
BUDGET = Budget(states=50)
CRITERIA = ["likelihood", "entropy", "overlap"]
BY_CRITERION = [
    TreeTying(stop=MDL(min_occupancy=0)),
    *(TreeTying(criterion=kind(), stop=BUDGET) for kind in (Entropy, Overlap)),
]
every_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


def on_gpu(stats):
    counts = stats.counts
    return dataclasses.replace(
        stats,
        contexts=stats.contexts.to(GPU),
        halves=GaussianStats(stats.halves.values.to(GPU)),
        variance_floor=stats.variance_floor.to(GPU),
        counts=torch.sparse_coo_tensor(
            counts.indices().to(GPU),
            counts.values().to(GPU),
            counts.shape,
            is_coalesced=True,
            check_invariants=False,
        ),
        codebook=stats.codebook.to(GPU),
    )


class DeterministicCuda(TorchFunctionMode):
    """Refuses what CUDA refuses under `torch.use_deterministic_algorithms`, and sparse products."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        name = function.__name__
        if name in ("put_", "cumsum", "bincount", "matmul", "mm") and args[0].is_cuda:
            assert name != "put_"
            assert name != "cumsum" or not args[0].is_floating_point()
            assert name != "bincount" or (len(args) == 1 and "weights" not in (kwargs or {}))
            assert args[0].layout == torch.strided
        return function(*args, **(kwargs or {}))


@every_method
def test_the_pretend_gpu_finds_the_same_tying_and_returns_it_on_the_host(method):
    with pretend_gpu(), DeterministicCuda():
        stored, _ = method.tie(on_gpu(STATS)).to_stored()
        assert all(tensor.is_cpu for tensor in stored.values())
    torch.testing.assert_close(stored, method.tie(STATS).to_stored()[0])


@pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a GPU")
@every_method
def test_cuda_finds_the_same_tying(method):
    assert torch.equal(method.tie(on_gpu(STATS)).table, method.tie(STATS).table)


@dataclass(frozen=True, kw_only=True)
class Watched(Choice):
    """Notes the device's counts at the start of each level."""

    choice: Choice
    gpu: object
    events: list

    def split_scores(self, scorer, nodes):
        self.events.append(self.gpu.events.copy())
        return self.choice.split_scores(scorer, nodes)


def per_level(event, method, stats=STATS):
    events = []
    with pretend_gpu() as gpu:
        watched = Watched(choice=method.choice, gpu=gpu, events=events)
        dataclasses.replace(method, choice=watched).tie(on_gpu(stats))
    assert len(events) >= 3
    return np.diff([counts[event] for counts in events])


@pytest.mark.parametrize(
    ("settings", "waits"),
    [
        ({}, 1),
        ({"stop": BUDGET, "roots": "global"}, 1),
        ({"roots": "phone"}, 1),
        ({"choice": Greedy(a_priori=True)}, 1),
        ({"choice": Lookahead(weighted=True)}, 3),
        ({"stop": HeldOutTopDown()}, 3),
        ({"stop": HeldOutBottomUp()}, 3),
        ({"criterion": Entropy(), "stop": BUDGET}, 2),
        ({"criterion": Overlap(), "stop": BUDGET}, 3),
    ],
    ids=str,
)
def test_a_level_waits_for_the_device_at_most_three_times(settings, waits):
    assert per_level("wait", TreeTying(**settings)).max() <= waits


@pytest.mark.parametrize("method", BY_CRITERION, ids=CRITERIA)
def test_a_level_takes_as_many_operations_however_many_nodes_it_has(method):
    larger = random_stats(0, rows=1000, speaking=range(2, 8), frames=60)
    assert per_level("operation", method, larger).max() == per_level("operation", method).max()


@pytest.mark.parametrize(
    "method", [*BY_CRITERION, TreeTying(choice=Lookahead(shortlist=2))], ids=[*CRITERIA, "lookahead"]
)
def test_small_chunks_give_the_same_tying_on_two_threads_and_on_a_small_card(method, monkeypatch):
    expected, operations = method.tie(STATS).table, []
    for free_bytes in (2**30, 300_000):
        with pretend_gpu(free_bytes) as gpu:
            assert torch.equal(method.tie(on_gpu(STATS)).table, expected)
        operations.append(gpu.events["operation"])
    assert operations[1] > operations[0]

    monkeypatch.setattr(chunks, "_CPU_CHUNK_BYTES", 100_000)
    with use_threads(2):
        assert torch.equal(method.tie(STATS).table, expected)


def test_growing_and_merging_go_on_in_smaller_chunks_when_memory_runs_out():
    refused = []

    class Hungry(Likelihood):
        def objective(self, stats, variance_floor):
            if len(stats.values) > 250:
                refused.append(stats.values.dim())
                raise torch.OutOfMemoryError
            return super().objective(stats, variance_floor)

    method = TreeTying(stop=Thresholds(min_gain=5, min_occupancy=0))
    with pretend_gpu():
        table = dataclasses.replace(method, criterion=Hungry()).tie(on_gpu(STATS)).table
    assert set(refused) == {2, 3}  # children of splits, and pairs of leaves
    assert torch.equal(table, method.tie(STATS).table)


def test_running_out_of_memory_on_a_single_item_is_not_hidden():
    def work(_):
        raise torch.OutOfMemoryError

    with pretend_gpu(), pytest.raises(torch.OutOfMemoryError):
        in_chunks(work, np.ones(5, int), GPU)


def test_entropy_merges_are_the_same_from_a_model_on_a_gpu():
    weights = torch.rand(6, 4, generator=torch.Generator().manual_seed(0))
    mixtures = Mixtures(
        means=torch.zeros(4, 1),
        variances=torch.ones(4, 1),
        codebook_offsets=torch.tensor([0, 4]),
        state_codebooks=torch.zeros(6, dtype=torch.int64),
        row_offsets=4 * torch.arange(7),
        row_gaussians=torch.arange(4).repeat(6),
        row_weights=(weights / weights.sum(dim=1, keepdim=True)).flatten(),
        background=torch.zeros(6),
    )
    model = AcousticModel(("SIL", "GBG"), Tying.monophones(2, 3), mixtures, torch.ones(2, 3), torch.ones(6))
    with pretend_gpu():
        merges = entropy_merges(model.to(GPU))
    assert len(merges.pairs) == 5
    np.testing.assert_equal(merges, entropy_merges(model))
