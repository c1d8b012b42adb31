"""Forced alignment of transcribed speech, on threads and over ranks."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import torch
from scipy.ndimage import uniform_filter1d

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.align.batches import Batch
from tiedstate.align.boundaries import Boundaries, exact_occupancy, expected_boundaries, without_overhang
from tiedstate.align.speech import Speech
from tiedstate.base.jit import Array
from tiedstate.features.store import Features
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.text import Token, Vocabulary
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import phone_model, phone_scores
from tiedstate.model.tying import GARBAGE_PHONE
from tiedstate.training.adaptation.speakers import speaker_transforms

NO_PATH = "the audio could not be aligned with its transcript. Check that the two belong together."

_MARGIN = 32
# Neighbouring frames overlap and share their deltas, so at full weight the posteriors would be far too sharp.
_POSTERIORS = Pass(margin=12, scale=0.07)
_DOUBT_SECONDS = 0.2  # a short word
_WORST_FIT = -20.0  # or a click, which no state explains, would outweigh a wrong word
_DECIMALS = 3


def align_speech(
    model: AcousticModel, lexicon: Lexicon, speech: Speech, device: torch.device
) -> dict[int, Alignment]:
    """This rank's share of the utterances that have a path. All ranks call this together."""
    aligner, vocabulary = best_paths(model, lexicon, speech, device), Vocabulary(lexicon.entries)
    fits = _frame_fits(aligner, model)
    half_window = model.front_end.window_seconds / 2 / model.front_end.frame_seconds
    return {
        each: _described(
            _Clock(speech.cepstra, each, model.front_end.frame_seconds),
            vocabulary.tokens(speech.cepstra.utterances[each].text or ""),
            model.phones,
            without_overhang(boundaries, len(fits[each]), half_window),
            fits[each],
        )
        for each, boundaries in _boundaries(aligner, model).items()
    }


def best_paths(model: AcousticModel, lexicon: Lexicon, speech: Speech, device: torch.device) -> Aligner:
    """A speaker-adaptive model aligns twice, and is fitted to each speaker in between."""
    transcripts = Transcripts.of(speech.sentences, lexicon, model.phones)
    aligner = Aligner(model.features(speech.cepstra), transcripts, speech.usable, device)
    if model.unadapted is not None:
        aligner.realign(dataclasses.replace(model, mixtures=model.unadapted), _MARGIN)
        adapted = model.features(speech.cepstra, speaker_transforms(aligner, model))
        aligner = Aligner(adapted, transcripts, speech.usable, device, aligner.paths)
    aligner.realign(model, _MARGIN)
    return aligner


def _frame_fits(aligner: Aligner, model: AcousticModel) -> dict[int, Array]:
    """Each frame's log density on its path, less that of the phone that suits it best."""
    mixtures, sketch = model.mixtures.to(aligner.device), phone_model(model).to(aligner.device)

    def visit(batch: Batch) -> list[tuple[int, Array]]:
        forced = ops.score(batch.frames, mixtures, batch.states, batch.band)
        fits = (forced - phone_scores(batch.frames, sketch, len(model.phones)).amax(dim=1)).cpu().numpy()
        # Noises and words with no pronunciation say nothing about the transcript.
        fits[batch.topology.contexts[batch.band.first.cpu().numpy(), 0] == GARBAGE_PHONE] = 0
        fits = fits.clip(min=_WORST_FIT)
        return list(zip(batch.utterances.tolist(), np.split(fits, batch.frame_offsets[1:-1]), strict=True))

    return dict(itertools.chain.from_iterable(aligner.sweep(model, Pass(margin=0), visit)))


def _boundaries(aligner: Aligner, model: AcousticModel) -> dict[int, Boundaries]:
    def visit(batch: Batch) -> list[tuple[int, Boundaries]]:
        occupancy = exact_occupancy(batch.found.cells.cpu().numpy(), batch.band, len(batch.states))
        spans = itertools.pairwise(batch.topology.node_offsets)
        return [
            (each, expected_boundaries(batch.topology, occupancy, slice(*span)))
            for each, span in zip(batch.utterances.tolist(), spans, strict=True)
        ]

    return dict(itertools.chain.from_iterable(aligner.sweep(model, _POSTERIORS, visit, aligner.aligned())))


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
    clock: _Clock, tokens: Sequence[Token], names: Sequence[str], found: Boundaries, fits: Array
) -> Alignment:
    labels = (names[each] for each in found.phones)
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
    smooth = uniform_filter1d(fits, round(_DOUBT_SECONDS / clock.frame_seconds), mode="constant")
    return Alignment(
        words, round(float(smooth.min() + fits.mean()), 2), *clock.seconds(smooth.argmin(keepdims=True))
    )
