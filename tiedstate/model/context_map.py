"""The tied state of every context, in memory that does not grow with the cube of the phones.

For one phone state, most left phones behave alike, and so do most right phones. The map holds an entry for
each pair of a left class and a right class.
"""

from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.transfers import send
from tiedstate.ops.ragged import row_ids, row_splits

_ENTRIES_AT_ONCE = 2**17


class Position(IntEnum):
    """Where a phone stands in its word. Bit 0 marks the first phone and bit 1 the last."""

    INSIDE = 0
    FIRST = 1
    LAST = 2
    ALONE = 3


@dataclass(frozen=True)
class ContextMap:
    """A context's tied state is `entries[lefts[phone, state, left] + rights[phone, state, right], position]`.

    All are int32. Each phone state has a block of entries, and the blocks follow one another.

    Attributes:
        lefts: where the entries of a left phone's class start, (phones, states per phone, phones).
        rights: a right phone's class, in the same shape.
        entries: (pairs of classes, positions)
    """

    lefts: Tensor
    rights: Tensor
    entries: Tensor

    @classmethod
    def of(cls, left_labels: Tensor, right_labels: Tensor, states_of: Callable[[Tensor], Tensor]) -> Self:
        """Tabulate a function, which is asked about one context of each class.

        Args:
            left_labels: equal for the left phones that `states_of` does not tell apart, (phones, states per
                phone, phones). So is `right_labels`.
            states_of: contexts (n, 5) to their tied states (n,), on the host.
        """
        (lefts, first_lefts), (rights, first_rights) = map(_classes, (left_labels, right_labels))
        heights, widths = lefts.amax(dim=1) + 1, rights.amax(dim=1) + 1
        left_starts, right_starts, starts = map(row_splits, (heights, widths, heights * widths))
        owners, per_phone, entries = row_ids(starts), left_labels.shape[1], []
        for places in torch.arange(len(owners) * len(Position)).split(_ENTRIES_AT_ONCE):
            pairs, positions = places // len(Position), places % len(Position)
            owner = owners[pairs]
            pairs, width = pairs - starts[owner], widths[owner]
            left = first_lefts[left_starts[owner] + pairs // width]
            right = first_rights[right_starts[owner] + pairs % width]
            contexts = torch.stack([owner // per_phone, owner % per_phone, left, right, positions], dim=1)
            entries.append(states_of(contexts).int())
        return cls(
            (starts[:-1, None] + lefts * widths[:, None]).int().view(left_labels.shape),
            rights.int().view(left_labels.shape),
            torch.cat(entries).view(-1, len(Position)),
        )

    @classmethod
    def of_table(cls, table: Tensor) -> Self:
        """Of a table (phones, states per phone, left, right, positions). Each phone is a class of its own."""
        shape, phones = table.shape[:3], table.shape[3]
        return cls(
            torch.arange(0, shape.numel() * phones, phones, dtype=torch.int32).view(shape),
            torch.arange(phones, dtype=torch.int32).expand(shape).contiguous(),
            table.cpu().int().flatten(0, 3).contiguous(),
        )

    @property
    def shape(self) -> torch.Size:
        """The number of values in each column of a context."""
        return torch.Size([*self.lefts.shape, self.rights.shape[2], self.entries.shape[1]])

    def __call__(
        self,
        phone: Tensor | int,
        state: Tensor | int,
        left: Tensor | int,
        right: Tensor | int,
        position: Tensor | int,
    ) -> Tensor:
        """The arguments broadcast."""
        return self.entries[self.lefts[phone, state, left] + self.rights[phone, state, right], position]

    def phone_states(self) -> Tensor:
        """phone × states per phone + state, for each row of the entries: (pairs of classes,)."""
        starts = self.lefts.amin(dim=2).flatten()
        return row_ids(torch.nn.functional.pad(starts.long(), (0, 1), value=len(self.entries)))

    def is_sound(self) -> bool:
        """Whether every context has an entry, in its phone state's block."""
        if not (self.lefts.ndim == 3 and self.lefts.shape == self.rights.shape and self.entries.ndim == 2):
            return False
        starts = self.lefts.amin(dim=2).flatten().tolist()
        ends = (self.lefts.amax(dim=2).long() + self.rights.amax(dim=2) + 1).flatten().tolist()
        return bool(
            [*starts, len(self.entries)] == [0, *ends] and self.rights.min() >= 0 <= self.entries.min()
        )

    def to(self, device: torch.device) -> Self:
        return type(self)(*(send(part, device) for part in (self.lefts, self.rights, self.entries)))


def _classes(labels: Tensor) -> tuple[Tensor, Tensor]:
    """Each phone's class, from 0 in each phone state, (phone states, phones), and each class's first."""
    ordered, phones = labels.cpu().flatten(0, 1).sort(stable=True)
    is_first = torch.nn.functional.pad(ordered[:, 1:] != ordered[:, :-1], (1, 0), value=True)
    return torch.empty_like(phones).scatter_(1, phones, is_first.cumsum(dim=1) - 1), phones[is_first]
