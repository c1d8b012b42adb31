"""The MFCCs of Kaldi, HTK and Sphinx, where they differ from ours. Imported models use them."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.corpus.audio import Opener
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.features.analysis import Analysis
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import Chunk, Mfcc

_HTK_FLOOR, _SPHINX_OFFSET = 1.0, 1e-4  # under a filter's energy, and added to it
# Sphinx's noise removal, after Kim and Stern's power-normalised cepstra. The first four are decays a frame.
_POWER, _RISING, _FALLING, _PEAK, _MASKED, _MAX_GAIN, _NEIGHBOURS = 0.7, 0.995, 0.5, 0.85, 0.2, 20.0, 4


@dataclass(frozen=True)
class ToolkitFrontEnd(FrontEnd):
    """The scale and the order of a toolkit's cepstra are left to the model's projection.

    Attributes:
        snip_edges: frame t starts at hop t, and none reaches past the end.
        magnitudes: the filters weigh the spectrum's magnitudes, and not their squares.
        round_filters, unit_area, remove_noise: as Sphinx has them.
        halves_first_filter: as Sphinx's legacy transform does.
    """

    normalise: Literal["speaker", "utterance", None] = "speaker"  # type: ignore[assignment]
    normalise_on: Literal["speech", "all"] = "all"
    toolkit: Literal["kaldi", "htk", "sphinx"] = "kaldi"
    snip_edges: bool = True
    remove_dc: bool = True
    magnitudes: bool = False
    round_filters: bool = False
    unit_area: bool = False
    remove_noise: bool = False
    halves_first_filter: bool = False

    def boundary_seconds(self, frame: int) -> Seconds:
        return (
            super().boundary_seconds(frame) + self.snip_edges * (self.window_seconds - self.frame_seconds) / 2
        )

    def mfcc(self) -> Mfcc:
        return _ToolkitMfcc(self)

    def analyse(
        self, utterances: Sequence[Utterance], device: torch.device, opener: Opener
    ) -> Iterator[Analysis]:
        return super().analyse(utterances, CPU, opener)

    def stored(self) -> dict[str, dict[str, object]]:
        return {"toolkit_front_end": dataclasses.asdict(self)}


class _ToolkitMfcc(Mfcc):
    front_end: ToolkitFrontEnd

    def __init__(self, front_end: ToolkitFrontEnd) -> None:
        super().__init__(front_end)
        if front_end.snip_edges:
            self.margin = self.end_margin = 0
        if front_end.halves_first_filter:
            self.to_cepstra[0] /= 2

    def _filter_bank(self) -> Tensor:
        front_end, step = self.front_end, self.sample_rate / self.fft_size
        low, high = front_end.low_frequency, front_end.high_frequency or self.sample_rate / 2
        bins = torch.arange(self.fft_size // 2 + 1)
        if front_end.toolkit == "kaldi":
            return super()._filter_bank()
        if front_end.toolkit == "htk":  # which leaves out the bin nearest to each end
            return super()._filter_bank() * ((bins > int(low / step + 0.5)) & (bins < int(high / step + 0.5)))
        logs = torch.linspace(math.log(700 + low), math.log(700 + high), front_end.mel_bins + 2).double()
        edges = (logs.exp()[:, None] - 700) / step
        edges = (edges + 0.5).floor() if front_end.round_filters else edges
        left, peak, right = edges[:-2], edges[1:-1], edges[2:]
        filters = torch.minimum((bins - left) / (peak - left), (right - bins) / (right - peak)).clamp(min=0)
        filters[:, -1] = 0
        if not (filters.isfinite().all() and filters.any(dim=1).all()):
            raise InputError(f"{front_end.mel_bins} filters are too many for this window: some are empty.")
        return (filters * 2 / (step * (right - left)) if front_end.unit_area else filters).float()

    def _energies(self, chunk: Chunk) -> Array:
        front_end, carried = self.front_end, {} if chunk.carried is None else chunk.carried
        raw = frames = torch.from_numpy(chunk.samples).unfold(0, self.width, self.hop)
        if front_end.toolkit == "sphinx":  # which emphasises the waveform, and not each frame
            earlier = np.concatenate([carried.get("sample", np.zeros(1, np.float32)), chunk.samples[:-1]])
            carried["sample"] = chunk.samples[chunk.frames * self.hop - 1 :][:1]
            frames = frames - front_end.pre_emphasis * torch.from_numpy(earlier).unfold(
                0, self.width, self.hop
            )
        if front_end.remove_dc:
            raw = frames = frames - frames.mean(dim=1, keepdim=True)
        if front_end.toolkit != "sphinx":
            frames = frames - front_end.pre_emphasis * torch.cat([frames[:, :1], frames[:, :-1]], dim=1)
        spectra = torch.view_as_real(torch.fft.rfft(frames * torch.from_numpy(self.window), self.fft_size))
        powers = (spectra[..., 0].square() + spectra[..., 1].square()).numpy()
        energies = (np.sqrt(powers) if front_end.magnitudes else powers) @ self.filters[:, ::2].T.copy()
        if front_end.remove_noise:
            first = energies[0].astype(np.float64) * np.array([[1], [1 / _MAX_GAIN], [1 / _MAX_GAIN], [0]])
            _remove_noise(energies, carried.setdefault("noise", first))
        if front_end.toolkit != "kaldi":
            energies = energies.clip(_HTK_FLOOR) if front_end.toolkit == "htk" else energies + _SPHINX_OFFSET
        return np.column_stack([energies, raw.square().sum(dim=1).numpy()])


@kernel
def _remove_noise(energies: Array, tracks: Array) -> None:
    """Scale `energies`, (frames, filters). `tracks` has each filter's power, noise, floor and peak."""
    gains = np.empty(energies.shape[1])
    for frame in energies:
        for own in range(len(frame)):
            power = tracks[0, own] = _POWER * tracks[0, own] + (1 - _POWER) * frame[own]
            tracks[1, own] = _lower_envelope(tracks[1, own], power)
            signal, peak = max(power - tracks[1, own], 1.0), _PEAK * tracks[3, own]
            tracks[2, own], tracks[3, own] = _lower_envelope(tracks[2, own], signal), max(peak, signal)
            kept = max(_MASKED * peak if signal < _PEAK * peak else signal, tracks[2, own])
            gains[own] = max(kept / power if kept < _MAX_GAIN * power else _MAX_GAIN, 1 / _MAX_GAIN)
        for own in range(len(frame)):
            frame[own] *= gains[max(own - _NEIGHBOURS, 0) : own + _NEIGHBOURS + 1].mean()


@inlined
def _lower_envelope(envelope: float, value: float) -> float:
    decay = _RISING if value >= envelope else _FALLING
    return decay * envelope + (1 - decay) * value
