import pytest
import torch

from tiedstate.features.front_end import FrontEnd
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.phone_priors import base_letters, towards_mean_duration, towards_phones
from tiedstate.training.stages.flat_start import blank_model


@pytest.mark.parametrize(
    ("phone", "base"), [("tʰ", "t"), ("t̪", "t"), ("ãː", "a"), ("t͡ʃ", "tʃ"), ("AH0", "AH"), ("ʼ", "ʼ")]
)
def test_a_phone_loses_its_marks(phone, base):
    assert base_letters(phone) == base


def test_a_rare_phone_borrows_from_its_base_letter_and_silence_from_nothing():
    model = blank_model(("SIL", "SPN", "a", "t", "tʰ"), 2, FrontEnd())
    counts = torch.tensor([3, 3, 0, 0, 1e6, 1e6, 1e6, 1e6, 5, 0]).double()
    means = torch.tensor([-9, -8, 0, 0, 10, 20, 1, 3, 7, 0]).double()
    stats = GaussianStats(counts[:, None] * torch.stack([means**0, means, means**2 + 1], dim=1))
    smoothed = towards_phones(model, stats, prior=15, min_occupancy=3)
    speech, rare = (10 + 20 + 1 + 3) / 4, (5 * 7 + 15 * 1) / 20
    expected = [-9, -8, speech, speech, 10, 20, 1, 3, rare, 3]
    assert smoothed.fit(torch.zeros(()))[0][:, 0].tolist() == pytest.approx(expected, abs=1e-3)
    assert smoothed.occupancy.tolist() == pytest.approx(counts.clamp(min=3).tolist())


def test_a_state_that_was_seldom_visited_lasts_about_as_long_as_the_others():
    stays, frames = torch.tensor([[2.0], [999], [1]]), torch.tensor([[100.0], [3950], [50]])
    loops, visits = towards_mean_duration(frames - stays, frames, prior=9)
    assert (visits / (visits - loops)).flatten().tolist() == pytest.approx(
        [50, (3950 + 9 * 4) / (999 + 9), (50 + 9 * 4) / (1 + 9)], rel=1e-4
    )
