"""The utterances that are worked on together. Tensors are on the device, and arrays on the host."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.base.transfers import send
from tiedstate.graph.bands import UNALIGNED
from tiedstate.graph.labels import PackedGraphs
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import ExactMixtures
from tiedstate.ops import Band, Posteriors
from tiedstate.ops.ragged import ranges


class Rows(NamedTuple):
    """Some utterances' rows in a table of frames, nodes or arcs.

    Attributes:
        places: where they are in the table. Consecutive utterances are a slice, which copies nothing.
        offsets: where each utterance starts once they are joined, (utterances + 1,).
    """

    places: slice | Tensor
    offsets: Array

    @classmethod
    def of(cls, splits: Array, utterances: Array, device: torch.device) -> "Rows":
        """`splits` is where each utterance starts in the table, and `utterances` ascend."""
        starts, lengths = splits[utterances], splits[utterances + 1] - splits[utterances]
        offsets = np.append(0, lengths.cumsum())
        if starts[-1] - starts[0] == offsets[-2]:
            return cls(slice(starts[0], starts[0] + offsets[-1]), offsets)
        return cls(ranges(send(starts, device), send(lengths, device), int(offsets[-1])), offsets)

    def take(self, table: Tensor) -> Tensor:
        return table[self.places] if isinstance(self.places, slice) else table.index_select(0, self.places)


@dataclass(frozen=True)
class Batch:
    """Some utterances of one shard.

    Attributes:
        utterances: their places in the corpus, ascending, (utterances,).
        shard: the shard's place among this rank's frames.
        rows: of their frames, in the shard.
        cepstra: all the shard's, (shard frames, cepstra).
    """

    utterances: Array
    shard: slice
    rows: Rows
    cepstra: Tensor
    node_offsets: Array
    graphs: PackedGraphs

    @property
    def frame_offsets(self) -> Array:
        return self.rows.offsets

    def take(self, values: Tensor) -> Tensor:
        """The batch's part of a value for each of this rank's frames."""
        return self.rows.take(values[self.shard])

    def put(self, values: Tensor, part: Tensor) -> None:
        values[self.shard][self.rows.places] = part

    def own_nodes(self, path: Tensor) -> Tensor:
        """A path through the batch, (frames,), with each utterance's nodes numbered from zero."""
        return (path - self.by_frame(self.node_offsets[:-1])).clamp(min=UNALIGNED).int()

    def send(self, values: Array) -> Tensor:
        return send(values, self.cepstra.device)

    def by_frame(self, values: Array) -> Tensor:
        """Give each frame its utterance's value: (utterances,) to (frames,)."""
        return self._repeated(values, self.frame_offsets)

    def by_node(self, values: Array) -> Tensor:
        """Give each node its utterance's value: (utterances,) to (nodes,)."""
        return self._repeated(values, self.node_offsets)

    def _repeated(self, values: Array, offsets: Array) -> Tensor:
        return self.send(values).repeat_interleave(self.send(np.diff(offsets)), output_size=int(offsets[-1]))


@dataclass(frozen=True)
class AlignedBatch(Batch):
    """A batch that has been through its trellises.

    Attributes:
        frames: as the model scores them, (frames, dims).
        states: the tied state of each node, (nodes,).
        filled: if a filler took part, the mixtures with it and their scores.
        arcs: the times that each is expected to be taken, if the pass counts that, (arcs,).
    """

    frames: Tensor
    states: Tensor
    band: Band
    found: Posteriors
    filled: tuple[ExactMixtures, Tensor] | None = None
    arcs: Tensor | None = None

    def own_shares(self, model: AcousticModel) -> Tensor | None:
        """The part of each cell's density that is the model's own and not the filler's: (cells,)."""
        if self.filled is None:
            return None
        own = ExactMixtures.of(model).score_band(self.frames, self.states, self.band)
        return (own - self.filled[1]).nan_to_num_(nan=0).clamp_(max=0).exp_()


def plan_batches(loads: Array) -> Sequence[Array]:
    """Cut items into runs whose `loads` (items,) add up to about one, and return each run's indices."""
    if not len(loads):
        return []
    # Even runs, or the last would be a remnant that leaves threads or a device idle.
    middles = (loads.cumsum() - loads / 2) * np.ceil(loads.sum()) / loads.sum()
    return np.split(np.arange(len(loads)), np.flatnonzero(np.diff(middles.astype(np.int64))) + 1)
