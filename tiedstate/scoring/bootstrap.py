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

    def totals(self, counts: Sequence[int] | Array) -> Array:
        """Counts of (utterances,) summed into (units,)."""
        return np.bincount(self.of_utterance, weights=counts).astype(np.int64)


def resample(errors: Array, words: Array, seed: int) -> tuple[Array, Array]:
    """The errors and the words of test sets that are drawn with replacement, the same for every system.

    Args:
        errors: (systems, units).
        words: (units,).

    Returns:
        Errors, (systems, RESAMPLES), and words, (RESAMPLES,), which are at least 1.
    """
    generator = np.random.default_rng(seed)
    counts, units = np.vstack([errors, words]).astype(np.float64), len(words)
    batch = max(_DRAWS_AT_ONCE // units, 1)
    totals = []
    for done in range(0, RESAMPLES, batch):
        drawn = generator.integers(units, size=(min(batch, RESAMPLES - done), units))
        cells = drawn + units * np.arange(len(drawn))[:, None]
        times_drawn = np.bincount(cells.ravel(), minlength=drawn.size).reshape(drawn.shape)
        totals.append(counts @ times_drawn.T)
    resampled = np.hstack(totals)
    return resampled[:-1], np.maximum(resampled[-1], 1)


def central_interval(rates: Array) -> Array:
    """The bounds, (2, ...), of the central 95% of (..., RESAMPLES)."""
    # NumPy sorts faster than it selects, and `quantile` then has little left to do.
    tail = SIGNIFICANCE_LEVEL / 2
    return np.quantile(np.sort(rates), [tail, 1 - tail], axis=-1, overwrite_input=True)


def wer_interval(errors: Array, words: Array, seed: int) -> tuple[float, float]:
    """The 95% interval of the WER, from counts of (units,).

    Resampling sees no spread in a set with no errors or with one utterance, so the interval always covers
    the one that independent words would give.
    """
    drawn_errors, drawn_words = resample(errors[None], words, seed)
    low, high = central_interval(100 * drawn_errors[0] / drawn_words).tolist()
    independent_low, independent_high = _wilson_interval(int(errors.sum()), int(words.sum()))
    return min(low, independent_low), max(high, independent_high)


def _wilson_interval(errors: int, words: int) -> tuple[float, float]:
    z = NormalDist().inv_cdf(1 - SIGNIFICANCE_LEVEL / 2)
    trials = max(errors, words)  # insertions can outnumber the words
    centre = errors + z**2 / 2
    half_width = z * math.sqrt(errors * (trials - errors) / trials + z**2 / 4)
    scale = 100 * trials / (words * (trials + z**2))
    return max(centre - half_width, 0) * scale, (centre + half_width) * scale
