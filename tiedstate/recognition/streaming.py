"""Live audio: the words so far, with a running cepstral mean."""

import logging
import math
from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.threads import use_threads
from tiedstate.corpus.audio import AudioError, Samples, audio_of
from tiedstate.features.activity import BACKGROUND, ActivityDetector
from tiedstate.features.analysis import FAINT, MIN_FRAMES, TOO_FAINT, means_and_deviations, moments_of
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import Chunk, Chunker
from tiedstate.features.projection import splice
from tiedstate.features.resample import Resampler
from tiedstate.lattice.joining import Part, joined
from tiedstate.lattice.lattice import Hypothesis
from tiedstate.recognition.decoding import CPU, System
from tiedstate.recognition.inputs import by_channel
from tiedstate.recognition.segmentation import LONGEST, SENTENCE_PAUSE, UTTERANCE_PAUSE, Segmenter
from tiedstate.search.beam.acoustic_lookahead import HORIZON
from tiedstate.search.decoder import Search

_STEP_FRAMES = 10
_LONGEST_SENTENCE = 2 * LONGEST  # even with no pause, or each step would take ever longer
_log = logging.getLogger(__name__)


class Stream:
    """Recognises one speaker's audio as it comes, in chunks of any size.

    The audio is cut anew into steps of ten frames, so the result does not depend on the chunks. The search
    runs about 0.4 s behind the audio, for the deltas and the acoustic lookahead, and rests in pauses.

    Attributes:
        has_ended: whether speech has come since the last `finish`, and then a pause of a second.
        start: the seconds of audio up to the last `finish`, from which the words' frames count.

    Args:
        sample_rate: of the chunks, in Hz. None is the model's.
        warm_up: the seconds of speech from which the first mean is taken. The search waits for them.
    """

    def __init__(self, recogniser: System, sample_rate: int | None = None, warm_up: float = 2.0) -> None:
        model, self._decoder = recogniser.model, recogniser.decoder
        if not isinstance(model.front_end, FrontEnd):
            raise InputError(
                "This model takes external features, so it cannot stream. Give it whole recordings."
            )
        if not 0 <= warm_up < math.inf:
            raise InputError(f"warm_up is {warm_up}. Make it 0 or more seconds.")
        if model.unadapted is not None:
            _log.warning(
                "A stream does not adapt to its speaker, so this model's first-pass mixtures are used."
            )
            self._decoder = self._decoder.with_mixtures(model.unadapted)
        elif model.genders:
            _log.warning("A stream does not choose a gender, so the mixtures for both are used.")
        self._mfcc, self._projection = model.front_end.mfcc(), model.projector().matrix
        self.sample_rate = self._mfcc.sample_rate if sample_rate is None else sample_rate
        self._peak = 0.0
        self._checked(np.empty(0, np.float32))
        self._step_samples = math.ceil(_STEP_FRAMES * model.front_end.frame_seconds * self.sample_rate)
        self._warm_up_frames = max(1, round(warm_up / model.front_end.frame_seconds))
        self._context = self._projection.shape[1] // model.front_end.cepstra // 2
        self._moments = np.zeros((3, model.front_end.cepstra))
        self._detector, self._segmenter = ActivityDetector(model.front_end), Segmenter(model.to(CPU))
        self.start, self._fed = 0.0, 0
        self._begin()

    def _begin(self) -> None:
        self._samples = np.empty(0, np.float32)
        self._resampler = Resampler(int(self.sample_rate), self._mfcc.sample_rate)
        self._chunker = Chunker(self._mfcc, _STEP_FRAMES)
        self._cepstra = np.empty((0, self._mfcc.front_end.cepstra), np.float32)  # before normalisation
        self._audible = np.empty(0, bool)
        self._dropped = 0  # frames before those
        self._earlier: list[Part] = []
        self._so_far, self.has_ended = Hypothesis((), 0.0, complete=False), False
        self._begin_sentence()

    def _begin_sentence(self) -> None:
        self._search: Search | None = None
        self._first = self._searched = 0  # the frames of `_cepstra` that it has been through

    def feed(self, chunk: Tensor | Array) -> Hypothesis:
        """The words that have ended so far, which may yet change. `chunk` is (samples,), full scale at 1."""
        held = len(self._samples)
        self._samples = np.concatenate([self._samples, *self._checked(chunk)])
        self._fed += len(self._samples) - held
        while len(self._samples) >= self._step_samples:
            step, self._samples = np.split(self._samples, [self._step_samples])
            with use_threads(None):
                self._analyse(self._chunks(self._resampler.feed(step)))
                self._step(is_last=False)
            self._so_far = self._joined([self._part(self._search.so_far())] if self._search else [])
        return self._so_far

    def finish(self) -> Hypothesis:
        """End the utterance and give its words. More chunks begin another, whose mean goes on from this."""
        with use_threads(None):
            blocks = [*self._resampler.feed(self._samples), *self._resampler.finish()]
            self._analyse([*self._chunks(blocks), *self._chunker.finish()])
            self._step(is_last=True)
        result = self._joined([])
        if 0 < self._peak < FAINT:
            _log.warning("In this stream, %s", TOO_FAINT)
        if self._mfcc.front_end.normalise == "utterance":
            self._moments[:] = 0
        self.start = self._fed / self.sample_rate
        self._begin()
        return result

    def _checked(self, chunk: Tensor | Array) -> Iterable[Samples]:
        try:
            samples = by_channel(chunk)
            samples = samples if samples.ndim == 1 else samples.mean(axis=1)
            self._peak = max(self._peak, float(np.abs(samples).max(initial=0)))
            return audio_of(samples, self.sample_rate).blocks
        except AudioError as error:
            raise InputError(f"The stream cannot take this audio: {error}") from None

    def _chunks(self, blocks: Iterable[Samples]) -> list[Chunk]:
        return [chunk for block in blocks for chunk in self._chunker.feed(block)]

    def _analyse(self, chunks: list[Chunk]) -> None:
        if chunks:
            cepstra, audible = (part.numpy() for part in self._mfcc.of_chunks(chunks))
            if self._mfcc.front_end.normalise_on == "all":
                self._moments += moments_of(cepstra, audible)
            self._cepstra = np.concatenate([self._cepstra, cepstra])
            self._audible = np.concatenate([self._audible, audible])

    def _step(self, is_last: bool) -> None:
        """Search on through the sound so far, and end the sentence if a pause calls for that."""
        frames, count = self._segmenter.frames, len(self._cepstra)
        if count < (MIN_FRAMES if is_last else frames(BACKGROUND / 2)):  # too few to tell a sound by
            return
        sounds, weights = self._detector(self._cepstra) if self._audible.any() else ((), self._audible)
        if not sounds:
            self._drop(count if is_last else count - frames(BACKGROUND))
            return
        moments = self._moments
        if self._mfcc.front_end.normalise_on == "speech":
            moments = moments + moments_of(self._cepstra, weights * self._audible)
        mean, deviation = means_and_deviations(moments, self._mfcc.front_end.typical_deviations)
        mean *= self._mfcc.front_end.normalise is not None
        cepstra = torch.from_numpy(
            (self._cepstra - mean) / (deviation if self._mfcc.front_end.normalise_variance else np.float32(1))
        )
        ((first, stop),) = self._segmenter.with_margins(((sounds[0].start, sounds[-1].stop),), count)
        pause = count - sounds[-1].stop
        is_over = is_last or pause >= frames(SENTENCE_PAUSE) or count > frames(_LONGEST_SENTENCE)
        is_over |= count > frames(LONGEST) and pause >= frames(UTTERANCE_PAUSE / 2)
        is_quiet = pause >= frames(UTTERANCE_PAUSE)
        is_speech = (is_over or is_quiet) and self._segmenter.speech_in(sounds, cepstra)[0]
        self.has_ended = is_quiet and bool(is_speech or self._earlier)
        if is_over:
            if is_speech:
                self._earlier.append(self._part(self._advance(cepstra, first, stop).finish()))
            self._moments = moments
            self._drop(count if is_last else max(self._searched, min(stop, count)))
        elif is_speech or moments[0, 0] >= self._warm_up_frames:
            self._advance(cepstra, first, min(stop, count - self._context - HORIZON))

    def _advance(self, cepstra: Tensor, first: int, stop: int) -> Search:
        """Search up to frame `stop` of the normalised `cepstra`. A new search begins at `first`."""
        if self._search is None:
            self._search = self._decoder.start(torch.empty(0, len(self._projection)))
            self._first = self._searched = first
        if stop > self._searched:
            left = max(self._searched - self._context, 0)
            spliced = splice(cepstra[left : stop + self._context + HORIZON], self._context)
            self._search.advance(spliced[self._searched - left :] @ self._projection.T, stop - self._searched)
            self._searched = stop
        return self._search

    def _drop(self, frames: int) -> None:
        """Forget the first frames, and any search of them."""
        frames = max(frames, 0)
        self._cepstra, self._audible = self._cepstra[frames:], self._audible[frames:]
        self._dropped += frames
        self._begin_sentence()

    def _part(self, found: Hypothesis) -> Part:
        return Part(self._dropped + self._first, self._dropped + self._searched, found)

    def _joined(self, under_way: list[Part]) -> Hypothesis:
        if not (parts := self._earlier + under_way):
            return Hypothesis((), 0.0, complete=False)
        return joined(parts, parts[-1].stop if under_way else self._dropped + len(self._cepstra))
