"""Which tied state every state of every triphone uses."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import torch
from torch import Tensor

# The first two phones of every model. Neither depends on its context.
SILENCE_PHONE = 0
GARBAGE_PHONE = 1
FIRST_SPEECH_PHONE = 2


class Position(IntEnum):
    """Where a phone stands in its word. Bit 0 marks the first phone and bit 1 the last."""

    INSIDE = 0
    FIRST = 1
    LAST = 2
    ALONE = 3


@dataclass(frozen=True)
class Tying:
    """`table[phone, state, left, right, position]` is a tied state, for every triphone, in int32.

    Beyond the ends of an utterance the context is silence. A word-internal tying is one whose table
    ignores the left of a word's first phone and the right of its last.
    """

    table: Tensor

    @classmethod
    def monophones(cls, phones: int, states_per_phone: int) -> Self:
        states = torch.arange(phones * states_per_phone, dtype=torch.int32).view(phones, -1, 1, 1, 1)
        return cls(states.expand(-1, -1, phones, phones, len(Position)).contiguous())

    @property
    def num_states(self) -> int:
        return int(self.table.max()) + 1

    @property
    def states_per_phone(self) -> int:
        return self.table.shape[1]
