"""Reading an utterance's samples, in blocks, from any file that libsndfile knows."""

import io
import os
import re
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import soundfile
from numpy.typing import NDArray

from tiedstate.corpus.utterance import Seconds, Utterance

MAX_UTTERANCE_SECONDS = 12 * 3600
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 2_000, 768_000

Samples = NDArray[np.float32]

_BLOCK_VALUES = 2**20
_UNKNOWN_LENGTH = 2**62
_MAX_AMPLITUDE = 2.0**32  # floats are sometimes saved on an integer scale
_END_TOLERANCE: Seconds = 0.5  # segment lists round their times, and often overshoot
_PLACEHOLDER_BYTES = 0x7F000000  # a program that writes to a pipe declares about 2 or 4 GB of data
_SHORT_DATA = re.compile(r"^\s*(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE)
_OGG_WITHOUT_END = re.compile(r"lacks an end-of-stream|ended unexpectedly")
_MP3_LENGTH_TAG = re.compile(rb"Xing|Info")
_SPHERE_LENGTH = re.compile(rb"sample_count -i (\d+)")
_HEADER_BYTES = 4096
_TRUNCATED = "the file is cut short or damaged. Copy or export it again."


class AudioError(Exception):
    """Why an utterance's audio cannot be used, and the cure. The caller knows which file it is."""


@dataclass(frozen=True)
class Audio:
    """An open segment of a recording."""

    sample_rate: int
    blocks: Iterator[Samples]  # one channel, with full scale at 1


Opener = Callable[[Utterance], AbstractContextManager[Audio]]


@contextmanager
def open_audio(utterance: Utterance) -> Iterator[Audio]:
    """Raises AudioError, on opening or from `Audio.blocks`."""
    if not utterance.has_audio:
        raise AudioError("the file holds features, and audio is needed here. Give the recording.")
    with _open(utterance.audio) as file:
        first, last = _span(file, utterance)
        if utterance.channel is not None and not 0 <= utterance.channel < file.channels:
            raise AudioError(f"there is no channel {utterance.channel + 1}: the file has {file.channels}.")
        yield Audio(file.samplerate, _blocks(file, first, last, utterance))


def audio_of(waveform: NDArray[Any], sample_rate: int) -> Audio:
    """A waveform in memory, in the blocks that its file would give. Raises AudioError."""
    if waveform.ndim != 1:
        raise AudioError(f"the samples have shape {waveform.shape}. Give one channel, as (samples,).")
    if waveform.dtype.kind != "f":
        raise AudioError(f"the samples are {waveform.dtype}. Give floats, with full scale at 1.")
    if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE or sample_rate % 1:
        raise AudioError(f"a sample rate of {sample_rate} Hz cannot be right. Give one such as 16000.")
    if not float(np.abs(waveform).max(initial=0)) <= _MAX_AMPLITUDE:
        raise AudioError("some samples are not finite numbers. Remove them.")
    _check_length(len(waveform) / sample_rate)
    starts = range(0, len(waveform), _BLOCK_VALUES)
    return Audio(int(sample_rate), (waveform[start:][:_BLOCK_VALUES].astype(np.float32) for start in starts))


def sample_rate(path: Path) -> int | None:
    """None if the file cannot be read."""
    try:
        with _open(path) as file:
            return int(file.samplerate)
    except AudioError:
        return None


def duration(utterance: Utterance) -> Seconds:
    """The length that the file's header gives, or 0 if there is none."""
    if utterance.end is not None:
        return max(0.0, utterance.end - utterance.start)
    if utterance.matrix and not utterance.has_audio:
        return utterance.matrix.seconds or 0.0
    try:
        with _open(utterance.audio) as file:
            first, last = _span(file, utterance)
            return 0.0 if last is None else float((last - first) / file.samplerate)
    except AudioError:
        return 0.0


def _open(path: Path) -> soundfile.SoundFile:
    try:
        if not path.is_file():
            raise AudioError("there is no such audio file. Restore it, or correct the path.")
        with path.open("rb") as raw:
            head = raw.read(_HEADER_BYTES)
        if not head:
            raise AudioError("the file is empty. Copy or export it again.")
        file = soundfile.SoundFile(str(path) if os.name == "nt" else os.fsencode(path))
        if file.frames == 0 and head.startswith(b"RIFF") and b"data\0\0\0\0" in head:
            file.close()
            # The other placeholder, a length of zero, is one that libsndfile believes.
            file = soundfile.SoundFile(
                io.BytesIO(path.read_bytes().replace(b"data\0\0\0\0", b"data\xff\xff\xff\xff", 1))
            )
    except OSError as error:
        raise AudioError(f"the file cannot be read: {error.strerror}.") from None
    except (soundfile.LibsndfileError, TypeError):  # TypeError: a ".raw" file, which has no header
        raise AudioError("the file is damaged or in an unknown format. Convert it to WAV or FLAC.") from None
    if problem := _header_problem(file, head):
        file.close()
        raise AudioError(problem)
    return file


def _header_problem(file: soundfile.SoundFile, head: bytes) -> str | None:
    if not MIN_SAMPLE_RATE <= file.samplerate <= MAX_SAMPLE_RATE:
        return f"a sample rate of {file.samplerate} Hz cannot be right. Export the file again."
    # libsndfile reads what is left of a truncated file, and only notes the fact in its log.
    if short := _SHORT_DATA.search(file.extra_info):
        declared, present = map(int, short.groups())
        if present + 1 < declared < _PLACEHOLDER_BYTES:
            return _TRUNCATED
    if file.format == "NIST" and (count := _SPHERE_LENGTH.search(head)) and file.frames < int(count[1]):
        return _TRUNCATED
    if file.format == "OGG" and _OGG_WITHOUT_END.search(file.extra_info):
        return _TRUNCATED
    return None


def _span(file: soundfile.SoundFile, utterance: Utterance) -> tuple[int, int | None]:
    """The first sample and the one after the last, which is None if only reading the file will tell."""
    rate = file.samplerate
    length = file.frames / rate
    end = length if utterance.end is None else utterance.end
    if utterance.is_segment:
        if not 0 <= utterance.start < end or utterance.start >= length or end > length + _END_TOLERANCE:
            raise AudioError(
                f"the segment from {utterance.start:g} s to {end:g} s is not within the file's "
                f"{length:.2f} s. Correct its times."
            )
    elif file.frames >= _UNKNOWN_LENGTH:
        return 0, None
    _check_length(end - utterance.start)
    return round(utterance.start * rate), min(round(end * rate), file.frames)


def _check_length(seconds: Seconds) -> None:
    if seconds > MAX_UTTERANCE_SECONDS:
        raise AudioError(f"it is longer than the limit of {MAX_UTTERANCE_SECONDS // 3600} hours. Split it.")


def _blocks(
    file: soundfile.SoundFile, first: int, last: int | None, utterance: Utterance
) -> Iterator[Samples]:
    position, step = first, _BLOCK_VALUES // file.channels
    try:
        if first:
            file.seek(first)
        while last is None or position < last:
            block = _read(file, step if last is None else min(step, last - position))
            if not len(block):
                break
            position += len(block)
            _check_length((position - first) / file.samplerate)
            yield _one_channel(block, utterance.channel)
    except soundfile.LibsndfileError:
        raise AudioError(_TRUNCATED) from None
    if last is not None and position < last and _states_its_length(file, utterance.audio):
        raise AudioError(_TRUNCATED)


def _states_its_length(file: soundfile.SoundFile, path: Path) -> bool:
    """An MP3 need not state its length, and libsndfile then gives an estimate."""
    with path.open("rb") as raw:
        return file.format != "MP3" or _MP3_LENGTH_TAG.search(raw.read(_HEADER_BYTES)) is not None


def _read(file: soundfile.SoundFile, count: int) -> Samples:
    """(samples, channels)"""
    if file.subtype == "PCM_16":  # NumPy converts several times faster than libsndfile
        scaled: Samples = np.multiply(file.read(count, "int16", always_2d=True), 2.0**-15, dtype=np.float32)
        return scaled
    block: Samples = file.read(count, "float32", always_2d=True)
    if not np.abs(block).max(initial=0) <= _MAX_AMPLITUDE:
        raise AudioError("some samples are not finite numbers. Export the file again.")
    return block


def _one_channel(block: Samples, channel: int | None) -> Samples:
    channels = block.shape[1]
    if channel is None and channels > 1:
        return block @ np.full(channels, 1 / channels, dtype=np.float32)
    return np.ascontiguousarray(block[:, channel or 0])
