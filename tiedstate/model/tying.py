"""Which tied state every state of every triphone uses."""

import dataclasses
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.model.context_map import ContextMap
from tiedstate.model.context_map import Position as Position
from tiedstate.model.forest import NONE, Axis, Forest, Questions, Trees

# The first two phones of every model. Neither depends on its context.
SILENCE_PHONE = 0
GARBAGE_PHONE = 1
FIRST_SPEECH_PHONE = 2

_STORED_VERSION = 2  # version 1 held the whole table
_STORED_PARTS = ("lefts", "rights", "entries")
_STORED_ENTRY = np.dtype("<i4")
# Level 9 takes over ten times as long, to save about 50 kB.
_ZLIB_LEVEL = 3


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


@dataclass(frozen=True, init=False)
class Tying:
    """Gives every state of every triphone a tied state. See `state_of`.

    Beyond the ends of an utterance the context is silence. A word-internal tying is one that ignores the
    left of a word's first phone and the right of its last.

    The map is all that training and decoding need. `forest` or `merges` tells how it was found.
    """

    context_map: ContextMap
    forest: Forest | None
    merges: MergeCurve | None

    def __init__(
        self,
        table: Tensor | None = None,
        forest: Forest | None = None,
        merges: MergeCurve | None = None,
        *,
        context_map: ContextMap | None = None,
    ) -> None:
        """From a whole `table`, or else from a `context_map`."""
        if table is not None:
            context_map = ContextMap.of_table(table)
        if context_map is None:
            raise TypeError("a Tying needs a table or a context_map")
        vars(self).update(context_map=context_map, forest=forest, merges=merges)

    @classmethod
    def monophones(cls, phones: int, states_per_phone: int) -> Self:
        alike = torch.zeros(phones, states_per_phone, phones, dtype=torch.uint8)
        return cls(
            context_map=ContextMap.of(
                alike,
                alike,
                lambda contexts: contexts[:, Axis.PHONE] * states_per_phone + contexts[:, Axis.STATE],
            )
        )

    def with_state_counts(self, counts: Array) -> Self:
        """For phones that use only their first `counts` (phones,) states. The others get no tied state."""
        if (counts == self.states_per_phone).all():
            return self
        own, used = self.context_map, torch.from_numpy(counts)
        phones = own.phone_states() // self.states_per_phone
        states = own.phone_states() % self.states_per_phone
        stand_ins = self.state_of(torch.arange(len(used)), used - 1)
        entries = torch.where((states < used[phones])[:, None], own.entries, stand_ins[phones, None])
        kept, entries = entries.unique(return_inverse=True)
        forest = self.forest
        if forest:
            numbers = torch.zeros(int(forest.states.max()) + 1, dtype=torch.int64)
            numbers[own.entries.long()], numbers[kept.long()] = entries, torch.arange(len(kept))
            forest = dataclasses.replace(
                forest, states=numbers[forest.states].where(forest.states != NONE, NONE)
            )
        return type(self)(
            None, forest, self.merges, context_map=dataclasses.replace(own, entries=entries.int())
        )

    def __repr__(self) -> str:
        return f"Tying({self.shape[0]} phones, {self.num_states:,} tied states)"

    def state_of(
        self,
        phone: Tensor | Array | int,
        state: Tensor | Array | int,
        left: Tensor | Array | int = SILENCE_PHONE,
        right: Tensor | Array | int = SILENCE_PHONE,
        position: Tensor | Array | int = Position.INSIDE,
    ) -> Tensor:
        """The tied state of a phone's state between two phones, in int32. The arguments broadcast."""
        columns = [torch.as_tensor(column) for column in (phone, state, left, right, position)]
        return self.context_map.to(columns[0].device)(*(column.long() for column in columns))

    def triphones(self, phone: int) -> Tensor:
        """The tied states of one phone in every context: (left, right, position, states per phone)."""
        states, lefts, rights, positions = np.ix_(*map(np.arange, self.shape[1:]))
        return self.state_of(phone, states, lefts, rights, positions).movedim(0, -1)

    @cached_property
    def table(self) -> Tensor:
        """`table[phone, state, left, right, position]` is `state_of` them. It grows with the phones cubed."""
        return torch.stack([self.triphones(phone).movedim(-1, 0) for phone in range(self.shape[0])])

    @property
    def shape(self) -> torch.Size:
        """That of the table."""
        return self.context_map.shape

    @cached_property
    def num_states(self) -> int:
        return int(self.context_map.entries.max()) + 1

    @property
    def states_per_phone(self) -> int:
        return self.shape[1]

    @property
    def pause_state(self) -> int:
        """The tied state in the middle of silence."""
        return int(self.state_of(SILENCE_PHONE, self.states_per_phone // 2))

    @cached_property
    def members(self) -> Tensor:
        """Whether each state of each phone ever uses each tied state: (phones × states per phone, states)."""
        members = torch.zeros(self.shape[:2].numel(), self.num_states, dtype=torch.bool)
        members[self.context_map.phone_states().unsqueeze(1), self.context_map.entries] = True
        return members

    @property
    def phone_states(self) -> Tensor:
        """phone × states per phone + state, for each tied state: (states,). Of several, the first."""
        return self.members.view(torch.uint8).argmax(dim=0)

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
        roots = len(self.members)
        return roots + torch.arange(self.num_states), torch.cat(
            [torch.full((roots,), NONE), self.phone_states]
        )

    def _first_of_each_state(self, states: Tensor) -> Tensor:
        places = torch.arange(len(states))
        return places.new_zeros(self.num_states).scatter_reduce_(
            0, states, places, "amin", include_self=False
        )

    @cached_property
    def compressed(self) -> dict[str, bytes]:
        """Kept, because a tying is stored again after every later stage."""
        parts = {name: getattr(self.context_map, name).numpy() for name in _STORED_PARTS}
        return {name: zlib.compress(part.astype(_STORED_ENTRY), _ZLIB_LEVEL) for name, part in parts.items()}

    def to_stored(self) -> tuple[dict[str, Tensor], dict[str, Any]]:
        """Tensors for safetensors, and the rest for JSON."""
        tensors = {
            name: torch.frombuffer(bytearray(part), dtype=torch.uint8)
            for name, part in self.compressed.items()
        }
        metadata: dict[str, Any] = {"version": _STORED_VERSION, "shape": list(self.shape)}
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
        if (version := metadata.get("version")) not in range(1, _STORED_VERSION + 1):
            raise InputError(
                f"the model's tying is stored in format {version}, and this tiedstate reads format "
                f"{_STORED_VERSION}. Use the version of tiedstate that wrote it, or train it again."
            )
        try:
            forest, merges = metadata.get("forest"), metadata.get("merges")
            return cls(
                context_map=_stored_map(tensors, metadata["shape"], metadata["version"]),
                forest=_stored_forest(tensors, forest) if forest else None,
                merges=MergeCurve(tensors["merges.distances"], merges["knee"], merges["made"])
                if merges
                else None,
            )
        except (KeyError, TypeError, ValueError, zlib.error) as error:
            raise InputError(f"the model's tying is damaged ({error}). Copy or train it again.") from error


def _stored_map(tensors: Mapping[str, Tensor], shape: list[int], version: int) -> ContextMap:
    def unpacked(name: str, *sizes: int) -> Tensor:
        values = np.frombuffer(zlib.decompress(tensors[name].numpy().tobytes()), _STORED_ENTRY)
        return torch.from_numpy(values.reshape(sizes).astype(np.int32))

    if version == 1:
        return ContextMap.of_table(unpacked("table", *shape))
    return ContextMap(
        unpacked("lefts", *shape[:3]), unpacked("rights", *shape[:3]), unpacked("entries", -1, shape[-1])
    )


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
