"""Mixtures, laid out for scoring one frame at a time."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.model.emissions import MAX_MAGNITUDE
from tiedstate.ops.compiled import record
from tiedstate.ops.lanes import LANES
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_ids, row_splits
from tiedstate.search.emissions.distances import Gaussians

_CACHE_LINE = 64

ROW = record(
    first=np.uint32,  # the first Gaussian of the state's codebook, which also names the codebook
    width=np.uint32,  # of that codebook
    start=np.uint32,  # of the row, in `members` and `excess`
    length=np.uint32,
    background=np.float32,
)


class Pool(NamedTuple):
    """Each row is padded to whole vectors with zero weights.

    Attributes:
        rows: (states,)
        states_by_codebook: all the states, sorted by codebook.
        members: the Gaussians of the rows.
        excess: each of their weights less its state's background.
        is_sparse: whether any row leaves out part of its codebook.
    """

    gaussians: Gaussians
    rows: Array
    states_by_codebook: Array
    members: Array
    excess: Array
    is_sparse: bool


def lay_out(mixtures: Mixtures) -> Pool:
    """The mixtures must be on the host."""
    lengths = mixtures.row_offsets.diff()
    offsets = row_splits(-(-lengths // LANES) * LANES)
    rows = np.empty(mixtures.num_states, ROW)
    rows["first"] = mixtures.codebook_offsets[mixtures.state_codebooks].numpy()
    rows["width"] = mixtures.codebook_offsets.diff()[mixtures.state_codebooks].numpy()
    rows["start"], rows["length"] = offsets[:-1].numpy(), lengths.numpy()
    rows["background"] = mixtures.background.numpy()

    members, excess = np.zeros(int(offsets[-1]), np.uint32), np.zeros(int(offsets[-1]), np.float32)
    slots = ranges(offsets[:-1], lengths).numpy()
    members[slots] = mixtures.row_gaussians.numpy()
    excess[slots] = (mixtures.row_weights - mixtures.background[row_ids(mixtures.row_offsets)]).numpy()
    by_codebook = np.argsort(rows["first"], kind="stable").astype(np.uint32)
    return Pool(
        _gaussians(mixtures), rows, by_codebook, members, excess, bool((rows["length"] < rows["width"]).any())
    )


def require_width(gaussians: Gaussians, frames: Tensor) -> None:
    if frames.ndim != 2 or frames.shape[1] != gaussians.dims:
        raise InputError(
            f"the model takes frames of shape (frames, {gaussians.dims}), and was given "
            f"{tuple(frames.shape)}. Compute them with the model's own feature settings."
        )


def frame_rows(frames: Tensor) -> Array:
    """Frames (frames, dims), checked and padded."""
    rows = padded(frames.float().numpy())
    if not (np.abs(rows) < MAX_MAGNITUDE).all():
        raise InputError("the frames hold a NaN or an enormous value. Check the audio that they came from.")
    return rows


def padded(rows: Array) -> Array:
    """(n, dims) to float32 (n, whole vectors), filled with zeros."""
    wide = np.zeros((len(rows), -(-rows.shape[1] // LANES) * LANES), np.float32)
    wide[:, : rows.shape[1]] = rows
    return wide


def _gaussians(mixtures: Mixtures) -> Gaussians:
    count, dims = mixtures.means.shape
    scales = (0.5 / mixtures.variances.double().numpy()) ** 0.5
    terms = _aligned((count, -(-dims // LANES), 2, LANES))
    terms[:, :, 0] = padded(scales).reshape(count, -1, LANES)
    terms[:, :, 1] = padded(-scales * mixtures.means.numpy()).reshape(count, -1, LANES)
    return Gaussians(dims, terms, mixtures.log_normalisers().float().numpy())


def _aligned(shape: tuple[int, ...]) -> Array:
    size = int(np.prod(shape))
    room = np.empty(size + _CACHE_LINE, np.float32)
    skip = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[skip : skip + size].reshape(shape)
