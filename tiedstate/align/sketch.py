"""A rough first path for utterances that have none, at a third of the frames and one state for each phone.

A band around it is about a tenth of the one around the diagonal that would be needed without it.
"""

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.batches import Batch
from tiedstate.base.transfers import send
from tiedstate.graph.bands import UNALIGNED, band_around
from tiedstate.graph.labels import PackedGraphs
from tiedstate.graph.topology import build_topology
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import phone_model
from tiedstate.ops import Mixtures
from tiedstate.ops.ragged import row_ids

_STRIDE, _BAND_WIDTH, _SELF_LOOP = 3, 96, 0.6  # the band is in steps, and so reaches about 3 s


def phone_mixtures(model: AcousticModel) -> Mixtures:
    """One for each phone, of a Gaussian for each of its states."""
    states, size = phone_model(model), model.tying.states_per_phone
    sizes = torch.full((len(model.phones),), size, device=model.device)
    return Mixtures.unshared(states.means, states.variances, states.row_weights / size, sizes)


def sketched_paths(batch: Batch, frames: Tensor, spellings: FlatTranscripts, phones: Mixtures) -> Tensor:
    """About each frame's node in its own utterance, (frames,), or UNALIGNED. It need not be a path."""
    device, count = frames.device, phones.num_states
    offsets = np.append(0, (-(-np.diff(batch.frame_offsets) // _STRIDE)).cumsum())
    owners = row_ids(send(offsets, device), int(offsets[-1]))
    shifts = batch.frame_offsets[:-1] - _STRIDE * offsets[:-1]
    rows = _STRIDE * torch.arange(len(owners), device=device) + send(shifts, device)[owners]

    topology = build_topology(spellings, batch.utterances, 1)
    nodes, arcs, shape = PackedGraphs.of(topology, (count, 1, *batch.graphs.shape[2:]))
    graphs = PackedGraphs(send(nodes, device), send(arcs, device), shape)
    widths = np.full(len(batch.utterances), _BAND_WIDTH)
    band = band_around(
        torch.full_like(rows, UNALIGNED, dtype=torch.int32), widths, offsets, topology.node_offsets
    )
    scores = ops.score(frames[rows], phones, graphs.phones(), band)
    path = ops.viterbi(scores, graphs.weighted(frames.new_full((count, 1), _SELF_LOOP)), band).path

    growth = send((np.diff(batch.node_offsets) / np.diff(topology.node_offsets)).astype(np.float32), device)[
        owners
    ]
    own = (
        ((path - send(topology.node_offsets, device)[owners] + 0.5) * growth)
        .int()
        .where(path >= 0, UNALIGNED)
    )
    return own[(torch.arange(len(frames), device=device) - batch.by_frame(shifts)) // _STRIDE]
