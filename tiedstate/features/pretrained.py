"""The hidden states of a pretrained speech model, as features."""

from typing import Any

import torch
from torch import Tensor

from tiedstate.base.errors import InputError

_HOP, _WINDOW = 320, 400  # in samples, of the convolutions that wav2vec 2.0, HuBERT and WavLM share
_CHUNK_FRAMES, _CONTEXT_FRAMES = 1500, 100  # attention takes memory by the square of the length


class Pretrained(torch.nn.Module):
    """Maps a waveform at 16 kHz, (samples,), to a frame for every 20 ms, (frames, dims).

    Args:
        name: a model of the Hugging Face hub or its folder, or a pipeline of torchaudio's, as WAV2VEC2_BASE.
        layer: the transformer layer whose output is taken, counted from 1.
        dims: the states are reduced to so many columns by a fixed orthonormal map. None keeps them all.
    """

    sample_rate = 16_000

    def __init__(self, name: str, layer: int, dims: int | None = None) -> None:
        super().__init__()
        self._is_pipeline = name.isupper() and name.isidentifier()
        self._model, self._normalises = _pipeline(name) if self._is_pipeline else _from_hub(name)
        layers = next(part for key, part in self._model.named_modules() if key.endswith(".layers"))
        if not (isinstance(layer, int) and 1 <= layer <= len(layers)):
            raise InputError(f"front_end.layer is {layer}. Make it from 1 to {len(layers)} for {name}.")
        del layers[layer + 1 :]  # the last one's output may be normalised, so one more stays
        self._layer = layer
        with torch.no_grad():
            width = self.eval()._states(torch.zeros(_WINDOW)).shape[1]
        if not (dims is None or (isinstance(dims, int) and 1 <= dims <= width)):
            raise InputError(f"front_end.dims is {dims}. Make it from 1 to {width}, or null.")
        # Cosines give an orthonormal map that is the same on every machine, as a random one might not be.
        basis = torch.cos(
            torch.pi / width * (torch.arange(width)[:, None] + 0.5) * torch.arange(1, 1 + (dims or 0))
        )
        is_reduced = dims is not None and dims < width
        self.basis = torch.nn.Buffer(basis * (2 / width) ** 0.5 if is_reduced else torch.eye(width))

    def forward(self, waveform: Tensor) -> Tensor:
        if self._normalises:
            waveform = torch.nn.functional.layer_norm(waveform, waveform.shape, eps=1e-7)
        frames, parts = len(waveform) // _HOP, []
        padded = torch.nn.functional.pad(waveform, [(_WINDOW - _HOP) // 2] * 2)  # centres a frame on its hop
        for first in range(0, frames, _CHUNK_FRAMES):
            start, stop = max(first - _CONTEXT_FRAMES, 0), first + _CHUNK_FRAMES + _CONTEXT_FRAMES
            states = self._states(padded[start * _HOP : (stop - 1) * _HOP + _WINDOW])
            parts.append(states[first - start :][:_CHUNK_FRAMES] @ self.basis)
        return torch.cat(parts)

    def _states(self, waveform: Tensor) -> Tensor:
        if self._is_pipeline:
            states: Tensor = self._model.extract_features(waveform[None], num_layers=self._layer)[0][-1]
        else:
            states = self._model(waveform[None], output_hidden_states=True).hidden_states[self._layer]
        return states[0]


def _pipeline(name: str) -> tuple[Any, bool]:
    """The model, and False, as a pipeline normalises the waveform itself if it needs to."""
    from torchaudio import pipelines

    bundle = getattr(pipelines, name, None)
    if not isinstance(bundle, pipelines.Wav2Vec2Bundle):
        raise InputError(f"torchaudio has no speech model called {name}. Try WAV2VEC2_BASE or HUBERT_BASE.")
    try:
        return bundle.get_model(), False
    except OSError as error:
        raise InputError(f"{name} cannot be downloaded ({error}). Check the connection.") from error


def _from_hub(name: str) -> tuple[Any, bool]:
    """The model, and whether it takes waveforms of unit variance. Only its weights are read, never code."""
    try:
        import transformers
    except ImportError:
        raise InputError("front_end=pretrained needs an extra: pip install 'tiedstate[pretrained]'") from None
    verbosity = transformers.logging.get_verbosity()
    transformers.logging.set_verbosity_error()  # it would list the weights of the output layer as unused
    try:
        model = transformers.AutoModel.from_pretrained(name, use_safetensors=True, trust_remote_code=False)
        extractor = transformers.AutoFeatureExtractor.from_pretrained(name, trust_remote_code=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{name} cannot be loaded ({str(error).splitlines()[0]}). Give the name or the folder of a model "
            "whose weights are safetensors."
        ) from error
    finally:
        transformers.logging.set_verbosity(verbosity)
    if getattr(model.config, "inputs_to_logits_ratio", None) != _HOP:
        raise InputError(f"{name} is no model of the waveform. Choose one like wav2vec 2.0, HuBERT or WavLM.")
    return model.float(), bool(extractor.do_normalize)
