import dataclasses

import pytest
import torch

from tests.training.adaptation.planted import DIMS, random_model
from tiedstate import ops
from tiedstate.ops.ragged import row_ids
from tiedstate.training.adaptation.priors import Prior

STATE = 7  # which owns Gaussians 14 and 15


def stats_near_one_gaussian(mixtures):
    frames = (
        mixtures.means[14] + 0.5 + 0.1 * torch.randn(30, DIMS, generator=torch.Generator().manual_seed(0))
    )
    band = ops.Band.along(torch.zeros(30, dtype=torch.int64))
    return frames, ops.accumulate(frames, mixtures, torch.tensor([STATE]), band, torch.ones(30))


@pytest.mark.parametrize("shared", [False, True])
def test_map_counts_the_old_model_as_frames(shared):
    old = random_model(shared).mixtures
    frames, stats = stats_near_one_gaussian(old)
    new = Prior(means=10, variances=20, weights=30).updated(old, stats)
    means, variances, weights = old.means.clone(), old.variances.clone(), old.row_weights.clone()
    means[14] = torch.cat([frames, old.means[14].expand(10, -1)]).mean(dim=0)
    variances[14] = torch.cat([(frames - means[14]) ** 2, old.variances[14].expand(20, -1)]).mean(dim=0)
    weights[14:16] = torch.tensor([30 + 18, 12]) / 60
    expected = dataclasses.replace(old, means=means, variances=variances, row_weights=weights)
    torch.testing.assert_close(vars(dataclasses.replace(new)), vars(expected), atol=2e-3, rtol=0)


def test_no_weight_falls_below_its_background_and_rows_keep_their_sums():
    old = random_model(shared=True).mixtures
    new = Prior(weights=0.01).updated(
        dataclasses.replace(old, background=10 * old.background), stats_near_one_gaussian(old)[1]
    )
    states = row_ids(new.row_offsets)
    assert new.row_weights[15] == new.background[STATE]
    assert (new.row_weights >= new.background[states]).all()
    torch.testing.assert_close(
        torch.bincount(states, new.row_weights), torch.bincount(states, old.row_weights)
    )


def test_a_prior_of_none_keeps_that_part():
    old = random_model().mixtures
    new = Prior(variances=None, weights=None).updated(old, stats_near_one_gaussian(old)[1])
    assert torch.equal(new.variances, old.variances)
    assert torch.equal(new.row_weights, old.row_weights)
    assert not torch.equal(new.means, old.means)
