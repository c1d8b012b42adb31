"""Phonetic decision trees, in flat tensors."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.transfers import send

# Stands for the question and children of a leaf, the parent of a root and the state of an inner node.
NONE = -1


class Axis(IntEnum):
    """The columns of a context, which are also the arguments of `Tying.state_of`."""

    PHONE = 0
    STATE = 1
    LEFT = 2
    RIGHT = 3
    POSITION = 4


@dataclass(frozen=True)
class Questions:
    """Each asks whether one column of a context is in a set.

    Attributes:
        axes: the column asked about, ascending, (questions,).
        members: True for the values that answer yes, (questions, values).
    """

    names: tuple[str, ...]
    axes: Tensor
    members: Tensor

    def __len__(self) -> int:
        return len(self.names)

    def answers(self, asked: Tensor, contexts: Tensor) -> Tensor:
        """Whether each of `contexts` (n, 5) answers yes to its question in `asked` (n,)."""
        return self.members[asked, contexts.gather(1, self.axes[asked, None]).squeeze(1)]

    def to(self, device: torch.device | str) -> Self:
        device = torch.device(device)
        return type(self)(self.names, send(self.axes, device), send(self.members, device))


@dataclass(frozen=True)
class Trees:
    """Binary trees over one numbering of nodes, in which parents come before their children.

    Attributes:
        roots: the tree of each phone state, (phones, states per phone). Several may share one.
        asks: each node's question, (nodes,).
        children: the node for yes, then the node for no, (nodes, 2).
    """

    questions: Questions
    roots: Tensor
    asks: Tensor
    children: Tensor

    @property
    def num_nodes(self) -> int:
        return len(self.asks)

    @property
    def is_leaf(self) -> Tensor:
        return self.asks == NONE

    def parents(self) -> Tensor:
        """(nodes,)"""
        inner = (~self.is_leaf).nonzero()
        return torch.full_like(self.asks, NONE).index_put_((self.children[inner[:, 0]],), inner)

    def levels(self) -> list[Tensor]:
        """The nodes that ask a question, depth by depth from the roots down."""
        levels, nodes = [], self.roots.unique()
        while len(nodes := nodes[self.asks[nodes] != NONE]):
            levels.append(nodes)
            nodes = self.children[nodes].flatten()
        return levels

    def step(self, nodes: Tensor, contexts: Tensor) -> Tensor:
        """The child that each of `contexts` (n, 5) goes to from its inner node in `nodes` (n,)."""
        return self.children[nodes, (~self.questions.answers(self.asks[nodes], contexts)).long()]

    def regions(self) -> Tensor:
        """The values of each column with which a context reaches each node: True in (nodes, 5, values)."""
        questions = self.questions
        regions = questions.members.new_ones(self.num_nodes, len(Axis), questions.members.shape[1])
        for level in self.levels():
            axes, members = questions.axes[self.asks[level]], questions.members[self.asks[level]]
            for children, values in zip(self.children[level].T, (members, ~members), strict=True):
                regions[children] = regions[level]
                regions[children, axes] &= values
        return regions

    def tree_of(self) -> Tensor:
        """Each node's root, (nodes,)."""
        roots = torch.arange(self.num_nodes, device=self.asks.device)
        for level in self.levels():
            roots[self.children[level]] = roots[level, None]
        return roots

    def to(self, device: torch.device | str) -> Self:
        tensors = (send(tensor, torch.device(device)) for tensor in (self.roots, self.asks, self.children))
        return type(self)(self.questions.to(device), *tensors)


@dataclass(frozen=True)
class Forest:
    """The trees behind a tying, with what training found at each node.

    Attributes:
        states: each leaf's tied state, which merged leaves share, (nodes,).
        gains: the log-likelihood that each split gained with one Gaussian a node, whichever
            criterion chose it; 0 at leaves, (nodes,).
        occupancy: training frames, (nodes,).
        cross_word: if False, the trees are asked about `within_word(contexts)`.
    """

    trees: Trees
    states: Tensor
    gains: Tensor
    occupancy: Tensor
    cross_word: bool = True

    def states_of(self, contexts: Tensor) -> Tensor:
        """The tied state at the leaf that each context reaches: (n, 5) to (n,)."""
        trees = self.trees
        nodes = trees.roots[contexts[:, Axis.PHONE], contexts[:, Axis.STATE]]
        under_way = torch.arange(len(nodes))
        while len(under_way := under_way[trees.asks[nodes[under_way]] != NONE]):
            nodes[under_way] = trees.step(nodes[under_way], contexts[under_way])
        return self.states[nodes]

    def labels(self, axis: Axis) -> Tensor:
        """Equal for the phones that give a tree the same answers: (phones, states per phone, phones)."""
        trees, phones = self.trees, len(self.trees.roots)
        asking = torch.isin(trees.asks, (trees.questions.axes == axis).nonzero()).nonzero()[:, 0]
        hashes = torch.randint(2**48, (len(asking), 1), generator=torch.Generator().manual_seed(0))
        answers = hashes * trees.questions.members[trees.asks[asking], :phones]
        by_root = answers.new_zeros(trees.num_nodes, phones).index_add_(0, trees.tree_of()[asking], answers)
        return by_root[trees.roots]

    def table(self, shape: tuple[int, ...]) -> Tensor:
        """The state that the trees give every context, in int32. `shape` has the size of each `Axis`."""
        return self.states_of(torch.ones(shape).nonzero()).int().view(shape)
