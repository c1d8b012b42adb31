"""WAV, FLAC, SPHERE, Ogg, MP3 and the other formats that libsndfile reads to the exact sample."""

import contextlib
import io
import itertools
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import soundfile

from tiedstate.base.notes import Remark
from tiedstate.corpus.audio.decoder import TRUNCATED, AudioError, Samples, finite
from tiedstate.corpus.audio.headers import PLACEHOLDER_BYTES
from tiedstate.corpus.utterance import Seconds

_UNKNOWN_LENGTH = 2**62
_SHORT_DATA = re.compile(r"^\s*(?:data|SSND|Data Size)\s*: (\d+) \(should be (\d+)\)", re.MULTILINE)
_OGG_WITHOUT_END = re.compile(r"lacks an end-of-stream|ended unexpectedly")
_SPHERE_LENGTH = re.compile(rb"sample_count -i (\d+)")
_HEADER_BYTES = 4096


class UnsupportedError(Exception):
    """libsndfile does not know the format, or the length. FFmpeg may."""


class SndfileDecoder:
    """Of a file, or of the bytes of `part` in it."""

    def __init__(self, path: Path, part: range | None = None) -> None:
        with contextlib.ExitStack() as stack:
            name = str(path) if os.name == "nt" else os.fsencode(path)
            source = stack.enter_context(_Window(path, part)) if part else name
            try:
                self._file = file = stack.enter_context(soundfile.SoundFile(source))
            except (soundfile.LibsndfileError, TypeError):  # TypeError: a ".raw" file, which has no header
                raise UnsupportedError from None
            if _is_truncated(file, path):
                raise AudioError(TRUNCATED)
            if not 0 < file.frames < _UNKNOWN_LENGTH:
                raise UnsupportedError
            self._open = stack.pop_all()
        self.format: str = file.format
        self.sample_rate: int = file.samplerate
        self.channels: int = file.channels
        self.length: int = file.frames
        self.seconds: Seconds | None = self.length / self.sample_rate
        self.remarks: list[Remark] = []

    def blocks(self, first: int, last: int | None, step: int) -> Iterator[Samples]:
        position, last = first, self.length if last is None else min(last, self.length)
        try:
            if first:
                self._file.seek(first)
            while position < last:
                if not len(block := self._read(min(step, last - position))):
                    raise AudioError(TRUNCATED)
                position += len(block)
                yield block
        except soundfile.LibsndfileError:
            raise AudioError(TRUNCATED) from None

    def close(self) -> None:
        self._open.close()

    def _read(self, count: int) -> Samples:
        if self._file.subtype != "PCM_16":
            return finite(self._file.read(count, "float32", always_2d=True))
        # NumPy converts several times faster than libsndfile.
        integers = self._file.read(count, "int16", always_2d=True)
        scaled: Samples = np.multiply(integers, 2.0**-15, dtype=np.float32)
        return scaled


class JoinedDecoder:
    """Of several files in one, which begin at the bytes `starts`."""

    def __init__(self, path: Path, starts: list[int]) -> None:
        self._path, self._lengths, kinds = path, {}, set()
        for part in itertools.starmap(range, itertools.pairwise([*starts, path.stat().st_size])):
            with contextlib.closing(SndfileDecoder(path, part)) as decoder:
                self._lengths[part] = decoder.length
                kinds.add((decoder.sample_rate, decoder.channels))
        if len(kinds) > 1:
            raise AudioError(
                "it joins recordings that differ in sample rate or channels. Convert them to one WAV file."
            )
        self.sample_rate, self.channels = kinds.pop()
        self.seconds: Seconds | None = sum(self._lengths.values()) / self.sample_rate
        self.remarks = [Remark("used", f"it joins {len(starts)} recordings, which are read as one.")]

    def blocks(self, first: int, last: int | None, step: int) -> Iterator[Samples]:
        start = 0
        for part, length in self._lengths.items():
            stop = length if last is None else last - start
            if first < start + length and stop > 0:
                with contextlib.closing(SndfileDecoder(self._path, part)) as decoder:
                    yield from decoder.blocks(max(first - start, 0), stop, step)
            start += length

    def close(self) -> None:
        """Each part is open only while it is read."""


class _Window(io.RawIOBase):
    """Some of a file's bytes, as a file."""

    def __init__(self, path: Path, part: range) -> None:
        self._file, self._part, self._place = path.open("rb"), part, 0

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._place = max(0, offset + (0, self._place, len(self._part))[whence])
        return self._place

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._part.start + self._place)
        count = self._file.readinto(memoryview(buffer)[: len(self._part[self._place :])])
        self._place += count
        return count

    def close(self) -> None:
        self._file.close()


def _is_truncated(file: soundfile.SoundFile, path: Path) -> bool:
    """libsndfile reads what is left of a truncated file, and only notes the fact in its log."""
    if short := _SHORT_DATA.search(file.extra_info):
        declared, present = map(int, short.groups())
        return present + 1 < declared < PLACEHOLDER_BYTES
    if file.format == "NIST":
        with path.open("rb") as raw:
            count = _SPHERE_LENGTH.search(raw.read(_HEADER_BYTES))
        return count is not None and file.frames < int(count[1])
    return file.format == "OGG" and _OGG_WITHOUT_END.search(file.extra_info) is not None
