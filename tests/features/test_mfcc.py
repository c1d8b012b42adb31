import numpy as np
import pytest
import torch
from torchaudio.compliance import kaldi

from tests.corpus.recordings import voice
from tiedstate.base.errors import InputError
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import Mfcc
from tiedstate.features.resample import resample


def in_chunks(samples, seed=0):
    return np.split(samples, np.sort(np.random.default_rng(seed).integers(0, len(samples), 6)))


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({}, {}),
        ({"sample_rate": 8000, "energy": True}, {"sample_frequency": 8000, "use_energy": True}),
        (
            {"window": "hamming", "mel_bins": 40, "cepstra": 20, "lifter": 0, "high_frequency": 7000},
            {
                "window_type": "hamming",
                "num_mel_bins": 40,
                "num_ceps": 20,
                "cepstral_lifter": 0,
                "high_freq": 7000,
            },
        ),
    ],
)
def test_cepstra_equal_kaldis_in_float64(ours, theirs):
    front_end = FrontEnd(**{"sample_rate": 16000, "dither": 0} | ours)
    samples = np.random.default_rng(0).normal(0.02, 0.1, 6 * front_end.sample_rate).astype(np.float32)
    expected = kaldi.mfcc(torch.from_numpy(samples).double()[None] * 32768, snip_edges=False, **theirs)
    torch.testing.assert_close(Mfcc(front_end)([samples])[0].double(), expected, atol=5e-3, rtol=0)


@pytest.mark.parametrize("length", [400, 799, 81_919, 81_920, 82_100, 170_000])
def test_blocks_change_nothing_and_every_whole_hop_has_a_frame(length):
    mfcc, samples = Mfcc(FrontEnd(16000)), np.resize(voice(), length)
    whole, _ = mfcc([samples])
    assert len(whole) == length // 160
    assert torch.equal(mfcc([samples[:7], *in_chunks(samples[7:])])[0], whole)


@pytest.mark.parametrize("rate", [8000, 11025, 16000])
def test_a_click_is_loudest_in_the_frame_whose_boundaries_hold_it(rate):
    front_end = FrontEnd(rate)
    for fraction in (0.1, 0.9):
        samples = np.zeros(8 * rate, np.float32)
        samples[round((front_end.boundary_seconds(700) + fraction * front_end.frame_seconds) * rate)] = 0.5
        cepstra, audible = Mfcc(front_end)([samples])
        assert [cepstra[:, 0].argmax()] == audible.nonzero()[:, 0].tolist() == [700]


@pytest.mark.parametrize("source", [8000, 11025, 22050, 22254, 44100, 48000])
def test_resampling_in_blocks_gives_the_same_signal_with_no_delay(source):
    converted = np.concatenate(list(resample(in_chunks(voice(1, source)), source, 16000)))
    assert (len(converted), converted.dtype) == (16000, np.float32)
    np.testing.assert_allclose(converted[100:-100], voice(1)[100:-100], atol=1e-3)


def test_resampling_removes_what_the_new_rate_cannot_hold():
    tone = np.sin(2 * np.pi * 9000 * np.arange(48000) / 48000).astype(np.float32)
    assert np.abs(np.concatenate(list(resample([tone], 48000, 16000)))[100:-100]).max() < 1e-3


@pytest.mark.parametrize(
    "setting",
    [
        {"cepstra": 30},
        {"normalise": "none"},
        {"hop_seconds": 10},
        {"high_frequency": 9000},
        {"mel_bins": 200},
    ],
)
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(InputError, match=next(iter(setting))):
        Mfcc(FrontEnd(16000, **setting))
