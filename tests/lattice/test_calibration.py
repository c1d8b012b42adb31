import math

import numpy as np
import pytest

from tiedstate.base.errors import InputError
from tiedstate.lattice import Calibration, DecodedWord, Hypothesis


def test_planted_coefficients_are_found():
    random = np.random.default_rng(0)
    posteriors, frames = random.uniform(0.01, 0.99, 40_000), random.integers(3, 80, 40_000)
    odds = math.exp(-1) * (posteriors / (1 - posteriors)) ** 0.5 * frames**0.4
    fitted = Calibration.fit(posteriors, frames, random.random(len(odds)) < odds / (1 + odds))
    assert (fitted.intercept, fitted.log_odds, fitted.log_frames) == pytest.approx((-1, 0.5, 0.4), abs=0.08)


def test_no_word_is_certain_even_if_the_posteriors_sort_every_word():
    posteriors, frames = np.repeat([0.0, 1.0], 10), np.full(20, 30)
    confidences = Calibration.fit(posteriors, frames, posteriors > 0)(posteriors, frames)
    assert 0.001 < confidences[0] < 0.1 < 0.9 < confidences[-1] < 0.999


def test_only_words_that_have_posteriors_are_calibrated():
    calibration = Calibration(0.0, 0.5, 0.0)
    [word] = Hypothesis((DecodedWord("A", 0, 9, 0.9),), 0.0).calibrated(calibration).words
    assert word.confidence == pytest.approx(0.75)
    for bare in (Hypothesis((DecodedWord("A", 0, 9),), 0.0), Hypothesis((), 0.0)):
        assert bare.calibrated(calibration) == bare


def test_coefficients_must_be_finite():
    with pytest.raises(InputError, match="finite"):
        Calibration(math.nan, 1.0, 0.0)
