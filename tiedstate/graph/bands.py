"""The band around an earlier alignment, which is where the next one is sought."""

import numpy as np
import torch

from tiedstate.base.jit import Array, kernel
from tiedstate.ops import Band

UNALIGNED = -1


def band_around(guides: Array, margins: Array, frame_offsets: Array, node_offsets: Array) -> Band:
    """Let each path run early or late by its margin, and stray over a few more nodes on either side.

    Args:
        guides: a node of its own utterance for each frame, (frames,). UNALIGNED stands for the diagonal.
        margins: in frames, (utterances,). Zero allows the guide alone.
    """
    first, widths = _band_around(guides, margins, frame_offsets, node_offsets)
    return Band.of(torch.from_numpy(frame_offsets), torch.from_numpy(first), torch.from_numpy(widths))


def share_near_edge(
    paths: Array, guides: Array, margins: Array, frame_offsets: Array, node_offsets: Array
) -> Array:
    """The share of each path's frames that lie in the outer half of its band: (utterances,).

    `paths` numbers nodes through the batch, as the operations do.
    """
    first, widths = _band_around(guides, margins // 2, frame_offsets, node_offsets)
    outside = (paths < first) | (paths >= first + widths)
    shares: Array = np.add.reduceat(outside, frame_offsets[:-1], dtype=np.int32) / np.diff(frame_offsets)
    return shares


@kernel
def _band_around(
    guides: Array, margins: Array, frame_offsets: Array, node_offsets: Array
) -> tuple[Array, Array]:
    first, widths = np.empty(len(guides), np.int64), np.empty(len(guides), np.int64)
    for utterance, margin in enumerate(margins):
        begin, frames = frame_offsets[utterance], frame_offsets[utterance + 1] - frame_offsets[utterance]
        nodes, slack = node_offsets[utterance + 1] - node_offsets[utterance], margin // 2 + 2 * (margin > 0)
        for frame in range(frames):
            early, late = frame - margin, frame + margin
            if guides[begin] == UNALIGNED:
                low, high = early * nodes // frames, late * nodes // frames
            else:
                low = guides[begin + early] if early >= 0 else 0
                high = guides[begin + late] if late < frames else nodes
            low, high = max(low - slack, 0), min(high + slack, nodes - 1)
            first[begin + frame], widths[begin + frame] = node_offsets[utterance] + low, high - low + 1
    return first, widths
