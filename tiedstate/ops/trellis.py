"""A batch of HMM graphs, and the cells of their trellises that are worth visiting.

Frames and nodes are numbered through the whole batch. A cell is a pair (frame, node). A band gives each
frame a run of consecutive nodes, and every value per cell lies in one flat tensor, frame after frame. The
band is the pruning: what lies outside it has probability zero and is never scored.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from tiedstate.ops.ragged import row_splits


class Graphs(NamedTuple):
    """Weights are float32 log probabilities, and indices int64.

    Attributes:
        start: the weight of starting in each node, (nodes,).
        final: the weight of ending in each node, (nodes,).
        loop: the weight of each node's self-loop, (nodes,).
        arc_offsets: where the other arcs into each node start, (nodes + 1,).
        arc_sources: (arcs,)
        arc_weights: (arcs,)
    """

    start: Tensor
    final: Tensor
    loop: Tensor
    arc_offsets: Tensor
    arc_sources: Tensor
    arc_weights: Tensor


class Band(NamedTuple):
    """Cell (t, n) is number `cell_offsets[t] + n - first[t]`.

    Attributes:
        frame_offsets: where each sequence starts, (sequences + 1,). None is empty.
        first: each frame's first node, (frames,).
        cell_offsets: where each frame's cells start, (frames + 1,). Every frame has one at least.
        cells: the length of a tensor with a value for each cell, known to the host so that no kernel waits.
            It may exceed `cell_offsets[-1]`. The spare scores mean nothing, and their posteriors are zero.
        width: the cells of a wide frame. It shapes the launches, and any frame may have more.
    """

    frame_offsets: Tensor
    first: Tensor
    cell_offsets: Tensor
    cells: int
    width: int

    @classmethod
    def of(cls, frame_offsets: Tensor, first: Tensor, widths: Tensor) -> "Band":
        cell_offsets = row_splits(widths)
        return cls(frame_offsets, first, cell_offsets, int(cell_offsets[-1]), int(widths.max()))

    @classmethod
    def full(cls, frame_counts: Tensor, node_counts: Tensor) -> "Band":
        """Every cell of every sequence, which prunes nothing. Both counts are (sequences,)."""
        first = row_splits(node_counts)[:-1].repeat_interleave(frame_counts)
        return cls.of(row_splits(frame_counts), first, node_counts.repeat_interleave(frame_counts))

    @classmethod
    def along(cls, path: Tensor) -> "Band":
        """One cell for each frame of `path` (frames,), as a single sequence."""
        cell_offsets = torch.arange(len(path) + 1, device=path.device)
        return cls(cell_offsets[:: len(path)].contiguous(), path, cell_offsets, len(path), 1)

    def coordinates(self) -> tuple[Tensor, Tensor]:
        """The frame and the node of every cell, each (cells,). Spare cells repeat the last one."""
        cells = torch.arange(self.cells, device=self.first.device).minimum(self.cell_offsets[-1:] - 1)
        frames = torch.searchsorted(self.cell_offsets, cells, right=True) - 1
        return frames, cells + (self.first - self.cell_offsets[:-1])[frames]


class Posteriors(NamedTuple):
    """What a pass over the trellises found. A sequence with no path gets -inf, zeros and a path of -1.

    Attributes:
        log_likelihood: over all paths, or of the best one for Viterbi, in float64, (sequences,).
        cells: the probability of being in each cell, (cells,).
        occupancy: the frames expected in each node, (nodes,).
        loops: the self-loops expected at each node, (nodes,).
        path: a node for each frame, traced back through the likeliest predecessors, (frames,).
    """

    log_likelihood: Tensor
    cells: Tensor
    occupancy: Tensor
    loops: Tensor
    path: Tensor

    @classmethod
    def blank(cls, scores: Tensor, graphs: Graphs, band: Band) -> "Posteriors":
        return cls(
            scores.new_empty(len(band.frame_offsets) - 1, dtype=torch.float64),
            torch.zeros_like(scores),
            scores.new_zeros(len(graphs.loop)),
            scores.new_zeros(len(graphs.loop)),
            torch.full_like(band.first, -1),
        )
