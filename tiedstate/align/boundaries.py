"""Word and phone boundaries as posterior means, which fall between frames.

Nodes are numbered along the utterance, so a word is expected to start after as many frames as all the nodes
before it are expected to take.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.graph.topology import NONE, Topology
from tiedstate.ops import Band

_SHORTEST_PAUSE = 3.0  # expected frames; the words on either side share a shorter one
_INSIDE_WORD = 0
_NEGLIGIBLE = 1e-3


class Boundaries(NamedTuple):
    """One utterance's phones, without silence, in frames. Each is (phones,)."""

    tokens: Array
    phones: Array
    starts: Array
    ends: Array


def exact_occupancy(cells: Array, band: Band, nodes: int) -> Array:
    """The frames expected in each node, (nodes,), from the posteriors of a band's cells."""
    return _by_node(cells, band, np.zeros(nodes, np.int64))[0]


def occupancy_and_spreads(cells: Array, band: Band, topology: Topology) -> tuple[Array, Array]:
    """From the posteriors of a band's cells.

    A frame's place is the number of starts and ends of words before it. The mean absolute deviations of those
    places add up to those of the boundaries, roughly.

    Returns:
        The frames expected in each node, (nodes,), and about the frames by which a word's start or end is
        uncertain, on average, (utterances,).
    """
    places = np.cumsum(np.diff(topology.tokens, prepend=NONE) != 0)
    occupancy, deviations = _by_node(cells, band, places)
    firsts, lasts = topology.node_offsets[:-1], topology.node_offsets[1:] - 1
    return occupancy, np.add.reduceat(deviations, firsts) / (places[lasts] - places[firsts])


def expected_boundaries(topology: Topology, occupancy: Array, nodes: slice) -> Boundaries:
    """Of the utterance that has these nodes. `occupancy` is the frames expected in each node of the batch."""
    tokens, variants, occupancy = topology.tokens[nodes], topology.variants[nodes], occupancy[nodes]
    # Pauses and words alternate, with a pause at each end.
    runs = np.flatnonzero(np.diff(tokens, prepend=NONE - 1))
    edges = np.append(0, np.add.reduceat(occupancy, runs, dtype=np.float64).cumsum()).reshape(-1, 2)
    middles = edges.mean(axis=1, keepdims=True)
    middles[0], middles[-1] = edges[0, 0], edges[-1, 1]
    pauses = np.where(np.diff(edges) < _SHORTEST_PAUSE, middles, edges)
    word_starts, word_ends = pauses[:-1, 1], pauses[1:, 0]

    chosen = _likeliest_variants(tokens, variants, occupancy)
    phones, states, _, _, positions = topology.contexts[nodes][chosen].T
    tokens = tokens[chosen]
    # Only a word's first and last phones have copies, which follow each other.
    is_copy = (np.diff([tokens, states, positions], prepend=NONE) == 0).all(axis=0) & (
        positions != _INSIDE_WORD
    )
    firsts = np.flatnonzero((states == 0) & ~is_copy)
    tokens, lengths = tokens[firsts], np.add.reduceat(occupancy[chosen], firsts, dtype=np.float64)
    totals = np.bincount(tokens, lengths)
    shares = (lengths.cumsum() - (totals.cumsum() - totals)[tokens]) / totals[tokens]
    is_last = np.diff(tokens, append=NONE) != 0
    ends = np.where(
        is_last, word_ends[tokens], word_starts[tokens] + shares * (word_ends - word_starts)[tokens]
    )
    starts = np.where(np.roll(is_last, 1), word_starts[tokens], np.roll(ends, 1))
    return Boundaries(tokens, phones[firsts], starts, ends)


def _by_node(cells: Array, band: Band, places: Array) -> tuple[Array, Array]:
    """Each node's occupancy, and its part of the deviations of the frames' places. Both are (nodes,)."""
    occupancy, deviations = np.zeros((2, len(places)))
    _add_up(cells, band.first.cpu().numpy(), band.cell_offsets.cpu().numpy(), places, occupancy, deviations)
    return occupancy, deviations


@bare_kernel
def _add_up(
    cells: Array, first: Array, offsets: Array, places: Array, occupancy: Array, deviations: Array
) -> None:
    """Each frame is made to count exactly once. The rounding of float32 would add up to frames in an hour."""
    for frame in range(len(first)):
        shift, total, weighted = first[frame] - offsets[frame], 0.0, 0.0
        low, stop = offsets[frame + 1], offsets[frame]
        for cell in range(offsets[frame], offsets[frame + 1]):
            if cells[cell] > _NEGLIGIBLE:
                total += cells[cell]
                weighted += np.float64(cells[cell]) * places[cell + shift]
                low, stop = min(low, cell), cell + 1
        for cell in range(low, stop):
            if cells[cell] > _NEGLIGIBLE:
                occupancy[cell + shift] += cells[cell] / total
                deviations[cell + shift] += cells[cell] / total * abs(places[cell + shift] - weighted / total)


def _likeliest_variants(tokens: Array, variants: Array, occupancy: Array) -> Array:
    """The nodes of each word's pronunciation that has the most frames, in order."""
    spoken = np.flatnonzero(tokens != NONE)
    keys = tokens[spoken] * (variants.max() + 1) + variants[spoken]
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    owner_tokens = tokens[spoken][firsts]
    ranked = np.lexsort((np.bincount(owners, occupancy[spoken]), owner_tokens))
    best = ranked[np.diff(owner_tokens, append=NONE) != 0]
    return np.asarray(spoken[owners == best[tokens[spoken]]])
