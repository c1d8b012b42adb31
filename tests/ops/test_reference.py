import itertools
import math

import pytest
import torch
from torch.distributions import Categorical, Independent, MixtureSameFamily, Normal

from tests.ops.cases import diagonal_band, random_graphs
from tiedstate.ops import Band, Mixtures, reference
from tiedstate.ops.ragged import row_ids


def enumerate_paths(scores, graphs, band):
    """Every path of one sequence as its cells, with its log weight."""
    frames, nodes = (axis.tolist() for axis in band.coordinates())
    arcs = {(node, node): float(weight) for node, weight in enumerate(graphs.loop)}
    pairs = zip(graphs.arc_sources.tolist(), row_ids(graphs.arc_offsets).tolist(), strict=True)
    arcs.update(zip(pairs, graphs.arc_weights.tolist(), strict=True))
    by_frame = [[cell for cell, at in enumerate(frames) if at == frame] for frame in range(len(band.first))]
    for cells in itertools.product(*by_frame):
        path = [nodes[cell] for cell in cells]
        weight = (
            float(graphs.start[path[0]]) + float(graphs.final[path[-1]]) + float(scores[list(cells)].sum())
        )
        yield list(cells), path, weight + sum(arcs.get(step, -math.inf) for step in itertools.pairwise(path))


@pytest.mark.parametrize("seed", range(4))
def test_posteriors_match_path_enumeration(seed):
    torch.manual_seed(seed)
    graphs, band = random_graphs([5]), diagonal_band([5], [5], margin=1)
    scores = 2 * torch.randn(band.cells, dtype=torch.float64)
    paths = list(enumerate_paths(scores, graphs, band))
    total = math.log(sum(math.exp(weight) for *_, weight in paths))
    posteriors, loops = torch.zeros_like(scores), torch.zeros(5, dtype=torch.float64)
    for cells, path, weight in paths:
        posteriors[cells] += math.exp(weight - total)
        for before, after in itertools.pairwise(path):
            loops[after] += (before == after) * math.exp(weight - total)

    found = reference.traverse(scores, graphs, band, best_only=False)
    assert found.log_likelihood.item() == pytest.approx(total)
    torch.testing.assert_close(found.cells, posteriors)
    torch.testing.assert_close(found.loops, loops)

    _, best_path, best_weight = max(paths, key=lambda path: path[2])
    best = reference.traverse(scores, graphs, band, best_only=True)
    assert best.path.tolist() == best_path
    assert best.log_likelihood.item() == pytest.approx(best_weight)


def test_posteriors_are_the_gradient_of_the_log_likelihood():
    torch.manual_seed(0)
    graphs, band = random_graphs([6, 9]), diagonal_band([11, 14], [6, 9], margin=2)
    scores = torch.randn(band.cells, dtype=torch.float64, requires_grad=True)
    found = reference.traverse(scores, graphs, band, best_only=False)
    (gradient,) = torch.autograd.grad(found.log_likelihood.sum(), scores)
    torch.testing.assert_close(found.cells, gradient)


def test_scores_match_torch_distributions():
    torch.manual_seed(0)
    means, variances, weights = torch.randn(4, 3), torch.rand(4, 3) + 0.2, torch.rand(4).softmax(0)
    frames = torch.randn(6, 3)
    mixture = MixtureSameFamily(Categorical(weights), Independent(Normal(means, variances.sqrt()), 1))
    ours = Mixtures.unshared(means, variances, weights, torch.tensor([4]))
    zeros = torch.zeros(6, dtype=torch.int64)
    scores = reference.score(frames, ours, zeros, Band.along(zeros))
    torch.testing.assert_close(scores.float(), mixture.log_prob(frames))
