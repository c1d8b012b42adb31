import numpy as np
import pytest

from tiedstate.align.boundaries import Boundaries
from tiedstate.align.change_points import at_change_points


def moved(starts, ends, cepstra):
    numbers = np.arange(len(starts))
    found = Boundaries(numbers, numbers, np.array(starts, float), np.array(ends, float))
    return np.array(at_change_points(found, cepstra.astype(np.float32), 0.01)[2:])


def steps(lengths, seed):
    """Frames whose mean jumps after each of `lengths`."""
    chance = np.random.default_rng(seed)
    return chance.normal(0, 5, (len(lengths), 13)).repeat(lengths, 0) + chance.normal(size=(sum(lengths), 13))


@pytest.mark.parametrize("seed", range(4))
def test_a_word_that_is_too_wide_shrinks_to_where_the_frames_change(seed):
    found = moved([17.5, 30.9], [30.9, 42.5], steps([20, 10, 10, 20], seed))
    np.testing.assert_allclose(found, [[20, 30], [30, 40]], atol=0.5)


def test_the_scale_and_offset_of_a_column_do_not_matter():
    cepstra, times = steps([20, 10, 10, 20], 0), ([17.5, 30.9], [30.9, 42.5])
    rescaled = (cepstra + 7) * np.geomspace(0.01, 100, 13)
    np.testing.assert_allclose(moved(*times, rescaled), moved(*times, cepstra), atol=1e-3)


def test_frames_that_never_change_leave_a_boundary_between_phones_where_it_is():
    np.testing.assert_allclose(moved([0, 20], [20, 40], np.ones((40, 13))), [[0, 20], [20, 40]], atol=1e-6)


@pytest.mark.parametrize("seed", range(10))
def test_phones_keep_their_order_their_neighbours_and_some_length(seed):
    chance = np.random.default_rng(seed)
    edges = np.append(0, chance.uniform(0.3, 6, 30).cumsum())
    edges *= 90 / edges[-1]
    spoken = chance.random(30) < 0.7
    starts, ends = edges[:-1][spoken], edges[1:][spoken]
    new_starts, new_ends = moved(starts, ends, chance.normal(size=(90, 3)))
    assert (new_ends - new_starts >= 0.199 * (ends - starts)).all()
    assert np.array_equal(np.sign(new_starts[1:] - new_ends[:-1]), np.sign(starts[1:] - ends[:-1]))
    assert 0 <= new_starts[0] < new_ends[-1] <= 90
