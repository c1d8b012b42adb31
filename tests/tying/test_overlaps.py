import numpy as np
import pytest
import torch
from scipy.stats import norm

from tests.tying.made_up import GAUSSIANS, random_stats
from tests.tying.naive import dense_overlaps
from tiedstate.tying import chunks
from tiedstate.tying.overlaps import upper_overlaps


def test_the_overlap_matches_numerical_integration():
    means, variances = np.array([[0.3, -1.0], [1.1, 0.2]]), np.array([[0.5, 2.0], [1.4, 0.7]])
    axis = np.linspace(-12, 12, 601)
    first, second = (
        np.outer(*(norm.pdf(axis, mean, deviation) for mean, deviation in zip(*gaussian, strict=True)))
        for gaussian in zip(means, np.sqrt(variances), strict=True)
    )
    integral = (first * second).sum() / np.sqrt((first**2).sum() * (second**2).sum())
    found = upper_overlaps(torch.tensor(means), torch.tensor(variances), min_overlap=1e-9)
    assert found.values.tolist() == pytest.approx([integral], rel=1e-9)


@pytest.mark.parametrize("min_overlap", [1e-6, 0.02, 0.5, 1.0])
def test_exactly_the_overlaps_above_the_threshold_are_kept(min_overlap, monkeypatch):
    monkeypatch.setattr(chunks, "_CPU_CHUNK_BYTES", 300 * GAUSSIANS)
    codebook = random_stats(0).codebook
    rows, columns, values = upper_overlaps(codebook.means, codebook.variances, min_overlap).entries(
        torch.arange(GAUSSIANS)
    )
    found = np.zeros((GAUSSIANS, GAUSSIANS))
    found[rows, columns] = values
    expected = np.triu(dense_overlaps(codebook), k=1)
    np.testing.assert_allclose(found, expected * (expected >= min_overlap), rtol=1e-9)
