from pathlib import Path

import pytest
import torch
from torchaudio.functional import compute_deltas

from tiedstate.base.errors import InputError
from tiedstate.corpus.utterance import Utterance
from tiedstate.features.projection import delta_projection, project, splice
from tiedstate.features.store import Features


def random(*shape):
    return torch.randn(shape, generator=torch.Generator().manual_seed(0))


def features(lengths, speakers):
    utterances = tuple(
        Utterance(str(place), Path("a.wav"), speaker) for place, speaker in enumerate(speakers)
    )
    offsets = torch.tensor([0, *lengths]).cumsum(0)
    return Features(utterances, random(sum(lengths), 3), offsets, (1.0,) * len(lengths), (), "key")


def test_splicing_repeats_the_edge_frames():
    frames = torch.tensor([[1.0, 2], [3, 4]])
    assert splice(frames, 1).tolist() == [[1, 2, 1, 2, 3, 4], [1, 2, 3, 4, 3, 4]]


def test_the_delta_projection_gives_torchaudios_deltas():
    frames = random(30, 13)
    first = compute_deltas(frames.T)
    expected = torch.cat([frames.T, first, compute_deltas(first)]).T
    projected = splice(frames, 4) @ delta_projection(13).T
    torch.testing.assert_close(projected[:, :26], expected[:, :26])
    torch.testing.assert_close(projected[2:-2], expected[2:-2])  # at the edges torchaudio repeats deltas


def test_projecting_equals_splicing_each_utterance_and_applying_its_speakers_transform():
    cepstra, projection, transforms = features([1, 9000, 5], "bab"), random(4, 15), random(2, 4, 5)
    plain, adapted = project(cepstra, projection), project(cepstra, projection, transforms.double())
    for index, speaker in enumerate([1, 0, 1]):
        expected = splice(cepstra.of(index), 2) @ projection.T
        torch.testing.assert_close(plain.of(index), expected)
        expected = expected @ transforms[speaker, :, :4].T + transforms[speaker, :, 4]
        torch.testing.assert_close(adapted.of(index), expected, atol=1e-4, rtol=0)
    assert len({cepstra.key, plain.key, adapted.key}) == 3


def test_no_utterances_project_to_no_frames():
    assert project(features([], ""), delta_projection(3)).frames.shape == (0, 9)


def test_a_projection_of_the_wrong_width_is_refused():
    with pytest.raises(InputError, match="does not fit"):
        project(features([5], "a"), random(4, 6))
