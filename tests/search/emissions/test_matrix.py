"""A matrix of a model's exact scores stands in for its mixtures."""

import dataclasses
import math

import numpy as np
import pytest
import torch

from tests.search.problems import DIMS, WIDE_OPEN, gaussian_logs, mix, random_problem, timed_words
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.base.errors import InputError
from tiedstate.model.emissions import ExactMixtures, ScoreMatrix, Work
from tiedstate.ops import Band
from tiedstate.search.emissions.lookahead import PhoneGaussians
from tiedstate.search.rescoring import Rescorer

PROBLEM = random_problem(0)
MODEL = PROBLEM.model
FRAMES = torch.randn(120, DIMS, generator=torch.Generator().manual_seed(0))
SCORES = torch.from_numpy(mix(MODEL.mixtures, gaussian_logs(MODEL.mixtures, FRAMES)))
MATRIX = ScoreMatrix(MODEL.mixtures.num_states)
PRUNED = dataclasses.replace(WIDE_OPEN, beam=14.0, word_beam=8.0, lattice_beam=4.0, acoustic_lookahead=0.0)


@pytest.fixture(scope="module")
def decoder():
    return PROBLEM.decoder(PRUNED)


@pytest.fixture(scope="module")
def by_mixtures(decoder):
    return decoder.decode(FRAMES, lattice=True)


def assert_alike(found, expected):
    assert timed_words(found) == timed_words(expected)
    assert found.score == pytest.approx(expected.score, abs=1e-3)
    assert found.work == dataclasses.replace(expected.work, gaussians=0, components=0, multiply_adds=0)
    assert len(found.lattice.arcs) > 2 * len(found.words)
    assert np.array_equal(found.lattice.frames, expected.lattice.frames)
    for field in found.lattice.arcs.dtype.names:
        assert found.lattice.arcs[field] == pytest.approx(expected.lattice.arcs[field], abs=1e-3)


def test_decoding_gives_the_same_words_scores_and_lattice(decoder, by_mixtures):
    assert_alike(decoder.with_emissions(MATRIX).decode(SCORES, lattice=True), by_mixtures)


def test_rescoring_gives_the_same_words_scores_and_lattice(by_mixtures):
    rescorer, backwards = Rescorer(MODEL), (FRAMES.flip(0), SCORES.flip(0))
    assert_alike(
        rescorer.with_emissions(MATRIX).rescore(by_mixtures.lattice, backwards[1]),
        rescorer.rescore(by_mixtures.lattice, backwards[0]),
    )


def test_a_band_gets_the_same_scores_and_its_spare_cells_do_no_harm():
    node_states = torch.tensor([7, 0, 19, 7, 3])
    band = Band.of(torch.tensor([0, 4]), torch.tensor([0, 0, 1, 3]), torch.tensor([1, 3, 4, 2]))
    expected = ExactMixtures(MODEL.mixtures).score_band(FRAMES[:4], node_states, band)
    found = MATRIX.score_band(SCORES[:4], node_states, band._replace(cells=band.cells + 3))
    assert len(found) == band.cells + 3
    torch.testing.assert_close(found[: band.cells], expected)


def test_scores_may_lie_on_a_gpu_in_any_layout_and_need_a_gradient(decoder):
    decoder = decoder.with_emissions(MATRIX)
    expected = decoder.decode(SCORES)
    with pretend_gpu():
        assert decoder.decode(SCORES.T.contiguous().requires_grad_().to(GPU).T) == expected


def test_a_matrix_prunes_with_a_lookahead_only_if_it_is_given_one(decoder):
    class Given:
        def score_phones(self, _):
            return PhoneGaussians(MODEL, MODEL.mixtures).score_phones(FRAMES)

        def work(self, _):
            return Work()

    looking = decoder.with_settings(dataclasses.replace(PRUNED, acoustic_lookahead=0.7))
    without = looking.with_emissions(MATRIX).decode(SCORES)
    given = looking.with_emissions(dataclasses.replace(MATRIX, lookahead=Given())).decode(SCORES)
    assert without == decoder.with_emissions(MATRIX).decode(SCORES)
    assert given.work.hmms == looking.decode(FRAMES).work.hmms != without.work.hmms


def test_no_path_takes_a_state_that_scores_minus_infinity(decoder, by_mixtures):
    scores = SCORES.clone()
    scores[:, MODEL.tying.table[MODEL.phones.index("a")].unique()] = -math.inf
    found = decoder.with_settings(WIDE_OPEN).with_emissions(MATRIX).decode(scores, lattice=True)
    assert "A" in by_mixtures.text.split()
    assert set(found.lattice.words) <= {"AB", "B", "SEABEE"}
    assert found.complete
    assert math.isfinite(found.score)


@pytest.mark.parametrize(
    ("frame", "value", "message"),
    [
        (5, math.nan, "NaN"),
        (5, math.inf, "enormous"),
        (5, -math.inf, "frame 5,"),
        (119, -math.inf, "frame 119,"),
    ],
)
def test_a_frame_of_impossible_scores_is_refused(decoder, frame, value, message):
    with pytest.raises(InputError, match=message):
        decoder.with_emissions(MATRIX).decode(SCORES.index_fill(0, torch.tensor(frame), value))


def test_scores_of_other_states_are_refused(decoder, by_mixtures):
    with pytest.raises(InputError, match="a column for each tied state"):
        decoder.with_emissions(MATRIX).decode(SCORES[:, 1:])
    with pytest.raises(InputError, match="20 tied states"):
        decoder.with_emissions(ScoreMatrix(21))
    with pytest.raises(InputError, match="20 tied states"):
        Rescorer(MODEL).with_emissions(ScoreMatrix(19)).rescore(by_mixtures.lattice, SCORES[:, 1:])
