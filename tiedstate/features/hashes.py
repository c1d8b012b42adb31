"""Hashes of audio files, which the cache remembers for as long as a file is untouched."""

import contextlib
import hashlib
import json
import os
import stat
import time
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base import ranks
from tiedstate.base.cache import Cache, fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map

# A file system's clock ticks as seldom as every 2 s, so a newer file could change again and keep its times.
_SETTLING_NS = 5 * 10**9
_MISSING, _UNREADABLE = "missing", "unreadable"


class _Stamp(NamedTuple):
    """What changes when a file does. No program can set `changed_ns`, the POSIX ctime, back."""

    size: int
    modified_ns: int
    changed_ns: int
    inode: int


class _Memo:
    """The hashes of the files under one folder. Whatever goes wrong with it only costs hashing again."""

    def __init__(self, paths: Sequence[Path], cache: Cache | None) -> None:
        self._file: Path | None = None
        self._rows: dict[str, list[object]] = {}  # by path: the stamp's fields, then the hash
        if cache is None or not paths or os.name == "nt":  # where ctime is the time of creation
            return
        names = list(map(str, paths))
        folder = os.path.commonpath([Path(name).parent for name in (min(names), max(names))])
        self._file = cache.folder / "hashes" / fingerprint(folder) / "hashes.json"
        with contextlib.suppress(OSError, ValueError, TypeError):
            self._rows = {path: list(row) for path, row in dict(json.loads(self._file.read_bytes())).items()}
            os.utime(self._file.parent)  # pruning goes by the time of last use

    def recall(self, path: Path, stamp: _Stamp) -> str | None:
        row = self._rows.get(str(path), [])
        return str(row[-1]) if tuple(row[:-1]) == stamp else None

    def remember(self, rows: dict[str, list[object]]) -> None:
        if rows and self._file:
            with contextlib.suppress(OSError):
                write_text(self._file, json.dumps(self._rows | rows))


def file_hashes(files: Sequence[Path], cache: Cache | None) -> list[str]:
    """A hash of each file's content, or a word for why it has none. The ranks divide the reading."""
    settled_before = time.time_ns() - _SETTLING_NS
    paths = [file.absolute() for file in files]
    stamps = list(map(_stamp, paths))
    if not ranks.all_agree([stamp and stamp.size for stamp in stamps]):
        raise InputError("The ranks see different audio files. Give every machine the same corpus.")

    memo, own = _Memo(paths, cache), ranks.own_share(list(zip(paths, stamps, strict=True)))
    hashes = {path: memo.recall(path, stamp) if stamp else _MISSING for path, stamp in own}
    unknown = {path: stamp for path, stamp in own if stamp and not hashes[path]}
    found = track(parallel_map(_hash, unknown), "Hashing audio", len(unknown))
    hashes.update(zip(unknown, found, strict=True))
    lasting = [
        (str(path), [*stamp, hashes[path]])
        for path, stamp in unknown.items()
        if max(stamp.modified_ns, stamp.changed_ns) < settled_before and hashes[path] != _UNREADABLE
    ]
    memo.remember(dict(ranks.all_gather_json(lasting)))
    return ranks.all_gather_shares([hashes[path] for path, _ in own])


def _stamp(path: Path) -> _Stamp | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    stamp = _Stamp(status.st_size, status.st_mtime_ns, status.st_ctime_ns, status.st_ino)
    return stamp if stat.S_ISREG(status.st_mode) else None


def _hash(path: Path) -> str:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return _UNREADABLE
