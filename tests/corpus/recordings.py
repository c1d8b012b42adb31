"""Small files for the corpus and feature tests."""

import functools
from fractions import Fraction

import av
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


def syllables(seconds, seed=0):
    """A voice that comes and goes several times a second."""
    knots = np.random.default_rng(seed).uniform(0, 1, round(6 * seconds)) ** 2
    samples = voice(seconds, seed=seed)
    return samples * np.interp(np.linspace(0, len(knots) - 1, len(samples)), range(len(knots)), knots).astype(
        "f"
    )


_CODECS = {".mp3": "libmp3lame", ".mkv": "flac", ".avi": "pcm_s16le", ".wma": "pcm_s16le"}


def write_media(path, *sounds, picture=False, start=0.0, gap=0.0, options=None):
    """Through FFmpeg, with a stream for each sound. Its time stamps leap by `gap` after a second."""
    with av.open(path, "w", options=options) as file:
        if picture:
            video = file.add_stream(
                "flv" if path.suffix == ".flv" else "mpeg2video", rate=25, width=32, height=32
            )
        streams = [
            file.add_stream(_CODECS.get(path.suffix, "aac"), rate=16000, layout="mono") for _ in sounds
        ]
        if path.suffix == ".mp3":
            streams[0].codec_context.qscale = True  # a variable rate
        for number in range(125 * picture):
            frame = av.VideoFrame.from_ndarray(np.zeros((32, 32, 3), np.uint8))
            frame.pts = number
            file.mux(video.encode(frame) + (video.encode() if number == 124 else []))
        for stream, sound in zip(streams, sounds, strict=True):
            frame = av.AudioFrame.from_ndarray(sound[None], "flt", "mono")
            frame.rate, frame.pts, frame.time_base = 16000, round(start * 16000), Fraction(1, 16000)
            for packet in stream.encode(frame) + stream.encode():
                if packet.pts is not None and packet.pts * packet.time_base > start + 1:
                    packet.pts = packet.dts = packet.pts + round(gap / packet.time_base)
                file.mux(packet)
    return path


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
