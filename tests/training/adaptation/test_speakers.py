import numpy as np
import pytest
import torch

from tests.training.adaptation.planted import DIMS, Speaker, planted, random_distortion, random_model
from tiedstate.base.threads import use_threads
from tiedstate.training.adaptation.speakers import FmllrOptions, speaker_transforms
from tiedstate.training.adaptation.transforms import homogeneous

IDENTITY = torch.eye(DIMS, DIMS + 1)
WEAK_PRIORS = FmllrOptions(diagonal_prior=1, full_prior=1, rounds=4)


def transforms_of(model, *speakers, options=None):
    trainer, checkpoint = planted(model, *speakers)
    return speaker_transforms(trainer.aligner(checkpoint), model, options)


@pytest.mark.parametrize("shared", [False, True])
def test_fmllr_undoes_each_speakers_planted_distortion(shared):
    distortions = torch.stack([random_distortion(seed, 0.12) for seed in (1, 2)])
    found = transforms_of(random_model(shared), *map(Speaker, distortions), options=WEAK_PRIORS)
    torch.testing.assert_close(
        found @ homogeneous(distortions), IDENTITY.expand(2, -1, -1), atol=0.06, rtol=0
    )


def test_with_little_speech_the_transform_is_nearly_diagonal():
    distortion = random_distortion(1, 0.1)
    distortion[:, :DIMS] *= 1.3
    options = FmllrOptions(diagonal_prior=10, full_prior=1000)
    speakers = Speaker(distortion, utterances=1), Speaker(distortion)
    little, much = transforms_of(random_model(), *speakers, options=options)[:, :, :DIMS]
    assert (little - little.diagonal().diag()).norm() < 0.4 * (much - much.diagonal().diag()).norm()
    torch.testing.assert_close(little.diagonal(), much.diagonal(), atol=0.12, rtol=0)


def test_a_speaker_with_no_aligned_speech_gets_the_identity():
    model = random_model()
    trainer, checkpoint = planted(model, Speaker(random_distortion(1), 2), Speaker(random_distortion(2), 2))
    aligner = trainer.aligner(checkpoint)
    aligner.forget(np.array([2, 3]))
    heard, unheard = speaker_transforms(aligner, model)
    assert (heard - IDENTITY).abs().max() > 0.05
    torch.testing.assert_close(unheard, IDENTITY, atol=1e-4, rtol=0)


def test_silence_and_frames_of_no_weight_do_not_count():
    model = random_model()
    trainer, checkpoint = planted(model, Speaker(random_distortion(1), 5))
    aligner, options = trainer.aligner(checkpoint), FmllrOptions(silence_weight=0)
    weights = (torch.arange(len(aligner.paths)) % 5 > 0).float()
    clean = speaker_transforms(aligner, model, options, frame_weights=weights)
    trainer.speech.cepstra.frames[(aligner.paths < 3) | (weights == 0)] += 9
    torch.testing.assert_close(speaker_transforms(aligner, model, options, frame_weights=weights), clean)
    assert not torch.allclose(speaker_transforms(aligner, model, options), clean, atol=0.01)


def test_many_speakers_get_their_own_transforms_whatever_the_threads():
    shifts = torch.linspace(-1.5, 1.5, 40)
    speakers = [Speaker(torch.cat([torch.eye(DIMS), shift.expand(DIMS, 1)], dim=1), 2) for shift in shifts]
    found = []
    for threads in (1, 3):
        with use_threads(threads):
            found.append(transforms_of(random_model(), *speakers))
    assert torch.equal(*found)
    by_name = sorted(range(40), key=str)
    torch.testing.assert_close(found[0][:, :, -1].mean(dim=1), -shifts[by_name], atol=0.3, rtol=0)
