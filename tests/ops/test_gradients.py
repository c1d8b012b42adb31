"""The gradients of scores, against finite differences and against autograd through the reference."""

import dataclasses

import pytest
import torch

from tests.ops.cases import diagonal_band, random_mixtures
from tiedstate import ops
from tiedstate.ops import gradients, reference

REALS = ("means", "variances", "row_weights")


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def leaves(mixtures, names, dtype):
    return [getattr(mixtures, name).to(dtype).clone().requires_grad_() for name in names]


def replaced(mixtures, names, values):
    return dataclasses.replace(mixtures, **dict(zip(names, values, strict=True)))


@pytest.mark.parametrize("background", [False, True])
@pytest.mark.parametrize("banded", [False, True])
def test_scores_pass_gradcheck(banded, background):
    mixtures = random_mixtures(states=4, codebooks=2, dims=2, largest=4, background=background)
    band, states = diagonal_band([3, 2], [4, 2], margin=0), torch.randint(4, (6,))
    assert bool(mixtures.background.any()) == background

    def scores(frames, background_scale, *values):
        changed = replaced(
            mixtures, (*REALS, "background"), (*values, background_scale * mixtures.background)
        )
        return ops.score(frames, changed, states, band) if banded else ops.score_states(frames, changed)

    frames, scale = (values.double().requires_grad_() for values in (torch.randn(5, 2), torch.ones(4)))
    assert torch.autograd.gradcheck(scores, (frames, scale, *leaves(mixtures, REALS, torch.float64)))


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_scores_and_gradients_match_the_reference_over_several_blocks(dtype, monkeypatch):
    monkeypatch.setattr(gradients, "_BLOCK_VALUES", 50)
    mixtures, states = random_mixtures(), torch.randint(7, (15,))
    band = diagonal_band([11, 14], [6, 9], margin=2)
    inputs = [torch.randn(25, 5, dtype=dtype, requires_grad=True), *leaves(mixtures, REALS, dtype)]
    upstream = torch.randn(band.cells) * (torch.rand(band.cells) < 0.7)
    found, expected = (
        score(inputs[0], replaced(mixtures, REALS, inputs[1:]), states, band)
        for score in (ops.score, reference.score)
    )
    assert found.dtype == dtype
    torch.testing.assert_close(found, expected.to(dtype))
    ours = torch.autograd.grad(found, inputs, upstream.to(dtype))
    theirs = torch.autograd.grad(expected, inputs, upstream.double())
    torch.testing.assert_close(ours, theirs, atol=1e-4, rtol=1e-4)


def test_a_frame_or_spare_cell_that_the_loss_ignores_adds_no_gradient():
    mixtures, frames = random_mixtures(), torch.randn(4, 5)
    frames[2] = torch.nan
    mixtures.means.requires_grad_()
    band = ops.Band.along(torch.zeros(4, dtype=torch.int64))._replace(cells=6)
    scores = ops.score(frames, mixtures, torch.tensor([3]), band)
    (found,) = torch.autograd.grad(scores[[0, 1, 3, 5]].sum(), mixtures.means, retain_graph=True)
    (expected,) = torch.autograd.grad(
        ops.score_states(frames[[0, 1, 3]], mixtures)[:, 3].sum(), mixtures.means
    )
    torch.testing.assert_close(found, expected)
    assert not torch.autograd.grad(scores, mixtures.means, torch.zeros(6))[0].any()


def test_scores_follow_parameters_that_an_optimiser_changes_in_place():
    mixtures, frames = random_mixtures(), torch.randn(6, 5)
    optimiser = torch.optim.SGD([mixtures.means.requires_grad_()], lr=0.01)
    for _ in range(2):
        (-ops.score_states(frames, mixtures).sum()).backward()
        optimiser.step()
    expected = reference.joint_log_densities(frames, mixtures).logsumexp(dim=2).float()
    torch.testing.assert_close(ops.score_states(frames, mixtures), expected)
