"""A TDNN that runs at a third of the frame rate, and scores tied states by their embeddings."""

import torch
from torch import Tensor, nn
from torch.nn import functional

SUBSAMPLING = 3
WIDTH, EMBEDDING = 256, 96
OFFSETS = (-1, 1, -2, 2, -4, 4)  # the other frame that each residual layer sees


class Layer(nn.Module):
    """Sees a frame and those at some offsets from it: (batch, frames, inputs) to (batch, frames, WIDTH)."""

    def __init__(self, inputs: int, *offsets: int) -> None:
        super().__init__()
        self.offsets = offsets
        self.linear, self.normalise = nn.Linear((1 + len(offsets)) * inputs, WIDTH), nn.BatchNorm1d(WIDTH)

    def forward(self, hidden: Tensor) -> Tensor:
        shifted = [functional.pad(hidden, (0, 0, -offset, offset)) for offset in self.offsets]
        hidden = self.linear(torch.cat([hidden, *shifted], dim=2)).relu()
        hidden = self.normalise(hidden.flatten(0, 1)).view_as(hidden)
        return hidden * functional.dropout(torch.ones_like(hidden[:, :1]), 0.1, self.training)


def tree_paths(nodes: Tensor, parents: Tensor) -> Tensor:
    """The tree nodes from each tied state up to its root, padded with `len(parents)`: (states, depth)."""
    levels = [nodes]
    while (levels[-1] >= 0).any():
        levels.append(torch.where(levels[-1] >= 0, parents[levels[-1]], -1))
    return torch.stack(levels[:-1], dim=1) % (len(parents) + 1)


class Head(nn.Module):
    """Scores tied states. A state's embedding is the sum of its tree nodes', so relatives share evidence."""

    def __init__(self, nodes: Tensor, parents: Tensor) -> None:
        super().__init__()
        self.project = nn.Sequential(nn.LayerNorm(WIDTH), nn.Linear(WIDTH, EMBEDDING))
        self.register_buffer("paths", tree_paths(nodes, parents))
        self.nodes = nn.EmbeddingBag(len(parents) + 1, EMBEDDING, mode="sum", padding_idx=len(parents))
        nn.init.zeros_(self.nodes.weight)

    def forward(self, hidden: Tensor, states: Tensor | slice = slice(None)) -> Tensor:
        """(..., WIDTH) to (..., states): log p(frame | state), plus a constant."""
        return self.project(hidden) @ self.embeddings(states).T

    def embeddings(self, states: Tensor | slice) -> Tensor:
        return self.nodes(self.paths[states])

    def prune(self, targets: Tensor, min_frames: float) -> tuple[Tensor, Tensor]:
        """Undo the splits of tree nodes with too few frames, so that the states under one share a score.

        Returns:
            The leaf of the pruned tree for each state, (states,), and a state in each leaf, (leaves,).
        """
        padding, count = self.nodes.padding_idx, len(self.paths)
        by_state = targets.bincount(minlength=count)[:, None].expand_as(self.paths)
        by_node = torch.zeros(padding + 1).index_add_(0, self.paths.flatten(), by_state.flatten().float())
        by_node[padding] = torch.inf  # a root's parent
        self.paths[:, :-1].masked_fill_(by_node[self.paths[:, 1:]] < min_frames, padding)
        distinct, leaves = self.paths.sort(dim=1).values.unique(dim=0, return_inverse=True)
        return leaves, leaves.new_empty(len(distinct)).scatter_(0, leaves, torch.arange(count))


class Tdnn(nn.Module):
    """One head is trained frame by frame, and the other on whole sequences."""

    def __init__(self, recogniser) -> None:
        super().__init__()
        dims, tree = recogniser.model.mixtures.means.shape[1], recogniser.model.tying.ancestors()
        self.first = Layer(SUBSAMPLING * dims, -1, 1)
        self.layers = nn.ModuleList(Layer(WIDTH, offset) for offset in OFFSETS)
        self.frame_head, self.sequence_head = Head(*tree), Head(*tree)

    def forward(self, frames: Tensor) -> Tensor:
        """(batch, frames, dims) to (batch, frames / 3, WIDTH)."""
        frames = functional.pad(frames, (0, 0, 0, -frames.shape[1] % SUBSAMPLING))
        hidden = self.first(frames.unflatten(1, (-1, SUBSAMPLING)).flatten(2))
        for layer in self.layers:
            hidden = hidden + layer(hidden)
        return hidden
