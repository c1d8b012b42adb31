"""Reading stored features: Kaldi's binary matrices, HTK's parameter files, NumPy's and lilcom's.

Kaldi's are read here because the libraries for them run the commands in a script file, or unpickle.
"""

import importlib
import itertools
import struct

import numpy as np
from numpy.typing import NDArray

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Seconds, StoredMatrix, Utterance

Frames = NDArray[np.float32]

_END_TOLERANCE = 5  # frames; toolkits round the ends of a segment differently
_MAX_MAGNITUDE = 1e9
_PLAIN = {b"FM": "<f4", b"DM": "<f8"}
_QUANTISED = {b"CM2": "<u2", b"CM3": "u1"}
_QUARTILE_CODES = (0, 64, 192, 255)  # the bytes that stand for a column's least value, quartiles and greatest
_HTK_BASE_KIND, _HTK_COMPRESSED = 0o77, 0o2000
_DAMAGED = "the matrix is cut short, damaged or pickled. Write it again, as plain numbers."


class MatrixError(Exception):
    """Why an utterance's features cannot be used, and the cure. The caller knows which file it is."""


def read_matrix(utterance: Utterance, frame_seconds: Seconds) -> Frames:
    """(frames, dims). Raises MatrixError."""
    if (stored := utterance.matrix) is None:
        raise MatrixError("it has no stored features. Compute them, or remove the utterance.")
    try:
        if not stored.path.is_file():
            raise MatrixError("there is no such file of features. Restore it, or correct the path.")
        whole = _htk(stored, frame_seconds) if stored.format == "htk" else _READERS[stored.format](stored)
    except OSError as error:
        raise MatrixError(f"the file cannot be read: {error.strerror}.") from None
    except (ValueError, EOFError, RuntimeError, OverflowError, struct.error):
        raise MatrixError(_DAMAGED) from None
    if whole.ndim != 2:
        return checked_frames(whole)
    end = None if utterance.end is None else round(utterance.end / frame_seconds)
    rows = stored.rows or (round(utterance.start / frame_seconds), end)
    part = _span(rows, len(whole), "rows", _END_TOLERANCE), _span(stored.columns, whole.shape[1], "columns")
    return checked_frames(whole[part])


def checked_frames(values: Array) -> Frames:
    """A float32 copy of some features, (frames, dims). Raises MatrixError."""
    if values.ndim != 2:
        raise MatrixError(f"the features have shape {values.shape}. Give them as (frames, dims).")
    if values.dtype.kind != "f":
        raise MatrixError(f"the features are {values.dtype}. Give floats.")
    if not values.size:
        raise MatrixError("the matrix is empty. Compute it again, or remove the utterance.")
    if not float(np.abs(values).max()) < _MAX_MAGNITUDE:
        raise MatrixError("the features hold a NaN, an infinity or an enormous value. Compute them again.")
    return np.array(values, np.float32, order="C")


def _span(span: tuple[int, int | None], size: int, name: str, tolerance: int = 0) -> slice:
    first, stop = span
    if span != (0, None) and not 0 <= first < (size if stop is None else stop) <= size + tolerance:
        raise MatrixError(f"{name} {first} to {stop} are not among the matrix's {size}. Correct the range.")
    return slice(first, stop)


def _numpy(stored: StoredMatrix) -> Array:
    values: Array = np.lib.format.open_memmap(stored.path, mode="r")  # which refuses a pickle
    return values


def _lilcom(stored: StoredMatrix) -> Array:
    try:
        lilcom = importlib.import_module("lilcom")
    except ImportError:
        raise InputError("is compressed with lilcom. Install it: pip install lilcom", stored.path) from None
    content = np.memmap(stored.path, np.uint8, mode="r")
    chunks = itertools.pairwise(stored.offsets or (0, len(content)))
    return np.concatenate([lilcom.decompress(content[first:stop].tobytes()) for first, stop in chunks])


def _htk(stored: StoredMatrix, frame_seconds: Seconds) -> Array:
    content = np.memmap(stored.path, np.uint8, mode="r").data
    rows, period, size, kind = struct.unpack_from(">IIHH", content)
    if not kind & _HTK_BASE_KIND or len(content) - rows * size not in (12, 14):  # with a checksum or without
        raise MatrixError("this is no whole file of HTK's features. Write it again, with HCopy.")
    if abs(period / 1e7 - frame_seconds) > 0.01 * frame_seconds:
        raise MatrixError(
            f"its frames are {period / 1e7:g} s apart, and not {frame_seconds:g} s. Set features.hop_seconds."
        )
    if not kind & _HTK_COMPRESSED:
        return _take(content[12:], ">f4", rows, size // 4)
    scales, offsets = _take(content[12:], ">f4", 2, size // 2)
    return np.asarray((_take(content[12 + 4 * size :], ">i2", rows - 4, size // 2) + offsets) / scales)


def _kaldi(stored: StoredMatrix) -> Array:
    content = np.memmap(stored.path, np.uint8, mode="r")[stored.offsets[0] :].data
    head = bytes(content[:6])
    if not head:
        raise MatrixError(_DAMAGED)
    kind = head[2:].partition(b" ")[0]
    if not head.startswith(b"\0B") or kind not in (*_PLAIN, *_QUANTISED, b"CM"):
        raise MatrixError(
            f"no binary Kaldi matrix starts at byte {stored.offsets[0]}. Write the archive and its script "
            "file again, with copy-feats --binary=true."
        )
    content = content[len(kind) + 3 :]
    if kind in _PLAIN:
        return _take(content[10:], _PLAIN[kind], *struct.unpack_from("<xIxI", content))
    least, extent, rows, columns = struct.unpack_from("<ffII", content)
    if kind in _QUANTISED:
        codes = _take(content[16:], _QUANTISED[kind], rows, columns)
        return np.asarray(least + codes * np.float32(extent / np.iinfo(codes.dtype).max))
    quartiles = least + _take(content[16:], "<u2", columns, 4) * (extent / (2**16 - 1))
    codes = _take(content[16 + 8 * columns :], "u1", columns, rows)
    weights = np.array([np.interp(np.arange(256), _QUARTILE_CODES, corner) for corner in np.eye(4)])
    return np.take_along_axis((quartiles @ weights).astype(np.float32), codes, axis=1).T


def _take(content: memoryview, kind: str, rows: int, columns: int) -> Array:
    return np.frombuffer(content, kind, rows * columns).reshape(rows, columns)


_READERS = {"kaldi": _kaldi, "numpy": _numpy, "lilcom": _lilcom}
