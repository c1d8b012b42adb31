"""Text files as people save them: Unicode or older encodings, any line ending, compressed or not."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from tiedstate.base.encodings import ISO_2022_ESCAPE, LegacyDecoder, wide_encoding
from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path

MAX_LINE_CHARACTERS = 16 * 2**20
MAX_WHOLE_CHARACTERS = 2**30  # of a file that is read at once
MAX_STREAMED_CHARACTERS = 16 * 2**30  # of a file that is read line by line

_BLOCK_CHARACTERS = 2**18
_COMPRESSIONS: dict[bytes, Any] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_BYTE_ORDER_MARKS = {  # UTF-32 first: its little-endian mark starts with UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_COLOUR = re.compile(r"\x1b\[[\d;]*m")  # in what a program printed to a terminal
_BYTE_ORDER_MARK, _DOS_END_OF_FILE = "\ufeff", "\x1a"


def read_text(path: Path) -> str:
    """The whole file, with composed accents (NFC) and a line feed for every line ending."""
    return _COLOUR.sub("", "".join(block for _, block in _blocks(path, MAX_WHOLE_CHARACTERS)))


def read_lines(path: Path, blanks: str | None = None) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, stripped, with its number counted from 1. The file is streamed.

    Args:
        blanks: the characters to strip, in place of all white space.
    """
    for first_line, block in _blocks(path, MAX_STREAMED_CHARACTERS):
        for number, line in enumerate(_COLOUR.sub("", block).split("\n"), first_line):
            if stripped := line.strip(blanks):
                yield number, stripped


def split_cells(line: str, delimiter: str) -> list[str]:
    """The cells of one line of CSV. Quotes that break CSV's rules are kept as text."""
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=True), [])
    except csv.Error:
        return line.split(delimiter)


def split_records(lines: list[str], start: int, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The cells of each record from `start` on, with the number of its first line.

    A quoted cell may span lines, except between tabs. An unclosed quote costs only its line.
    """
    place = start
    while place < len(lines):
        cells, used = split_cells(lines[place], delimiter), 1
        if delimiter != "\t" and lines[place].count('"') % 2:
            rest = (f"{lines[index]}\n" for index in range(place, len(lines)))
            reader = csv.reader(rest, delimiter=delimiter, skipinitialspace=True, strict=True)
            with suppress(csv.Error):
                cells, used = next(reader), reader.line_num
        yield place + 1, [cell.strip() for cell in cells]
        place += used


def write_lines(path: Path, lines: Iterable[str]) -> None:
    """Write UTF-8 atomically, without holding the whole text in memory."""
    with (
        atomic_path(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="surrogateescape", newline="\n") as file,
    ):
        file.writelines(f"{line}\n" for line in lines)


def _blocks(path: Path, limit: int) -> Iterator[tuple[int, str]]:
    """Runs of whole lines, each with the number of its first line."""
    line, size, legacy = 1, 0, LegacyDecoder(path)
    for block in _decoded_blocks(path):
        size += len(block)
        if size > limit:
            raise InputError(f"holds more than the limit of {limit:,} characters. Split or prune it.", path)
        if "\0" in block:
            raise InputError("is not a text file. Save it as plain UTF-8 text.", path)
        line_feeds = block.count("\n")
        last_line = block.removesuffix("\n").rpartition("\n")[2]
        if len(last_line) > MAX_LINE_CHARACTERS:
            problem = f"the line is longer than the limit of {MAX_LINE_CHARACTERS:,} characters. Break it up."
            raise InputError(problem, path, line + line_feeds - block.endswith("\n"))
        if not block.isascii() or ISO_2022_ESCAPE in block:
            block = legacy.decoded(block, line)
            # Marks also turn up inside a file that was joined from several.
            block = unicodedata.normalize("NFC", block.replace(_BYTE_ORDER_MARK, ""))
        yield line, block.removesuffix(_DOS_END_OF_FILE)
        line += line_feeds


def _decoded_blocks(path: Path) -> Iterator[str]:
    try:
        with ExitStack() as stack:
            file: Any = stack.enter_context(path.open("rb"))
            for magic, decompress in _COMPRESSIONS.items():
                if re.match(magic, file.peek(10)):
                    file = stack.enter_context(decompress(file))
            encoding = _encoding(file.peek(256)[:256])
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            text = stack.enter_context(io.TextIOWrapper(file, encoding, errors))
            while block := text.read(_BLOCK_CHARACTERS):
                yield block + text.readline(MAX_LINE_CHARACTERS + 1)
    except FileNotFoundError:
        raise InputError("there is no such file. Check the path.", path) from None
    except IsADirectoryError:
        raise InputError("is a folder, where a text file is needed.", path) from None
    except (EOFError, zlib.error, gzip.BadGzipFile, lzma.LZMAError):
        raise InputError("the compressed data is damaged or cut short. Fetch the file again.", path) from None
    except UnicodeError:
        raise InputError("is damaged, or is not a text file. Save it as plain UTF-8 text.", path) from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}.", path) from None


def _encoding(head: bytes) -> str:
    """Told by the byte-order mark, or else by where the zero bytes of mostly Latin text fall."""
    for encoding, marks in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    mostly_zero = tuple(2 * head[offset::4].count(0) > len(head[offset::4]) for offset in range(4))
    match mostly_zero:
        case (False, _, True, True):
            return "utf-32-le"
        case (True, True, _, False):
            return "utf-32-be"
        case (False, True, False, _):
            return "utf-16-le"
        case (True, False, _, False):
            return "utf-16-be"
    return wide_encoding(head) or "utf-8"
