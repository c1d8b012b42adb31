"""The denominator of lattice-free MMI: every sequence of phones, under a bigram, as one graph.

A node is a tied state of a phone's state. An arc has the probability that the bigram gives to one node
following the other, whatever came before, so the graph is far smaller than that of all triphones.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.base.jit import Array
from tiedstate.base.transfers import send
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE, Tying
from tiedstate.ops import Band, Graphs

_POSITIONS = np.array([0.48, 0.24, 0.24, 0.04])  # about how often a phone is inside, first, last and alone
_FEW_ARCS, _MIN_PROBABILITY = 30_000, 2e-4
_SMOOTHING = 0.01  # the share of pairs in which the second phone is any


class Denominator(NamedTuple):
    """`states` is the tied state of each node, (nodes,). A path may start and end anywhere."""

    graphs: Graphs
    states: Tensor

    @classmethod
    def of(
        cls, model: AcousticModel, pairs: Array, tying: Tying | None = None, stride: int = 1
    ) -> "Denominator":
        """On the host.

        `pairs` is from `phone_pairs`, `tying` replaces the model's, and a step is `stride` frames.
        """
        tying, count = tying or model.tying, len(pairs)
        keys = tying.members.flatten().nonzero()[:, 0].numpy()
        size, befores, afters = len(keys), pairs / pairs.sum(axis=0), pairs / pairs.sum(axis=1, keepdims=True)
        lefts, rights, _ = np.indices((count, count, len(_POSITIONS)))
        inner, exits, entries = (
            scipy.sparse.csr_array(shape) for shape in ((size, size), (size, count**2), (count**2, size))
        )
        visits = np.zeros(size)
        for phone, matrix in enumerate(_matrices(model)):
            firsts = (phone * tying.states_per_phone + np.arange(tying.states_per_phone)) * tying.num_states
            nodes = np.moveaxis(np.searchsorted(keys, firsts + tying.triphones(phone).numpy()), -1, 0)
            onward = np.broadcast_to(afters[phone, :, None] * _POSITIONS, lefts.shape)
            shares = pairs[phone].sum() * befores[:, phone, None, None] * onward
            for row, column in zip(*matrix.nonzero(), strict=True):
                weight = matrix[row, column]
                if not row and column < len(nodes):
                    entries += _summed(weight * onward, lefts * count + phone, nodes[column], entries.shape)
                elif row and column < len(nodes):
                    inner += _summed(weight * shares, nodes[row - 1], nodes[column], inner.shape)
                elif row:
                    exits += _summed(weight * shares, nodes[row - 1], phone * count + rights, exits.shape)
            visits += sum(
                np.bincount(own.ravel(), shares.ravel(), size) for own in nodes[matrix[1:].any(axis=1)]
            )
        arcs = step = _likely(inner + exits @ entries)
        for _ in range(stride - 1):
            arcs = _likely(arcs @ step, stride)
        loops = arcs.diagonal()
        arcs.data[arcs.row == arcs.col] = 0
        into = arcs.tocsc()
        into.eliminate_zeros()
        start, loop, weights = (
            torch.from_numpy(own).log().float() for own in (visits / visits.sum(), loops, into.data)
        )
        offsets, sources = (torch.from_numpy(own).long() for own in (into.indptr, into.indices))
        graphs = Graphs(start, torch.zeros(size), loop, offsets, sources, weights)
        return cls(graphs, torch.from_numpy(keys % tying.num_states))

    def to(self, device: torch.device) -> "Denominator":
        return Denominator(Graphs(*(send(part, device) for part in self.graphs)), send(self.states, device))

    def log_likelihoods(self, scores: Sequence[Tensor] | Tensor) -> Tensor:
        """The differentiable sum over all paths, for each matrix of (frames, states): (batch,), float64."""
        offsets = np.cumsum([0, *map(len, scores)])
        cells = torch.cat(list(scores)).index_select(1, self.states).flatten()
        return ops.forward_backward(cells, self.graphs, self.band(offsets)).log_likelihood

    def band(self, frame_offsets: Array) -> Band:
        """Every node at every frame, of sequences that all share the graph."""
        return rectangle(frame_offsets, len(self.states), self.states.device, shares_nodes=True)


def rectangle(frame_offsets: Array, width: int, device: torch.device, shares_nodes: bool = False) -> Band:
    """A band of `width` cells a frame. Each frame has nodes of its own, unless it `shares_nodes`."""
    frames = int(frame_offsets[-1])
    offsets = width * torch.arange(frames + 1, device=device)
    return Band(
        send(frame_offsets, device), offsets[:-1] * (not shares_nodes), offsets, frames * width, width
    )


def phone_pairs(spellings: FlatTranscripts, word_weights: Array, phones: int) -> Array:
    """The probability of each phone and the next, (phones, phones), if words follow each other at random."""
    sizes, counts = np.diff(spellings.phone_offsets), np.diff(spellings.variant_offsets)
    likelihoods = np.exp(spellings.log_probabilities)
    weights = likelihoods * (
        word_weights / np.add.reduceat(likelihoods, spellings.variant_offsets[:-1])
    ).repeat(counts)
    said, firsts, lasts = spellings.phones, spellings.phone_offsets[:-1], spellings.phone_offsets[1:] - 1
    inside = np.delete(np.arange(len(said)), lasts)
    pairs = _summed(weights.repeat(sizes)[inside], said[inside], said[inside + 1], (phones, phones)).toarray()
    opening = np.bincount(said[firsts], weights, phones) / weights.sum()
    pauses = np.bincount(said[lasts], weights * spellings.pauses, phones)
    pairs += np.outer(np.bincount(said[lasts], weights, phones) - pauses, opening)
    pairs[:, SILENCE_PHONE] += pauses
    pairs[SILENCE_PHONE] += pauses.sum() * opening
    shares = pairs.sum(axis=1) / pairs.sum() + _SMOOTHING / phones
    smoothed: Array = pairs / pairs.sum() + _SMOOTHING * np.outer(shares, shares)
    smoothed /= smoothed.sum()
    return smoothed


def _likely(counts: "scipy.sparse.csr_array", stride: int = 1) -> "scipy.sparse.coo_array":
    """Each row as probabilities. A large graph does without its least likely arcs."""
    arcs = counts.tocoo()
    arcs.data /= arcs.sum(axis=1)[arcs.row]
    if arcs.nnz > _FEW_ARCS:
        arcs.data[arcs.data < _MIN_PROBABILITY * stride**2] = 0
        arcs.eliminate_zeros()
    return arcs


def _matrices(model: AcousticModel) -> Array:
    """Each phone's transitions, with the entry first and leaving last: (phones, 1 + states, states + 1)."""
    if own := model.transitions:
        return torch.cat([own.entries[:, None], own.by_phone], dim=1).cpu().double().numpy()
    loops = torch.nn.functional.pad(model.self_loop.cpu().double(), (1, 0))
    return np.asarray((1 - loops).diag_embed() + loops[:, 1:].diag_embed(-1))


def _summed(values: Array, rows: Array, columns: Array, shape: tuple[int, int]) -> "scipy.sparse.csr_array":
    return scipy.sparse.csr_array((values.ravel(), (rows.ravel(), columns.ravel())), shape)
