"""Fast removal of Gaussians.

Each axis is cut into cells. A cell has a bit for each Gaussian, set unless the Gaussian's density along that
axis is far below the pool's everywhere in the cell. The AND of a frame's cells leaves the Gaussians worth
computing.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from tiedstate.base.jit import Array, bare_inlined
from tiedstate.ops.compiled import signed
from tiedstate.ops.mixtures import Mixtures

WORD_BITS = 64
_CELLS = 64
_DEVIATIONS = 4.0  # of the pool, to either side of its mean; the two outer cells go on for ever


class Removal(NamedTuple):
    """With no axes, nothing is removed.

    Attributes:
        lows: where each axis's cells start, (dims,).
        cells_per_unit: (dims,)
        masks: (dims, cells, Gaussians / 64)
    """

    lows: Array
    cells_per_unit: Array
    masks: Array

    @property
    def overhead(self) -> float:
        """Whole distances that a frame's test is worth, with one 64-bit AND for one distance component."""
        return float(self.masks.shape[2])

    @property
    def operations(self) -> int:
        """In a frame: for each axis, a multiply-add that finds its cell, and the ANDs."""
        return len(self.lows) * (1 + int(self.overhead))


NO_REMOVAL = Removal(np.empty(0, np.float32), np.empty(0, np.float32), np.empty((0, 0, 0), np.uint64))


def build_removal(mixtures: Mixtures, threshold: float) -> Removal:
    means, variances = mixtures.means.numpy().T, mixtures.variances.numpy().T
    reach = _DEVIATIONS * np.sqrt(means.var(axis=1) + variances.mean(axis=1))
    lows, widths = means.mean(axis=1) - reach, 2 * reach / _CELLS
    words = -(-mixtures.num_gaussians // WORD_BITS)
    bits = np.zeros((len(means), _CELLS, words * WORD_BITS), bool)
    for axis, (mean, variance) in enumerate(zip(means, variances, strict=True)):
        edges = lows[axis] + widths[axis] * np.arange(_CELLS + 1, dtype=np.float32)[:, None]
        edges[[0, -1]] = [[-np.inf], [np.inf]]
        nearest = np.clip(mean, edges[:-1], edges[1:])
        logs = -0.5 * (np.log(variance) + np.square(nearest - mean) / variance)
        logs -= logs.max(axis=1, keepdims=True)
        pool = np.log(np.exp(logs).mean(axis=1, keepdims=True))
        bits[axis, :, : len(mean)] = logs >= pool - threshold
    masks = np.packbits(bits, axis=2, bitorder="little").view("<u8")
    return Removal(lows.astype(np.float32), (1 / widths).astype(np.float32), masks)


@bare_inlined
def find_survivors(removal: Removal, frame: Array, survivors: Array) -> None:
    survivors.fill(~np.uint64(0))
    for axis in range(len(removal.lows)):
        position = (frame[axis] - removal.lows[axis]) * removal.cells_per_unit[axis]
        mask = removal.masks[axis, int(min(max(position, 0.0), _CELLS - 1.0))]
        for word in range(len(mask)):
            survivors[word] &= mask[word]


@bare_inlined
def list_survivors(survivors: Array, first: int, stop: int, listed: Array) -> int:
    """List the survivors among the Gaussians [first, stop), and count them."""
    count, one = 0, np.uint64(1)
    while first < stop:
        width = min(WORD_BITS - first % WORD_BITS, stop - first)
        bits = survivors[first // WORD_BITS] >> np.uint64(first % WORD_BITS)
        bits &= ~np.uint64(0) >> np.uint64(WORD_BITS - width)
        while bits:
            listed[count] = first + signed(trailing_zeros(bits))
            bits, count = bits & (bits - one), count + 1
        first += width
    return count
