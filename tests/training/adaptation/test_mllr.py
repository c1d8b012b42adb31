import torch

from tests.training.adaptation.planted import DIMS, random_model
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.adaptation.mllr import Mllr, MllrOptions

MODEL = random_model()
MEANS = MODEL.mixtures.means
SILENCE_AND_GARBAGE = 12  # Gaussians


def statistics(means, frames):
    """`frames` (gaussians,) at each of `means`."""
    return GaussianStats(
        frames[:, None].double() * torch.cat([torch.ones(len(means), 1), means, means**2], 1)
    )


def test_each_class_learns_its_own_map_and_moves_the_gaussians_that_it_never_saw():
    maps = torch.eye(DIMS) + 0.2 * torch.randn(2, DIMS, DIMS, generator=torch.Generator().manual_seed(1))
    moved = torch.cat([MEANS[:SILENCE_AND_GARBAGE] @ maps[0] + 1, MEANS[SILENCE_AND_GARBAGE:] @ maps[1] - 2])
    frames = 1e5 * (torch.arange(len(MEANS)) % 4 > 0)
    found = Mllr(MODEL, MllrOptions(classes=1)).adapted(statistics(moved, frames))
    torch.testing.assert_close(found.means, moved, atol=0.02, rtol=0)


def test_the_means_move_further_with_more_speech_and_not_at_all_with_none():
    mllr = Mllr(MODEL, MllrOptions())
    moves = [
        (mllr.adapted(statistics(MEANS + 1, torch.full((len(MEANS),), frames))).means - MEANS).mean()
        for frames in (0.0, 0.1, 5.0, 1000.0)
    ]
    assert 0 == moves[0] < moves[1] < 0.1 < moves[2] < 0.9 < moves[3] < 1.01
