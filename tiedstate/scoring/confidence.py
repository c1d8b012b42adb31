"""How much word confidences tell about which words are right."""

import numpy as np

from tiedstate.base.jit import Array

_MIN_PROBABILITY = 1e-7  # so that one wrong word with a confidence of one has a finite cost


def normalised_cross_entropy(confidences: Array, right: Array) -> float | None:
    """NIST's NCE: 1 is perfect, 0 is no better than the rate of right words, and below 0 misleads.

    Both arrays are (words,). If all words are right, or all wrong, there is no NCE.
    """
    if right.all() or not right.any():
        return None

    def cross_entropy(probabilities: Array) -> float:
        return float(-np.log(np.where(right, probabilities, 1 - probabilities).clip(_MIN_PROBABILITY)).sum())

    return 1 - cross_entropy(confidences) / cross_entropy(right.mean(keepdims=True))
