"""Clustering the states of each codebook by what merging their weights would add to their entropy (SRI).

d(a, b) = (Γ_a + Γ_b) H(w_ab) - Γ_a H(w_a) - Γ_b H(w_b)
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from tiedstate.base.jit import Array, inlined, kernel
from tiedstate.base.threads import parallel_map
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.ragged import row_ids

_MIN_FRAMES = 1e-3  # so that a state with no data still has weights to compare


class Merges(NamedTuple):
    """Every merge down to one cluster a codebook, cheapest first. `pairs` has a state of each side."""

    pairs: Array
    distances: Array

    def clusters(self, states: int, made: int) -> Tensor:
        """The cluster of each state after the first `made` merges: (states,)."""
        links = coo_array((np.ones(len(self.pairs[:made])), self.pairs[:made].T), shape=(states, states))
        return torch.from_numpy(connected_components(links, directed=False)[1]).long()


def entropy_merges(model: AcousticModel) -> Merges:
    """Each merge depends on the one before, so this runs on the host wherever the model is."""
    mixtures = model.mixtures.to("cpu").without_background()
    frames = model.occupancy.cpu().clamp(min=_MIN_FRAMES)[row_ids(mixtures.row_offsets)]
    parts = mixtures.row_weights.double() * frames, mixtures.row_gaussians, mixtures.row_offsets
    counts = csr_array(tuple(part.numpy() for part in parts), (mixtures.num_states, mixtures.num_gaussians))
    codebooks, offsets = mixtures.state_codebooks.numpy(), mixtures.codebook_offsets.tolist()

    def merge_codebook(codebook: int) -> tuple[Array, Array]:
        states = np.flatnonzero(codebooks == codebook)
        pairs, distances = _agglomerate(
            counts[states][:, offsets[codebook] : offsets[codebook + 1]].toarray()
        )
        # A merge may be cheaper than one that it needs, and must still come after it.
        return states[pairs], np.maximum.accumulate(distances)

    found = parallel_map(merge_codebook, range(mixtures.num_codebooks))
    pairs, distances = map(np.concatenate, zip(*found, strict=True))
    order = np.argsort(distances, kind="stable")
    return Merges(pairs[order], distances[order])


@inlined
def _x_log_x(value: float) -> float:
    return value * np.log(value) if value > 0 else 0.0


@inlined
def _distance(counts: Array, terms: Array, a: int, b: int) -> float:
    """`terms` is x log x of `counts`, whose last column is the total. Only shared Gaussians count."""
    last = counts.shape[1] - 1
    distance = _x_log_x(counts[a, last] + counts[b, last]) - terms[a, last] - terms[b, last]
    for column in range(last):
        if counts[a, column] > 0 and counts[b, column] > 0:
            distance -= _x_log_x(counts[a, column] + counts[b, column]) - terms[a, column] - terms[b, column]
    return float(distance)


@kernel
def _agglomerate(rows: Array) -> tuple[Array, Array]:
    size = len(rows)
    counts = np.concatenate((rows, rows.sum(axis=1).reshape(size, 1)), axis=1)
    terms = counts * np.log(np.maximum(counts, 1e-300))
    table, alive = np.full((size, size), np.inf), np.ones(size, np.bool_)
    for a in range(size):
        for b in range(a):
            table[a, b] = table[b, a] = _distance(counts, terms, a, b)
    pairs, distances = np.empty((size - 1, 2), np.int64), np.empty(size - 1)
    for merge in range(size - 1):
        a, b = divmod(int(table.argmin()), size)
        pairs[merge, 0], pairs[merge, 1], distances[merge] = a, b, table[a, b]
        alive[b] = False
        for column in range(counts.shape[1]):
            counts[a, column] += counts[b, column]
            terms[a, column] = _x_log_x(counts[a, column])
        for other in range(size):
            table[b, other] = table[other, b] = np.inf
            if alive[other] and other != a:
                table[a, other] = table[other, a] = _distance(counts, terms, a, other)
    return pairs, distances
