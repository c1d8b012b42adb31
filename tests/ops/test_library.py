"""The operators as torch sees them: schemas, shapes, devices and gradients."""

import dataclasses
import re
from pathlib import Path

import pytest
import torch
from torch._subclasses.fake_tensor import FakeTensorMode

from tests.ops.cases import diagonal_band, random_graphs, random_mixtures
from tiedstate import ops
from tiedstate.ops.functional import best_gaussians
from tiedstate.ops.library import operators

NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")


@pytest.fixture
def problem():
    torch.manual_seed(0)
    band = diagonal_band([11, 14], [6, 9], margin=2)
    return torch.randn(25, 5), random_mixtures(), torch.randint(7, (15,)), random_graphs([6, 9]), band


def moved(problem, move):
    """The problem with `move` applied to each tensor, and its mixtures already packed."""

    def fields_moved(record):
        return type(record)(*(move(field) if torch.is_tensor(field) else field for field in record))

    frames, mixtures, states, graphs, band = problem
    copy = ops.Mixtures(*map(move, dataclasses.astuple(mixtures)))
    vars(copy)["packed"] = fields_moved(mixtures.packed)
    return move(frames), copy, move(states), fields_moved(graphs), fields_moved(band)


def every_result(frames, mixtures, states, graphs, band):
    scores = ops.score(frames, mixtures, states, band)
    posteriors, best = ops.forward_backward(scores, graphs, band), ops.viterbi(scores, graphs, band)
    stats = ops.accumulate(frames, mixtures, states, band, posteriors.cells)
    ranked = best_gaussians(frames, mixtures, torch.zeros_like(best.path), 3)
    return [scores, *posteriors, *best, stats.gaussians.values, stats.weights, *ranked]


@pytest.mark.parametrize("name", ["score", "score_gradients", "accumulate", "best_gaussians", "traverse"])
def test_operators_pass_opcheck(problem, name):
    frames, mixtures, states, graphs, band = problem
    pool, values = list(mixtures.packed), torch.rand(band.cells)
    arguments = {
        "score": (frames.clone().requires_grad_(), pool, states, *band),
        "score_gradients": (frames, pool, states, *band, values),
        "accumulate": (frames, pool, states, *band, values),
        "best_gaussians": (frames, pool, torch.randint(7, (25,)), 3),
        "traverse": (values.clone().requires_grad_(), list(graphs), *band, False),
    }
    outcomes = torch.library.opcheck(getattr(operators, name).default, arguments[name])
    assert set(outcomes.values()) == {"SUCCESS"}


def test_results_stay_on_a_fake_gpu_and_nothing_is_read_back(problem):
    expected = every_result(*problem)
    mode = FakeTensorMode()

    def fake(tensor):
        with mode:
            return torch.empty(tensor.shape, dtype=tensor.dtype, device="cuda")

    arguments = moved(problem, fake)
    with mode:
        found = every_result(*arguments)
        by_state = ops.score_states(*arguments[:2])
    assert [(result.shape, result.dtype) for result in found] == [
        (result.shape, result.dtype) for result in expected
    ]
    assert by_state.shape == (25, 7)
    assert {result.device.type for result in [*found, by_state]} == {"cuda"}


@NO_GPU
def test_a_real_gpu_is_never_waited_for(problem):
    arguments = moved(problem, torch.Tensor.cuda)
    torch.cuda.set_sync_debug_mode("error")
    try:
        found = every_result(*arguments)
    finally:
        torch.cuda.set_sync_debug_mode("default")
    for ours, theirs in zip(found, every_result(*problem), strict=True):
        torch.testing.assert_close(ours.cpu(), theirs, atol=1e-4, rtol=1e-4)


def test_the_example_in_the_manual_learns_its_means():
    page = (Path(__file__).parents[2] / "docs" / "operations.md").read_text(encoding="utf-8")
    names = {}
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), names)
    torch.testing.assert_close(names["means"].cpu().float(), names["truth"], atol=0.3, rtol=0)
    assert names["path"].tolist() == [0] * 30 + [1] * 50 + [2] * 20
    torch.testing.assert_close(names["scores"].grad.sum().item(), -100.0, atol=1e-3, rtol=0)
