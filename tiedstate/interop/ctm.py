"""NIST's CTM format: a line of `recording channel start duration label` for each word or phone."""

import functools
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

from tiedstate.base.files import write_text
from tiedstate.corpus.utterance import Seconds

_BREAKS_A_LINE = re.compile(r"\s|^;")  # a line that starts with semicolons is a comment


class CtmLine(NamedTuple):
    """Channels count from one."""

    recording: str
    channel: int
    start: Seconds
    end: Seconds
    label: str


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
