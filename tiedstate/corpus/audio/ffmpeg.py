"""The sound of any file that FFmpeg reads, through PyAV, at the times that a player shows."""

import contextlib
import functools
import io
import itertools
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition

from tiedstate.base.notes import Remark
from tiedstate.corpus.audio.decoder import TRUNCATED, AudioError, Samples, finite, once_per_file
from tiedstate.corpus.audio.headers import is_smaller_than_stated
from tiedstate.corpus.utterance import Seconds

# These name other files or addresses, and hold no sound themselves.
_PLAYLISTS = frozenset({"concat", "dash", "hls", "imf", "rtp", "rtsp", "sap", "sbg", "sdp", "vobsub"})
_STREAMS_STATE_LENGTH = frozenset({"ape", "mov", "tta", "wv"})  # of others FFmpeg may estimate it
_FILE_STATES_LENGTH = frozenset({"flv", "matroska"})
_JITTER: Seconds = 0.1  # of time stamps, in a file that lacks nothing
_CLOCK_RESET: Seconds = 10.0  # a longer jump in a broadcast's time stamps is no pause
_MAX_OVERLAP: Seconds = 1.0  # nor is a longer jump back a repeat
_PRE_ROLL: Seconds = 1.0  # a decoder needs some frames to settle after a seek
_SHORTFALL: Seconds = 0.5
_CONVERT = "To be sure of the times, convert the file to WAV and listen to it."


class FfmpegDecoder:
    """Of the file's default audio stream. Time starts with the picture or the sound, whichever is first.

    Args:
        to_the_end: read a WAV file past the length that its header gives.
    """

    _frames: Iterator[av.AudioFrame]

    def __init__(self, path: Path, to_the_end: bool = False) -> None:
        self._path, self._to_the_end, self._open = path, to_the_end, contextlib.ExitStack()
        self.remarks: list[Remark] = []
        try:
            self._rewind()
            if (frame := next(self._frames, None)) is None:
                raise AudioError("the file is damaged, or too short to hold sound. Copy or export it again.")
        except BaseException:
            self.close()
            raise
        self._frames = itertools.chain([frame], self._frames)
        self.sample_rate, self.channels = frame.sample_rate, frame.layout.nb_channels
        self._layout = frame.layout
        self._sound_start: Seconds = frame.time or 0.0
        self._origin = self._start_of_time()
        self.seconds = self._stated_seconds()
        self._remark_on_streams()

    def blocks(self, first: int, last: int | None, step: int) -> Iterator[Samples]:
        pieces: list[Samples] = []
        position = held = 0
        for position, samples in self._placed(self._seek(first / self.sample_rate), step):
            wanted = samples[max(first - position, 0) : None if last is None else max(last - position, 0)]
            pieces.append(wanted)
            position, held = position + len(samples), held + len(wanted)
            if held >= step:
                yield finite(np.concatenate(pieces))
            if held >= step or not held:
                pieces, held = [], 0
            if last is not None and position >= last:
                break
        else:
            self._refuse_if_cut_short(position / self.sample_rate)
        if held:
            yield finite(np.concatenate(pieces))

    def close(self) -> None:
        self._open.close()

    def _rewind(self) -> None:
        self.close()
        self._container = self._open.enter_context(_opened(self._path, self._to_the_end))
        self._stream = _default_stream(self._container)
        self._format = self._container.format.name.partition(",")[0]
        self._may_reset = av.format.Flags.ts_discont in av.format.Flags(self._container.format.flags)
        self._frames, self._last_time = self._decoded(), 0.0

    def _seek(self, time: Seconds) -> bool:
        """Go to shortly before `time`. False if the frames still come from the beginning."""
        target = self._origin + time - _PRE_ROLL
        if target <= self._sound_start + _PRE_ROLL or (self._may_reset and _clock_resets(self._path)):
            return False
        with contextlib.suppress(av.FFmpegError, OSError):
            self._container.seek(round(target * av.time_base))
            frames = self._decoded()
            frame = next(frames, None)
            if frame and frame.time is not None and frame.time <= target + _PRE_ROLL / 2:
                self._frames = itertools.chain([frame], frames)
                return True
        self._rewind()
        return False

    def _decoded(self) -> Iterator[av.AudioFrame]:
        damaged = 0
        try:
            for packet in self._container.demux():
                if packet.pts is not None:
                    end = float((packet.pts + (packet.duration or 0)) * packet.time_base)
                    self._last_time = max(self._last_time, end)
                if packet.stream.index != self._stream.index:
                    continue
                try:
                    yield from self._stream.decode(packet)
                except av.FFmpegError:
                    # A tag or a seek spoils a packet or two in a sound file.
                    if (damaged := damaged + 1) == 3:
                        self._warn(f"some of the sound is damaged, and is left out. {_CONVERT}")
        except (av.FFmpegError, OSError):
            raise AudioError(TRUNCATED) from None

    def _placed(self, after_seek: bool, step: int) -> Iterator[tuple[int, Samples]]:
        """Consecutive pieces, (samples, channels), each with the number of its first sample."""
        rate = self.sample_rate
        position = None if after_seek else min(0, round((self._sound_start - self._origin) * rate))
        for number, (time, samples) in enumerate(self._converted(self._frames)):
            stamped = round((time - self._origin) * rate) if time is not None else position or 0
            position = stamped if position is None else position
            gap = (stamped - position) / rate
            is_reset = gap < -_MAX_OVERLAP or (self._may_reset and gap > _CLOCK_RESET)
            if number and abs(gap) > _JITTER and not is_reset:
                self._warn(
                    f"its time stamps have gaps or overlaps, and are followed as in a player. {_CONVERT}"
                )
            elif number:
                stamped = position
            for start in range(position, stamped, step):
                yield start, np.zeros((min(step, stamped - start), self.channels), np.float32)
            samples, position = samples[max(position - stamped, 0) :], max(position, stamped)
            yield position, samples
            position += len(samples)

    def _converted(self, frames: Iterable[av.AudioFrame]) -> Iterator[tuple[Seconds | None, Samples]]:
        """Floats at the first frame's rate and channels, which a broadcast may change on its way."""
        kinds = itertools.groupby(frames, lambda frame: (frame.format.name, frame.layout.name, frame.rate))
        for _, alike in kinds:
            resampler = av.AudioResampler("flt", self._layout, self.sample_rate)
            for frame in itertools.chain(alike, [None]):
                try:
                    converted = resampler.resample(frame)
                except (av.FFmpegError, ValueError):
                    raise AudioError(TRUNCATED) from None
                for part in converted:
                    yield part.time, np.asarray(part.to_ndarray(), np.float32).reshape(-1, self.channels)

    def _start_of_time(self) -> Seconds:
        pictures = [
            float(stream.start_time * stream.time_base)
            for stream in self._container.streams.video
            if stream.start_time is not None and stream.time_base
            if Disposition.attached_pic not in stream.disposition
        ]
        # What comes before time zero only primes the decoder.
        return min([max(self._sound_start, 0.0) if pictures else self._sound_start, *pictures])

    def _stated_seconds(self) -> Seconds | None:
        stream = self._stream
        if self._format in _STREAMS_STATE_LENGTH and stream.duration and stream.time_base:
            return float(stream.duration * stream.time_base) + self._sound_start - self._origin
        return None

    def _refuse_if_cut_short(self, seconds: Seconds) -> None:
        """A film may go on after its sound, so a length of the whole file is compared with every stream."""
        stated, found = self._container.duration, self._last_time
        if self.seconds:
            is_short = seconds < self.seconds - _SHORTFALL
        elif self._format in _FILE_STATES_LENGTH and stated and not self._stream.duration:
            is_short = found < stated / av.time_base - _SHORTFALL
        else:
            is_short = is_smaller_than_stated(self._path)
        if is_short:
            raise AudioError(TRUNCATED)

    def _remark_on_streams(self) -> None:
        streams = list(self._container.streams.audio)
        if len(streams) > 1:
            number = [stream.index for stream in streams].index(self._stream.index)
            message = (
                f"it has {len(streams)} audio streams, and only number {number + 1} is read. If the speech "
                "is in another, extract that one: `ffmpeg -i FILE -map 0:a:1 speech.wav` takes the second."
            )
            self.remarks.append(Remark("ignored", message, matters=True))
        if (lead := self._sound_start - self._origin) > _JITTER:
            message = f"its sound starts {lead:.2f} s after its picture, and times count from the picture."
            self.remarks.append(Remark("used", message))

    def _warn(self, message: str) -> None:
        if (remark := Remark("guessed", message, matters=True)) not in self.remarks:
            self.remarks.append(remark)


class _File(io.FileIO):
    """A damaged file sends FFmpeg to impossible places, and PyAV would print the exception."""

    def seek(self, offset: int, whence: int = os.SEEK_SET, /) -> int:
        try:
            return super().seek(offset, whence)
        except OSError:
            return -1


@contextlib.contextmanager
def _opened(path: Path, to_the_end: bool = False) -> Iterator[InputContainer]:
    """FFmpeg gets the open file and no protocol, so it can open nothing else."""
    options = {
        "protocol_whitelist": "none",
        "format_whitelist": _self_contained_formats(),
        "ignore_length": str(int(to_the_end)),
    }
    with _File(path) as file:
        try:
            container = av.open(file, "r", container_options=options, metadata_errors="replace")
        except (av.FFmpegError, OSError, ValueError):
            raise AudioError(
                "the file is damaged, is in an unknown format, or only names other files. "
                "Convert it to WAV or FLAC."
            ) from None
        with container:
            yield container


@functools.cache
def _self_contained_formats() -> str:
    return ",".join(sorted(av.formats_available - _PLAYLISTS))


def _default_stream(container: InputContainer) -> av.AudioStream:
    streams = [stream for stream in container.streams.audio if stream.codec_context]
    if not streams:
        raise AudioError("the file has no sound that can be decoded. Give the recording that goes with it.")
    return max(streams, key=lambda stream: Disposition.default in stream.disposition)


@once_per_file
def _clock_resets(path: Path) -> bool:
    """Whether the time stamps jump, as where recordings were joined, so that no seek can go by them."""
    with _opened(path) as container, contextlib.suppress(av.FFmpegError, OSError):
        packets = container.demux(_default_stream(container))
        times = [float(packet.pts * packet.time_base) for packet in packets if packet.pts is not None]
        steps = np.diff(times)
        return bool(((steps < -_JITTER) | (steps > _CLOCK_RESET)).any())
    return True
