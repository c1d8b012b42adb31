"""Changing the sample rate of a waveform that arrives in blocks."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
from torch.nn.functional import pad

from tiedstate.corpus.audio import Samples

_ZERO_CROSSINGS = 32
_ROLLOFF = 0.99
_KAISER_BETA = 8.0
_LONGEST_PERIOD = 1024
_MIN_COLUMNS = 32
_NEGLIGIBLE = 1e-9


def resample(blocks: Iterable[Samples], source_rate: int, target_rate: int) -> Iterator[Samples]:
    """Blocks that together equal the whole waveform resampled at once, with no delay."""
    resampler = Resampler(source_rate, target_rate)
    for block in blocks:
        yield from resampler.feed(block)
    yield from resampler.finish()


class Resampler:
    """Holds back the samples whose neighbours have yet to come."""

    def __init__(self, source_rate: int, target_rate: int) -> None:
        common = math.gcd(source_rate, target_rate)
        self._down, self._up = source_rate // common, target_rate // common  # samples in and out, a period
        self._context = math.ceil(2 * _ZERO_CROSSINGS / min(self._down, self._up))  # in periods
        self._pending = np.zeros(self._context * self._down, np.float32)

    def feed(self, block: Samples) -> Iterator[Samples]:
        if self._down == self._up:
            yield block
            return
        self._pending = np.concatenate([self._pending, block])
        if (periods := len(self._pending) // self._down - 2 * self._context) > 0:
            yield self._converted()[: periods * self._up]
            self._pending = self._pending[periods * self._down :]

    def finish(self) -> Iterator[Samples]:
        if self._down != self._up:
            yield self._converted()

    def _converted(self) -> Samples:
        converted = _converter(self._down, self._up)(self._pending)
        return converted[self._context * self._up : len(self._pending) * self._up // self._down]


@functools.lru_cache(maxsize=16)
def _converter(down: int, up: int) -> Callable[[Samples], Samples]:
    if max(down, up) > _LONGEST_PERIOD:
        # The matrix below is dense, and would take gigabytes for a rate such as 22,254 Hz.
        from scipy.signal import resample_poly

        return functools.partial(resample_poly, up=up, down=down)

    # A sinc under a Kaiser window, as a matrix, whose product is many times faster than the convolution.
    periods = math.ceil(_MIN_COLUMNS / up)
    reach, step = math.ceil(_ZERO_CROSSINGS * max(1, down / up) / _ROLLOFF), periods * down
    inputs = torch.arange(-reach, step + reach, dtype=torch.float64)
    outputs = torch.arange(periods * up, dtype=torch.float64) * down / up
    cutoff = _ROLLOFF * min(1, up / down)  # as a fraction of the input's Nyquist frequency
    crossings = (cutoff * (inputs[:, None] - outputs)).clamp(-_ZERO_CROSSINGS, _ZERO_CROSSINGS)
    window = torch.i0(_KAISER_BETA * (1 - (crossings / _ZERO_CROSSINGS) ** 2).sqrt())
    matrix = (cutoff * crossings.sinc() * window / float(np.i0(_KAISER_BETA))).float()
    matrix[matrix.abs() < _NEGLIGIBLE] = 0  # denormal numbers are slow

    def convert(samples: Samples) -> Samples:
        windows = pad(torch.from_numpy(samples), (reach, reach + step)).unfold(0, len(matrix), step)
        converted: Samples = (windows.contiguous() @ matrix).view(-1).numpy()
        return converted

    return convert
