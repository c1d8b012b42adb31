"""The files of a stranger's model, in a folder or a zip. Nothing is ever unpacked onto the disk."""

import contextlib
import gzip
import io
import lzma
import re
import struct
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PureWindowsPath

import numpy as np
import yaml

from tiedstate.base.encodings import wide_encoding
from tiedstate.base.errors import InputError
from tiedstate.corpus.layouts.files import is_hidden

MAX_BYTES = 2**28  # of one file. The largest published GMM models have a third of that.
_MAX_SETTINGS_BYTES = 2**22
_DAMAGE = (
    *(
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        ArithmeticError,
        RuntimeError,
        StopIteration,
        EOFError,
    ),
    *(struct.error, zlib.error, lzma.LZMAError, zipfile.BadZipFile, gzip.BadGzipFile, yaml.YAMLError),
)


class _LineError(Exception):
    """Its arguments are a message and the number of a line."""


class UnsupportedError(Exception):
    """Names a part of a model that cannot be reproduced, and perhaps a way round it."""

    def __init__(self, what: str, cure: str = "Train a model without that.") -> None:
        super().__init__(f"this model uses {what}, which tiedstate cannot reproduce. {cure}")


class ModelFiles:
    """Files by their bare names. Those of a zip may lie in a folder within it."""

    def __init__(self, path: Path) -> None:
        self.path, self.is_zip = path, path.is_file() and path.suffix.lower() == ".zip"
        self._members: dict[str, zipfile.ZipInfo | Path] = {}
        if not self.is_zip:
            self.folder = path if path.is_dir() else path.parent
            self._members = {file.name: file for file in sorted(self.folder.iterdir()) if file.is_file()}
            return
        with blamed_on(path), zipfile.ZipFile(path) as archive:
            for member in sorted(archive.infolist(), key=lambda member: member.filename.count("/")):
                name = PureWindowsPath(member.filename)
                if name.anchor or ".." in name.parts:
                    raise InputError(
                        f'holds "{member.filename}", which leads outside it. Do not use it.', path
                    )
                if not (member.is_dir() or any(map(is_hidden, name.parts))):
                    self._members.setdefault(name.name, member)

    def __contains__(self, name: str) -> bool:
        return name in self._members

    def __iter__(self) -> Iterator[str]:
        return iter(self._members)

    @contextlib.contextmanager
    def reading(self, name: str, limit: int = MAX_BYTES) -> Iterator[bytes]:
        """A file's bytes. What goes wrong in parsing them is blamed on it."""
        if (member := self._members.get(name)) is None:
            raise InputError(
                f"has no file {name}, which this kind of model needs. Copy all its files.", self.path
            )
        where = member if isinstance(member, Path) else self.path / name
        too_large = InputError(
            f"is over {limit >> 20} MB, which no such file should be. Check the path.", where
        )
        with blamed_on(where), contextlib.ExitStack() as stack:
            if (member.stat().st_size if isinstance(member, Path) else member.file_size) > limit:
                raise too_large
            if isinstance(member, Path):
                content = member.read_bytes()
            else:
                try:
                    content = stack.enter_context(zipfile.ZipFile(self.path)).open(member).read(limit)
                except OSError as error:  # as when a damaged offset is sought
                    raise ValueError(error.strerror) from None
            if content.startswith(b"\x1f\x8b"):
                content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(limit + 1)
            if len(content) > limit:
                raise too_large
            yield content

    @contextlib.contextmanager
    def reading_text(self, name: str, limit: int = _MAX_SETTINGS_BYTES) -> Iterator[str]:
        with self.reading(name, limit) as content:
            yield as_text(content)


def as_text(content: bytes) -> str:
    return (
        content.decode(wide_encoding(content[:4096]) or "utf-8")
        .lstrip("\ufeff")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
    )


def setting_lines(text: str, pattern: str, example: str) -> Iterator[re.Match[str]]:
    """Every line but for comments must match, since a setting that was passed over would keep its default."""
    for number, line in enumerate(text.split("\n"), 1):
        if content := re.sub(r"#(?!include\b).*", "", line).strip():
            if not (match := re.fullmatch(pattern, content)):
                raise _LineError(f"{content[:60]!a} is no setting. Write it like {example}.", number)
            yield match


def read_yaml(text: str) -> dict[str, object]:
    """Without aliases, by which a few lines can stand for gigabytes."""
    if any(isinstance(token, yaml.AliasToken) for token in yaml.scan(text)):
        raise ValueError("it has YAML aliases")
    return dict(yaml.safe_load(text))


@contextlib.contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # the model is checked as a whole at the end
            yield
    except UnsupportedError as error:
        raise InputError(str(error), path) from None
    except _LineError as error:
        raise InputError(error.args[0], path, error.args[1]) from None
    except _DAMAGE as error:
        cause = ascii(str(error) or type(error).__name__)[1:-1][:120]
        raise InputError(f"is cut short or damaged ({cause}). Copy the model again.", path) from None


def require(condition: object, what: str) -> None:
    if not condition:
        raise ValueError(what)
