"""The record of what the readers used, ignored and guessed in the user's files."""

import contextlib
import json
import logging
import re
import threading
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

Kind = Literal["used", "ignored", "guessed"]

_SHOWN = 3  # of the notes that have one topic
_QUOTED = 6
_KEPT_FILE = "notes.json"
_PARTICULARS = re.compile(r'"[^"]*"(, "[^"]*")*|\d+([.,]\d+)*')
_log = logging.getLogger(__name__)


class Remark(NamedTuple):
    """A note without its file. The cache keeps these, since its entries outlive the files' paths."""

    kind: Kind
    message: str
    line: int | None = None
    matters: bool = False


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

    @property
    def topic(self) -> tuple[Kind, str]:
        """What the notes of one cause share: their last sentence, without its numbers and quotations."""
        return self.kind, _PARTICULARS.sub("", self.message).rpartition(". ")[2]


@dataclass(eq=False)
class _Record:
    logged: bool
    notes: dict[Note, None] = field(default_factory=dict)
    warnings: Counter[tuple[Kind, str]] = field(default_factory=Counter)  # by topic

    def warn(self, made: Note) -> None:
        if self.logged and made not in self.notes:
            self.warnings[made.topic] += 1
            if self.warnings[made.topic] <= _SHOWN:
                _log.warning("%s", made)

    def warn_of_the_rest(self) -> None:
        for notes in _by_topic(made for made in self.notes if self.warnings[made.topic] and made.matters):
            if len(notes) > _SHOWN:
                _log.warning("%s", _rest(notes))


_records: list[_Record] = []  # not a context variable, since readers run on threads
_lock = threading.Lock()


def note(kind: Kind, path: Path, message: str, line: int | None = None, matters: bool = False) -> None:
    """Add a note to every open record. The outermost one decides whether it is logged."""
    made = Note(kind, path, message, line, matters)
    with _lock:
        if matters:
            (_records[0] if _records else _Record(logged=True)).warn(made)
        for record in _records:
            record.notes[made] = None


@contextlib.contextmanager
def recording(logged: bool = True) -> Iterator[dict[Note, None]]:
    """Collects the notes made inside the block, in order and without repeats, as the keys of a dict.

    Of those that matter, the first few of each topic are logged at once, and the rest are counted at the end.
    """
    _records.append(record := _Record(logged))
    try:
        yield record.notes
    finally:
        _records.remove(record)
        record.warn_of_the_rest()


@contextlib.contextmanager
def kept_in(entry: Path) -> Iterator[None]:
    """Store the block's notes in the cache entry of the one file that it reads."""
    with recording() as notes:
        yield
    remarks = [Remark(made.kind, made.message, made.line, made.matters) for made in notes]
    (entry / _KEPT_FILE).write_text(json.dumps(remarks))


def recall(entry: Path, path: Path) -> None:
    """Make the notes that `kept_in` stored again, of the file that is now at `path`."""
    for kind, message, line, matters in json.loads((entry / _KEPT_FILE).read_bytes()):
        note(kind, path, message, line, matters)


def quoted(names: Iterable[object]) -> str:
    """The first few, for a message."""
    listed = list(dict.fromkeys(f'"{name}"' for name in names))
    return ", ".join(listed[:_QUOTED]) + (" and others" if len(listed) > _QUOTED else "")


def summary(notes: Iterable[Note]) -> Iterator[str]:
    """A line for each of the first few notes of a topic, and one for the rest."""
    for alike in _by_topic(notes):
        yield from map(str, alike[:_SHOWN])
        if len(alike) > _SHOWN:
            yield _rest(alike)


def _by_topic(notes: Iterable[Note]) -> list[list[Note]]:
    topics: dict[tuple[Kind, str], list[Note]] = {}
    for made in notes:
        topics.setdefault(made.topic, []).append(made)
    return list(topics.values())


def _rest(alike: list[Note]) -> str:
    more = len(alike) - _SHOWN - 1
    return f"{alike[_SHOWN]}{f' (And {more:,} more like it.)' if more else ''}"
