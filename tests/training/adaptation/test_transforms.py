import numpy as np
import pytest
import scipy.linalg
import torch

from tests.training.adaptation.planted import DIMS, random_model
from tiedstate.features.projection import SpeakerTiles
from tiedstate.training.adaptation.projections import discriminants, residual_statistics
from tiedstate.training.adaptation.speakers import expected_statistics, frame_statistics
from tiedstate.training.adaptation.transforms import log_jacobian, scatter_by_group, weighted_scatter

MIXTURES = random_model().mixtures


def problem(kind, seed):
    """Statistics, and the log-likelihood that they stand for as a function of the transform."""
    generator = torch.Generator().manual_seed(seed)
    gaussians = torch.randint(MIXTURES.num_gaussians, (300,), generator=generator)
    counts = torch.rand(300, generator=generator)
    means, deviations = MIXTURES.means[gaussians].double(), MIXTURES.variances[gaussians].double().sqrt()
    mixing = torch.randn(DIMS, DIMS, generator=generator)
    frames = means.float() + torch.randn(300, DIMS, generator=generator) @ mixing

    def log_likelihood(transform):
        mapped = frames.double() @ transform[:, :DIMS].T
        centres = means @ transform.T if kind == "mllt" else means - transform[:, -1]
        densities = torch.distributions.Normal(centres, deviations).log_prob(mapped).sum(dim=1)
        return (counts * (densities + transform[:, :DIMS].det().abs().log())).sum()

    if kind == "mllt":
        return residual_statistics(frames, MIXTURES, gaussians, counts), log_likelihood
    return frame_statistics(frames, MIXTURES, gaussians[:, None], counts[:, None]), log_likelihood


def identity_for(stats):
    return torch.eye(*stats.linear.shape, dtype=torch.float64)


@pytest.mark.parametrize("width", [1, 4, 7])
def test_weighted_scatter_matches_einsum(width):
    generator = torch.Generator().manual_seed(0)
    weights, vectors = torch.rand(700, 3, generator=generator), torch.randn(700, width, generator=generator)
    expected = torch.einsum("td,ti,tj->dij", weights.double(), vectors.double(), vectors.double())
    torch.testing.assert_close(weighted_scatter(weights, vectors), expected, atol=1e-3, rtol=1e-5)


@pytest.mark.parametrize("kind", ["fmllr", "mllt"])
@pytest.mark.parametrize("seed", range(3))
def test_no_update_lowers_the_likelihood_and_the_objective_tracks_it(kind, seed):
    stats, log_likelihood = problem(kind, seed)
    transform = identity_for(stats)
    for _ in range(5):
        better = stats.improved(transform, sweeps=1)
        gain = float(log_likelihood(better) - log_likelihood(transform))
        assert gain > -1e-4
        assert float(stats.objective(better) - stats.objective(transform)) == pytest.approx(gain, abs=0.02)
        transform = better


@pytest.mark.parametrize("kind", ["fmllr", "mllt"])
def test_updates_end_where_the_likelihood_has_no_gradient(kind):
    stats, log_likelihood = problem(kind, 0)
    transform = stats.improved(identity_for(stats), sweeps=500).requires_grad_()
    (gradient,) = torch.autograd.grad(log_likelihood(transform), transform)
    assert gradient.abs().max() < 0.02


def test_the_diagonal_transform_is_the_best_that_only_scales_and_shifts():
    stats, log_likelihood = problem("fmllr", 0)
    transform = stats.diagonal().improved(identity_for(stats), sweeps=1).requires_grad_()
    (gradient,) = torch.autograd.grad(log_likelihood(transform), transform)
    assert torch.equal(transform[:, :DIMS], transform[:, :DIMS].diagonal().diag())
    torch.testing.assert_close(stats.best_diagonal(), transform.detach())
    assert max(gradient.diagonal().abs().max(), gradient[:, -1].abs().max()) < 0.02


def test_the_prior_alone_gives_the_identity():
    prior = expected_statistics(MIXTURES, torch.arange(1.0, MIXTURES.num_gaussians + 1))
    found = prior.improved(1.5 * identity_for(prior), sweeps=5)
    torch.testing.assert_close(found, identity_for(prior), atol=1e-4, rtol=0)
    assert float(log_jacobian(found)) == pytest.approx(0, abs=1e-3)


def test_lda_matches_the_generalised_eigenvectors():
    generator = torch.Generator().manual_seed(0)
    classes = torch.randint(9, (2000,), generator=generator)
    centres, noise, mixing = (torch.randn(rows, 5, generator=generator).double() for rows in (10, 2000, 5))
    frames = (centres[classes] + noise) @ (torch.eye(5) + 0.3 * mixing)
    counts = torch.bincount(classes, minlength=10).double()  # the last class is empty
    sums = torch.zeros_like(centres).index_add_(0, classes, frames)
    means = (sums / counts[:, None])[classes]
    _, vectors = scipy.linalg.eigh(means.T.cov(correction=0), (frames - means).T.cov(correction=0))
    expected = torch.from_numpy(vectors).T.flip(0)
    found = discriminants(counts, sums, frames.T @ frames)
    torch.testing.assert_close(found.abs(), expected.abs(), atol=0.02, rtol=0.02)


def test_tiles_of_many_speakers_give_each_its_own_scatter_and_transform():
    generator = torch.Generator().manual_seed(0)
    offsets = np.array([0, 3, 700, 900, 901])
    speakers = np.array([1, 0, 0, 1])
    frames, weights = torch.randn(2, 901, 4, generator=generator)
    tiles = SpeakerTiles.of(offsets, speakers, frames.device)
    owners = torch.tensor(speakers.repeat(np.diff(offsets)))
    found = scatter_by_group(
        weights[tiles.rows], frames[tiles.rows] * tiles.is_real[..., None], tiles.speakers, 2
    )
    expected = torch.einsum("ts,td,ti,tj->sdij", torch.eye(2)[owners], weights, frames, frames)
    torch.testing.assert_close(found.float(), expected, atol=1e-3, rtol=1e-4)
    transforms = torch.randn(2, 4, 5, generator=generator)
    moved = torch.einsum("tij,tj->ti", transforms[owners, :, :4], frames) + transforms[owners, :, 4]
    torch.testing.assert_close(tiles.transformed(frames, transforms), moved)
