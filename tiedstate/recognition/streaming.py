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
from tiedstate.features.analysis import FAINT, TOO_FAINT, means_and_deviations, moments_of
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import Chunk, Chunker, Mfcc
from tiedstate.features.projection import splice
from tiedstate.features.resample import Resampler
from tiedstate.lattice.lattice import Hypothesis
from tiedstate.recognition.decoding import System
from tiedstate.recognition.inputs import by_channel
from tiedstate.search.beam.acoustic_lookahead import HORIZON

_STEP_FRAMES = 10
_log = logging.getLogger(__name__)


class Stream:
    """Recognises one speaker's audio as it comes, in chunks of any size.

    The audio is cut anew into steps of ten frames, so the result does not depend on the chunks. The search
    runs about 0.4 s behind the audio, for the deltas and the acoustic lookahead.

    Args:
        sample_rate: of the chunks, in Hz. None is the model's.
        warm_up: the seconds of sound from which the first mean is taken. Nothing is searched before that.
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
        self._mfcc, self._projection = Mfcc(model.front_end), model.projector().matrix
        self.sample_rate = self._mfcc.sample_rate if sample_rate is None else sample_rate
        self._peak = 0.0
        self._checked(np.empty(0, np.float32))
        self._step_samples = math.ceil(_STEP_FRAMES * model.front_end.frame_seconds * self.sample_rate)
        self._warm_up_frames = max(1, round(warm_up / model.front_end.frame_seconds))
        self._context = self._projection.shape[1] // model.front_end.cepstra // 2
        self._moments = np.zeros((3, model.front_end.cepstra))
        self._begin()

    def _begin(self) -> None:
        self._samples = np.empty(0, np.float32)
        self._resampler = Resampler(int(self.sample_rate), self._mfcc.sample_rate)
        self._chunker = Chunker(self._mfcc, _STEP_FRAMES)
        self._cepstra: list[Tensor] = []  # before normalisation; the first `_searched` are only left context
        self._searched = 0
        self._search = self._decoder.start(torch.empty(0, len(self._projection)))
        self._so_far = Hypothesis((), 0.0, complete=False)

    def feed(self, chunk: Tensor | Array) -> Hypothesis:
        """The words that have ended so far, which may yet change. `chunk` is (samples,), full scale at 1."""
        self._samples = np.concatenate([self._samples, *self._checked(chunk)])
        while len(self._samples) >= self._step_samples:
            step, self._samples = np.split(self._samples, [self._step_samples])
            with use_threads(None):
                self._analyse(self._chunks(self._resampler.feed(step)))
                if self._moments[0, 0] >= self._warm_up_frames:
                    self._advance(held_back=self._context + HORIZON)
            self._so_far = self._search.so_far()
        return self._so_far

    def finish(self) -> Hypothesis:
        """End the utterance and give its words. More chunks begin another, whose mean goes on from this."""
        with use_threads(None):
            blocks = [*self._resampler.feed(self._samples), *self._resampler.finish()]
            self._analyse([*self._chunks(blocks), *self._chunker.finish()])
            has_sound = self._moments[0, 0] > 0 and self._cepstra
            if has_sound:
                self._advance(held_back=0)
            result = self._search.finish() if has_sound else Hypothesis((), 0.0, complete=False)
        if 0 < self._peak < FAINT:
            _log.warning("In this stream, %s", TOO_FAINT)
        if self._mfcc.front_end.normalise == "utterance":
            self._moments[:] = 0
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
            cepstra, audible = self._mfcc.of_chunks(chunks)
            self._moments += moments_of(cepstra.numpy(), audible.numpy())
            self._cepstra.append(cepstra)

    def _advance(self, held_back: int) -> None:
        """Search all but the last frames, less the mean of everything heard, theirs included."""
        if (count := sum(map(len, self._cepstra)) - self._searched - held_back) <= 0:
            return
        cepstra = torch.cat(self._cepstra)
        mean, deviation = map(torch.from_numpy, means_and_deviations(self._moments))
        normalised = (cepstra - mean) / (deviation if self._mfcc.front_end.normalise_variance else 1)
        self._search.advance(splice(normalised, self._context)[self._searched :] @ self._projection.T, count)
        first = max(self._searched + count - self._context, 0)
        self._cepstra, self._searched = [cepstra[first:]], self._searched + count - first
