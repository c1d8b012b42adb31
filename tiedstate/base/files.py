"""Writing files and folders so that a reader sees all of one or none of it."""

import errno
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Protocol

PARTIAL_PREFIX = ".partial-"
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class Guard(Protocol):
    def make_way(self, path: Path, successor: Path | None) -> bool:
        """Prepare for `path` to be replaced by the file `successor`, or removed. False if it is not ours."""


_guards: list[Guard] = []


@contextmanager
def guarded_by(guard: Guard) -> Iterator[None]:
    """Ask `guard` before `atomic_path` or `remove` takes a file away. The innermost is asked first."""
    _guards.append(guard)
    try:
        yield
    finally:
        _guards.remove(guard)


def _make_way(path: Path, successor: Path | None) -> None:
    for guard in reversed(_guards):
        if guard.make_way(path, successor):
            return


@contextmanager
def atomic_path(path: Path) -> Iterator[Path]:
    """Yield a scratch path to fill with a file or a folder, which then takes the name `path`."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}{path.suffix}")
    try:
        with naming_a_full_disk(path):
            yield scratch
            _flush(scratch)
        if scratch.is_file():
            _make_way(path, scratch)
        scratch.replace(path)
    finally:
        if scratch.is_dir():
            shutil.rmtree(scratch, ignore_errors=True)
        else:
            scratch.unlink(missing_ok=True)


def remove(path: Path) -> None:
    """Remove a file, if there is one."""
    _make_way(path, None)
    path.unlink(missing_ok=True)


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
