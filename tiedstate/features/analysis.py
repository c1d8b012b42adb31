"""Utterances become cepstra, on threads or in batches on a GPU, or are found to be of no use."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.base.notes import Remark
from tiedstate.base.threads import parallel_map
from tiedstate.corpus.audio import AudioError, Opener, Samples, open_audio
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.features.activity import ActivityDetector
from tiedstate.features.mfcc import BatchedMfcc, Chunk, Mfcc
from tiedstate.features.resample import resample
from tiedstate.features.silence import SilenceFinder
from tiedstate.features.store import Sound, Spans

MIN_FRAMES = 3
FAINT = 2.0**-10  # of full scale: 32 steps of 16-bit audio, where the dither begins to drown speech
TOO_FAINT = "no sample reaches 0.001 of full scale, so expect wrong words. Were they scaled twice?"
_MIN_VARIANCE = 1e-4
_MEAN_SECONDS = 20.0  # of speech in a long recording's running mean
_MEAN_STEP = 10  # the frames between its updates
_COMMON_SHARE, _PRIOR_FRAMES = 0.7, 800.0

Result = TypeVar("Result")


class Outcome(NamedTuple):
    """What became of one utterance. It names no path or id, so that a moved corpus can use it."""

    frames: int = 0
    seconds: Seconds = 0.0
    sample_rate: int = 0
    problem: str | None = None
    remarks: tuple[Remark, ...] = ()
    silences: Spans = ()
    sounds: tuple[Sound, ...] | None = None

    @classmethod
    def from_json(cls, row: Sequence[Any]) -> "Outcome":
        outcome = cls(*row)
        return outcome._replace(
            remarks=tuple(Remark(*remark) for remark in outcome.remarks),
            silences=tuple((start, stop) for start, stop in outcome.silences),
            sounds=None if outcome.sounds is None else tuple(Sound(*sound) for sound in outcome.sounds),
        )


class Analysis(NamedTuple):
    """`cepstra` is (frames, cepstra), and `moments` their count, sum and sum of squares, (3, cepstra)."""

    outcome: Outcome
    cepstra: Tensor
    moments: Array


class _Finders(NamedTuple):
    silence: SilenceFinder
    activity: ActivityDetector
    on_speech: bool
    mean_frames: float


def analyse(
    utterances: Sequence[Utterance], mfcc: Mfcc, device: torch.device, opener: Opener = open_audio
) -> Iterator[Analysis]:
    """In the order of `utterances`. One that has a problem has no frames."""
    front_end = mfcc.front_end
    on_speech = front_end.normalise_on == "speech" and front_end.normalise is not None
    finder = _Finders(
        SilenceFinder(mfcc), ActivityDetector(front_end), on_speech, _MEAN_SECONDS / front_end.frame_seconds
    )
    if device.type == "cpu":
        return parallel_map(functools.partial(_analyse_on_cpu, mfcc, finder, opener), utterances)
    batched = BatchedMfcc(mfcc, device)
    begun = parallel_map(functools.partial(_begin, mfcc, batched, opener), utterances)
    return _finish_in_batches(begun, batched, finder)


def as_array(values: Array | Tensor) -> Array:
    """A caller's array, or tensor on any device."""
    if not isinstance(values, Tensor):
        return np.asarray(values)
    return (values.float() if values.is_floating_point() else values).numpy(force=True)


def _analyse_on_cpu(mfcc: Mfcc, finder: _Finders, opener: Opener, utterance: Utterance) -> Analysis:
    outcome, result = read_samples(utterance, opener, mfcc.sample_rate, mfcc)
    cepstra, audible = result or mfcc([])
    return _checked(outcome, cepstra, audible.numpy(), finder)


@dataclass
class _Unfinished:
    """An utterance that has been read: the cepstra of its first frames, and the samples of the rest."""

    outcome: Outcome = field(default_factory=Outcome)
    cepstra: list[Tensor] = field(default_factory=list)
    chunks: list[Chunk] = field(default_factory=list)
    audible: list[Array] = field(default_factory=lambda: [np.empty(0, bool)])

    @property
    def frames_left(self) -> int:
        return sum(chunk.frames for chunk in self.chunks)


def _begin(mfcc: Mfcc, batched: BatchedMfcc, opener: Opener, utterance: Utterance) -> _Unfinished:
    """A long recording fills batches of its own as it is read, so its samples are never all in memory."""
    begun = _Unfinished()

    def take(blocks: Iterator[Samples]) -> None:
        for chunk in mfcc.chunks(blocks):
            begun.chunks.append(chunk)
            begun.audible.append(chunk.audible)
            if begun.frames_left >= batched.batch_frames:
                begun.cepstra.append(batched(begun.chunks))
                begun.chunks.clear()

    begun.outcome, _ = read_samples(utterance, opener, mfcc.sample_rate, take)
    return begun


def _finish_in_batches(
    utterances: Iterable[_Unfinished], batched: BatchedMfcc, finder: _Finders
) -> Iterator[Analysis]:
    def finish(batch: list[_Unfinished]) -> Iterator[Analysis]:
        cepstra = batched([chunk for begun in batch for chunk in begun.chunks])
        for begun, rest in zip(batch, cepstra.split([begun.frames_left for begun in batch]), strict=True):
            whole = torch.cat([*begun.cepstra, rest])
            yield _checked(begun.outcome, whole, np.concatenate(begun.audible), finder)

    batch, frames = [], 0
    for begun in utterances:
        batch.append(begun)
        frames += sum(map(len, begun.audible))
        if frames >= batched.batch_frames:
            yield from finish(batch)
            batch, frames = [], 0
    if batch:
        yield from finish(batch)


def read_samples(
    utterance: Utterance, opener: Opener, sample_rate: int, take: Callable[[Iterator[Samples]], Result]
) -> tuple[Outcome, Result | None]:
    """Hand the utterance's samples at `sample_rate` to `take`. The outcome's frames are not yet counted."""
    samples, peak = 0, 0.0

    def counted(blocks: Iterator[Samples]) -> Iterator[Samples]:
        nonlocal samples, peak
        for block in blocks:
            samples += len(block)
            peak = peak if peak >= FAINT else max(peak, float(np.abs(block).max(initial=0)))
            yield block

    try:
        with opener(utterance) as audio:
            result = take(resample(counted(audio.blocks), audio.sample_rate, sample_rate))
    except AudioError as error:
        return Outcome(problem=str(error)), None
    remarks = (*audio.remarks, *[Remark("guessed", TOO_FAINT, matters=True)] * (0 < peak < FAINT))
    return Outcome(0, samples / audio.sample_rate, audio.sample_rate, remarks=remarks), result


def _checked(outcome: Outcome, cepstra: Tensor, audible: Array, finder: _Finders) -> Analysis:
    silences, counted = finder.silence(cepstra.numpy(), audible)
    moments = moments_of(cepstra.numpy(), counted)
    if outcome.problem:
        problem = outcome.problem
    elif len(cepstra) < MIN_FRAMES:
        problem = f"{outcome.seconds:.3f} s of audio is too short for a word. Remove the utterance."
    elif not moments[0, 0]:
        problem = "the audio is all silence: every sample is the same. Export it again."
    elif not np.isfinite(moments).all():
        problem = "the samples are far beyond full scale. Export the file again."
    else:
        sounds, weights = finder.activity(cepstra.numpy())
        if finder.on_speech:
            if (counted * weights).sum() > 3 * finder.mean_frames:
                _level_out(cepstra.numpy(), counted * weights, finder.mean_frames)
            moments = moments_of(cepstra.numpy(), counted * weights)
        return Analysis(
            outcome._replace(frames=len(cepstra), silences=silences, sounds=sounds), cepstra, moments
        )
    return Analysis(Outcome(problem=problem), cepstra[:0], np.zeros_like(moments))


def _level_out(cepstra: Array, weights: Array, frames: float) -> None:
    """Voices and rooms may change in a long recording.

    Give the `frames` of speech around each frame one mean.
    """
    ends = np.append(np.arange(0, len(cepstra), _MEAN_STEP), len(cepstra))
    terms = np.column_stack([cepstra * weights[:, None], weights])
    sums = np.vstack([0 * terms[:1], np.add.reduceat(terms, ends[:-1]).cumsum(axis=0, dtype=float)])
    spoken = sums[:, -1]
    firsts = (spoken[:-1] - frames / 2).clip(0, spoken[-1] - frames)
    before, through = (
        np.column_stack([np.interp(at, spoken, own) for own in sums.T]) for at in (firsts, firsts + frames)
    )
    shifts = (through - before)[:, :-1] / frames - sums[-1, :-1] / spoken[-1]
    cepstra -= shifts.astype(np.float32).repeat(np.diff(ends), axis=0)


def means_and_deviations(moments: Array, typical: Sequence[float] = ()) -> tuple[Array, Array]:
    """From (..., 3, cepstra) to two of (..., cepstra), in float32.

    A few seconds tell how far all the cepstra together exceed their `typical` deviations, as noise and echo
    shrink them all. How far each one does depends more on the words, and is believed only with more frames.
    """
    _, means, mean_squares = np.moveaxis(moments / moments[..., :1, :].clip(min=1e-30), -2, 0)
    deviations = np.sqrt((mean_squares - means**2).clip(min=_MIN_VARIANCE))
    if len(typical):
        excess, frames = np.log(deviations / typical), moments[..., 0, :]
        common = _COMMON_SHARE * excess.mean(axis=-1, keepdims=True)
        deviations = typical * np.exp(common + (excess - common) * frames / (frames + _PRIOR_FRAMES))
    return means.astype(np.float32), deviations.astype(np.float32)


def moments_of(cepstra: Array, weights: Array) -> Array:
    """Weighted count, sum and sum of squares: (frames, cepstra) and (frames,) to (3, cepstra)."""
    moments = np.zeros((3, cepstra.shape[1]))
    _add_moments(cepstra, weights.astype(np.float64, copy=False), moments)
    return moments


@bare_kernel
def _add_moments(cepstra: Array, weights: Array, moments: Array) -> None:
    for frame in range(len(cepstra)):
        for dim in range(cepstra.shape[1] if weights[frame] else 0):
            value = np.float64(cepstra[frame, dim])
            moments[0, dim] += weights[frame]
            moments[1, dim] += weights[frame] * value
            moments[2, dim] += weights[frame] * value * value
