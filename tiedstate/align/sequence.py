"""Sums over all the paths through transcripts' HMM graphs, under scores that were computed elsewhere.

Nothing is pruned, so time and memory grow with frames × nodes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.base.errors import InputError
from tiedstate.base.transfers import send
from tiedstate.graph.labels import node_states, weighted_graphs
from tiedstate.graph.topology import build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import MAX_MAGNITUDE

NO_STATE = -100  # the target that torch's `cross_entropy` ignores


@dataclass(frozen=True)
class Trellises:
    """A batch of utterances, each with every cell of its trellis.

    Attributes:
        cell_scores: (cells,)
        states: the tied state of each node, (nodes,).
        shapes: the frames and nodes of each utterance.
    """

    cell_scores: Tensor
    graphs: ops.Graphs
    band: ops.Band
    states: Tensor
    shapes: list[tuple[int, int]]
    num_states: int

    @classmethod
    def of(cls, scores: Sequence[Tensor], transcripts: Transcripts, model: AcousticModel) -> Self:
        """`scores` has a matrix of (frames, states) for each transcript, all on one device."""
        device, utterances = scores[0].device, np.arange(len(scores))
        topology = build_topology(transcripts.spellings, utterances, model.hmm_topology)
        states = send(node_states(topology, model), device)
        own_states = states.split(np.diff(topology.node_offsets).tolist())
        by_node = [matrix.index_select(1, own) for matrix, own in zip(scores, own_states, strict=True)]
        cell_scores = torch.cat([matrix.flatten() for matrix in by_node]).float()
        if not cell_scores.detach().max() < MAX_MAGNITUDE:
            raise InputError("The scores hold a NaN or an enormous value. Give log-likelihoods.")
        shapes = [(len(matrix), matrix.shape[1]) for matrix in by_node]
        band = ops.Band.full(*torch.tensor(shapes).unbind(1))
        return cls(
            cell_scores,
            ops.Graphs(*(send(part, device) for part in weighted_graphs(topology, model))),
            ops.Band._make(send(part, device) if isinstance(part, Tensor) else part for part in band),
            states,
            shapes,
            model.tying.num_states,
        )

    def log_likelihoods(self) -> Tensor:
        """(utterances,), in float64 and differentiable. One that has no path gets -inf, and no gradient."""
        return ops.forward_backward(self.cell_scores, self.graphs, self.band).log_likelihood

    def posteriors(self) -> list[Tensor]:
        """P(state at a frame | scores, transcript), each (frames, states). With no path, all are zero."""
        cells = ops.forward_backward(self.cell_scores.detach(), self.graphs, self.band).cells
        own_cells = cells.split([frames * nodes for frames, nodes in self.shapes])
        own_states = self.states.split([nodes for _, nodes in self.shapes])
        return [
            cells.new_zeros(shape[0], self.num_states).index_add_(1, states, by_node.view(shape))
            for shape, by_node, states in zip(self.shapes, own_cells, own_states, strict=True)
        ]

    def best_states(self) -> list[Tensor]:
        """The tied states of each best path, (frames,). With no path, all are NO_STATE."""
        path = ops.viterbi(self.cell_scores.detach(), self.graphs, self.band).path
        states = self.states[path].masked_fill(path < 0, NO_STATE)
        return list(states.split([frames for frames, _ in self.shapes]))
