"""Phonetic decision trees, in flat tensors."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, kernel
from tiedstate.base.transfers import send

# Stands for the question and children of a leaf, the parent of a root and the state of an inner node.
NONE = -1


class Axis(IntEnum):
    """The columns of a context, which are also the axes of a tying's table."""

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

    def table(self, shape: tuple[int, ...]) -> Tensor:
        """The state that the trees give every context, in int32. `shape` has the size of each `Axis`."""
        trees, table = self.trees, np.empty(shape, np.int32)
        questions = trees.questions
        tensors = trees.roots, trees.asks, trees.children, questions.axes, questions.members, self.states
        _fill_table(table, *(tensor.contiguous().numpy() for tensor in tensors))
        return torch.from_numpy(table)


@kernel
def _fill_table(
    table: Array, roots: Array, asks: Array, children: Array, axes: Array, members: Array, states: Array
) -> None:
    """The contexts that reach a leaf are a box: some left phones, by some right phones, by some positions."""
    phones, per_phone, _, _, positions = table.shape
    for phone in range(phones):
        for state in range(per_phone):
            waiting = [(roots[phone, state], np.ones((table.ndim, members.shape[1]), np.bool_))]
            while waiting:
                node, box = waiting.pop()
                while asks[node] != NONE:
                    axis, yes = axes[asks[node]], members[asks[node]]
                    if axis < Axis.LEFT.value:
                        node = children[node, 0 if yes[phone if axis == Axis.PHONE.value else state] else 1]
                        continue
                    no_box = box.copy()
                    for value in range(len(yes)):
                        (no_box if yes[value] else box)[axis, value] = False
                    waiting.append((children[node, 1], no_box))
                    node = children[node, 0]
                for left in range(phones):
                    for right in range(phones if box[Axis.LEFT.value, left] else 0):
                        for position in range(positions if box[Axis.RIGHT.value, right] else 0):
                            if box[Axis.POSITION.value, position]:
                                table[phone, state, left, right, position] = states[node]
