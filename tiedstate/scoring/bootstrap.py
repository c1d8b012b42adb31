"""How far a WER would move with another draw of speakers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from tiedstate.base.jit import Array

RESAMPLES = 10_000
SIGNIFICANCE_LEVEL = 0.05
MIN_SPEAKERS = 10  # resampling fewer gives intervals that are far too narrow
_DRAWS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Units:
    """The parts of a test set that are taken to be independent."""

    kind: Literal["speaker", "utterance"]
    of_utterance: Array  # (utterances,)

    @classmethod
    def choose(cls, speakers: Sequence[str]) -> "Units":
        """From the speaker of each utterance: speakers if there are enough, and otherwise utterances."""
        numbers = {speaker: number for number, speaker in enumerate(sorted(set(speakers)))}
        if len(numbers) < MIN_SPEAKERS:
            return cls("utterance", np.arange(len(speakers)))
        return cls("speaker", np.array([numbers[speaker] for speaker in speakers]))

    def totals(self, counts: Sequence[int]) -> Array:
        """Counts of (utterances,) summed into (units,)."""
        return np.bincount(self.of_utterance, weights=counts).astype(np.int64)


def resampled_rates(errors: Array, words: Array, seed: int) -> Array:
    """Errors per hundred words, (RESAMPLES,), in test sets drawn with replacement from (units,)."""
    generator = np.random.default_rng(seed)
    units = len(words)
    batch = max(_DRAWS_AT_ONCE // units, 1)
    rates = []
    for done in range(0, RESAMPLES, batch):
        drawn = generator.integers(units, size=(min(batch, RESAMPLES - done), units))
        rates.append(100 * errors[drawn].sum(axis=1) / np.maximum(words[drawn].sum(axis=1), 1))
    return np.concatenate(rates)


def central_interval(rates: Array) -> tuple[float, float]:
    low, high = np.quantile(rates, [SIGNIFICANCE_LEVEL / 2, 1 - SIGNIFICANCE_LEVEL / 2])
    return float(low), float(high)


def wer_interval(errors: Array, words: Array, seed: int) -> tuple[float, float]:
    """The 95% interval of the WER, from counts of (units,).

    Resampling sees no spread in a set with no errors or with one utterance, so the interval always covers
    the one that independent words would give.
    """
    low, high = central_interval(resampled_rates(errors, words, seed))
    independent_low, independent_high = _wilson_interval(int(errors.sum()), int(words.sum()))
    return min(low, independent_low), max(high, independent_high)


def _wilson_interval(errors: int, words: int) -> tuple[float, float]:
    z = NormalDist().inv_cdf(1 - SIGNIFICANCE_LEVEL / 2)
    trials = max(errors, words)  # insertions can outnumber the words
    centre = errors + z**2 / 2
    half_width = z * math.sqrt(errors * (trials - errors) / trials + z**2 / 4)
    scale = 100 * trials / (words * (trials + z**2))
    return max(centre - half_width, 0) * scale, (centre + half_width) * scale
