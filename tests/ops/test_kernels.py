"""The Numba kernels, and the Triton kernels compiled, interpreted and on a GPU, against the reference."""

import contextlib
import dataclasses
import math

import pytest
import torch

from tests.ops.cases import diagonal_band, random_graphs, random_mixtures
from tests.ops.compiled import NEEDS_PTX, ORDERS, compiled_kernels
from tests.ops.interpreter import NEEDS_TRITON, interpreted_kernels
from tiedstate import ops
from tiedstate.base.threads import use_threads
from tiedstate.ops import Band, Graphs, Mixtures, reference
from tiedstate.ops.functional import best_gaussians
from tiedstate.ops.ragged import row_splits

FRAMES, NODES = [9, 1, 20, 3, 4], [5, 2, 11, 17, 1]  # the fourth sequence is too short for its graph
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
TRITON = [
    *(pytest.param(order, marks=[NEEDS_PTX, pytest.mark.slow]) for order in ORDERS),
    pytest.param("gpu", marks=[NO_GPU, pytest.mark.slow]),
]
# Between them, these widths choose every kernel that scores, and every size of block in the recursions.
WIDTHS = (1, 100, 600)


@pytest.fixture(params=["numba", *TRITON])
def kernels(request):
    return request.param


@pytest.fixture
def device(kernels):
    with use_threads(2), compiled_kernels(kernels) if kernels in ORDERS else contextlib.nullcontext():
        yield "cuda" if kernels == "gpu" else "cpu"


def on(device, record):
    return type(record)(*(field.to(device) if torch.is_tensor(field) else field for field in record))


def assert_near(found, expected, tolerance=1e-4):
    torch.testing.assert_close(found.cpu().double(), expected.double(), atol=tolerance, rtol=tolerance)


def check_scores_and_statistics(device, mixtures, states, band, widths=WIDTHS):
    frames = torch.randn(len(band.first), mixtures.means.shape[1])
    posteriors = torch.rand(band.cells) * (torch.rand(band.cells) < 0.4)
    arguments = (frames.to(device), mixtures.to(device), states.to(device), on(device, band))

    scores = reference.score(frames, mixtures, states, band)
    for width in widths:
        assert_near(ops.score(*arguments[:3], arguments[3]._replace(width=width)), scores)
    found = ops.accumulate(*arguments, posteriors.to(device))
    expected = reference.accumulate(frames, mixtures, states, band, posteriors)
    assert_near(found.gaussians.values, expected.gaussians.values)
    assert_near(found.weights, expected.weights)


def check_best_gaussians(device, mixtures, states, count):
    frames = torch.randn(len(states), mixtures.means.shape[1])
    expected = reference.joint_log_densities(frames, mixtures)[torch.arange(len(states)), states].topk(count)
    gaussians, posteriors = best_gaussians(frames.to(device), mixtures.to(device), states.to(device), count)
    assert_near(posteriors, expected.values.softmax(dim=1))
    assert gaussians.cpu()[expected.values.isfinite()].equal(expected.indices[expected.values.isfinite()])


def check_traversal(device, scores, graphs, band, best_only):
    """Returns which sequences have a path."""
    operation = ops.viterbi if best_only else ops.forward_backward
    found = operation(scores.to(device), on(device, graphs), on(device, band))
    expected = reference.traverse(scores, graphs, band, best_only)
    for ours, theirs in zip(found, expected, strict=True):
        assert_near(ours, theirs)
    return expected.log_likelihood.isfinite().tolist()


@pytest.mark.parametrize(
    ("seed", "dims", "background"), [(0, 5, False), (1, 51, False), (2, 1, True), (3, 8, True)]
)
def test_scores_and_statistics_equal_the_reference(device, seed, dims, background):
    torch.manual_seed(seed)
    mixtures = random_mixtures(states=5, dims=dims, background=background)
    band = diagonal_band([123, 1, 12], [9, 2, 10], margin=2)
    check_scores_and_statistics(device, mixtures, torch.randint(5, (21,)), band, WIDTHS if dims == 5 else [1])


@pytest.mark.parametrize("background", [False, True])
def test_rows_of_many_blocks_equal_the_reference(device, background):
    torch.manual_seed(0)
    mixtures = random_mixtures(states=4, codebooks=2, largest=100, background=background)
    lengths = mixtures.packed.row_offsets.diff()
    assert lengths.max() > 32
    assert lengths.float().mean() > 16  # so that a wide band is scored by matrix products
    check_scores_and_statistics(device, mixtures, torch.arange(6) % 4, diagonal_band([9], [6], margin=2))


def test_rows_that_only_look_alike_keep_their_own_gaussians(device):
    torch.manual_seed(0)
    starts = [[0, 1, 2], [0, 1, 2], [1, 2, 3], [0, 1, 3], [0, 2, 3], [0, 1]]
    rows = [[*start, *range(start[-1] + 1, start[-1] + 17)] for start in starts]
    mixtures = dataclasses.replace(
        Mixtures.unshared(torch.randn(20, 5), torch.ones(20, 5), torch.ones(20), torch.tensor([20])),
        state_codebooks=torch.zeros(6, dtype=torch.int64),
        row_offsets=row_splits(torch.tensor([len(row) for row in rows])),
        row_gaussians=torch.tensor([gaussian for row in rows for gaussian in row]),
        row_weights=10 ** (-12 * torch.rand(sum(map(len, rows)))),
        background=torch.zeros(6),
    )
    band = Band.full(torch.tensor([5]), torch.tensor([6]))
    check_scores_and_statistics(device, mixtures, torch.arange(6), band)


def test_a_wide_band_is_scored_to_its_edge(device):
    torch.manual_seed(0)
    band = Band.of(torch.tensor([0, 2]), torch.tensor([0, 3]), torch.tensor([2, 530]))
    states, frames = torch.arange(533) // 200, torch.randn(2, 5)
    check_scores_and_statistics(device, random_mixtures(states=3), states, band)
    long = Mixtures.unshared(torch.randn(60, 5), torch.ones(60, 5), torch.rand(60), torch.tensor([20] * 3))
    for width in WIDTHS:
        found = ops.score(
            frames.to(device), long.to(device), states.to(device), on(device, band._replace(width=width))
        )
        assert_near(found, reference.score(frames, long, states, band))


def test_a_lone_gaussian_takes_the_one_live_cell_of_a_wide_frame(device):
    torch.manual_seed(0)
    mixtures = Mixtures.unshared(torch.randn(40, 5), torch.ones(40, 5), torch.ones(40), torch.ones(40).long())
    frames, states, band = (
        torch.randn(40, 5),
        torch.arange(40),
        Band.full(torch.tensor([40]), torch.tensor([40])),
    )
    found = ops.accumulate(
        frames.to(device),
        mixtures.to(device),
        states.to(device),
        on(device, band),
        torch.eye(40, device=device).flatten(),
    )
    assert_near(found.gaussians.values, torch.cat([torch.ones(40, 1), frames, frames**2], dim=1))
    assert_near(found.weights, torch.ones(40))


def test_a_band_may_have_spare_cells_and_frames_wider_than_it_says(device):
    torch.manual_seed(0)
    exact = Band.of(torch.tensor([0, 2, 4]), torch.tensor([0, 0, 3, 3]), torch.tensor([2, 3, 530, 530]))
    band, graphs = exact._replace(cells=exact.cells + 70, width=1), random_graphs([3, 530])
    graphs.start[3:] = 0
    mixtures, frames, states = random_mixtures(states=3), torch.randn(4, 5), torch.arange(533) // 200
    arguments = (frames.to(device), mixtures.to(device), states.to(device), on(device, band))

    scores = ops.score(*arguments).cpu()
    assert scores.isfinite().all()
    assert_near(scores[: exact.cells], reference.score(frames, mixtures, states, exact))
    for best_only in (False, True):
        assert check_traversal(device, scores, graphs, band, best_only) == [True, True]
    posteriors = torch.rand(band.cells)
    expected = reference.accumulate(frames, mixtures, states, exact, posteriors[: exact.cells])
    assert_near(ops.accumulate(*arguments, posteriors.to(device)).gaussians.values, expected.gaussians.values)


def test_a_strided_path_may_jump_between_distant_nodes(device):
    torch.manual_seed(0)
    path = torch.tensor([[90_000, 1], [7, 1], [50_000, 1], [7, 1]], device=device)[:, 0]
    band = Band.along(path)
    mixtures, frames, states = random_mixtures(), torch.randn(4, 5), torch.randint(7, (90_001,))
    for width in WIDTHS:
        found = ops.score(
            frames.to(device), mixtures.to(device), states.to(device), band._replace(width=width)
        )
        assert_near(found, reference.score(frames, mixtures, states, on("cpu", band)))


def test_a_nan_frame_without_posterior_stays_out_of_the_statistics(device):
    torch.manual_seed(0)
    mixtures, frames, states = random_mixtures(), torch.randn(4, 5), torch.tensor([2])
    band, posteriors = Band.along(torch.zeros(4, dtype=torch.int64)), torch.tensor([1.0, 0, 1, 1])
    expected = reference.accumulate(frames, mixtures, states, band, posteriors)
    frames[1] = math.nan
    found = ops.accumulate(
        frames.to(device), mixtures.to(device), states.to(device), on(device, band), posteriors.to(device)
    )
    assert_near(found.gaussians.values, expected.gaussians.values)


def test_frames_far_from_every_gaussian_keep_their_scores(device):
    torch.manual_seed(0)
    mixtures, frames = random_mixtures(), 300 * torch.randn(11, 5)
    expected = reference.joint_log_densities(frames, mixtures).logsumexp(dim=2)
    assert_near(ops.score_states(frames.to(device), mixtures.to(device)), expected)


@pytest.mark.parametrize(("largest", "count"), [(9, 4), (100, 4), (9, 1)])
def test_best_gaussians_equal_the_reference(device, largest, count):
    torch.manual_seed(0)
    check_best_gaussians(
        device, random_mixtures(largest=largest), torch.randint(7, (20,)).repeat_interleave(2), count
    )


@pytest.mark.parametrize("best_only", [False, True])
@pytest.mark.parametrize(("seed", "margin"), [(0, 1), (1, 3), (2, 30)])
def test_traversals_equal_the_reference(device, best_only, seed, margin):
    torch.manual_seed(seed)
    graphs, band = random_graphs(NODES), diagonal_band(FRAMES, NODES, margin)
    scores = 3 * torch.randn(band.cells) - 50
    assert check_traversal(device, scores, graphs, band, best_only) == [True, True, True, False, True]


@pytest.mark.parametrize("best_only", [False, True])
@pytest.mark.parametrize("nodes", [100, 600])
def test_wide_graphs_with_many_arcs_and_impossible_cells_equal_the_reference(device, best_only, nodes):
    torch.manual_seed(0)
    degrees = torch.randint(3, (nodes,)).index_fill(0, torch.tensor([5, nodes - 1]), 20)
    arcs = int(degrees.sum())
    targets = torch.repeat_interleave(degrees)
    sources = (targets + 1 + torch.arange(arcs) * 7 % (nodes - 1)) % nodes  # from before and after
    graphs = Graphs(*-torch.rand(3, nodes), row_splits(degrees), sources, -torch.rand(arcs))
    graphs.loop[::3] = -math.inf
    band = Band.full(torch.tensor([4]), torch.tensor([nodes]))
    scores = torch.randn(band.cells).masked_fill(torch.rand(band.cells) < 0.2, -math.inf)
    scores[-1] = 5  # the best path ends in the last block
    assert check_traversal(device, scores, graphs, band, best_only) == [True]


@pytest.mark.parametrize("best_only", [False, True])
def test_sequences_may_share_a_graph_without_arcs(device, best_only):
    torch.manual_seed(0)
    graphs = Graphs(*-torch.rand(3, 2), torch.zeros(3).long(), torch.zeros(0).long(), torch.zeros(0))
    band = Band.of(torch.tensor([0, 3, 5]), torch.zeros(5).long(), torch.full((5,), 2))
    assert check_traversal(device, torch.randn(10), graphs, band, best_only) == [True, True]


@pytest.mark.parametrize("operation", [ops.forward_backward, ops.viterbi])
def test_a_nan_frame_costs_only_its_own_sequence(device, operation):
    torch.manual_seed(0)
    graphs, band = random_graphs([3, 3]), Band.full(torch.tensor([5, 5]), torch.tensor([3, 3]))
    scores = torch.randn(band.cells).index_fill(0, torch.arange(6, 9), math.nan)
    found = operation(scores.to(device), on(device, graphs), on(device, band))
    assert found.log_likelihood[0] == -math.inf
    assert found.path[:5].tolist() == [-1] * 5
    assert_near(found.cells.view(10, 3).sum(dim=1), torch.tensor([0] * 5 + [1] * 5))


def test_a_long_sequence_keeps_its_probability(device):
    torch.manual_seed(0)
    frames = 20_000
    graphs, band = random_graphs([frames // 5]), diagonal_band([frames], [frames // 5], margin=4)
    scores = 5 * torch.randn(band.cells) - 2e6 / frames  # a total at which float32 has steps of 1/8
    found = ops.forward_backward(scores.to(device), on(device, graphs), on(device, band))
    assert -math.inf < found.log_likelihood.item() < -1e6
    by_frame = torch.zeros(frames).index_add(0, band.coordinates()[0], found.cells.cpu())
    assert_near(by_frame, torch.ones(frames))


def test_posteriors_survive_scores_too_large_for_float32_sums(device):
    torch.manual_seed(0)
    graphs, band = random_graphs([6]), diagonal_band([12], [6], margin=2)
    assert check_traversal(device, torch.randn(band.cells) - 1e6, graphs, band, best_only=False) == [True]


def test_the_log_likelihood_is_differentiable(device):
    torch.manual_seed(0)
    graphs, band = random_graphs([6, 9]), diagonal_band([11, 14], [6, 9], margin=2)
    band = band._replace(cells=band.cells + 5)
    scores, upstream = torch.randn(band.cells, requires_grad=True), torch.tensor([2.0, -1.0]).double()
    ours = ops.forward_backward(scores.to(device), on(device, graphs), on(device, band)).log_likelihood.cpu()
    theirs = reference.traverse(scores, graphs, band, best_only=False).log_likelihood
    assert_near(*torch.autograd.grad(ours, scores, upstream), *torch.autograd.grad(theirs, scores, upstream))


@NEEDS_TRITON
@pytest.mark.slow
def test_every_interpreted_kernel_equals_the_reference():
    torch.manual_seed(0)
    graphs, band, states = random_graphs([4, 2]), diagonal_band([5, 2], [4, 2], margin=1), torch.arange(6) % 2
    short = random_mixtures(states=2, codebooks=1, dims=3, largest=4, background=True)
    long = Mixtures.unshared(torch.randn(34, 1), torch.ones(34, 1), torch.rand(34), torch.tensor([17, 17]))
    frames, scores = torch.randn(7, 1), torch.randn(band.cells)
    with interpreted_kernels():
        check_scores_and_statistics("cpu", short, states, band, WIDTHS[:2])
        by_products = ops.score(frames, long, states, band._replace(width=100))
        assert_near(by_products, reference.score(frames, long, states, band))
        check_best_gaussians("cpu", short, states, 2)
        for best_only in (False, True):
            assert check_traversal("cpu", scores, graphs, band, best_only) == [True, True]


@NEEDS_PTX
@pytest.mark.slow
def test_deterministic_results_do_not_depend_on_the_order_of_threads():
    torch.manual_seed(0)
    mixtures, graphs, states = random_mixtures(), random_graphs([40]), torch.randint(7, (40,))
    band = Band.of(60 * torch.arange(6), torch.zeros(300).long(), torch.full((300,), 40))  # of one graph
    # Sizes far apart, so that even float64 has to round their sums.
    frames = torch.randn(300, 5) * 10 ** (-6 * torch.rand(300, 1))

    def results(order):
        with compiled_kernels(order):
            scores = ops.score(frames, mixtures, states, band)
            found, best = ops.forward_backward(scores, graphs, band), ops.viterbi(scores, graphs, band)
            stats = ops.accumulate(frames, mixtures, states, band, found.cells)
        return [stats.gaussians.values, stats.weights, scores, *found, *best]

    usual = results("forward")
    assert not usual[0].equal(results("reverse")[0])
    torch.use_deterministic_algorithms(True)
    try:
        first, *others = map(results, ORDERS)
    finally:
        torch.use_deterministic_algorithms(False)
    for other in others:
        torch.testing.assert_close(other, first, atol=0, rtol=0)
    torch.testing.assert_close(first, usual, atol=1e-9, rtol=0)


def test_frames_of_the_wrong_shape_are_refused():
    with pytest.raises(ValueError, match=r"\(4, 5\), not \(4, 6\)"):
        ops.score_states(torch.zeros(4, 6), random_mixtures(dims=5))
