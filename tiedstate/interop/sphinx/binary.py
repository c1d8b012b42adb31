"""Sphinx's binary files: a text header, a byte-order mark, sizes, and a flat array after its length."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from torch import Tensor

from tiedstate.base.files import atomic_path

_BYTE_ORDER_MARK = 0x11223344


def write_array(path: Path, values: Tensor, sizes: Sequence[int], version: str = "1.0") -> None:
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        file.write(f"s3\nversion {version}\nendhdr\n".encode())
        file.write(np.array([_BYTE_ORDER_MARK, *sizes, values.numel()], "<i4").data)
        file.write(np.ascontiguousarray(values.numpy(), "<f4" if values.is_floating_point() else "<i4").data)
