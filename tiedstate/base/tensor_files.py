"""A checksum inside a safetensors file, over its tensors and the rest of its header."""

import json
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from tiedstate.base.errors import InputError

CHECKSUM = "checksum"


def with_checksum(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> dict[str, Any]:
    return {**header, CHECKSUM: _checksum(header, arrays)}


def verify(header: Mapping[str, Any], arrays: Mapping[str, Any], path: Path, since: int) -> None:
    """A file of a format before `since` has no checksum, and passes."""
    is_due = CHECKSUM in header or int(header["format_version"]) >= since
    if is_due and header.get(CHECKSUM) != _checksum(header, arrays):
        raise InputError("is damaged: it has changed since it was written. Copy it again.", path)


def _checksum(header: Mapping[str, Any], arrays: Mapping[str, Any]) -> str:
    rest = json.loads(json.dumps({key: value for key, value in header.items() if key != CHECKSUM}))
    crc = zlib.crc32(json.dumps(rest, sort_keys=True).encode())
    for name in sorted(arrays):
        array = np.asarray(arrays[name])
        crc = zlib.crc32(f"{name}{array.dtype}{array.shape}".encode(), crc)
        crc = zlib.crc32(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data, crc)
    return f"{crc:08x}"
