"""Topologies as tensors that stay on a device, and the tied states and weights that a model gives them."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.graph.topology import NONE, Topology
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.context_map import ContextMap
from tiedstate.model.tying import FIRST_SPEECH_PHONE, SILENCE_PHONE, Position
from tiedstate.ops import Graphs
from tiedstate.ops.ragged import row_ids, row_splits

NODE_COLUMNS, ARC_COLUMNS = 6, 2


class PackedGraphs(NamedTuple):
    """No entry depends on where its utterance lies, so the rows of any utterances make a batch.

    Both tables are int32, and hold a log weight as the bits of a float32.

    Attributes:
        nodes: phone state, neighbours and position, arcs into it, the pronunciation that it ends, start
            weight and final weight: (nodes, 6).
        arcs: target less source, and weight, ordered by target: (arcs, 2).
        shape: of the tying.
    """

    nodes: Tensor
    arcs: Tensor
    shape: Sequence[int]

    @classmethod
    def of(cls, topology: Topology, shape: Sequence[int]) -> "PackedGraphs":
        phone, state, *neighbours = topology.contexts.T
        is_speech = phone >= FIRST_SPEECH_PHONE  # silence and garbage have one context only
        ends_word = (neighbours[-1] & Position.LAST > 0) & (state == shape[1] - 1)
        sources, targets = topology.arcs.T
        inner, start = sources != NONE, np.full(len(phone), -np.inf, np.float32)
        start[targets[~inner]] = topology.arc_weights[~inner]
        nodes = [
            phone * shape[1] + state,
            np.ravel_multi_index(tuple(neighbours), tuple(shape[2:])) * is_speech,
            np.bincount(targets[inner], minlength=len(phone)),
            np.where(ends_word, topology.variants, NONE),
            start.view(np.int32),
            topology.final.astype(np.float32).view(np.int32),
        ]
        arcs = [(targets - sources)[inner], topology.arc_weights[inner].astype(np.float32).view(np.int32)]
        node_table, arc_table = (np.stack(columns, 1, dtype=np.int32) for columns in (nodes, arcs))
        return cls(torch.from_numpy(node_table), torch.from_numpy(arc_table), shape)

    @property
    def contexts(self) -> Tensor:
        """Each node's place among all the contexts of the tying's shape, in int64: (nodes,)."""
        return self.nodes[:, 0].long() * math.prod(self.shape[2:]) + self.nodes[:, 1]

    @property
    def in_degrees(self) -> Tensor:
        """(nodes,)"""
        return self.nodes[:, 2]

    @property
    def ended_pronunciations(self) -> Tensor:
        """The variant of which each node is the last state, or NONE: (nodes,)."""
        return self.nodes[:, 3]

    def phones(self) -> Tensor:
        """(nodes,)"""
        return self.phone_states() // self.shape[1]

    def phone_states(self) -> Tensor:
        """phone × states per phone + state: (nodes,)."""
        return self.nodes[:, 0].contiguous()

    def states(self, context_map: ContextMap) -> Tensor:
        """The tied state of each node: (nodes,)."""
        phones, positions = self.shape[3:]
        firsts, pairs = self.nodes[:, 0] * phones, self.nodes[:, 1] // positions
        rows = context_map.lefts.flatten().index_select(0, firsts + pairs // phones)
        rows += context_map.rights.flatten().index_select(0, firsts + pairs % phones)
        return (
            context_map.entries.flatten()
            .index_select(0, rows * positions + self.nodes[:, 1] % positions)
            .long()
        )

    def weighted(self, self_loop: Tensor, pause_cost: float = 0.0) -> Graphs:
        """With the transition probabilities of a model, whose `self_loop` is (phones, states per phone).

        A pause between two words loses `pause_cost` of its log probability. One at either end loses nothing.
        """
        loop = self_loop.flatten().index_select(0, self.phone_states())
        leave, arc_offsets = (-loop).log1p(), row_splits(self.in_degrees)
        targets = row_ids(arc_offsets, len(self.arcs))
        sources = targets - self.arcs[:, 0]
        start, final = self.nodes.view(torch.float32)[:, 4:].unbind(1)
        weights = self.arcs[:, 1].view(torch.float32) + leave.index_select(0, sources)
        if pause_cost:
            costs = pause_cost * (self.phones() == SILENCE_PHONE)
            # Leaving a pause for a word costs, which is given back to the pause that starts an utterance.
            leaving = costs.index_select(0, sources) - costs.index_select(0, targets)
            start, weights = start + costs, weights - leaving.clamp(min=0)
        return Graphs(start, final + leave, loop.log(), arc_offsets, sources, weights)


def node_states(topology: Topology, model: AcousticModel) -> Tensor:
    """The tied state of each node: (nodes,)."""
    return PackedGraphs.of(topology, model.tying.shape).states(model.tying.context_map)


def weighted_graphs(topology: Topology, model: AcousticModel) -> Graphs:
    return PackedGraphs.of(topology, model.tying.shape).weighted(model.self_loop.cpu())
