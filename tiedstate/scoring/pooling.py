"""Resampled WERs of systems that each have one run or several seeds, all on one test set."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.scoring.bootstrap import RESAMPLES, Units, central_interval, resample
from tiedstate.scoring.results import ScoredUtterance

Seeds = Sequence[Sequence[ScoredUtterance]]  # each seed's utterances, in one order


class Difference(NamedTuple):
    """Of a system's WER less the baseline's, in points."""

    difference: float
    interval: tuple[float, float]
    p_value: float


class Resampled(NamedTuple):
    """The same speakers are drawn for every system.

    With several seeds, a draw also moves by Student's t times the standard error of their mean. So a
    difference has to stand out from the spread of the seeds as well as from that of the speakers.

    Attributes:
        wers: the means over the seeds, (systems,).
        drawn: (systems, resamples)
        errors: the mean errors of each speaker or utterance, (systems, units).
    """

    wers: Array
    drawn: Array
    errors: Array

    @classmethod
    def of(cls, systems: Sequence[Seeds], seed: int = 0) -> Self:
        first = systems[0][0]
        units = Units.choose([result.speaker for result in first])
        words = units.totals([result.counts.words for result in first])
        by_seed = [
            np.array([units.totals([one.counts.errors for one in run]) for run in seeds]) for seeds in systems
        ]
        errors = np.array([own.mean(axis=0) for own in by_seed])
        drawn_errors, drawn_words = resample(errors, words, seed)
        drawn, scale = 100 * drawn_errors / drawn_words, 100 / max(words.sum(), 1)
        generator = np.random.default_rng([seed, 1])
        for row, own in zip(drawn, by_seed, strict=True):
            if len(own) > 1:
                error = scale * own.sum(axis=1).std(ddof=1) / len(own) ** 0.5
                row += error * generator.standard_t(len(own) - 1, RESAMPLES)
        return cls(scale * errors.sum(axis=1), drawn, errors)

    def interval(self, system: int) -> tuple[float, float]:
        low, high = central_interval(self.drawn[system]).tolist()
        return max(low, 0.0), high

    def difference(self, system: int, baseline: int) -> Difference:
        differences = self.drawn[system] - self.drawn[baseline]
        differing = (self.errors[system] != self.errors[baseline]).sum()
        low, high = central_interval(differences).tolist()
        p_value = float(p_values(differences, differing))
        return Difference(float(self.wers[system] - self.wers[baseline]), (low, high), p_value)


def p_values(differences: Array, differing_units: Array) -> Array:
    """Two-sided, from resampled differences (..., resamples) and the units in which the two differ."""
    rarer_side = np.minimum((differences <= 0).sum(axis=-1), (differences >= 0).sum(axis=-1))
    # Resampling is too sure of a handful of units: by chance alone, they all lean one way this often.
    values: Array = np.maximum(2 * (rarer_side + 1) / (RESAMPLES + 1), 2 * 0.5**differing_units).clip(max=1)
    return values


def holm(values: Sequence[float]) -> list[float]:
    """p-values corrected so that the chance of any false finding among them stays at the level."""
    order, corrected = np.argsort(values), np.empty(len(values))
    corrected[order] = np.maximum.accumulate(np.array(values)[order] * np.arange(len(values), 0, -1))
    return list(corrected.clip(max=1).tolist())
