"""NIST's CTM format: a line of `recording channel start duration label` for each word or phone."""

import functools
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.text import read_lines
from tiedstate.corpus.utterance import Seconds

_BREAKS_A_LINE = re.compile(r"\s|^;")  # a line that starts with semicolons is a comment


class CtmLine(NamedTuple):
    """Channels count from one."""

    recording: str
    channel: int
    start: Seconds
    end: Seconds
    label: str


def read_ctm(path: Path) -> Iterator[CtmLine]:
    for number, line in read_lines(path):
        if line.strip() and not line.lstrip().startswith(";"):
            try:
                recording, channel, start, duration, label = line.split()[:5]
                times = float(start), float(start) + float(duration)
                if not 0 <= times[0] <= times[1] < math.inf:
                    raise ValueError(times)
                side = "AB".index(channel.upper()) + 1 if channel.isalpha() else max(int(channel), 1)
            except ValueError:
                cure = 'Write "recording channel start duration label", as in "take1 1 0.52 0.08 AH".'
                raise InputError(f"is no line of a CTM file. {cure}", path, number) from None
            yield CtmLine(unquote(recording), side, *times, unquote(label))


def write_ctm(path: Path, lines: Iterable[CtmLine]) -> None:
    """Sorted, as sclite wants. White space inside a field is escaped as in a URL."""
    rows = (
        f"{_field(recording)} {channel} {start:.3f} {end - start:.3f} {_field(label)}\n"
        for recording, channel, start, end, label in sorted(lines)
    )
    write_text(path, "".join(rows))


@functools.lru_cache(maxsize=4096)
def _field(text: str) -> str:
    return _BREAKS_A_LINE.sub(lambda match: quote(match[0]), text)
