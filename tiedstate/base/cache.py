"""Results kept on disk under a hash of everything that made them."""

import contextlib
import dataclasses
import functools
import hashlib
import itertools
import json
import logging
import math
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from filelock import FileLock
from numpy.typing import NDArray

from tiedstate.base import resources
from tiedstate.base.files import PARTIAL_PREFIX, atomic_path, checksum, is_scratch
from tiedstate.base.plugins import is_ours, user_code

Value = TypeVar("Value")
Arrays = Mapping[str, NDArray[Any]]

_log = logging.getLogger(__name__)
_MANIFEST = ".manifest.json"
_PACKAGE = Path(__file__).parent.parent
_KINDS = ("datasets", "features", "hashes", "imports", "lm", "network", "stages", "tables")
_WITHOUT_MANIFEST = {  # entries that grow: the names of their folders, and of their files
    "stages": (r"[0-9a-f]{32}-passes", r"pass-\d+\.safetensors"),
    "hashes": (r"[0-9a-f]{32}", r"hashes\.json"),
}


def default_cache_folder() -> Path:
    if chosen := os.environ.get("TIEDSTATE_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "tiedstate"


@dataclass(frozen=True)
class Entry:
    path: Path
    size: int  # in bytes
    days_unused: float


@dataclass(frozen=True)
class Cache:
    """`saved_seconds` has the CPU time that each entry once took, if it was found and not built."""

    folder: Path = dataclasses.field(default_factory=default_cache_folder)
    saved_seconds: dict[Path, float] = dataclasses.field(default_factory=dict, compare=False, repr=False)

    def folders(self) -> list[Path]:
        return [self.folder / kind for kind in _KINDS]

    @property
    def scratch(self) -> Path | None:
        """For large temporary files, since the system's folder for them is often held in memory."""
        return self.folder if os.access(self.folder, os.W_OK) else None

    def has(self, kind: str, key: str) -> bool:
        """Whether the entry is there, with its files as they were written."""
        try:
            _verify(self.folder / kind / key)
        except (OSError, ValueError, KeyError, TypeError):
            return False
        return True

    def load(
        self, kind: str, key: str, build: Callable[[Path], None], read: Callable[[Path], Value]
    ) -> Value:
        """What `read` makes of an entry's folder, which `build` first fills if it is missing or damaged.

        Of several processes that want one entry, one builds it and the others wait.
        """
        path = self.folder / kind / key
        with contextlib.suppress(Exception):  # tried again below, when nobody else is changing it
            return self._read(path, read)
        path.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(path.with_suffix(".lock")):
            if path.is_dir():
                try:
                    return self._read(path, read)
                except MemoryError:
                    raise
                except Exception as error:
                    _log.warning("The cache entry %s is damaged, and is rebuilt: %s", path, error)
                    _remove(path)
            with atomic_path(path) as scratch:
                scratch.mkdir()
                started = resources.cpu_seconds()
                build(scratch)
                _write_manifest(scratch, resources.cpu_seconds() - started)
            return read(path)

    def _read(self, folder: Path, read: Callable[[Path], Value]) -> Value:
        cpu_seconds = _verify(folder)
        with contextlib.suppress(OSError):  # a cache may be someone else's, and read-only
            os.utime(folder)
        value = read(folder)
        self.saved_seconds[folder] = cpu_seconds
        return value

    def entry(self, kind: str, key: str, build: Callable[[Path], None]) -> Path:
        """The folder of an entry, as `load` finds or builds it."""
        return self.load(kind, key, build, lambda folder: folder)

    def arrays(self, kind: str, key: str, build: Callable[[], Arrays]) -> Arrays:
        """The named arrays that `build` returns, memory-mapped from an entry. Writing to one changes no file.

        If the cache cannot be written, they are built and kept in memory.
        """
        built = functools.cache(build)

        def write(folder: Path) -> None:
            for name, array in built().items():
                np.save(folder / f"{name}.npy", array, allow_pickle=False)

        try:
            return self.load(kind, key, write, _mapped_arrays)
        except OSError:
            return built()

    def entries(self) -> list[Entry]:
        """The last used first. What a killed job left half written is among them, so pruning clears it."""
        paths = [path for folder in self.folders() for path in folder.glob("*") if _is_entry(path)]
        found = [
            Entry(
                path,
                sum(file.stat().st_size for file in path.iterdir() if file.name != _MANIFEST),
                (time.time() - path.stat().st_mtime) / 86400,
            )
            for path in paths
        ]
        return sorted(found, key=lambda entry: entry.days_unused)

    def prune(self, days: float = math.inf, size: float = math.inf) -> list[Entry]:
        """Remove the entries unused for `days`, and the oldest of those beyond `size` bytes."""
        entries = self.entries()
        totals = itertools.accumulate(entry.size for entry in entries)
        removed = [
            entry
            for entry, total in zip(entries, totals, strict=True)
            if entry.days_unused > days or total > size
        ]
        for entry in removed:
            _remove(entry.path)
        return removed


def _is_entry(path: Path) -> bool:
    """Only what the cache itself made, since `cache` may name a folder that holds a person's own work."""
    if path.is_symlink() or not path.is_dir():
        return False
    if is_scratch(Path(path.name)):
        return True
    files = {str(file.relative_to(path)) for file in path.rglob("*") if not file.is_dir()}
    for kind, (folder, file) in _WITHOUT_MANIFEST.items():
        if path.parent.name == kind and re.fullmatch(folder, path.name):
            return all(re.fullmatch(file, name) or is_scratch(Path(name)) for name in files)
    try:
        manifest = json.loads((path / _MANIFEST).read_bytes())
        return "cpu_seconds" in manifest and files <= {_MANIFEST, *manifest["checksums"]}
    except (OSError, ValueError, KeyError, TypeError):
        return False


def _mapped_arrays(folder: Path) -> Arrays:
    arrays = {}
    for file in folder.glob("*.npy"):
        array = np.asarray(np.load(file, mmap_mode="c", allow_pickle=False))
        if names := array.dtype.names:  # NumPy's format forgets that records are aligned, which Numba asks
            aligned = np.dtype([(name, array.dtype[name]) for name in names], align=True)
            array = array.view(aligned) if aligned == array.dtype else array
        arrays[file.stem] = array
    return arrays


def _remove(folder: Path) -> None:
    # Renamed first, so that nobody takes what is left of it for whole.
    shutil.rmtree(folder.rename(folder.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex}")))


def _write_manifest(folder: Path, cpu_seconds: float) -> None:
    files = {str(file.relative_to(folder)): checksum(file) for file in folder.rglob("*") if file.is_file()}
    (folder / _MANIFEST).write_text(json.dumps({"cpu_seconds": cpu_seconds, "checksums": files}))


def _verify(folder: Path) -> float:
    """Raise if a file is not as it was written, and else return the CPU seconds that the entry took."""
    manifest = json.loads((folder / _MANIFEST).read_bytes())
    for name, expected in dict(manifest["checksums"]).items():
        if checksum(folder / name) != expected:
            raise ValueError(f"{name} has changed since it was written")
    return float(manifest["cpu_seconds"])


def fingerprint(*values: object) -> str:
    """A hash of plain values, arrays and dataclasses. A path stands for its file's content."""
    digest = hashlib.sha256()
    for piece in _pieces(values):
        digest.update(len(piece).to_bytes(8, "little"))
        digest.update(piece)
    return digest.hexdigest()[:32]


@functools.cache
def code_fingerprint(*packages: str) -> str:
    """A hash of the source of some of our packages, so that changed code never gets an old result."""
    return fingerprint([sorted((_PACKAGE / package).rglob("*.py")) for package in packages])


def _pieces(value: object) -> Iterator[bytes | memoryview]:
    yield type(value).__qualname__.encode()
    if isinstance(value, Path):
        with value.open("rb") as file:
            yield hashlib.file_digest(file, "sha256").digest()
    elif dataclasses.is_dataclass(value):
        if not is_ours(value):  # which `code_fingerprint` covers
            yield repr(user_code(type(value))).encode()
        yield from _pieces({field.name: getattr(value, field.name) for field in dataclasses.fields(value)})
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif isinstance(value, list | tuple):
        yield str(len(value)).encode()
        for item in value:
            yield from _pieces(item)
    elif value is None or isinstance(value, str | bytes | int | float):
        yield repr(value).encode(errors="backslashreplace")
    elif hasattr(value, "__array__"):
        array = np.asarray(value)
        yield f"{array.dtype}{array.shape}".encode()
        yield array.reshape(-1).view(np.uint8).data if array.flags.c_contiguous else array.tobytes()
    else:
        raise TypeError(f"cannot fingerprint a {type(value).__qualname__}: make it a dataclass")
