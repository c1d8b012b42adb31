"""From an aligner's paths to the times and scores of words and phones."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.align.boundaries import Boundaries
from tiedstate.align.change_points import at_change_points
from tiedstate.align.estimates import estimates
from tiedstate.base.jit import Array
from tiedstate.features.store import Features
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.text import Token
from tiedstate.model.acoustic import AcousticModel

_DOUBT_SECONDS = 0.2  # a short word
_SPREAD_COST = 400.0  # for each second by which the edges of words are uncertain
_DECIMALS = 3


def word_times(aligner: Aligner, model: AcousticModel, lexicon: Lexicon) -> dict[int, Alignment]:
    """For each of this rank's utterances that can be aligned."""
    cepstra, frame_seconds = aligner.corpus.cepstra, model.front_end.frame_seconds
    return {
        utterance: _described(
            _Clock(cepstra, utterance, frame_seconds),
            lexicon.vocabulary.tokens(cepstra.utterances[utterance].text or ""),
            model.phones,
            at_change_points(estimate.boundaries, cepstra.of(utterance).numpy(), frame_seconds),
            estimate.spread,
            estimate.fits,
            estimate.states,
        )
        for utterance, estimate in sorted(estimates(aligner, model).items())
    }


@dataclasses.dataclass(frozen=True)
class _Clock:
    """Turns an utterance's frames into times in its file."""

    cepstra: Features
    utterance: int
    frame_seconds: float

    def seconds(self, frames: Array) -> list[float]:
        start = self.cepstra.utterances[self.utterance].start
        end, ticks = start + self.cepstra.durations[self.utterance], 10**_DECIMALS
        times = np.round((start + frames * self.frame_seconds) * ticks)
        inside: list[float] = (
            times.clip(np.ceil(start * ticks - 1e-6), np.floor(end * ticks)) / ticks
        ).tolist()
        return inside


def _described(
    clock: _Clock,
    tokens: Sequence[Token],
    names: Sequence[str],
    found: Boundaries,
    spread: float,
    fits: Array,
    states: Tensor,
) -> Alignment:
    labels = (names[phone] for phone in found.phones)
    phones = tuple(map(AlignedPhone, labels, clock.seconds(found.starts), clock.seconds(found.ends)))
    offsets = np.searchsorted(found.tokens, np.arange(len(tokens) + 1))
    starts, ends = found.starts[offsets[:-1]], found.ends[offsets[1:] - 1]
    before, through = np.interp(
        [starts, ends], np.arange(len(fits) + 1), np.append(0, fits.cumsum(dtype=float))
    )
    scores = ((through - before) / (ends - starts)).round(2).tolist()
    words = tuple(
        AlignedWord(token.spelling, phones[first].start, phones[stop - 1].end, score, phones[first:stop])
        for token, score, (first, stop) in zip(tokens, scores, itertools.pairwise(offsets), strict=True)
    )
    smooth = _moving_average(fits, round(_DOUBT_SECONDS / clock.frame_seconds))
    (worst_time,) = clock.seconds(np.array([smooth.argmin()]))
    score = smooth.min() + fits.mean() - _SPREAD_COST * spread * clock.frame_seconds
    return Alignment(words, round(float(score), 2), worst_time, states)


def _moving_average(values: Array, width: int) -> Array:
    """Centred, with zeros beyond the ends."""
    sums = np.convolve(values, np.ones(width))[(width - 1) // 2 :][: len(values)]
    return (sums / width).astype(values.dtype)
