"""Mixtures, laid out for scoring one frame at a time."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.ops.lanes import LANES
from tiedstate.ops.mixtures import Mixtures, owners_of

_CACHE_LINE = 64


class Pool(NamedTuple):
    """log N(x) = normaliser − Σ (scale · x + shift)², with the dimensions padded to whole vectors.

    Attributes:
        terms: a vector of scales, then a vector of shifts, (gaussians, vectors, 2, LANES).
        row_excess: each weight less its state's background, with a vector of zeros at the end.
        states_by_codebook: all the states, sorted by codebook.
    """

    dims: int
    terms: Array
    normalisers: Array
    codebook_offsets: Array
    state_codebooks: Array
    states_by_codebook: Array
    row_offsets: Array
    row_gaussians: Array
    row_excess: Array
    background: Array


def lay_out(mixtures: Mixtures) -> Pool:
    mixtures = mixtures.to("cpu")
    count, dims = mixtures.means.shape
    scales = (0.5 / mixtures.variances.double().numpy()) ** 0.5
    terms = _aligned((count, -(-dims // LANES), 2, LANES))
    terms[:, :, 0] = padded(scales).reshape(count, -1, LANES)
    terms[:, :, 1] = padded(-scales * mixtures.means.numpy()).reshape(count, -1, LANES)
    excess = mixtures.row_weights - mixtures.background[owners_of(mixtures.row_offsets)]
    return Pool(
        dims=dims,
        terms=terms,
        normalisers=mixtures.log_normalisers().float().numpy(),
        codebook_offsets=mixtures.codebook_offsets.contiguous().numpy(),
        state_codebooks=_indices(mixtures.state_codebooks),
        states_by_codebook=_indices(mixtures.state_codebooks.argsort(stable=True)),
        row_offsets=mixtures.row_offsets.contiguous().numpy(),
        row_gaussians=_indices(mixtures.row_gaussians),
        row_excess=np.pad(excess.float().numpy(), (0, LANES)),
        background=mixtures.background.float().contiguous().numpy(),
    )


def padded(rows: Array) -> Array:
    """(n, dims) to float32 (n, whole vectors), filled with zeros."""
    wide = np.zeros((len(rows), -(-rows.shape[1] // LANES) * LANES), np.float32)
    wide[:, : rows.shape[1]] = rows
    return wide


def _indices(values: Tensor) -> Array:
    return values.numpy().astype(np.uint32)


def _aligned(shape: tuple[int, ...]) -> Array:
    size = int(np.prod(shape))
    room = np.empty(size + _CACHE_LINE, np.float32)
    skip = -room.ctypes.data % _CACHE_LINE // room.itemsize
    return room[skip : skip + size].reshape(shape)
