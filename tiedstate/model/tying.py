"""Which tied state every state of every triphone uses."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.model.forest import NONE, Axis, Forest, Questions, Trees

# The first two phones of every model. Neither depends on its context.
SILENCE_PHONE = 0
GARBAGE_PHONE = 1
FIRST_SPEECH_PHONE = 2

_STORED_VERSION = 1
_STORED_ENTRY = np.dtype("<i4")
# Level 9 takes over ten times as long, to save about 50 kB.
_ZLIB_LEVEL = 3


class Position(IntEnum):
    """Where a phone stands in its word. Bit 0 marks the first phone and bit 1 the last."""

    INSIDE = 0
    FIRST = 1
    LAST = 2
    ALONE = 3


def within_word(contexts: Tensor) -> Tensor:
    """`contexts` (n, 5) with silence in place of every neighbour that is in another word."""
    contexts = contexts.clone()
    position = contexts[:, Axis.POSITION]
    contexts[:, Axis.LEFT].masked_fill_((position & Position.FIRST).bool(), SILENCE_PHONE)
    contexts[:, Axis.RIGHT].masked_fill_((position & Position.LAST).bool(), SILENCE_PHONE)
    return contexts


@dataclass(frozen=True)
class MergeCurve:
    """The course of bottom-up clustering, had it run to the end.

    Attributes:
        distances: of every possible merge, ascending, (merges,).
        knee: the number of merges at the curve's knee.
        made: the number of merges that the stopping rule made.
    """

    distances: Tensor
    knee: int
    made: int


@dataclass(frozen=True)
class Tying:
    """`table[phone, state, left, right, position]` is a tied state, for every triphone, in int32.

    Beyond the ends of an utterance the context is silence. A word-internal tying is one whose table
    ignores the left of a word's first phone and the right of its last.

    The table is all that training and decoding need. `forest` or `merges` tells how it was found.
    """

    table: Tensor
    forest: Forest | None = None
    merges: MergeCurve | None = None

    @classmethod
    def monophones(cls, phones: int, states_per_phone: int) -> Self:
        states = torch.arange(phones * states_per_phone, dtype=torch.int32).view(phones, -1, 1, 1, 1)
        return cls(states.expand(-1, -1, phones, phones, len(Position)).contiguous())

    def __repr__(self) -> str:
        return f"Tying({len(self.table)} phones, {self.num_states:,} tied states)"

    @cached_property
    def num_states(self) -> int:
        return int(self.table.max()) + 1

    @property
    def states_per_phone(self) -> int:
        return self.table.shape[1]

    @cached_property
    def members(self) -> Tensor:
        """Whether each state of each phone ever uses each tied state: (phones × states per phone, states)."""
        by_phone_state = self.table.cpu().flatten(0, 1).flatten(1)
        return torch.stack([states.bincount(minlength=self.num_states) > 0 for states in by_phone_state])

    def ancestors(self) -> tuple[Tensor, Tensor]:
        """A hierarchy in which to smooth a state toward its parents.

        A state made of merged leaves sits at the one with most frames. Without a forest, a state's
        parent is its phone state.

        Returns:
            The node of each tied state, (states,), and the parent of each node, (nodes,), which is
            -1 at roots. Parents are numbered before their children.
        """
        nodes, parents = self._ancestors
        return nodes.clone(), parents.clone()

    @cached_property
    def _ancestors(self) -> tuple[Tensor, Tensor]:
        if self.forest:
            states = self.forest.states
            heaviest_first = self.forest.occupancy.argsort(descending=True, stable=True)
            leaves = heaviest_first[states[heaviest_first] != NONE]
            return leaves[self._first_of_each_state(states[leaves])], self.forest.trees.parents()
        roots = math.prod(self.table.shape[:2])
        phone_states = self._first_of_each_state(self.table.flatten().long()) // self.table[0, 0].numel()
        return roots + torch.arange(len(phone_states)), torch.cat([torch.full((roots,), NONE), phone_states])

    def _first_of_each_state(self, states: Tensor) -> Tensor:
        places = torch.arange(len(states))
        return places.new_zeros(self.num_states).scatter_reduce_(
            0, states, places, "amin", include_self=False
        )

    @cached_property
    def _compressed_table(self) -> bytes:
        """Kept, because a tying is stored again after every later stage."""
        return zlib.compress(self.table.cpu().numpy().astype(_STORED_ENTRY).tobytes(), _ZLIB_LEVEL)

    def to_stored(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Tensors for safetensors, and the rest for JSON."""
        tensors = {"table": torch.frombuffer(bytearray(self._compressed_table), dtype=torch.uint8)}
        metadata: dict[str, Any] = {"version": _STORED_VERSION, "shape": list(self.table.shape)}
        if forest := self.forest:
            questions = forest.trees.questions
            metadata["forest"] = {"questions": list(questions.names), "cross_word": forest.cross_word}
            tensors |= {
                "forest.axes": questions.axes.int(),
                "forest.members": questions.members,
                "forest.roots": forest.trees.roots.int(),
                "forest.asks": forest.trees.asks.int(),
                "forest.children": forest.trees.children.int(),
                "forest.states": forest.states.int(),
                "forest.gains": forest.gains,
                "forest.occupancy": forest.occupancy,
            }
        if merges := self.merges:
            metadata["merges"] = {"knee": merges.knee, "made": merges.made}
            tensors["merges.distances"] = merges.distances
        return {name: tensor.contiguous() for name, tensor in tensors.items()}, metadata

    @classmethod
    def from_stored(cls, tensors: Mapping[str, Tensor], metadata: Mapping[str, Any]) -> Self:
        if (version := metadata.get("version")) != _STORED_VERSION:
            raise InputError(
                f"the model's tying is stored in format {version}, and this tiedstate reads format "
                f"{_STORED_VERSION}. Use the version of tiedstate that wrote it, or train it again."
            )
        try:
            unpacked = zlib.decompress(tensors["table"].numpy().tobytes())
            table = np.frombuffer(unpacked, _STORED_ENTRY).reshape(metadata["shape"]).astype(np.int32)
            forest, merges = metadata.get("forest"), metadata.get("merges")
            return cls(
                torch.from_numpy(table),
                _stored_forest(tensors, forest) if forest else None,
                MergeCurve(tensors["merges.distances"], merges["knee"], merges["made"]) if merges else None,
            )
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            raise InputError(f"the model's tying is damaged ({error}). Copy or train it again.") from error


def _stored_forest(tensors: Mapping[str, Tensor], metadata: Mapping[str, Any]) -> Forest:
    questions = Questions(
        tuple(metadata["questions"]), tensors["forest.axes"].long(), tensors["forest.members"]
    )
    roots, asks, children, states = (
        tensors[f"forest.{name}"].long() for name in ("roots", "asks", "children", "states")
    )
    return Forest(
        trees=Trees(questions, roots, asks, children),
        states=states,
        gains=tensors["forest.gains"],
        occupancy=tensors["forest.occupancy"],
        cross_word=metadata["cross_word"],
    )
