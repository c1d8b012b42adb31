import numpy as np
import pytest
import torch

from tests.training.adaptation.planted import Speaker, planted, random_distortion, random_model
from tiedstate import ops
from tiedstate.align.aligner import Aligner
from tiedstate.align.batches import plan_batches
from tiedstate.features.projection import Projection, project
from tiedstate.features.store import Features
from tiedstate.model.emissions import ScoreMatrix


def test_a_matrix_of_a_models_scores_aligns_as_its_mixtures_do():
    model = random_model()
    trainer, truth = planted(model, Speaker(utterances=4))
    by_mixtures, cepstra = trainer.aligner(truth), trainer.speech.cepstra
    scores = ops.score_states(cepstra.frames, model.mixtures)
    matrix = Features(cepstra.utterances, scores, cepstra.offsets, cepstra.durations, (), "scores")
    emissions = ScoreMatrix(model.mixtures.num_states)
    by_matrix = Aligner(matrix, by_mixtures.transcripts, np.arange(4), trainer.device, emissions=emissions)
    for aligner in (by_mixtures, by_matrix):
        aligner.realign(model, band_width=16)
    assert by_matrix.paths.equal(by_mixtures.paths)
    assert (by_matrix.paths == truth.paths).float().mean() > 0.95


def test_a_batch_is_projected_as_its_utterances_are_one_by_one():
    cepstra = planted(random_model(), Speaker(utterances=2), Speaker(utterances=3))[0].speech.cepstra
    matrix = torch.randn(4, 20, generator=torch.Generator().manual_seed(0))
    transforms = torch.stack([random_distortion(1), random_distortion(2)])
    found = Projection(matrix, transforms)(
        cepstra.frames, cepstra.offsets.numpy(), cepstra.speaker_indices.numpy()
    )
    torch.testing.assert_close(found, project(cepstra, matrix, transforms).frames, atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_batches_take_every_item_once_and_none_is_much_over_its_load(seed):
    loads = np.random.default_rng(seed).exponential(0.2, 50)
    batches = plan_batches(loads)
    assert np.concatenate(batches).tolist() == list(range(50))
    assert all(loads[batch[1:-1]].sum() <= 1 for batch in batches)
