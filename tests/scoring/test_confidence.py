import numpy as np
import pytest

from tiedstate.scoring.confidence import normalised_cross_entropy

RIGHT = np.array([True, True, False, False])


@pytest.mark.parametrize(
    ("confidences", "expected"),
    [([1, 1, 0, 0], 1), ([0.5] * 4, 0), ([1, 0.5, 0.5, 0], 0.5), ([0.25, 0.25, 0.75, 0.75], -1)],
)
def test_nce_is_the_share_of_the_entropy_that_confidences_remove(confidences, expected):
    assert normalised_cross_entropy(np.array(confidences), RIGHT) == pytest.approx(expected)


@pytest.mark.parametrize("right", [[], [True], [False]])
def test_there_is_no_nce_without_both_right_and_wrong_words(right):
    assert normalised_cross_entropy(np.full(len(right), 0.5), np.array(right, bool)) is None
