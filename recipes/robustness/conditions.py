"""Copies of a corpus as it might have been recorded: between pauses, in noise, or over a telephone."""

import json
from collections.abc import Callable
from pathlib import Path

import numpy as np
import soundfile
from scipy import signal

from tiedstate.base.files import write_text
from tiedstate.base.jit import Array
from tiedstate.corpus.audio import open_audio
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.names import safe_file_name

PAUSE_SECONDS = (1.5, 4.5)
SIGNAL_TO_NOISE_DECIBELS = 15
TELEPHONE_BAND, TELEPHONE_RATE = (300, 3400), 8000
_QUIET_FRACTION = 0.1
_WINDOW = 512

Condition = Callable[[Array, int, np.random.Generator], tuple[Array, int]]


def as_cut(samples: Array, rate: int, rng: np.random.Generator) -> tuple[Array, int]:
    return samples, rate


def padded(samples: Array, rate: int, rng: np.random.Generator) -> tuple[Array, int]:
    """Between two stretches of steady noise, with the level and spectrum of the recording's own pauses."""
    hertz, _, powers = signal.spectrogram(samples, rate, "hann", _WINDOW, detrend=False)
    quiet = powers.sum(axis=0).argsort()[: 1 + int(_QUIET_FRACTION * powers.shape[1])]
    before, after = (
        _noise(round(seconds * rate), rate, hertz, powers[:, quiet].mean(axis=1), rng)
        for seconds in rng.uniform(*PAUSE_SECONDS, 2)
    )
    return np.concatenate([before, samples, after]), rate


def noisy(samples: Array, rate: int, rng: np.random.Generator) -> tuple[Array, int]:
    """With pink noise."""
    hertz = np.linspace(0, rate / 2, _WINDOW)
    noise = _noise(len(samples), rate, hertz, 1 / hertz.clip(min=100), rng)
    return samples + noise / noise.std() * samples.std() * 10 ** (-SIGNAL_TO_NOISE_DECIBELS / 20), rate


def telephone(samples: Array, rate: int, rng: np.random.Generator) -> tuple[Array, int]:
    band = signal.sosfilt(signal.butter(4, TELEPHONE_BAND, "bandpass", fs=rate, output="sos"), samples)
    return signal.resample_poly(band, TELEPHONE_RATE, rate), TELEPHONE_RATE


def _noise(length: int, rate: int, hertz: Array, density: Array, rng: np.random.Generator) -> Array:
    """Gaussian noise with this one-sided power spectral density."""
    gains = np.sqrt(np.interp(np.fft.rfftfreq(length, 1 / rate), hertz, density) * rate / 2)
    return np.fft.irfft(np.fft.rfft(rng.standard_normal(length)) * gains, length)


def write_copy(corpus: Path, condition: Condition, folder: Path, every: int = 1) -> Path:
    """Every so many utterances, each as a speaker of its own. Returns their manifest."""
    manifest, rows, rng = folder.with_suffix(".jsonl"), [], np.random.default_rng(0)
    if manifest.exists():
        return manifest
    folder.mkdir(parents=True, exist_ok=True)
    for utterance in read_corpus(corpus).utterances[::every]:
        with open_audio(utterance) as audio:
            samples, rate = condition(np.concatenate(list(audio.blocks)), audio.sample_rate, rng)
        path = (folder / f"{safe_file_name(utterance.id)}.wav").resolve()
        soundfile.write(path, samples.clip(-1, 1), rate)
        rows.append({"id": utterance.id, "audio": str(path), "speaker": utterance.id, "text": utterance.text})
    write_text(manifest, "".join(json.dumps(row) + "\n" for row in rows))
    return manifest
