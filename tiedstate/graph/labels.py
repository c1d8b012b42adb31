"""Topologies as tensors that stay on a device, and the tied states and weights that a model gives them."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.devices import CPU
from tiedstate.graph.topology import NONE, Topology
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.context_map import ContextMap
from tiedstate.model.transitions import Transitions
from tiedstate.model.tying import FIRST_SPEECH_PHONE, SILENCE_PHONE, Position
from tiedstate.ops import Graphs, Posteriors
from tiedstate.ops.ragged import row_ids, row_splits

NODE_COLUMNS, ARC_COLUMNS = 6, 2


class PackedGraphs(NamedTuple):
    """No entry depends on where its utterance lies, so the rows of any utterances make a batch.

    Both tables are int32, and hold a log weight as the bits of a float32.

    Attributes:
        nodes: phone state, neighbours and position, arcs into it, the pronunciation that it ends, start
            weight and final weight: (nodes, 6).
        arcs: target less source, and weight, ordered by target: (arcs, 2). Unless the HMMs are plain
            chains, a third column is 1 for an arc into another phone.
        shape: of the tying.
    """

    nodes: Tensor
    arcs: Tensor
    shape: Sequence[int]

    @classmethod
    def of(cls, topology: Topology, shape: Sequence[int]) -> "PackedGraphs":
        phone, state, *neighbours = topology.contexts.T
        is_speech = phone >= FIRST_SPEECH_PHONE  # silence and garbage have one context only
        ends_word = (neighbours[-1] & Position.LAST > 0) & (
            (state == shape[1] - 1) | (topology.crossings is not None)
        )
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
        arcs += [] if topology.crossings is None else [topology.crossings[inner]]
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
        """The variant that a path may leave from each node, or NONE: (nodes,)."""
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
        """With the transition probabilities of plain chains, whose `self_loop` is (phones, states per phone).

        A pause between two words loses `pause_cost` of its log probability. One at either end loses nothing.
        """
        loop = self_loop.flatten().index_select(0, self.phone_states())
        leave, (offsets, sources, targets) = (-loop).log1p(), self._ends()
        start, final, weights = self._own_weights()
        graphs = Graphs(
            start, final + leave, loop.log(), offsets, sources, weights + leave.index_select(0, sources)
        )
        return self._with_pause_cost(graphs, targets, pause_cost)

    def weighted_by(
        self, model: AcousticModel, states: Tensor, pause_cost: float = 0.0, acoustic_scale: float = 1.0
    ) -> Graphs:
        """`weighted` for any model, given each node's tied state. A smaller acoustic scale lowers its own."""
        if self.arcs.shape[1] != ARC_COLUMNS + bool(model.transitions):
            raise ValueError("expected graphs that were built for the model's `hmm_topology`")
        if not (transitions := model.transitions):
            return self.weighted(model.self_loop, pause_cost)
        scale = max(transitions.scale * acoustic_scale, 1)
        entries, rows = transitions.log_weights(scale)
        phone_states, (offsets, sources, targets) = self.phone_states().long(), self._ends()
        own, entering = transitions.rows_of(phone_states, states), entries.flatten()[phone_states]
        start, final, weights = (scale * values for values in self._own_weights())
        weights += rows[own[sources], self._columns(targets)] + entering[targets].where(
            self.arcs[:, 2] > 0, 0
        )
        loop = rows[own, phone_states % self.shape[1]]
        graphs = Graphs(start + entering, final + rows[own, -1], loop, offsets, sources, weights)
        return self._with_pause_cost(graphs, targets, pause_cost)

    def transition_counts(
        self, transitions: Transitions, states: Tensor, found: Posteriors, arcs: Tensor
    ) -> tuple[Tensor, Tensor]:
        """In the shapes of the transitions' `entries` and `rows`, given the count of each arc, (arcs,)."""
        phone_states, (_, sources, targets) = self.phone_states().long(), self._ends()
        width = self.shape[1] + 1
        own = transitions.rows_of(phone_states, states)
        start, final, _ = self._own_weights()
        arcs, stays = arcs.double(), (found.occupancy - found.loops).double()
        started, ended = (
            stays.index_add(0, nodes, -arcs).clamp(min=0) * ends.isfinite()
            for nodes, ends in ((targets, start), (sources, final))
        )
        rows = arcs.new_zeros(transitions.rows.numel())
        rows.index_add_(0, own * width + phone_states % self.shape[1], found.loops.double())
        rows.index_add_(0, own[sources] * width + self._columns(targets), arcs)
        rows.index_add_(0, own * width + width - 1, ended)
        entered = started.index_add_(0, targets, arcs * self.arcs[:, 2])
        entries = arcs.new_zeros(transitions.entries.numel())
        entries.index_add_(0, phone_states + phone_states // self.shape[1], entered)
        return entries.view_as(transitions.entries), rows.view_as(transitions.rows)

    def arcs_along(self, path: Tensor) -> Tensor:
        """The arc from each node of `path` (frames,) to the next, or the number of arcs if none is taken."""
        _, sources, targets = self._ends()
        keys, order = (targets * len(self.nodes) + sources).sort()
        wanted = (path.roll(-1) * len(self.nodes) + path).where((path >= 0) & (path.roll(-1) >= 0), -1)
        places = torch.searchsorted(keys, wanted).clamp(max=len(keys) - 1)
        return order[places].where(keys[places] == wanted, len(keys))

    def leaves_phone(self, path: Tensor) -> Tensor:
        """Whether each step of a path from one of the `ended_pronunciations` leads out of it: (frames,)."""
        if self.arcs.shape[1] == ARC_COLUMNS:
            return path.roll(-1) != path
        return torch.nn.functional.pad(self.arcs[:, 2], (0, 1))[self.arcs_along(path)] > 0

    def _ends(self) -> tuple[Tensor, Tensor, Tensor]:
        """Where each node's arcs start, and the source and the target of each arc."""
        offsets = row_splits(self.in_degrees)
        targets = row_ids(offsets, len(self.arcs))
        return offsets, targets - self.arcs[:, 0], targets

    def _columns(self, targets: Tensor) -> Tensor:
        """Each arc's place in its source's row of transitions."""
        return (
            (self.phone_states()[targets] % self.shape[1]).where(self.arcs[:, 2] == 0, self.shape[1]).long()
        )

    def _own_weights(self) -> tuple[Tensor, Tensor, Tensor]:
        """Those of pronunciations and pauses: at the start, at the end, and on each arc."""
        start, final = self.nodes.view(torch.float32)[:, 4:].unbind(1)
        return start, final, self.arcs[:, 1].view(torch.float32)

    def _with_pause_cost(self, graphs: Graphs, targets: Tensor, cost: float) -> Graphs:
        if not cost:
            return graphs
        costs = cost * (self.phones() == SILENCE_PHONE)
        # Leaving a pause for a word costs, which is given back to the pause that starts an utterance.
        leaving = costs.index_select(0, graphs.arc_sources) - costs.index_select(0, targets)
        return graphs._replace(
            start=graphs.start + costs, arc_weights=graphs.arc_weights - leaving.clamp(min=0)
        )


def node_states(topology: Topology, model: AcousticModel) -> Tensor:
    """The tied state of each node: (nodes,)."""
    return PackedGraphs.of(topology, model.tying.shape).states(model.tying.context_map)


def weighted_graphs(topology: Topology, model: AcousticModel) -> Graphs:
    packed, transitions = PackedGraphs.of(topology, model.tying.shape), model.transitions
    on_host = dataclasses.replace(
        model, self_loop=model.self_loop.cpu(), transitions=transitions and transitions.to(CPU)
    )
    return packed.weighted_by(on_host, packed.states(model.tying.context_map))
