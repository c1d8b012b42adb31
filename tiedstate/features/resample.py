"""Changing the sample rate of a waveform that arrives in blocks."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import numpy as np
import torch
import torchaudio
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
    if source_rate == target_rate:
        yield from blocks
        return
    common = math.gcd(source_rate, target_rate)
    down, up = source_rate // common, target_rate // common  # `down` samples in give `up` samples out
    convert = _converter(down, up)
    periods_of_context = math.ceil(2 * _ZERO_CROSSINGS / min(down, up))
    context_in, context_out = periods_of_context * down, periods_of_context * up

    pending = np.zeros(context_in, np.float32)
    for block in blocks:
        pending = np.concatenate([pending, block])
        periods = len(pending) // down - 2 * periods_of_context
        if periods > 0:
            yield convert(pending)[context_out : context_out + periods * up]
            pending = pending[periods * down :]
    yield convert(pending)[context_out : len(pending) * up // down]


@functools.lru_cache(maxsize=16)
def _converter(down: int, up: int) -> Callable[[Samples], Samples]:
    if max(down, up) > _LONGEST_PERIOD:
        # torchaudio's kernel is dense, and would take gigabytes for a rate such as 22,254 Hz.
        from scipy.signal import resample_poly

        return functools.partial(resample_poly, up=up, down=down)

    # The filter's answers to impulses make a matrix, whose product is many times faster than the convolution.
    periods = math.ceil(_MIN_COLUMNS / up)
    reach = math.ceil(_ZERO_CROSSINGS * max(1, down / up) / _ROLLOFF)
    step, context = periods * down, math.ceil(reach / down)
    impulses = pad(torch.eye(step + 2 * reach), (context * down - reach, 0))
    responses = torchaudio.functional.resample(
        impulses,
        down,
        up,
        _ZERO_CROSSINGS,
        _ROLLOFF,
        resampling_method="sinc_interp_kaiser",
        beta=_KAISER_BETA,
    )
    matrix = responses[:, context * up : (context + periods) * up].contiguous()
    matrix[matrix.abs() < _NEGLIGIBLE] = 0  # denormal numbers are slow

    def convert(samples: Samples) -> Samples:
        windows = pad(torch.from_numpy(samples), (reach, reach + step)).unfold(0, len(matrix), step)
        converted: Samples = (windows.contiguous() @ matrix).view(-1).numpy()
        return converted

    return convert
