"""Reading an utterance's samples, in blocks, from any file that libsndfile or FFmpeg knows."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tiedstate.base.notes import Remark, note
from tiedstate.base.reading import reading_options
from tiedstate.corpus.audio import headers
from tiedstate.corpus.audio.channels import CHANNELS_DIFFER, mixed
from tiedstate.corpus.audio.decoder import MAX_AMPLITUDE, AudioDecoder
from tiedstate.corpus.audio.decoder import AudioError as AudioError
from tiedstate.corpus.audio.decoder import Samples as Samples
from tiedstate.corpus.audio.sndfile import JoinedDecoder, SndfileDecoder, UnsupportedError
from tiedstate.corpus.utterance import Seconds, Utterance

MAX_UTTERANCE_SECONDS = 12 * 3600
MIN_SAMPLE_RATE, MAX_SAMPLE_RATE = 2_000, 768_000

_BLOCK_VALUES = 2**20
_END_TOLERANCE: Seconds = 0.5  # segment lists round their times, and often overshoot


@dataclass(frozen=True)
class Audio:
    """An open segment of a recording.

    Attributes:
        blocks: of one channel, with full scale at 1.
        remarks: on how the file was read. They are complete once the blocks are.
    """

    sample_rate: int
    blocks: Iterator[Samples]
    remarks: list[Remark] = field(default_factory=list)


Opener = Callable[[Utterance], AbstractContextManager[Audio]]


@contextmanager
def open_audio(utterance: Utterance) -> Iterator[Audio]:
    """Raises AudioError, on opening or from `Audio.blocks`."""
    if not utterance.has_audio:
        raise AudioError("the file holds features, and audio is needed here. Give the recording.")
    with closing(_open(utterance.audio)) as file:
        if file.seconds is not None:
            _check_span(utterance, file.seconds)
        elif utterance.start < 0 or (utterance.end is not None and utterance.end <= utterance.start):
            _check_span(utterance, _measured_seconds(file))
        if utterance.channel is not None and not 0 <= utterance.channel < file.channels:
            raise AudioError(
                f"there is no channel {utterance.channel + 1}: the file has {file.channels}. Choose another."
            )
        blocks = _blocks(file, utterance)
        if utterance.channel is None and file.channels > 1:
            blocks = mixed(blocks, file.sample_rate, file.remarks)
        else:
            blocks = (np.ascontiguousarray(block[:, utterance.channel or 0]) for block in blocks)
        yield Audio(file.sample_rate, blocks, file.remarks)


def note_remarks(path: Path, remarks: Iterable[Remark]) -> None:
    """Add to the record those that the reading options do not settle."""
    for remark in remarks:
        if not (remark == CHANNELS_DIFFER and reading_options().channel == "mix"):
            note(remark.kind, path, remark.message, remark.line, remark.matters)


def audio_of(waveform: NDArray[Any], sample_rate: int) -> Audio:
    """A waveform in memory, in the blocks that its file would give. Raises AudioError."""
    if waveform.ndim != 1:
        raise AudioError(f"the samples have shape {waveform.shape}. Give one channel, as (samples,).")
    if waveform.dtype.kind != "f":
        raise AudioError(f"the samples are {waveform.dtype}. Give floats, with full scale at 1.")
    if not MIN_SAMPLE_RATE <= sample_rate <= MAX_SAMPLE_RATE or sample_rate % 1:
        raise AudioError(f"a sample rate of {sample_rate} Hz cannot be right. Give one such as 16000.")
    if not float(np.abs(waveform).max(initial=0)) <= MAX_AMPLITUDE:
        raise AudioError("some samples are not finite numbers. Remove them.")
    _check_length(len(waveform) / sample_rate)
    starts = range(0, len(waveform), _BLOCK_VALUES)
    return Audio(int(sample_rate), (waveform[start:][:_BLOCK_VALUES].astype(np.float32) for start in starts))


def sample_rate(path: Path) -> int | None:
    """None if the file cannot be read."""
    with suppress(AudioError), closing(_open(path)) as file:
        return file.sample_rate
    return None


def channel_count(path: Path) -> int | None:
    """None if the file cannot be read."""
    with suppress(AudioError), closing(_open(path)) as file:
        return file.channels
    return None


def duration(utterance: Utterance) -> Seconds:
    """0 if the file cannot be read. One that does not state its length is decoded to find it."""
    if utterance.end is not None:
        return max(0.0, utterance.end - utterance.start)
    if utterance.matrix and not utterance.has_audio:
        return utterance.matrix.seconds or 0.0
    with suppress(AudioError), closing(_open(utterance.audio)) as file:
        return max(0.0, (file.seconds or _measured_seconds(file)) - utterance.start)
    return 0.0


def _open(path: Path) -> AudioDecoder:
    try:
        if not path.is_file():
            archive = Path(re.sub(r"(:\d+)+$", "", str(path)))  # as in Kaldi's "wav.ark:4"
            if any(place.is_file() for place in (archive, *path.parents)):
                raise AudioError(
                    "audio in archives is not read. Unpack it, and list a file for each recording."
                )
            raise AudioError("there is no such audio file. Restore it, or correct the path.")
        if not path.stat().st_size:
            raise AudioError("the file is empty. Copy or export it again.")
        file = _decoder(path)
    except OSError as error:
        raise AudioError(f"the file cannot be read: {error.strerror}.") from None
    if not MIN_SAMPLE_RATE <= file.sample_rate <= MAX_SAMPLE_RATE:
        file.close()
        raise AudioError(f"a sample rate of {file.sample_rate} Hz cannot be right. Export the file again.")
    return file


def _decoder(path: Path) -> AudioDecoder:
    """libsndfile's wherever that reads the whole file, and else FFmpeg's."""
    is_understated = False
    with suppress(UnsupportedError):
        if len(starts := headers.joined_parts(path)) > 1:
            return JoinedDecoder(path, starts)
        is_understated, is_right = headers.wav_is_longer_than_stated(path), headers.mp3_length_is_right(path)
        if not is_understated and is_right is not False:
            file = SndfileDecoder(path)
            if file.format != "MP3" or is_right:
                return file
            file.close()
    from tiedstate.corpus.audio.ffmpeg import FfmpegDecoder  # slow to load, and most corpora never need it

    decoder = FfmpegDecoder(path, to_the_end=is_understated)
    if is_understated:
        decoder.remarks.append(
            Remark("guessed", "it is longer than its header says, and is read to its end.")
        )
    return decoder


def _measured_seconds(file: AudioDecoder) -> Seconds:
    return sum(map(len, _limited(file, 0, None))) / file.sample_rate


def _blocks(file: AudioDecoder, utterance: Utterance) -> Iterator[Samples]:
    """(samples, channels)"""
    rate = file.sample_rate
    first, last = (
        round(utterance.start * rate),
        None if utterance.end is None else round(utterance.end * rate),
    )
    count = 0
    for block in _limited(file, first, last):
        count += len(block)
        yield block
    if file.seconds is None and not count and first != last:
        _check_span(utterance, duration(Utterance("", utterance.audio, "")))
    elif file.seconds is None and count:
        _check_span(utterance, (first + count) / rate)


def _limited(file: AudioDecoder, first: int, last: int | None) -> Iterator[Samples]:
    count = 0
    for block in file.blocks(first, last, _BLOCK_VALUES // file.channels):
        count += len(block)
        _check_length(count / file.sample_rate)
        yield block


def _check_span(utterance: Utterance, length: Seconds) -> None:
    start, end = utterance.start, length if utterance.end is None else utterance.end
    if utterance.is_segment and not (0 <= start < min(end, length) and end <= length + _END_TOLERANCE):
        raise AudioError(
            f"the segment from {start:g} s to {end:g} s is not within the file's {length:.2f} s. "
            "Correct its times, or their unit."
        )
    _check_length(end - start)


def _check_length(seconds: Seconds) -> None:
    if seconds > MAX_UTTERANCE_SECONDS:
        raise AudioError(f"it is longer than the limit of {MAX_UTTERANCE_SECONDS // 3600} hours. Split it.")
