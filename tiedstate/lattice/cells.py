"""A lattice whose arcs keep their alignments, so that scoring it again takes only a few states a frame."""

from typing import NamedTuple, Self

import numpy as np
import scipy
import torch

from tiedstate.base.jit import Array
from tiedstate.base.transfers import send
from tiedstate.lattice.rescoring import ArcAlignments
from tiedstate.ops import Band


class Cells(NamedTuple):
    """A cell is a frame with a tied state that some arc has there. They ascend by frame.

    Attributes:
        widths: the cells of each frame, (frames,).
        states: (cells,)
        steps: the cell of each step of `ArcAlignments`, (steps,). The other two fields are as they are there.
    """

    widths: Array
    states: Array
    steps: Array
    offsets: Array
    arc_segments: Array

    @classmethod
    def of(cls, aligned: ArcAlignments) -> Self:
        keys, steps = np.unique(aligned.frames << 32 | aligned.states, return_inverse=True)
        fields = (np.bincount(keys >> 32), keys & 0xFFFFFFFF, steps, aligned.offsets, aligned.arc_segments)
        return cls(*(values.astype(np.int32) for values in fields))

    def by_arc(self, scores: Array) -> Array:
        """Sum along each arc: (cells,) to (arcs,)."""
        sums: Array = self._visits() @ scores
        return sums[self.arc_segments]

    def by_cell(self, posteriors: Array) -> Array:
        """Sum over the arcs through each cell: (arcs,) to (cells,)."""
        sums: Array = np.bincount(self.arc_segments, posteriors, len(self.offsets) - 1) @ self._visits()
        return sums

    def _visits(self) -> "scipy.sparse.csr_array":
        shape = (len(self.offsets) - 1, len(self.states))
        return scipy.sparse.csr_array((np.ones(len(self.steps)), self.steps, self.offsets), shape)


def band_of(widths: Array, device: torch.device) -> Band:
    """The band in which every cell is a node of its own, given the cells of each frame, (frames,)."""
    offsets = send(np.append(0, widths.cumsum()), device)
    whole = send(np.array([0, len(widths)]), device)
    return Band(whole, offsets[:-1], offsets, int(widths.sum()), int(widths.max()))
