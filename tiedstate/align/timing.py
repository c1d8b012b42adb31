"""From an aligner's paths to the times and scores of words and phones."""

import dataclasses
import itertools

import numpy as np

from tiedstate.align.aligner import Aligner
from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment, SkippedWord
from tiedstate.align.change_points import at_change_points
from tiedstate.align.estimates import Estimate, estimates
from tiedstate.base.jit import Array
from tiedstate.features.store import Features
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel

_DOUBT_SECONDS = 0.2  # a short word
_SPREAD_COST = 400.0  # for each second by which the edges of words are uncertain
_SKIP_COST = 10.0  # about what one wrong word takes off
_FEW_WORDS = 10  # so many of a long text may fit any recording
_NO_SPEECH = -3.0  # in log odds
_DECIMALS = 3


def word_times(aligner: Aligner, model: AcousticModel, lexicon: Lexicon) -> dict[int, Alignment]:
    """For each of this rank's utterances that can be aligned, with every word of its transcript."""
    found = sorted(estimates(aligner, model).items())
    return {
        index: timed(estimate, aligner.corpus.cepstra, index, model, lexicon) for index, estimate in found
    }


@dataclasses.dataclass(frozen=True)
class _Clock:
    """Turns an utterance's frames into times in its file."""

    cepstra: Features
    utterance: int
    frame_seconds: float
    first_boundary: float = 0.0

    def seconds(self, frames: Array) -> list[float]:
        start = self.cepstra.utterances[self.utterance].start
        end, ticks = start + self.cepstra.durations[self.utterance], 10**_DECIMALS
        times = np.round((start + (frames > 0) * self.first_boundary + frames * self.frame_seconds) * ticks)
        inside: list[float] = (
            times.clip(np.ceil(start * ticks - 1e-6), np.floor(end * ticks)) / ticks
        ).tolist()
        return inside


def timed(
    estimate: Estimate,
    cepstra: Features,
    utterance: int,
    model: AcousticModel,
    lexicon: Lexicon,
    refine: bool = True,
) -> Alignment:
    """A token of the transcript that the estimate lacks was not said."""
    clock, source = _Clock(cepstra, utterance, model.front_end.frame_seconds), cepstra.utterances[utterance]
    tokens, fit = lexicon.vocabulary.tokens(source.text or ""), estimate.fit
    found = estimate.boundaries
    if refine:
        found = at_change_points(found, cepstra.of(utterance).numpy(), clock.frame_seconds)
        clock = dataclasses.replace(clock, first_boundary=model.front_end.boundary_seconds(0))
    labels = (model.phone_names[phone] for phone in found.phones)
    goodness = _means(fit.log_posteriors, estimate.boundaries.starts, estimate.boundaries.ends)
    phones = tuple(
        map(AlignedPhone, labels, clock.seconds(found.starts), clock.seconds(found.ends), goodness)
    )
    said, firsts = np.unique(found.tokens, return_index=True)
    offsets = np.append(firsts, len(phones))
    scores = _means(fit.to_best, found.starts[firsts], found.ends[offsets[1:] - 1])
    words = tuple(
        AlignedWord(
            tokens[token].spelling, phones[first].start, phones[stop - 1].end, score, phones[first:stop]
        )
        for token, score, (first, stop) in zip(said, scores, itertools.pairwise(offsets), strict=True)
    )
    skipped = np.delete(np.arange(len(tokens)), said).tolist()
    smooth = _moving_average(fit.to_best, round(_DOUBT_SECONDS / clock.frame_seconds))
    (worst_time,) = clock.seconds(np.array([smooth.argmin()]))
    score = smooth.min() + fit.to_best.mean() - _SPREAD_COST * estimate.spread * clock.frame_seconds
    score -= _SKIP_COST * bool(skipped)
    has_speech = cepstra.sounds is None or any(
        one.speech_score > _NO_SPEECH for one in cepstra.sounds[utterance]
    )
    return Alignment(
        words,
        round(float(score), 2),
        worst_time,
        estimate.states,
        skipped_words=tuple(SkippedWord(place, tokens[place].spelling) for place in skipped),
        mismatch=round(fit.mismatch, 3),
        mismatched=fit.is_mismatched
        or not has_speech
        or len(words) < min(_FEW_WORDS, len(skipped) / _FEW_WORDS),
        span=(source.start, source.start + cepstra.durations[utterance]),
    )


def _means(values: Array, starts: Array, ends: Array) -> list[float]:
    """Of `values`, (frames,), between boundaries that may lie inside frames."""
    sums = np.append(0, values.cumsum(dtype=float))
    before, through = np.interp([starts, ends], np.arange(len(sums)), sums)
    means: list[float] = (((through - before) / (ends - starts).clip(min=1e-6)).round(2) + 0.0).tolist()
    return means


def _moving_average(values: Array, width: int) -> Array:
    """Centred, with zeros beyond the ends."""
    sums = np.convolve(values, np.ones(width))[(width - 1) // 2 :][: len(values)]
    return (sums / width).astype(values.dtype)
