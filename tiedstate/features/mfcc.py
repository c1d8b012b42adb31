"""Mel-frequency cepstra of a waveform that arrives in blocks.

    cepstra = lifter · DCT · log(filters · |FFT(window · pre-emphasised frame)|²)

The values are those of Kaldi's MFCCs with `--snip-edges=false`.
"""

import itertools
import math
from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor
from torchaudio.compliance.kaldi import get_mel_banks
from torchaudio.functional import create_dct

from tiedstate.base.errors import InputError
from tiedstate.features.front_end import FrontEnd

_FULL_SCALE = 32768.0
_FLOOR = torch.finfo(torch.float32).eps
_BATCH_FRAMES = 256  # the frames and their spectra stay in the processor's cache
_DITHER_SAMPLES = 65_537  # a prime, so that no two nearby frames get the same noise
_POVEY_POWER = 0.85


class Mfcc:
    """The matrices of one front end. Threads may share it."""

    def __init__(self, front_end: FrontEnd) -> None:
        if front_end.sample_rate is None:
            raise InputError("The front end has no sample rate. Set one, or call resolved_for(corpus).")
        self.front_end = front_end
        self.sample_rate = rate = front_end.sample_rate
        self.hop = round(front_end.hop_seconds * rate)
        self.width = round(front_end.window_seconds * rate)
        self._fft_size = 1 << (self.width - 1).bit_length()
        self._window = _window(front_end.window, self.width)
        # Each row twice, for the squares of a bin's real and imaginary parts.
        self._filters = _mel_filters(front_end, rate, self._fft_size).repeat_interleave(2, dim=0)
        self._to_cepstra = create_dct(front_end.cepstra, front_end.mel_bins, "ortho") * _lifter(front_end)
        noise = np.random.default_rng(0).standard_normal(_DITHER_SAMPLES, dtype=np.float32)
        batch_samples = _BATCH_FRAMES * self.hop + self.width
        self._noise = torch.from_numpy(np.resize(noise, _DITHER_SAMPLES + batch_samples)) * front_end.dither

    def __call__(self, blocks: Iterable[Tensor]) -> tuple[Tensor, Tensor]:
        """One frame for every whole hop.

        Args:
            blocks: the consecutive pieces of one waveform, each (samples,), with full scale at 1.

        Returns:
            The cepstra, (frames, cepstra), and whether each frame holds more than digital silence, (frames,).
        """
        cepstra, audible = [torch.empty(0, self.front_end.cepstra)], [torch.empty(0, dtype=torch.bool)]
        padded_frames = torch.zeros(_BATCH_FRAMES, self._fft_size)
        position = 0
        for samples in self._batches(blocks):
            noise = self._noise[position % _DITHER_SAMPLES :][: len(samples)]
            cepstra.append(self._cepstra(torch.add(noise, samples, alpha=_FULL_SCALE), padded_frames))
            own_hops = samples[self._margin :][: len(cepstra[-1]) * self.hop].view(-1, self.hop)
            audible.append(own_hops.amax(dim=1) > own_hops.amin(dim=1))
            position += own_hops.numel()
        return torch.cat(cepstra), torch.cat(audible)

    @property
    def _margin(self) -> int:
        """How far a window starts before its frame's own hop."""
        return self.width // 2 - self.hop // 2

    def _batches(self, blocks: Iterable[Tensor]) -> Iterator[Tensor]:
        """Overlapping stretches of the waveform, mirrored at its ends, that each hold a batch of frames."""
        overlap = self.width - self.hop
        step = _BATCH_FRAMES * self.hop
        pending, started = torch.empty(0), False
        for block in itertools.chain(blocks, [None]):
            if block is not None:
                pending = torch.cat([pending, block]) if len(pending) else block
            if not started:
                if len(pending) < self.width:
                    continue
                pending, started = torch.cat([pending[: self._margin].flip(0), pending]), True
            if block is None:
                pending = torch.cat([pending, pending[len(pending) - overlap + self._margin :].flip(0)])
            while len(pending) >= (self.width if block is None else step + overlap):
                yield pending[: step + overlap]
                pending = pending[step:]

    def _cepstra(self, samples: Tensor, padded_frames: Tensor) -> Tensor:
        """(samples,) to (frames, cepstra). `padded_frames` is scratch space, zero beyond the window."""
        emphasis = self.front_end.pre_emphasis
        raw = samples.unfold(0, self.width, self.hop)  # (frames, width)
        offsets = raw.mean(dim=1, keepdim=True)
        # Frames overlap, so pre-emphasis is cheaper on the waveform. Only a frame's first sample differs.
        emphasised = torch.empty_like(samples)
        torch.sub(samples[1:], samples[:-1], alpha=emphasis, out=emphasised[1:])
        frames = padded_frames[: len(raw), : self.width]
        torch.sub(emphasised.unfold(0, self.width, self.hop), offsets, alpha=1 - emphasis, out=frames)
        frames[:, :1] = (raw[:, :1] - offsets) * (1 - emphasis)
        frames *= self._window

        spectra = torch.view_as_real(torch.fft.rfft(padded_frames[: len(raw)])).flatten(1)
        cepstra = (spectra.mul_(spectra) @ self._filters).clamp_(min=_FLOOR).log_() @ self._to_cepstra
        if self.front_end.energy:
            cepstra[:, 0] = (raw - offsets).square_().sum(dim=1).clamp_(min=_FLOOR).log_()
        return cepstra


def _window(name: str, width: int) -> Tensor:
    if name == "hamming":
        return torch.hamming_window(width, periodic=False)
    return torch.hann_window(width, periodic=False) ** (_POVEY_POWER if name == "povey" else 1.0)


def _mel_filters(front_end: FrontEnd, rate: int, fft_size: int) -> Tensor:
    """(fft_size / 2 + 1, mel_bins)"""
    filters: Tensor = get_mel_banks(
        front_end.mel_bins,
        fft_size,
        float(rate),
        front_end.low_frequency,
        front_end.high_frequency or rate / 2,
        vtln_low=0.0,
        vtln_high=0.0,
        vtln_warp_factor=1.0,
    )[0]
    if not filters.any(dim=1).all():
        raise InputError(
            f"{front_end.mel_bins} mel bins are too many for this window and frequency range: some would be "
            "empty. Lower the front end's mel_bins."
        )
    return torch.nn.functional.pad(filters, (0, 1)).T.contiguous()


def _lifter(front_end: FrontEnd) -> Tensor:
    if not front_end.lifter:
        return torch.ones(front_end.cepstra)
    return 1 + front_end.lifter / 2 * torch.sin(math.pi * torch.arange(front_end.cepstra) / front_end.lifter)
