"""Finding digital silence, and cutting it out of the frames.

No room is as quiet as digital silence. It would drag the cepstral mean down, a flat start would spread the
words over it, and the leap from it to the room's noise looks like a short word.
"""

import dataclasses
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import fingerprint
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Seconds
from tiedstate.features.mfcc import Chunk, Mfcc
from tiedstate.features.store import Features, Spans, temporary_frames

_SHORTEST: Seconds = 0.3  # longer than any closure in a word
_LONG: Seconds = 0.75  # noise gates leave shorter stretches in ordinary speech
_KEPT: Seconds = 0.15
_STEADY = 0.3  # of the deviation of an utterance's level
_FADE: Seconds = 0.12
_FADE_DB = 2.5
_MAX_BELOW_ROOM = 0.4  # of the frames; if more are quieter, a steady sound is speech
_NOISE_DEVIATION = math.sqrt(2)  # in steps of 16-bit audio: our dither, and as much from an editor or a codec
_NOISE_FRAMES = 256
_MIN_SOUND_FRAMES = 10  # with fewer, the recording is only very faint


class SilenceFinder:
    """For one front end. Threads may share it."""

    def __init__(self, mfcc: Mfcc) -> None:
        self._shortest, self._long = (
            round(time / mfcc.front_end.frame_seconds) for time in (_SHORTEST, _LONG)
        )
        self._fade = math.ceil(_FADE / mfcc.front_end.frame_seconds)
        level_scale = 1 if mfcc.front_end.energy else math.sqrt(mfcc.front_end.mel_bins)
        self._margin = _FADE_DB * math.log(10) / 10 * level_scale
        size = (_NOISE_FRAMES - 1) * mfcc.hop + mfcc.width
        # Without dither an empty band lowers any frame's level, so only true silence can be told.
        deviation = _NOISE_DEVIATION * min(mfcc.front_end.dither, 1)
        noise = np.random.default_rng(0).normal(0, deviation, size).astype(np.float32)
        self._level = float(mfcc.of_chunks([Chunk(noise, np.ones(_NOISE_FRAMES, bool))])[0][:, 0].max())

    def __call__(self, cepstra: Array, audible: Array) -> tuple[Spans, Array]:
        """The stretches of digital silence, and the frames that count toward the mean.

        Args:
            cepstra: before normalisation, (frames, cepstra).
            audible: whether each frame's samples vary at all, (frames,).
        """
        silent = ~audible | (cepstra[:, 0] <= self._level)
        if (~silent).sum() < _MIN_SOUND_FRAMES:
            return (), audible
        for way in (slice(None), slice(None, None, -1)):
            first = silent[way].argmin()
            silent[way][first:][: self._fade_frames(cepstra[way, 0][first:])] = True
        if not silent.any():
            return (), audible
        runs = np.flatnonzero(np.diff(silent, prepend=False, append=False)).reshape(-1, 2)
        is_outer = (runs[:, 0] == 0) | (runs[:, 1] == len(silent))  # as a codec's padding is, however short
        runs, counted = runs[is_outer | (runs[:, 1] - runs[:, 0] >= self._shortest)], audible.copy()
        for start, stop in runs[runs[:, 1] - runs[:, 0] >= self._long]:
            counted[max(start - 1, 0) : stop + 1] = False
        return tuple(map(tuple, runs.tolist())), counted if counted.any() else audible

    def _fade_frames(self, levels: Array) -> int:
        """How many frames rise to a room's noise at the start of `levels`, as a codec's first frames do."""
        fade, room = levels[: self._fade], levels[self._fade :][: self._fade]
        if len(levels) < 2 * self._fade or fade[0] > room.min() - self._margin:
            return 0
        if np.ptp(room) > 2 * self._margin or (levels < room.mean()).mean() > _MAX_BELOW_ROOM:
            return 0
        return int((levels > room.min() - self._margin).argmax())


def without_silence(cepstra: Features, scratch: Path | None = None) -> Features:
    """For alignment."""
    cuts = {index: _widened(spans, len(cepstra.of(index))) for index, spans in cepstra.silences.items()}
    return _cut(cepstra, cuts, scratch)


def with_short_silence(cepstra: Features, frame_seconds: Seconds, scratch: Path | None = None) -> Features:
    """For training. Long silence goes, but where it borders speech some stays, as the only kind of pause."""
    long, kept, cuts = round(_LONG / frame_seconds), math.ceil(_KEPT / frame_seconds), {}
    for index, silences in cepstra.silences.items():
        levels = cepstra.of(index)[:, 0].numpy()
        if spans := _widened(_lasting(long, silences), len(levels)):
            sound = _sound(levels, silences)
            cuts[index] = tuple(
                (
                    start + kept * _is_speech(levels[:start][-kept:], sound),
                    stop - kept * _is_speech(levels[stop:][:kept], sound),
                )
                for start, stop in spans
            )
    return _cut(cepstra, cuts, scratch)


def with_room_noise(cepstra: Features, frame_seconds: Seconds) -> Features:
    """For decoding, which keeps every frame. Long silence is filled with the room's noise from beside it."""
    long, kept = round(_LONG / frame_seconds), math.ceil(_KEPT / frame_seconds)
    filled: dict[int, Array] = {}
    for index, silences in cepstra.silences.items():
        frames = cepstra.of(index).numpy()
        sound = _sound(frames[:, 0], silences)
        for start, stop in _widened(_lasting(long, silences), len(frames)):
            sides = (frames[:start][-kept:], frames[stop:][:kept])
            if noises := [side for side in sides if len(side) and not _is_speech(side[:, 0], sound)]:
                own = filled.setdefault(index, frames.copy())
                own[start:stop] = np.pad(noises[0], ((0, stop - start), (0, 0)), "symmetric")[: stop - start]
    if not filled:
        return cepstra
    pieces = (
        torch.from_numpy(filled[index]) if index in filled else cepstra.of(index)
        for index in range(len(cepstra.utterances))
    )
    joined = temporary_frames(pieces, cepstra.frames.shape[1])
    return dataclasses.replace(cepstra, frames=joined, key=fingerprint(cepstra.key, "filled"), silences={})


def _lasting(frames: int, silences: Spans) -> Spans:
    return tuple((start, stop) for start, stop in silences if stop - start >= frames)


def _sound(levels: Array, silences: Spans) -> Array:
    return np.delete(levels, np.r_[tuple(slice(*span) for span in silences)])


def _widened(silences: Spans, frames: int) -> Spans:
    """With the frame on either side, whose window reaches into the silence."""
    spans: list[tuple[int, int]] = []
    for start, stop in silences:
        first = spans.pop()[0] if spans and spans[-1][1] >= start - 1 else max(start - 1, 0)
        spans.append((first, min(stop + 1, frames)))
    return tuple(spans)


def _is_speech(levels: Array, sound: Array) -> bool:
    """A room's noise is steady, and below the utterance's mean."""
    return bool(len(levels) and (levels.std() > _STEADY * sound.std() or levels.mean() > sound.mean()))


def _cut(cepstra: Features, cuts: dict[int, Spans], scratch: Path | None) -> Features:
    if not cuts:
        return cepstra
    counts, offsets = cepstra.offsets.diff(), cepstra.offsets.tolist()
    for index, spans in cuts.items():
        counts[index] -= sum(stop - start for start, stop in spans)

    def pieces() -> Iterator[Tensor]:
        place = 0
        for index, spans in sorted(cuts.items()):
            for start, stop in spans:
                yield cepstra.frames[place : offsets[index] + start]
                place = offsets[index] + stop
        yield cepstra.frames[place:]

    return dataclasses.replace(
        cepstra,
        frames=temporary_frames(pieces(), cepstra.frames.shape[1], scratch),
        offsets=torch.cat([counts.new_zeros(1), counts.cumsum(0)]),
        key=fingerprint(cepstra.key, repr(cuts)),
        silences={},
        cuts=cuts,
    )
