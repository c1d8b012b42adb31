"""The kernels of every device that is present, against the float64 reference."""

import math

import pytest
import torch

from tests.ops.cases import diagonal_band, random_graphs, random_mixtures
from tiedstate import ops
from tiedstate.base.threads import use_threads
from tiedstate.ops import reference
from tiedstate.ops.functional import best_gaussians

FRAMES, NODES = [23, 1, 40, 3, 9], [9, 2, 21, 17, 1]  # the fourth sequence is too short for its graph
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")


@pytest.fixture(params=["cpu", pytest.param("cuda", marks=NO_GPU)])
def device(request):
    with use_threads(2):
        yield request.param


def on(device, record):
    return type(record)(*(each.to(device) if torch.is_tensor(each) else each for each in record))


def assert_near(found, expected, tolerance=1e-4):
    torch.testing.assert_close(found.cpu().double(), expected.double(), atol=tolerance, rtol=tolerance)


@pytest.mark.parametrize(
    ("seed", "dims", "background"), [(0, 5, False), (1, 39, False), (2, 1, True), (3, 8, True)]
)
def test_scores_and_statistics_equal_the_reference(device, seed, dims, background):
    torch.manual_seed(seed)
    mixtures, band = random_mixtures(dims=dims, background=background), diagonal_band(FRAMES, NODES, margin=2)
    frames, states = torch.randn(sum(FRAMES), dims), torch.randint(mixtures.num_states, (sum(NODES),))
    posteriors = torch.rand(band.cells) * (torch.rand(band.cells) < 0.4)
    arguments = (frames.to(device), mixtures.to(device), states.to(device), on(device, band))

    assert_near(ops.score(*arguments), reference.score(frames, mixtures, states, band))
    found = ops.accumulate(*arguments, posteriors.to(device))
    expected = reference.accumulate(frames, mixtures, states, band, posteriors)
    assert_near(found.gaussians.values, expected.gaussians.values)
    assert_near(found.weights, expected.weights)


def test_frames_far_from_every_gaussian_keep_their_scores(device):
    torch.manual_seed(0)
    mixtures, frames = random_mixtures(), 300 * torch.randn(11, 5)
    expected = reference.joint_log_densities(frames, mixtures).logsumexp(dim=2)
    assert_near(ops.score_states(frames.to(device), mixtures.to(device)), expected)


def test_best_gaussians_equal_the_reference(device):
    torch.manual_seed(0)
    mixtures, frames, states = random_mixtures(), torch.randn(30, 5), torch.randint(7, (30,))
    expected = reference.joint_log_densities(frames, mixtures)[torch.arange(30), states].topk(3)
    gaussians, posteriors = best_gaussians(frames.to(device), mixtures.to(device), states.to(device), 3)
    assert_near(posteriors, expected.values.softmax(dim=1))
    assert gaussians.cpu()[expected.values.isfinite()].equal(expected.indices[expected.values.isfinite()])


@pytest.mark.parametrize("best_only", [False, True])
@pytest.mark.parametrize(("seed", "margin"), [(0, 1), (1, 3), (2, 30)])
def test_traversals_equal_the_reference(device, best_only, seed, margin):
    torch.manual_seed(seed)
    graphs, band = random_graphs(NODES), diagonal_band(FRAMES, NODES, margin)
    scores = 3 * torch.randn(band.cells) - 50
    operation = ops.viterbi if best_only else ops.forward_backward
    found = operation(scores.to(device), on(device, graphs), on(device, band))
    expected = reference.traverse(scores, graphs, band, best_only)
    assert expected.log_likelihood.isfinite().tolist() == [True, True, True, False, True]
    for ours, theirs in zip(found, expected, strict=True):
        assert_near(ours, theirs)


def test_a_long_sequence_keeps_its_probability(device):
    torch.manual_seed(0)
    graphs, band = random_graphs([4000]), diagonal_band([20000], [4000], margin=4)
    scores = 5 * torch.randn(band.cells) - 100
    found = ops.forward_backward(scores.to(device), on(device, graphs), on(device, band))
    assert -math.inf < found.log_likelihood.item() < -1e6
    assert_near(torch.zeros(20000).index_add(0, band.coordinates()[0], found.cells.cpu()), torch.ones(20000))


def test_the_log_likelihood_is_differentiable(device):
    torch.manual_seed(0)
    graphs, band = random_graphs([6, 9]), diagonal_band([11, 14], [6, 9], margin=2)
    scores, upstream = torch.randn(band.cells, requires_grad=True), torch.tensor([2.0, -1.0]).double()
    ours = ops.forward_backward(scores.to(device), on(device, graphs), on(device, band)).log_likelihood.cpu()
    theirs = reference.traverse(scores, graphs, band, best_only=False).log_likelihood
    assert_near(*torch.autograd.grad(ours, scores, upstream), *torch.autograd.grad(theirs, scores, upstream))


def test_frames_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"\(4, 5\), not \(4, 6\)"):
        ops.score_states(torch.zeros(4, 6), random_mixtures(dims=5))
