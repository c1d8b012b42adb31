"""The band around an earlier alignment, which is where the next one is sought.

A path may run early or late by its band width, in frames, and stray over a few more nodes on either side.
Everything is made on the device of the paths, and the host never waits for it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.base.transfers import send
from tiedstate.ops import Band
from tiedstate.ops.ragged import row_ids, row_splits

UNALIGNED = -1
_WIDE_TO_MEAN = 1.5  # a wide frame's cells, against the mean of all frames


class _Layout(NamedTuple):
    """Band widths (utterances,), and where each utterance's frames and nodes start, (utterances + 1,)."""

    band_widths: Any
    frame_offsets: Any
    node_offsets: Any


def band_around(
    paths: Tensor | Array, band_widths: Array, frame_offsets: Array, node_offsets: Array, fall: int = 0
) -> Band:
    """The band of a batch.

    Args:
        paths: a node of its own utterance for each frame, (frames,). UNALIGNED stands for the diagonal.
        band_widths: (utterances,). Zero allows the path alone.
        fall: the most nodes by which arcs that point backward may take a path behind its furthest.
    """
    paths = torch.as_tensor(paths)
    first, widths = _runs_of_nodes(paths, _Layout(band_widths, frame_offsets, node_offsets), fall)
    if paths.is_cpu:
        return Band.of(torch.from_numpy(frame_offsets), first, widths)
    cells = int(band_capacity(band_widths, np.diff(frame_offsets), np.diff(node_offsets), fall).sum())
    width = math.ceil(_WIDE_TO_MEAN * cells / len(paths)) if band_widths.any() else 1
    return Band(send(frame_offsets, paths.device), first, row_splits(widths), cells, width)


def band_capacity(band_widths: Array, frames: Array, nodes: Array, fall: int = 0) -> Array:
    """The most cells that each utterance's band can have, whatever its path. All are (utterances,).

    A path passes each node once, and that step widens the band at 2 × band width frames.
    """
    slack = band_widths // 2 + 2 * (band_widths > 0)
    cells: Array = np.minimum(
        2 * band_widths * nodes + (2 * slack + 1 + fall * (band_widths > 0)) * frames, nodes * frames
    )
    return cells


def frames_near_edge(
    found: Tensor, paths: Tensor, band_widths: Array, frame_offsets: Array, node_offsets: Array, fall: int = 0
) -> Tensor:
    """How many frames of each new path lie in the outer half of the band around `paths`: (utterances,).

    `found` (frames,) numbers nodes through the batch, as the operations do.
    """
    first, widths = _runs_of_nodes(paths, _Layout(band_widths // 2, frame_offsets, node_offsets), fall)
    outside = (found < first) | (found >= first + widths)
    return row_splits(outside)[send(frame_offsets, paths.device)].diff()


def _runs_of_nodes(paths: Tensor, layout: _Layout, fall: int = 0) -> tuple[Tensor, Tensor]:
    """Each frame's first node, and its number of nodes: (frames,)."""
    if fall and layout.band_widths.any():
        owners = row_ids(send(layout.frame_offsets, paths.device), len(paths))
        bases, may_move = (
            send(values, paths.device)[owners] for values in (layout.node_offsets, layout.band_widths > 0)
        )
        furthest = (paths.clamp(min=0) + bases).cummax(0).values - bases
        first, widths = _runs_of_nodes(
            furthest.to(paths.dtype).where(may_move & (paths != UNALIGNED), paths), layout
        )
        lower = (first - fall * may_move).maximum(bases)
        return lower, widths + first - lower
    if not paths.is_cpu:
        return _runs_by_tensors(paths, _Layout(*(send(column, paths.device) for column in layout)))
    firsts, counts = _runs_by_loops(paths.numpy(), layout)
    return torch.from_numpy(firsts), torch.from_numpy(counts)


def _runs_by_tensors(paths: Tensor, layout: _Layout) -> tuple[Tensor, Tensor]:
    utterances, places = (
        row_ids(layout.frame_offsets, len(paths)),
        torch.arange(len(paths), device=paths.device),
    )
    begin, base = layout.frame_offsets[utterances], layout.node_offsets[utterances]
    frames, nodes = layout.frame_offsets.diff()[utterances], layout.node_offsets.diff()[utterances]
    reach = layout.band_widths[utterances]
    times = places - begin + torch.stack([-reach, reach])  # (early and late, frames)
    on_path = torch.where(times < frames, paths[(begin + times).clamp(0, len(paths) - 1)], nodes) * (
        times >= 0
    )
    low, high = torch.where(paths == UNALIGNED, times * nodes // frames, on_path)
    slack = reach // 2 + 2 * (reach > 0)
    low, high = (low - slack).clamp(min=0), (high + slack).minimum(nodes - 1)
    return base + low, high - low + 1


@kernel
def _runs_by_loops(paths: Array, layout: _Layout) -> tuple[Array, Array]:
    """The same in one loop, which on a CPU is several times faster."""
    first, widths = np.empty(len(paths), np.int64), np.empty(len(paths), np.int64)
    for utterance, reach in enumerate(layout.band_widths):
        begin, base = layout.frame_offsets[utterance], layout.node_offsets[utterance]
        frames, nodes = layout.frame_offsets[utterance + 1] - begin, layout.node_offsets[utterance + 1] - base
        slack = reach // 2 + 2 * (reach > 0)
        for frame in range(frames):
            early, late = frame - reach, frame + reach
            if paths[begin] == UNALIGNED:
                low, high = early * nodes // frames, late * nodes // frames
            else:
                low = paths[begin + early] if early >= 0 else 0
                high = paths[begin + late] if late < frames else nodes
            low, high = max(low - slack, 0), min(high + slack, nodes - 1)
            first[begin + frame], widths[begin + frame] = base + low, high - low + 1
    return first, widths
