"""Mel-frequency cepstra of a waveform that arrives in blocks.

    cepstra = lifter · DCT · log(filters · |FFT(window · pre-emphasised frame)|²)

The values are those of Kaldi's MFCCs with `--snip-edges=false`.
"""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Tensor
from torchaudio.compliance.kaldi import get_mel_banks
from torchaudio.functional import create_dct

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, kernel
from tiedstate.corpus.audio import Samples
from tiedstate.features.front_end import FrontEnd

_FULL_SCALE = 32768.0
_FLOOR = torch.finfo(torch.float32).eps
_BATCH_FRAMES = 512  # enough to repay planning the FFT, and few enough for the processor's cache
_DITHER_SAMPLES = 65_537  # a prime, so that no two nearby frames get the same noise
_POVEY_POWER = 0.85


class Mfcc:
    """The matrices of one front end. Threads may share it."""

    def __init__(self, front_end: FrontEnd) -> None:
        if front_end.sample_rate is None:
            raise InputError("The front end has no sample rate. Set one, or call resolved_for(corpus).")
        self.front_end = front_end
        self.sample_rate = rate = front_end.sample_rate
        self._hop = round(front_end.hop_seconds * rate)
        self._width = round(front_end.window_seconds * rate)
        self._margin = self._width // 2 - self._hop // 2  # how far a window starts before its frame's hop
        self._fft_size = 1 << (self._width - 1).bit_length()
        self._window = _window(front_end.window, self._width).numpy()
        # Each weight twice, for the squares of a bin's real and imaginary parts.
        self._filters = _mel_filters(front_end, rate, self._fft_size).repeat_interleave(2, dim=1).numpy()
        self._bands = np.array([row.nonzero()[0][[0, -1]] for row in self._filters], dtype=np.uint32)
        self._to_cepstra = create_dct(front_end.cepstra, front_end.mel_bins, "ortho") * _lifter(front_end)
        noise = np.random.default_rng(0).standard_normal(_DITHER_SAMPLES, dtype=np.float32)
        batch_samples = _BATCH_FRAMES * self._hop + self._width
        self._noise = np.resize(noise, _DITHER_SAMPLES + batch_samples) * np.float32(front_end.dither)

    def __call__(self, blocks: Iterable[Samples]) -> tuple[Tensor, Tensor]:
        """One frame for every whole hop.

        Args:
            blocks: the consecutive pieces of one waveform, with full scale at 1.

        Returns:
            The cepstra, (frames, cepstra), and whether each frame holds more than digital silence, (frames,).
        """
        batches = [self._batch(samples, number) for number, samples in enumerate(self._stretches(blocks))]
        if not batches:
            return torch.empty(0, self.front_end.cepstra), torch.empty(0, dtype=torch.bool)
        energies, audible = (np.concatenate(parts) for parts in zip(*batches, strict=True))
        logarithms = torch.from_numpy(np.log(np.maximum(energies, _FLOOR, out=energies), out=energies))
        cepstra = logarithms[:, :-1] @ self._to_cepstra
        if self.front_end.energy:
            cepstra[:, 0] = logarithms[:, -1]
        return cepstra, torch.from_numpy(audible)

    def _stretches(self, blocks: Iterable[Samples]) -> Iterator[Samples]:
        """Overlapping stretches of the waveform, mirrored at its ends, that each hold a batch of frames."""
        overlap, step = self._width - self._hop, _BATCH_FRAMES * self._hop
        pending, mirrored = np.empty(0, np.float32), False
        for block in blocks:
            pending = np.concatenate([pending, block]) if pending.size else block
            if not mirrored and pending.size >= self._width:
                pending, mirrored = np.concatenate([pending[: self._margin][::-1], pending]), True
            while pending.size >= step + overlap:
                yield pending[: step + overlap]
                pending = pending[step:]
        if mirrored:
            pending = np.concatenate([pending, pending[::-1][: overlap - self._margin]])
            for start in range(0, pending.size - self._width + 1, step):
                yield pending[start : start + step + overlap]

    def _batch(self, samples: Samples, number: int) -> tuple[Array, Array]:
        """The energy in each mel bin and then in the whole frame, (frames, mel_bins + 1); and audibility."""
        count = (samples.size - self._width) // self._hop + 1
        energies = np.empty((count, self.front_end.mel_bins + 1), np.float32)
        frames = np.empty((count, self._fft_size), np.float32)
        noise = self._noise[number * _BATCH_FRAMES * self._hop % _DITHER_SAMPLES :]
        emphasis = np.float32(self.front_end.pre_emphasis)
        _cut_frames(_dithered(samples, noise), self._hop, emphasis, self._window, frames, energies)
        spectra = torch.fft.rfft(torch.from_numpy(frames)).numpy().view(np.float32)
        _apply_filters(spectra, self._filters, self._bands, energies)
        return energies, _varies(samples[self._margin :][: count * self._hop].reshape(count, self._hop))


@kernel
def _dithered(samples: Array, noise: Array) -> Array:
    scaled: Array = samples * np.float32(_FULL_SCALE) + noise[: samples.size]
    return scaled


@kernel
def _cut_frames(
    samples: Array, hop: int, emphasis: np.float32, window: Array, frames: Array, energies: Array
) -> None:
    """Fill `frames`, (frames, fft size), and the last column of `energies`. Each frame loses its own mean."""
    width = window.size
    for index in range(len(frames)):
        raw, frame = samples[index * hop : index * hop + width], frames[index]
        mean = energy = np.float32(0)
        for place in range(width):
            mean += raw[place]
        mean /= np.float32(width)
        for place in range(width):
            energy += (raw[place] - mean) * (raw[place] - mean)
        energies[index, -1] = energy
        offset = mean - emphasis * mean
        frame[0] = (raw[0] - emphasis * raw[0] - offset) * window[0]
        for place in range(width - 1):
            frame[place + 1] = (raw[place + 1] - emphasis * raw[place] - offset) * window[place + 1]
        frame[width:] = 0


@kernel
def _apply_filters(spectra: Array, filters: Array, bands: Array, energies: Array) -> None:
    """A product with `filters` that visits only each one's band: its first to last non-zero weight."""
    for index in range(len(spectra)):
        for mel in range(len(filters)):
            total = np.float32(0)
            for place in range(bands[mel, 0], bands[mel, 1] + np.uint32(1)):
                total += filters[mel, place] * spectra[index, place] * spectra[index, place]
            energies[index, mel] = total


@kernel
def _varies(rows: Array) -> Array:
    varies = np.zeros(len(rows), np.bool_)
    for index in range(len(rows)):
        for value in rows[index]:
            if value != rows[index, 0]:
                varies[index] = True
                break
    return varies


def _window(name: str, width: int) -> Tensor:
    if name == "hamming":
        return torch.hamming_window(width, periodic=False)
    return torch.hann_window(width, periodic=False) ** (_POVEY_POWER if name == "povey" else 1.0)


def _mel_filters(front_end: FrontEnd, rate: int, fft_size: int) -> Tensor:
    """(mel_bins, fft_size / 2 + 1)"""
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
    return torch.nn.functional.pad(filters, (0, 1))


def _lifter(front_end: FrontEnd) -> Tensor:
    if not front_end.lifter:
        return torch.ones(front_end.cepstra)
    return 1 + front_end.lifter / 2 * torch.sin(math.pi * torch.arange(front_end.cepstra) / front_end.lifter)
