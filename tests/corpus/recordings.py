"""Small files for the corpus and feature tests."""

import functools

import numpy as np
import soundfile


def voice(seconds=0.5, rate=16000, seed=0):
    """Tones below 3.5 kHz that swell and fade. The same seed gives the same signal at any rate."""
    return _tones(seconds, rate, seed).copy()


@functools.cache
def _tones(seconds, rate, seed):
    rng = np.random.default_rng(seed)
    times = np.arange(round(seconds * rate))[:, None] / rate
    pitches, swells, phases = rng.uniform(60, 3500, 60), rng.uniform(1, 6, 60), rng.uniform(0, 6, 60)
    tones = np.sin(2 * np.pi * pitches * times + phases) * (1.2 + np.sin(2 * np.pi * swells * times + phases))
    return (0.01 * tones.sum(axis=1)).astype(np.float32)


def write_audio(path, samples=None, rate=16000, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    soundfile.write(path, voice(rate=rate) if samples is None else samples, rate, **options)
    return path


def write_files(folder, files):
    """Text or bytes by relative name. Layouts never open audio, so an empty file will do for it."""
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return folder


def summary(corpus):
    return [(utterance.id, utterance.speaker, utterance.text) for utterance in corpus.utterances]
