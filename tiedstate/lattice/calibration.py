"""From a word's lattice posterior to the probability that the word is right.

    P(right) = σ(intercept + log_odds · logit(posterior) + log_frames · log(frames))

A posterior alone is too sure, since a lattice lacks the pruned paths and the unknown words.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array

_MIN_DOUBT = 1e-3  # nearer to 0 or 1, a posterior tells only of the lattice beam
_PRIOR_PRECISION = np.array([0.01, 1.0, 1.0])  # keeps the fit finite even if a threshold sorts every word


@dataclass(frozen=True)
class Calibration:
    """The coefficients of a logistic regression on the log odds of a word's posterior, and its log length."""

    intercept: float
    log_odds: float
    log_frames: float

    def __post_init__(self) -> None:
        if not all(map(math.isfinite, (self.intercept, self.log_odds, self.log_frames))):
            raise InputError(f"the coefficients of {self} must be finite numbers.")

    @classmethod
    def fit(cls, posteriors: Array, frames: Array, right: Array) -> Self:
        """From decoded words, their lengths and whether each was right. All are (words,)."""
        predictors = _predictors(posteriors, frames)

        def loss_and_gradient(weights: Array) -> tuple[float, Array]:
            scores, pull = predictors @ weights, _PRIOR_PRECISION * weights
            loss = np.logaddexp(0, np.where(right, -scores, scores)).sum() + pull @ weights / 2
            return loss, (scipy.special.expit(scores) - right) @ predictors + pull

        return cls(*scipy.optimize.minimize(loss_and_gradient, np.zeros(3), jac=True).x.tolist())

    def __call__(self, posteriors: Array, frames: Array) -> Array:
        """The confidences of words with these posteriors and lengths. All are (words,)."""
        weights = np.array([self.intercept, self.log_odds, self.log_frames])
        confidences: Array = np.exp(-np.logaddexp(0, -_predictors(posteriors, frames) @ weights))
        return confidences


def _predictors(posteriors: Array, frames: Array) -> Array:
    """(words, 3)"""
    clipped = posteriors.clip(_MIN_DOUBT, 1 - _MIN_DOUBT)
    log_odds = np.log(clipped / (1 - clipped))
    return np.column_stack([np.ones(len(frames)), log_odds, np.log(frames.clip(min=1))])
