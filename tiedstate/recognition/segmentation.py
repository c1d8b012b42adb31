"""Finding the speech in recordings, and cutting it into utterances at its pauses."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from torch import Tensor

from tiedstate.corpus.utterance import Seconds
from tiedstate.features.projection import splice
from tiedstate.features.store import Sound, Spans
from tiedstate.lattice.lattice import DecodedWord
from tiedstate.lattice.timed import TimedUtterance, timed_words
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.model.phone_model import phone_model, phone_scores
from tiedstate.ops import Mixtures
from tiedstate.training.adaptation.speakers import first_pass_model

UTTERANCE_PAUSE: Seconds = 1.0  # ends an utterance
SENTENCE_PAUSE: Seconds = 3.0  # starts the language model anew. A hesitation must not, in a grammar.
LONGEST: Seconds = 30.0  # anything longer is cut at its longest pause
_MARGIN: Seconds = 0.5  # of the pause on either side, which the search is given
_SURELY_SPEECH = 2.0  # in log odds
_MUSIC_GAIN, _GAIN_WEIGHT = 0.077, 78.0  # for each dimension; what music seldom exceeds, and its log odds
_MIN_VARIANCE = 1e-6


@dataclass(frozen=True)
class Segmenter:
    """For one model, which has the last word on sounds that may not be speech."""

    model: AcousticModel

    def speech_in(self, sounds: Sequence[Sound], cepstra: Tensor) -> tuple[Spans, Work]:
        """The sounds that are speech, and what telling cost. `cepstra` is normalised, (frames, cepstra)."""
        found, work = [], Work()
        for start, stop, score in sounds:
            if score <= _SURELY_SPEECH:
                score += _GAIN_WEIGHT * (self._gain(cepstra[start:stop]) - _MUSIC_GAIN)
                gaussians, dims = (stop - start) * len(self._phones.means), self._phones.means.shape[1]
                work += Work(overhead=gaussians, multiply_adds=2 * gaussians * dims)
            found += [(start, stop)] * (score > _SURELY_SPEECH)
        return tuple(found), work

    def sentences(self, speech: Spans, frames: int) -> Spans:
        """What to search in a recording of so many frames, each part by itself."""
        groups = _grouped(speech, self.frames(SENTENCE_PAUSE), self.frames(LONGEST))
        return self.with_margins(
            tuple((speech[first][0], speech[stop - 1][1]) for first, stop in groups), frames
        )

    def with_margins(self, spans: Spans, frames: int) -> Spans:
        """A pause is left out only where more than a margin of it would remain."""
        edges, margin = [0, *itertools.chain(*spans), frames], self.frames(_MARGIN)
        for place in range(0, len(edges), 2):
            start, stop = edges[place : place + 2]
            is_first, is_last = place == 0, place == len(edges) - 2
            left, right = start + margin * (not is_first), stop - margin * (not is_last)
            if right - left < margin:
                left = right = start if is_first else stop if is_last else (start + stop) // 2
            edges[place : place + 2] = left, right
        return tuple(zip(edges[1:-1:2], edges[2:-1:2], strict=True))

    def frames(self, seconds: Seconds) -> int:
        return round(seconds / self.model.front_end.frame_seconds)

    @cached_property
    def _phones(self) -> Mixtures:
        return phone_model(self.model if self.model.unadapted is None else first_pass_model(self.model))

    def _gain(self, cepstra: Tensor) -> float:
        """How much better the likeliest phones explain the frames than their own Gaussian, by dimension."""
        matrix = self.model.projector().matrix
        frames = splice(cepstra, matrix.shape[1] // cepstra.shape[1] // 2) @ matrix.T
        own = -0.5 * (2 * math.pi * math.e * (frames.var(dim=0, correction=0) + _MIN_VARIANCE)).log().sum()
        best = phone_scores(frames, self._phones, len(self.model.phones)).amax(dim=1).mean()
        return float(best - own) / len(matrix)


def utterances_of(
    words: Sequence[DecodedWord], frame_seconds: Seconds, start: Seconds = 0.0
) -> list[TimedUtterance]:
    """Words, parted at their long pauses. `start` is the time of frame 0."""
    spans = tuple((word.start, word.end) for word in words)
    groups = _grouped(spans, round(UTTERANCE_PAUSE / frame_seconds), round(LONGEST / frame_seconds))
    return [TimedUtterance(timed_words(words[first:stop], frame_seconds, start)) for first, stop in groups]


def _grouped(spans: Spans, pause: int, longest: int) -> list[tuple[int, int]]:
    """Runs of spans, by their first and the one after their last. Spans that touch are never parted."""
    if not spans:
        return []
    starts, stops = np.array(spans).T
    gaps = starts[1:] - stops[:-1]
    left = list(itertools.pairwise([0, *(1 + np.flatnonzero(gaps >= pause)).tolist(), len(spans)]))
    groups = []
    while left:
        first, stop = left.pop()
        if stops[stop - 1] - starts[first] > longest and gaps[first : stop - 1].any():
            cut = first + 1 + int(gaps[first : stop - 1].argmax())
            left += [(first, cut), (cut, stop)]
        else:
            groups.append((first, stop))
    return sorted(groups)
