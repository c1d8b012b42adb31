"""Mel-frequency cepstra of a waveform that arrives in blocks.

    cepstra = lifter · DCT · log(filters · |FFT(window · pre-emphasised frame)|²)

The values are those of Kaldi's MFCCs with `--snip-edges=false`. LFCCs space the filters evenly in
hertz, and filter-bank energies leave out the DCT and the lifter.
"""

import math
import threading
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.devices import use_device
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, kernel
from tiedstate.base.transfers import send
from tiedstate.corpus.audio import Samples
from tiedstate.features.settings import SpectralSettings

_FULL_SCALE = 32768.0
_FLOOR = torch.finfo(torch.float32).eps
_CHUNK_FRAMES = 512  # enough to repay planning the FFT, and few enough for the processor's cache
_DEVICE_BATCH_VALUES = 2**24  # frames times the size of the FFT; a batch takes up to 40 bytes for each
_DITHER_SAMPLES = 65_537  # a prime, so that no two nearby frames get the same noise
_POVEY_POWER = 0.85
_USUAL_CEPSTRA = 13
_MEL_FACTOR, _MEL_KNEE = 1127.0, 700.0  # mel = factor · log(1 + hertz / knee)


class Chunk(NamedTuple):
    """The samples of some consecutive frames, and whether each frame holds more than digital silence.

    `carried` is one for all chunks of a waveform, and holds what a front end remembers from one to the next.
    """

    samples: Samples
    audible: Array
    carried: dict[str, Array] | None = None

    @property
    def frames(self) -> int:
        return len(self.audible)


class Mfcc:
    """The matrices of one front end. Threads may share it."""

    def __init__(self, front_end: SpectralSettings) -> None:
        if front_end.sample_rate is None:
            raise InputError("The front end has no sample rate. Set one, or call resolved_for(corpus).")
        self.front_end = front_end
        self.sample_rate = rate = front_end.sample_rate
        self.hop = round(front_end.hop_seconds * rate)
        self.width = round(front_end.window_seconds * rate)
        self.margin = self.width // 2 - self.hop // 2  # how far a window starts before its frame's hop
        self.end_margin = self.width - self.hop - self.margin
        self.fft_size = 1 << (self.width - 1).bit_length()
        self.window = _window(front_end.window, self.width).numpy()
        # Each weight twice, for the squares of a bin's real and imaginary parts.
        self.filters = self._filter_bank().repeat_interleave(2, dim=1).numpy()
        self._bands = np.array([row.nonzero()[0][[0, -1]] for row in self.filters], dtype=np.uint32)
        self.to_cepstra = _to_cepstra(front_end)
        noise = np.random.default_rng(0).standard_normal(_DITHER_SAMPLES, dtype=np.float32)
        chunk_samples = _CHUNK_FRAMES * self.hop + self.width
        self.noise = np.resize(noise, _DITHER_SAMPLES + chunk_samples) * np.float32(front_end.dither)

    def __call__(self, blocks: Iterable[Samples]) -> tuple[Tensor, Tensor]:
        """One frame for every whole hop.

        Args:
            blocks: the consecutive pieces of one waveform, with full scale at 1.

        Returns:
            The cepstra, (frames, cepstra), and whether each frame holds more than digital silence, (frames,).
        """
        return self.of_chunks(self.chunks(blocks))

    def of_chunks(self, chunks: Iterable[Chunk]) -> tuple[Tensor, Tensor]:
        parts = [(self._energies(chunk), chunk.audible) for chunk in chunks]
        if not parts:
            return torch.empty(0, self.front_end.cepstra), torch.empty(0, dtype=torch.bool)
        energies, audible = (np.concatenate(part) for part in zip(*parts, strict=True))
        logarithms = torch.from_numpy(np.log(np.maximum(energies, _FLOOR, out=energies), out=energies))
        cepstra = logarithms[:, :-1] @ self.to_cepstra
        if self.front_end.energy:
            cepstra[:, 0] = logarithms[:, -1]
        return cepstra, torch.from_numpy(audible)

    def chunks(self, blocks: Iterable[Samples]) -> Iterator[Chunk]:
        """A waveform's consecutive blocks, scaled, dithered and cut anew so that no window is split."""
        chunker = Chunker(self)
        for block in blocks:
            yield from chunker.feed(block)
        yield from chunker.finish()

    def _filter_bank(self) -> Tensor:
        return _mel_filters(self.front_end, self.sample_rate, self.fft_size)

    def _energies(self, chunk: Chunk) -> Array:
        """The energy in each mel bin and then in the whole frame: (frames, mel_bins + 1)."""
        energies = np.empty((chunk.frames, self.front_end.mel_bins + 1), np.float32)
        frames = np.empty((chunk.frames, self.fft_size), np.float32)
        emphasis = np.float32(self.front_end.pre_emphasis)
        _cut_frames(chunk.samples, self.hop, emphasis, self.window, frames, energies)
        spectra = torch.fft.rfft(torch.from_numpy(frames)).numpy().view(np.float32)
        _apply_filters(spectra, self.filters, self._bands, energies)
        return energies


class Chunker:
    """Cuts a waveform, mirrored at its ends, into overlapping chunks of `frames` frames as it arrives."""

    def __init__(self, mfcc: Mfcc, frames: int = _CHUNK_FRAMES) -> None:
        self._mfcc, self._step, self._overlap = mfcc, frames * mfcc.hop, mfcc.width - mfcc.hop
        self._pending, self._mirrored, self._position = np.empty(0, np.float32), False, 0
        self._carried: dict[str, Array] = {}

    def feed(self, block: Samples) -> Iterator[Chunk]:
        self._pending = np.concatenate([self._pending, block]) if self._pending.size else block
        if not self._mirrored and self._pending.size >= self._mfcc.width:
            self._pending = np.concatenate([self._pending[: self._mfcc.margin][::-1], self._pending])
            self._mirrored = True
        while self._pending.size >= self._step + self._overlap:
            yield self._cut()

    def finish(self) -> Iterator[Chunk]:
        if self._mirrored:
            mirror = self._pending[::-1][: self._mfcc.end_margin]
            self._pending = np.concatenate([self._pending, mirror])
            while self._pending.size >= self._mfcc.width:
                yield self._cut()

    def _cut(self) -> Chunk:
        mfcc, samples = self._mfcc, self._pending[: self._step + self._overlap]
        count = (samples.size - mfcc.width) // mfcc.hop + 1
        noise = mfcc.noise[self._position % _DITHER_SAMPLES :]
        hops = samples[mfcc.margin :][: count * mfcc.hop].reshape(count, mfcc.hop)
        self._pending, self._position = self._pending[self._step :], self._position + self._step
        return Chunk(_dithered(samples, noise), _varies(hops), self._carried)


class BatchedMfcc:
    """The same cepstra by tensor operations on a device, for many chunks at once. Threads may share it.

    Attributes:
        batch_frames: how many frames go to the device together. It halves when memory runs out.
    """

    def __init__(self, mfcc: Mfcc, device: torch.device) -> None:
        self._mfcc, self._device, self._one_at_a_time = mfcc, device, threading.Lock()
        self._window, self._filters, self._to_cepstra = (
            send(matrix, device) for matrix in (mfcc.window, mfcc.filters, mfcc.to_cepstra)
        )
        self.batch_frames = _DEVICE_BATCH_VALUES // mfcc.fft_size
        self._staging = torch.empty(0)

    def __call__(self, chunks: Sequence[Chunk]) -> Tensor:
        """The cepstra of all the chunks, end to end on the CPU: (frames, cepstra)."""
        if not chunks:
            return torch.empty(0, self._mfcc.front_end.cepstra)
        with self._one_at_a_time, use_device(self._device):
            hop, width, parts, done = self._mfcc.hop, self._mfcc.width, [], 0
            samples, wanted = self._staged(chunks)
            while done < len(wanted):
                left = len(wanted) - done
                count = left if left < 2 * self.batch_frames else self.batch_frames
                try:
                    parts.append(self._cepstra(samples[done * hop :][: (count - 1) * hop + width]))
                    done += count
                except torch.OutOfMemoryError:
                    if count <= _CHUNK_FRAMES:
                        raise
                    self.batch_frames = count // 2
        return torch.from_numpy(np.concatenate(parts)[wanted])

    def _staged(self, chunks: Sequence[Chunk]) -> tuple[Tensor, Array]:
        """The chunks in one buffer, and which of its frames are theirs, (frames,).

        Each starts at a whole hop, so that one strided view holds every frame. Those that straddle two chunks
        mean nothing. The buffer serves every batch, since pinning memory costs more than filling it.
        """
        hop = self._mfcc.hop
        starts = np.cumsum([0, *(math.ceil(chunk.samples.size / hop) for chunk in chunks)])
        if len(self._staging) < (size := starts[-1] * hop + self._mfcc.width):
            larger = torch.zeros(size + size // 4)
            self._staging = larger.pin_memory() if self._device.type == "cuda" else larger
        samples, wanted = self._staging.numpy(), np.zeros(starts[-1], bool)
        for start, chunk in zip(starts, chunks, strict=False):
            samples[start * hop :][: chunk.samples.size] = chunk.samples
            wanted[start:][: chunk.frames] = True
        return self._staging, wanted

    def _cepstra(self, samples: Tensor) -> Array:
        mfcc, front_end = self._mfcc, self._mfcc.front_end
        frames = samples.to(self._device, non_blocking=True).unfold(0, mfcc.width, mfcc.hop)
        frames = frames - frames.mean(dim=1, keepdim=True)
        previous = torch.cat([frames[:, :1], frames[:, :-1]], dim=1)
        windowed = previous.mul_(-front_end.pre_emphasis).add_(frames).mul_(self._window)
        squares = torch.view_as_real(torch.fft.rfft(windowed, mfcc.fft_size)).flatten(1).square_()
        cepstra = (squares @ self._filters.T).clamp_(min=_FLOOR).log_() @ self._to_cepstra
        if front_end.energy:
            cepstra[:, 0] = frames.square().sum(dim=1).clamp_(min=_FLOOR).log_()
        return cepstra.cpu().numpy()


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


def _mel_filters(front_end: SpectralSettings, rate: int, fft_size: int) -> Tensor:
    """Triangles of equal width in mels, or for LFCCs in hertz: (mel_bins, fft_size / 2 + 1)."""
    band = (front_end.low_frequency, front_end.high_frequency or rate / 2)
    is_linear, bins = front_end.kind == "lfcc", rate / fft_size * torch.arange(fft_size // 2)
    low, high = band if is_linear else (_MEL_FACTOR * math.log(1 + hertz / _MEL_KNEE) for hertz in band)
    edges = low + torch.arange(front_end.mel_bins + 2)[:, None] * ((high - low) / (front_end.mel_bins + 1))
    left, peak, right = edges[:-2], edges[1:-1], edges[2:]
    mels = bins if is_linear else _MEL_FACTOR * (1 + bins / _MEL_KNEE).log()
    filters = torch.minimum((mels - left) / (peak - left), (right - mels) / (right - peak)).clamp(min=0)
    if not filters.any(dim=1).all():
        raise InputError(
            f"{front_end.mel_bins} mel bins are too many for this window and frequency range: some would be "
            "empty. Lower the front end's mel_bins."
        )
    return torch.nn.functional.pad(filters, (0, 1))


def _to_cepstra(front_end: SpectralSettings) -> Tensor:
    """From the filters' log energies to the columns of a frame: (mel_bins, cepstra)."""
    if front_end.kind == "fbank":
        return torch.nn.functional.pad(torch.eye(front_end.mel_bins), (1, 0))
    return _dct(front_end.mel_bins, front_end.cepstra) * _lifter(front_end)


def to_decibels(front_end: SpectralSettings) -> Array:
    """From a frame to its mean level and up to twelve more cepstra, all in decibels: (cepstra, columns)."""
    bins, decibels = front_end.mel_bins, 10 / math.log(10)
    if front_end.kind == "fbank":
        matrix = torch.nn.functional.pad(_dct(bins, min(bins, _USUAL_CEPSTRA)), (0, 0, 1, 0))
    else:
        matrix = torch.diag(1 / _lifter(front_end))[:, :_USUAL_CEPSTRA].nan_to_num(posinf=0)
        matrix[0, 0] *= math.sqrt(bins) if front_end.energy else 1
    return (matrix * (decibels / math.sqrt(bins))).numpy()


def _dct(bins: int, cepstra: int) -> Tensor:
    """The first columns of the orthonormal DCT-II: (bins, cepstra)."""
    basis = torch.cos(math.pi / bins * (torch.arange(bins) + 0.5) * torch.arange(cepstra)[:, None])
    basis[0] *= 1 / math.sqrt(2)
    return (basis * math.sqrt(2 / bins)).T


def _lifter(front_end: SpectralSettings) -> Tensor:
    if not front_end.lifter:
        return torch.ones(front_end.cepstra)
    return 1 + front_end.lifter / 2 * torch.sin(math.pi * torch.arange(front_end.cepstra) / front_end.lifter)
