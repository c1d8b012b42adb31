"""A model gives a topology its tied states and transition weights."""

import numpy as np
import torch
from torch import Tensor

from tiedstate.graph.topology import NONE, Topology
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops import Graphs


def node_states(topology: Topology, model: AcousticModel) -> Tensor:
    """The tied state of each node: (nodes,)."""
    return torch.from_numpy(model.tying.table.numpy()[tuple(topology.contexts.T)]).long()


def weighted_graphs(topology: Topology, model: AcousticModel) -> Graphs:
    self_loop = model.self_loop.numpy()[topology.contexts[:, 0], topology.contexts[:, 1]]
    leave = np.log1p(-self_loop)
    sources, targets = topology.arcs.T
    opening = sources == NONE
    start = np.full(len(self_loop), -np.inf)
    start[targets[opening]] = topology.arc_weights[opening]
    sources, targets, weights = sources[~opening], targets[~opening], topology.arc_weights[~opening]
    return Graphs(
        start=torch.from_numpy(start).float(),
        final=torch.from_numpy(topology.final + leave).float(),
        loop=torch.from_numpy(np.log(self_loop)).float(),
        arc_offsets=torch.from_numpy(np.append(0, np.bincount(targets, minlength=len(self_loop)).cumsum())),
        arc_sources=torch.from_numpy(sources),
        arc_weights=torch.from_numpy(weights + leave[sources]).float(),
    )
