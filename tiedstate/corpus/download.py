"""Fetching the public corpora that the README trains on."""

import hashlib
import http.client
import shutil
import tarfile
import tempfile
import urllib.request
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from tiedstate.base.errors import InputError
from tiedstate.base.files import PARTIAL_PREFIX, atomic_path
from tiedstate.base.progress import progress

_TIMEOUT_SECONDS = 60
_BLOCK_BYTES = 2**20
_MAX_BYTES = 2 * 2**30  # of an archive, packed or unpacked


@dataclass(frozen=True)
class Archive:
    name: str
    algorithm: str
    checksum: str


@dataclass(frozen=True)
class CorpusPaths:
    """What to give as training data, test data and, if the corpus has one, lexicon."""

    train: Path
    test: Path
    lexicon: Path | None = None


@dataclass(frozen=True)
class Source:
    """The paths are relative to where the archives are unpacked.

    Attributes:
        copies: pairs of a file in an archive, and the name by which the experiments know it.
    """

    url: str
    archives: tuple[Archive, ...]
    paths: CorpusPaths
    copies: tuple[tuple[str, str], ...] = ()


SOURCES = {
    "an4": Source(
        "https://dldata-public.s3.us-east-2.amazonaws.com",  # the copy that NVIDIA NeMo's manual points to
        (
            Archive(
                "an4_sphere.tar.gz",
                "sha256",
                "a0525579493735d32b60fb6fa5975dd0eaacde087b0a4eeb7f13b7ef33077b12",
            ),
        ),
        CorpusPaths(
            Path("an4/etc/an4_train.fileids"), Path("an4/etc/an4_test.fileids"), Path("an4/etc/an4.dic")
        ),
        (("an4/etc/an4.ug.lm", "an4/etc/an4.lm"),),
    ),
    "mini_librispeech": Source(
        "https://www.openslr.org/resources/31",
        (
            Archive("train-clean-5.tar.gz", "md5", "5df7d4e78065366204ca6845bb08f490"),
            Archive("dev-clean-2.tar.gz", "md5", "6d7ab67ac6a1d2c993d050e16d61080d"),
        ),
        CorpusPaths(Path("LibriSpeech/train-clean-5"), Path("LibriSpeech/dev-clean-2")),
    ),
}


def download(name: str, folder: Path, mirror: str | None = None) -> CorpusPaths:
    """Fetch, verify and unpack a corpus under `folder`, unless it is there already.

    Args:
        name: a key of `SOURCES`.
        mirror: the address of another folder that holds the same archives.
    """
    if name not in SOURCES:
        raise InputError(f'There is no corpus "{name}" to download. Choose {" or ".join(SOURCES)}.')
    source = SOURCES[name]
    lexicon = source.paths.lexicon and folder / source.paths.lexicon
    paths = CorpusPaths(folder / source.paths.train, folder / source.paths.test, lexicon)
    try:
        if not (paths.train.exists() and paths.test.exists()):
            _fetch_all(source, mirror or source.url, folder)
        for original, copy in source.copies:
            if (folder / original).exists() and not (folder / copy).exists():
                with atomic_path(folder / copy) as scratch:
                    shutil.copyfile(folder / original, scratch)
    except OSError as error:
        raise InputError(f"cannot be written: {error.strerror}.", folder) from None
    return paths


def _fetch_all(source: Source, url: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=PARTIAL_PREFIX, dir=folder) as scratch:
        for archive in source.archives:
            with tempfile.TemporaryFile(dir=scratch) as file:
                _fetch(f"{url.rstrip('/')}/{archive.name}", archive, file)
                _unpack(file, archive, Path(scratch))
        _move_what_is_missing(Path(scratch), folder)


def _fetch(url: str, archive: Archive, file: BinaryIO) -> None:
    digest = hashlib.new(archive.algorithm, usedforsecurity=False)
    try:
        with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
            size = int(response.headers.get("Content-Length", 0))
            with progress(f"Downloading {archive.name}", size) as advance:
                while file.tell() <= _MAX_BYTES and (block := response.read(_BLOCK_BYTES)):
                    file.write(block)
                    digest.update(block)
                    advance(len(block))
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(f"Could not download {url}: {error}. Try again, or name a mirror.") from None
    if digest.hexdigest() != archive.checksum:
        raise InputError(
            f"{url} has the {archive.algorithm} checksum {digest.hexdigest()}, not {archive.checksum}: "
            "it was cut short or is another file. Try again, or name a mirror."
        )


def _unpack(file: BinaryIO, archive: Archive, folder: Path) -> None:
    """Only plain files, and only inside the folder: no links, devices or permissions."""
    root, size = folder.resolve(), 0
    file.seek(0)
    with tarfile.open(fileobj=file, mode="r|*") as tar:
        for member in tar:
            target, size = (root / member.name).resolve(), size + member.size
            if not target.is_relative_to(root) or size > _MAX_BYTES:
                raise InputError(
                    f'{archive.name} is unsafe to unpack, at "{member.name}". Name another mirror.'
                )
            if member.isfile() and (content := tar.extractfile(member)):
                target.parent.mkdir(parents=True, exist_ok=True)
                with target.open("wb") as copy:
                    shutil.copyfileobj(content, copy)


def _move_what_is_missing(source: Path, target: Path) -> None:
    """Each new folder arrives whole, by one rename. The user's own files stay as they are."""
    for child in sorted(source.iterdir()):
        if not (target / child.name).exists():
            child.rename(target / child.name)
        elif child.is_dir():
            _move_what_is_missing(child, target / child.name)
