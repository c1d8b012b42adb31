"""Rows of weights as a sparse matrix of frames, (states, gaussians), which is the form in which they add."""

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import ranks_within, with_rows
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids

_MIN_FRAMES = 1e-3  # so that a state with no data still has a row


def counts_of(model: AcousticModel) -> csr_array:
    rows = model.mixtures.without_background()
    frames = rows.row_weights.double() * model.occupancy.clamp(min=_MIN_FRAMES)[row_ids(rows.row_offsets)]
    parts = (frames.numpy(), rows.row_gaussians.numpy(), rows.row_offsets.numpy())
    return csr_array(parts, shape=(rows.num_states, rows.num_gaussians))


def grouping(groups: Tensor, count: int) -> csr_array:
    """The matrix that sums rows into `count` groups: (count, n) from `groups` (n,)."""
    return csr_array(
        (np.ones(len(groups)), (groups.numpy(), np.arange(len(groups)))), shape=(count, len(groups))
    )


def triples(counts: csr_array) -> tuple[Tensor, Tensor, Tensor]:
    """Row, column and value of every entry, sorted."""
    counts.sum_duplicates()
    rows = row_ids(torch.from_numpy(counts.indptr).long())
    return rows, torch.from_numpy(counts.indices).long(), torch.from_numpy(counts.data)


def with_counts(pool: Mixtures, counts: csr_array, codebooks: Tensor, most: int | None) -> Mixtures:
    """Weights in proportion to each state's `most` largest counts within its codebook, (states,)."""
    states, gaussians, frames = triples(counts)
    kept = (row_ids(pool.codebook_offsets)[gaussians] == codebooks[states]) & (frames > 0)
    states, gaussians, frames = states[kept], gaussians[kept], frames[kept]
    kept = ranks_within(states, frames) < (most or len(frames))
    return with_rows(pool, states[kept], gaussians[kept], frames[kept])


def phone_states_of(tying: Tying) -> Tensor:
    """phone × states per phone + state, for each tied state: (states,). Of several, the first."""
    table = tying.table.flatten(2).flatten(0, 1).long()
    owners = torch.arange(len(table)).repeat_interleave(table.shape[1])
    return owners.new_zeros(tying.num_states).scatter_reduce_(
        0, table.flatten(), owners, "amin", include_self=False
    )


def phones_of(tying: Tying) -> Tensor:
    return phone_states_of(tying) // tying.states_per_phone
