"""Rows of weights as counts of frames, which is the form in which they add."""

import dataclasses
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from tiedstate.model.rows import with_rows
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_ids, row_splits

_MIN_FRAMES = 1e-3  # so that a state with no data still has a row


@dataclass(frozen=True)
class Counts:
    """The frames that states give to the Gaussians of `pool`, as the entries of a sparse matrix.

    The tensors are (entries,). An entry may be zero, and entries in the same place add.
    """

    pool: Mixtures
    num_states: int
    states: Tensor
    gaussians: Tensor
    frames: Tensor

    @classmethod
    def of(cls, mixtures: Mixtures, occupancy: Tensor) -> Self:
        """Sorted and distinct, from the `occupancy` (states,) that each state divides by its weights."""
        rows = mixtures.without_background()
        frames = rows.row_weights.double() * occupancy.clamp(min=_MIN_FRAMES)[rows.row_states]
        return cls(rows, rows.num_states, rows.row_states, rows.row_gaussians, frames)

    @classmethod
    def from_rows(cls, pool: Mixtures, gaussians: Tensor, frames: Tensor) -> Self:
        """From equally many entries for each state, both (states, entries)."""
        states = torch.arange(len(frames), device=frames.device).repeat_interleave(frames.shape[1])
        return cls(pool, len(frames), states, gaussians.flatten(), frames.flatten().double())

    @classmethod
    def joined(cls, parts: Iterable[Self]) -> Self:
        """The sum of matrices of one shape."""
        parts = list(parts)
        entries = zip(*((part.states, part.gaussians, part.frames) for part in parts), strict=True)
        return cls(parts[0].pool, parts[0].num_states, *map(torch.cat, entries))

    def __getitem__(self, entries: Tensor | slice) -> Self:
        return dataclasses.replace(
            self, states=self.states[entries], gaussians=self.gaussians[entries], frames=self.frames[entries]
        )

    def select(self, states: Tensor) -> Self:
        """A matrix of the rows `states` (rows,) of this sorted one. A negative state gives an empty row."""
        starts = torch.searchsorted(self.states, states)
        lengths = torch.searchsorted(self.states, states, right=True) - starts
        rows = row_ids(row_splits(lengths), int(lengths.sum()))
        return dataclasses.replace(
            self[ranges(starts, lengths, len(rows))], num_states=len(states), states=rows
        )

    def occupancy(self) -> Tensor:
        """(states,)"""
        return self.frames.new_zeros(self.num_states).index_add_(0, self.states, self.frames)

    def dense(self) -> Tensor:
        """(states, gaussians), in float32."""
        return dense_table(
            self.states, self.gaussians, self.frames, (self.num_states, self.pool.num_gaussians)
        )

    def main_codebooks(self) -> Tensor:
        """The first of the codebooks in which each state has most frames: (states,)."""
        count, codebooks = self.pool.num_codebooks, self.pool.gaussian_codebooks[self.gaussians]
        keys, slots = torch.unique(self.states * count + codebooks, return_inverse=True)
        states, frames = keys // count, self.frames.new_zeros(len(keys)).index_add_(0, slots, self.frames)
        peaks = frames.new_zeros(self.num_states).scatter_reduce_(0, states, frames, "amax")
        best = torch.where(frames == peaks[states], keys % count, count)
        return self.states.new_full((self.num_states,), count).scatter_reduce_(0, states, best, "amin")

    def mixtures(self) -> Mixtures:
        """Weights in proportion to the entries. Those above zero must be sorted and distinct."""
        return with_rows(self.pool, self.states, self.gaussians, self.frames, kept=self.frames > 0)


def dense_table(rows: Tensor, columns: Tensor, values: Tensor, shape: tuple[int, int]) -> Tensor:
    """The float32 matrix of `shape` in which `values` add at their `rows` and `columns`, which broadcast."""
    table = torch.zeros(shape[0] * shape[1], device=values.device)
    return table.index_add_(0, (rows * shape[1] + columns).flatten(), values.flatten().float()).view(shape)


def largest_of_rows(table: Tensor, count: int | None) -> tuple[Tensor, Tensor]:
    """The ascending columns, and the values, of the `count` largest in each row. None takes them all.

    `table` (rows, columns) is float32 and not negative. Of equal values the first win, on every device.
    """
    width = table.shape[1]
    columns = torch.arange(width, device=table.device)
    if count is None or count >= width:
        return columns.expand_as(table), table
    # Such floats are ordered as their bits are, which leaves room in an int64 for the column.
    keys = table.view(torch.int32).long().mul_(width).sub_(columns)
    columns = keys.topk(count, sorted=False).indices.sort().values
    return columns, table.gather(1, columns)


def phones_of(tying: Tying) -> Tensor:
    return tying.phone_states // tying.states_per_phone
