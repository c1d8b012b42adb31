"""Cutting a pass into batches, and carrying them to the device."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.graph.topology import Topology
from tiedstate.ops import Band, Graphs, Posteriors

Record = TypeVar("Record", Band, Graphs)

_CPU_FRAMES, _CPU_CELLS = 2**16, 2**22
_GPU_FRAMES = 2**20
_GPU_BYTES_PER_CELL = 256  # sixteen, with room for several batches in flight and for the statistics
_CELLS_PER_MARGIN = 2.5  # a band's width for each frame of margin, as found on read English


@dataclass(frozen=True)
class Batch:
    """Utterances that have been through their trellises. Tensors are on the device, and arrays on the host.

    Attributes:
        utterances: their places in the corpus, (utterances,).
        frames: (frames, dims)
        states: the tied state of each node, (nodes,).
    """

    utterances: Array
    frame_offsets: Array
    topology: Topology
    frames: Tensor
    states: Tensor
    band: Band
    found: Posteriors

    def send(self, values: Array) -> Tensor:
        return send(torch.from_numpy(values), self.frames.device)

    def by_node(self, values: Array) -> Array:
        """Give each node its utterance's value: (utterances,) to (nodes,)."""
        return values.repeat(np.diff(self.topology.node_offsets))


def send(values: Tensor, device: torch.device) -> Tensor:
    """Copy to the device without making the host wait."""
    return values.pin_memory().to(device, non_blocking=True) if device.type == "cuda" else values


def send_record(record: Record, device: torch.device) -> Record:
    parts: list[Any] = [send(each, device) if isinstance(each, Tensor) else each for each in record]
    return type(record)(*parts)


def plan_batches(frames: Array, margins: Array, device: torch.device) -> Sequence[Array]:
    """Group utterances of like length into batches that fit the device, as indices into `frames`."""
    max_frames, max_cells = _CPU_FRAMES, _CPU_CELLS
    if device.type == "cuda":
        free = torch.cuda.mem_get_info(device)[0] + torch.cuda.memory_reserved(device)
        max_frames, max_cells = _GPU_FRAMES, free // _GPU_BYTES_PER_CELL
    order = np.argsort(-frames, kind="stable")
    loads = (frames * np.maximum(1 / max_frames, _CELLS_PER_MARGIN * margins / max_cells))[order]
    numbers = (loads.cumsum() - loads).astype(np.int64)
    return np.split(order, np.flatnonzero(np.diff(numbers)) + 1) if len(order) else []
