"""Changing the sample rate of a waveform that arrives in blocks."""

import functools
import math
from collections.abc import Callable, Iterable, Iterator

import torch
from torch import Tensor
from torchaudio.transforms import Resample

_ZERO_CROSSINGS = 32
_ROLLOFF = 0.99
_KAISER_BETA = 8.0
_LARGEST_KERNEL = 2**20


def resample(blocks: Iterable[Tensor], source_rate: int, target_rate: int) -> Iterator[Tensor]:
    """Blocks of (samples,) that together equal the whole waveform resampled at once, with no delay."""
    if source_rate == target_rate:
        yield from blocks
        return
    common = math.gcd(source_rate, target_rate)
    down, up = source_rate // common, target_rate // common  # `down` samples in give `up` samples out
    convert = _converter(down, up)
    periods_of_context = math.ceil(2 * _ZERO_CROSSINGS / min(down, up))
    context_in, context_out = periods_of_context * down, periods_of_context * up

    pending = torch.zeros(context_in)
    for block in blocks:
        pending = torch.cat([pending, block])
        periods = len(pending) // down - 2 * periods_of_context
        if periods > 0:
            yield convert(pending)[context_out : context_out + periods * up]
            pending = pending[periods * down :]
    yield convert(pending)[context_out : len(pending) * up // down]


@functools.lru_cache(maxsize=16)
def _converter(down: int, up: int) -> Callable[[Tensor], Tensor]:
    if down * up > _LARGEST_KERNEL:
        # torchaudio's kernel is dense, and would take gigabytes for a rate such as 22,254 Hz.
        from scipy.signal import resample_poly

        return lambda samples: torch.from_numpy(resample_poly(samples.numpy(), up, down))
    converter: Callable[[Tensor], Tensor] = Resample(
        down,
        up,
        "sinc_interp_kaiser",
        lowpass_filter_width=_ZERO_CROSSINGS,
        rolloff=_ROLLOFF,
        beta=_KAISER_BETA,
    )
    return converter
