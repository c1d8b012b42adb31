"""Writing files and folders so that a reader sees all of one or none of it."""

import errno
import json
import os
import re
import shutil
import uuid
import zlib
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from pathlib import Path
from typing import Protocol

PARTIAL_PREFIX = ".partial-"
_SCRATCH = re.compile(r"\.partial-[0-9a-f]{32}(\.[^.]*)?")
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Guard(Protocol):
    """Takes over the writing of some folder."""

    def place_of(self, path: Path) -> Path | None:
        """Where the new file for `path` waits. None if the path is not this guard's."""

    def changing(self, path: Path, is_removal: bool) -> AbstractContextManager[None]:
        """Around the writing or the removal of a path that is this guard's."""


_guards: ContextVar[tuple[Guard, ...]] = ContextVar("guards", default=())


@contextmanager
def guarded_by(guard: Guard) -> Iterator[None]:
    """`atomic_path` and `remove` then go through `guard`, in this thread. The innermost is asked first."""
    token = _guards.set((guard, *_guards.get()))
    try:
        yield
    finally:
        _guards.reset(token)


def guards() -> tuple[Guard, ...]:
    return _guards.get()


def is_scratch(path: Path) -> bool:
    """Whether it is, or lies in, a file or folder that `atomic_path` has yet to finish."""
    return any(map(_SCRATCH.fullmatch, path.parts))


def as_written(path: Path) -> Path:
    """Where to read back a file that the running command has written."""
    place = _guarded(path)[1]
    return place if place.exists() else path


def _guarded(path: Path) -> tuple[Guard | None, Path]:
    places = ((guard, guard.place_of(path)) for guard in guards() if not is_scratch(path))
    return next(((guard, place) for guard, place in places if place), (None, path))


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path to fill with a file or a folder, which then takes the name `path`."""
    guard, place = _guarded(path)
    scratch = place.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}{path.suffix}")
    with guard.changing(path, False) if guard else nullcontext():
        try:
            with naming_a_full_disk(path):
                place.parent.mkdir(parents=True, exist_ok=True)
                yield scratch
                _flush(scratch)
            if scratch.is_dir():
                path.parent.mkdir(parents=True, exist_ok=True)
            scratch.replace(path if scratch.is_dir() else place)
        finally:
            if scratch.is_dir():
                shutil.rmtree(scratch, ignore_errors=True)
            else:
                scratch.unlink(missing_ok=True)


def remove(path: Path) -> None:
    """Remove a file, if there is one."""
    guard, place = _guarded(path)
    with guard.changing(path, True) if guard else nullcontext():
        place.unlink(missing_ok=True)


@contextmanager
def naming_a_full_disk(path: Path) -> Iterator[None]:
    """A failed write does not know its file, and safetensors gives the cause only as text."""
    try:
        yield
    except Exception as error:
        named = getattr(error, "filename", None)
        for code in _FULL:
            is_full = getattr(error, "errno", None) == code or f"(os error {code})" in str(error)
            if is_full and (not named or PARTIAL_PREFIX in str(named)):
                raise OSError(code, os.strerror(code), str(path)) from error
        raise


def _flush(path: Path) -> None:
    # A full disk may only show itself here, and must do so before the rename.
    for file in path.rglob("*") if path.is_dir() else [path]:
        if file.is_file():
            with file.open("rb+") as handle:
                os.fsync(handle.fileno())


def write_text(path: Path, text: str) -> None:
    with atomic_path(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="backslashreplace", newline="\n")


def write_list(path: Path, items: Sequence[str]) -> None:
    """An item on each line. With none, there is no file."""
    remove(path)
    if items:
        write_text(path, "".join(" ".join(item.splitlines()) + "\n" for item in items))


def write_json(path: Path, value: object, indent: int | None = 2) -> None:
    write_text(path, json.dumps(value, indent=indent, ensure_ascii=False, allow_nan=False) + "\n")


def append_text(path: Path, text: str) -> None:
    with naming_a_full_disk(path), path.open("a", encoding="utf-8", errors="backslashreplace") as file:
        file.write(text)


def checksum(path: Path) -> str:
    """The size and the CRC-32, which is quick enough to check hours of features at every use."""
    crc = 0
    with path.open("rb") as file:
        while block := file.read(1 << 16):  # a larger block would be mapped afresh each time
            crc = zlib.crc32(block, crc)
        return f"{file.tell()}:{crc:08x}"
