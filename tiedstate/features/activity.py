"""Speech activity detection from the cepstra alone, whatever the level and the amount of silence.

A sound is what stands out from the background, which is the level's morphological opening: all that stays
level for a second and a half. Speech, unlike most music and noise, moves its spectral envelope far and
smoothly at the rate of syllables, and rises about as slowly as it falls.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np
import scipy

from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Seconds
from tiedstate.features.mfcc import to_decibels
from tiedstate.features.settings import SpectralSettings
from tiedstate.features.store import Sound

BACKGROUND: Seconds = 1.5
_SMOOTHING: Seconds = 0.05
_SYLLABLES: Seconds = 0.31
_EDGE: Seconds = 0.1  # of a sound, in which it fades
_REACH: Seconds = 0.2  # around loud frames, within which frames count toward the mean
_PAUSE: Seconds = 0.5  # a shorter one does not end a sound
_PART: Seconds = 4.0  # a longer sound is judged in parts of at least this length
_MIN_DECIBELS = 3.0
_LOUD_FRACTION = 0.35  # of the highest rise above the background
_FINE_DETAIL = 5  # the first cepstrum that tells of pitch and of chance more than of the envelope
# A logistic regression of speech against music and noise, rounded. See `_speech_score`.
_WEIGHTS, _BIAS = np.array([11.0, -17.0, 20.0, 21.0]), -14.0
_NOTES_STEADINESS, _NOTES_WEIGHT = 0.68, 100.0  # the median change of the envelope, over the mean
_SCORE_RANGE = (-6.0, 12.0)
_SHORT_SOUND_BONUS = 4.0  # over its seconds, since the measures of a lone, short sound are rough
_NOT_SPEECH_WEIGHT = 1e-4


class Activity(NamedTuple):
    """`weights` is how much each frame counts toward the cepstral mean, (frames,)."""

    sounds: tuple[Sound, ...]
    weights: Array


class ActivityDetector:
    """For one front end. Threads may share it."""

    def __init__(self, front_end: SpectralSettings) -> None:
        self._to_decibels, self._frame_seconds = to_decibels(front_end), front_end.frame_seconds
        self._mirrored = self._frames(front_end.window_seconds / 2)

    def __call__(self, cepstra: Array) -> Activity:
        """`cepstra` is (frames, cepstra), before normalisation."""
        # The outermost windows reach into a mirror image, whose kink sounds like a click.
        edge = min(self._mirrored, (len(cepstra) - 1) // 2)
        values = (cepstra @ self._to_decibels)[np.arange(len(cepstra)).clip(edge, len(cepstra) - 1 - edge)]
        smooth = self._averaged(values, _SMOOTHING)
        heights = self._heights(smooth[:, 0])
        is_sound, weights = self._is_sound(heights), np.full(len(values), _NOT_SPEECH_WEIGHT**2)
        if not is_sound.any():
            return Activity((), weights)
        syllabic, fast = smooth - self._averaged(values, _SYLLABLES), values - smooth
        slopes = np.diff(smooth, axis=0, prepend=smooth[:1])
        squares = (_sums_of_squares(part) for part in (syllabic[:, 1:], fast[:, 1:], fast[:, _FINE_DETAIL:]))
        measures = np.array([*squares, slopes[:, 0] > 0, np.einsum("td->t", np.abs(slopes[:, 1:]))])
        parts = self._parts(is_sound)
        own = [start + np.flatnonzero(is_sound[start:stop]) for start, stop in parts]
        scores = [_speech_score(measures[:, frames], heights[frames]) for frames in own]
        sounds = self._in_context(np.array(parts), np.array(scores))
        for start, stop, score in sounds:
            weights[start:stop] = 1 if score > 0 else _NOT_SPEECH_WEIGHT
        # Breaths and rustles are sounds too, but there are more of them in a long pause than in a short one.
        loudest = scipy.ndimage.maximum_filter1d(heights, self._frames(4 * _PART))
        is_loud = self._widened((heights > _LOUD_FRACTION * loudest) & (heights > _MIN_DECIBELS), _REACH)
        weights = scipy.ndimage.maximum_filter1d(weights, 2 * self._frames(_REACH) + 1)
        return Activity(sounds, np.where(is_loud, weights, _NOT_SPEECH_WEIGHT**2))

    def _is_sound(self, heights: Array) -> Array:
        # A file that is cut tightly around one word may have no background at all.
        is_word = len(heights) < self._frames(BACKGROUND) // 2
        return self._widened(heights > _MIN_DECIBELS, _EDGE) | is_word

    def _heights(self, levels: Array) -> Array:
        width = self._frames(BACKGROUND) | 1
        heights: Array = levels - scipy.ndimage.maximum_filter1d(
            scipy.ndimage.minimum_filter1d(levels, width), width
        )
        return heights

    def _parts(self, is_sound: Array) -> list[tuple[int, int]]:
        edges = np.flatnonzero(np.diff(is_sound, prepend=False, append=False))
        is_kept = np.diff(edges)[1::2] >= self._frames(_PAUSE - 2 * _EDGE)
        parts: list[tuple[int, int]] = []
        for start, stop in edges[np.r_[True, is_kept.repeat(2), True]].reshape(-1, 2).tolist():
            count = max((stop - start) // self._frames(_PART), 1)
            parts += itertools.pairwise(start + (stop - start) * part // count for part in range(count + 1))
        return parts

    def _in_context(self, parts: Array, scores: Array) -> tuple[Sound, ...]:
        """Each part, (parts, 2), gets the mean score of those near it, since speech and music both last."""
        (starts, stops), reach = parts.T, self._frames(_PART)
        near = np.searchsorted(stops, starts - reach, side="right"), np.searchsorted(starts, stops + reach)
        seconds = (stops - starts) * self._frame_seconds
        totals, durations = (
            np.diff(np.append(0, values.cumsum())[np.array(near)], axis=0)[0]
            for values in (seconds * scores.clip(*_SCORE_RANGE), seconds)
        )
        means = ((totals + _SHORT_SOUND_BONUS) / durations).round(2)
        return tuple(map(Sound, starts.tolist(), stops.tolist(), means.tolist()))

    def _frames(self, seconds: Seconds) -> int:
        return math.ceil(seconds / self._frame_seconds - 1e-6)

    def _averaged(self, values: Array, seconds: Seconds) -> Array:
        width = max(self._frames(seconds), 3) | 1
        averaged: Array = scipy.ndimage.uniform_filter1d(values, width, axis=0, mode="nearest")
        return averaged

    def _widened(self, mask: Array, seconds: Seconds) -> Array:
        widened: Array = scipy.ndimage.maximum_filter1d(mask, 2 * self._frames(seconds) + 1)
        return widened


def _speech_score(measures: Array, heights: Array) -> float:
    """The log odds of speech, from `measures`, (5, frames).

    They weigh how far the envelope of the louder frames moves at the rate of syllables, how much it jitters,
    how much the fine detail of all frames jitters, and how often the level rises. Synthesised notes would
    pass, but they change only now and then.
    """
    louder = measures[:, heights >= _median(heights)]
    loud, every = louder.mean(axis=1), measures.mean(axis=1)
    deviations = np.log(np.array([loud[0], loud[1], every[2]]) + 1e-6) / 2
    steadiness = (_median(louder[4]) + 1e-6) / (loud[4] + 1e-6)
    notes = _NOTES_WEIGHT * max(_NOTES_STEADINESS - steadiness, 0)
    return float(_WEIGHTS @ np.append(deviations, every[3]) + _BIAS - notes)


def _sums_of_squares(values: Array) -> Array:
    sums: Array = np.einsum("td,td->t", values, values)
    return sums


def _median(values: Array) -> float:
    """On so few values, NumPy's own spends most of its time on preparations."""
    ordered = np.sort(values)
    return float(ordered[len(values) // 2] + ordered[(len(values) - 1) // 2]) / 2
