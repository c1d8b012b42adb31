"""The record of what the readers used, ignored and guessed in the user's files."""

import contextlib
import logging
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

Kind = Literal["used", "ignored", "guessed"]

_log = logging.getLogger(__name__)
_records: list[dict["Note", None]] = []  # not a context variable, since readers run on threads


@dataclass(frozen=True)
class Note:
    """One fact about how a file was read.

    Attributes:
        message: a sentence that follows the file's name. If the note matters, it ends with the cure.
        matters: whether the result could be other than the user meant. Every command logs such notes.
    """

    kind: Kind
    path: Path
    message: str
    line: int | None = None
    matters: bool = False

    def __str__(self) -> str:
        return f"{self.path}{f', line {self.line}' if self.line else ''}: {self.message}"


def note(kind: Kind, path: Path, message: str, line: int | None = None, matters: bool = False) -> None:
    """Add a note to every open record."""
    made = Note(kind, path, message, line, matters)
    if matters and not (_records and made in _records[0]):
        _log.warning("%s", made)
    for record in _records:
        record[made] = None


@contextlib.contextmanager
def recording() -> Iterator[dict[Note, None]]:
    """Collects the notes made inside the block, in order and without repeats, as the keys of a dict."""
    _records.append(record := {})
    try:
        yield record
    finally:
        _records[:] = [other for other in _records if other is not record]
