"""Finding the files whose header is wrong about their length, of which a decoder would read a part."""

import mmap
import re
from pathlib import Path

from tiedstate.corpus.audio.decoder import once_per_file

PLACEHOLDER_BYTES = 0x7F000000  # a program that writes to a pipe declares about 2 or 4 GB of data

_BEGINNINGS = {  # by the file's first bytes
    b"OggS": re.compile(rb"OggS\x00\x02"),
    b"fLaC": re.compile(rb"fLaC[\x00\x80]\x00\x00\x22"),
}
_WAV_BEGINNING = re.compile(rb"(?s)RIFF....WAVE")
_CHUNK_NAME = re.compile(rb"[\w ]{4}")
_TAG = re.compile(rb"ID3|TAG|APETAGEX")
_MP3_LENGTH = re.compile(rb"(?s)(?:Xing|Info)\0\0\0(.)....(....)")
_FILE_SIZE = re.compile(rb"(?s)^RIFF(....)AVI |\xa1\xdc\xab\x8c\x47\xa9\xcf\x11.{32}(.{8})")
_HEADER_BYTES = 2**16
_HAS_FRAMES, _HAS_BYTES = 1, 2
_FIRST_FRAME_BYTES = 256
_SLACK_BYTES = 2048  # padding and small tags


@once_per_file
def joined_parts(path: Path) -> list[int]:
    """The byte at which each file begins, where several were joined end to end, as in a chained Ogg."""
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as content:
        if beginning := _BEGINNINGS.get(content[:4]):
            return [0, *(match.start() for match in beginning.finditer(content, 1))]
        starts = [0]
        while content[:4] == b"RIFF":
            end = starts[-1] + 8 + int.from_bytes(content[starts[-1] + 4 : starts[-1] + 8], "little")
            if not (following := _WAV_BEGINNING.search(content, end, end + _SLACK_BYTES)):
                break
            starts.append(following.start())
        return starts


def wav_is_longer_than_stated(path: Path) -> bool:
    """Whether what follows the data chunk is more samples, as when a recorder did not finish the header."""
    size = path.stat().st_size
    with path.open("rb") as file:
        if not _WAV_BEGINNING.match(file.read(12)):
            return False
        place, name = 12, b""
        while name != b"data":
            file.seek(place)
            if len(header := file.read(8)) < 8 or not _CHUNK_NAME.match(header):
                return False
            name, length = header[:4], int.from_bytes(header[4:], "little")
            place += 8 + length + (length % 2 if name != b"data" else 0)
        file.seek(place)
        rest = file.read(9)
    if size - place <= (_SLACK_BYTES if length else 0):
        return False
    rest = rest.removeprefix(b"\0") if length % 2 else rest  # not every writer pads
    is_chunk = _CHUNK_NAME.match(rest) and place + int.from_bytes(rest[4:8], "little") <= size
    return not (is_chunk or _TAG.match(rest))


def is_smaller_than_stated(path: Path) -> bool:
    """For AVI, WMA and WMV, whose headers give the size of the file."""
    with path.open("rb") as file:
        size = _FILE_SIZE.search(file.read(_HEADER_BYTES))
    stated = int.from_bytes(size[1] or size[2], "little") if size else 0
    return path.stat().st_size + _SLACK_BYTES < stated < PLACEHOLDER_BYTES


def mp3_length_is_right(path: Path) -> bool | None:
    """Whether the Xing header in its first frame covers the whole file. None if there is no such header."""
    with path.open("rb") as file:
        head, start = file.read(10), 0
        if head.startswith(b"ID3"):
            start = 10 + sum(byte << 7 * place for place, byte in enumerate(reversed(head[6:])))
        file.seek(start)
        stated = _MP3_LENGTH.search(file.read(_FIRST_FRAME_BYTES))
    if not stated or ~stated[1][0] & (_HAS_FRAMES | _HAS_BYTES):
        return None
    return path.stat().st_size - start <= int.from_bytes(stated[2], "big") + _SLACK_BYTES
