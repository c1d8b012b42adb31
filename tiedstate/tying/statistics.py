"""The statistics of untied triphone states, from which every tying is found."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.model.context_map import ContextMap
from tiedstate.model.forest import Axis
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Position, within_word
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.overlaps import SparseRows

# Fewer frames than this are no data: Baum-Welch leaves such amounts on paths that it all but ruled out.
MIN_DATA = 1e-3
NO_COUNTS = "this criterion needs counts over a codebook, but got none. Use tying/criterion=likelihood."


@dataclass(frozen=True)
class ContextStats:
    """Real values are float64, and all tensors are on one device.

    Attributes:
        phones: silence, garbage, then the speech phones. Some may have no rows.
        contexts: unique rows of [phone, state, left, right, position], (n, 5). Those of silence and
            garbage have 0 for left, right and position.
        halves: the data halved by speaker, (2, n).
        variance_floor: (dims,)
        counts: frames given to each Gaussian of `codebook`, sparse and coalesced, (2, n, gaussians).
        codebook: its means and variances are the pool that `counts` is over.
    """

    phones: tuple[str, ...]
    states_per_phone: int
    contexts: Tensor
    halves: GaussianStats
    variance_floor: Tensor
    counts: Tensor | None = None
    codebook: Mixtures | None = None

    def __post_init__(self) -> None:
        if not len(self.contexts):
            raise InputError("there are no statistics to tie states by: no utterance could be aligned.")
        if not self.halves.values.sum().isfinite():
            raise InputError("the statistics for tying are not finite. Check the features for NaN.")

    @property
    def table_shape(self) -> tuple[int, int, int, int, int]:
        phones = len(self.phones)
        return phones, self.states_per_phone, phones, phones, len(Position)

    @property
    def num_phone_states(self) -> int:
        return len(self.phones) * self.states_per_phone

    @cached_property
    def last_state(self) -> int:
        """That of the phones of speech, of which silence may have more. If they differ, the highest."""
        states = self.contexts[:, Axis.STATE] * (self.contexts[:, Axis.PHONE] >= FIRST_SPEECH_PHONE)
        return int(states.max())

    @cached_property
    def totals(self) -> GaussianStats:
        """Both halves together, (n,)."""
        return self.halves[0] + self.halves[1]

    def half(self, half: int | None) -> GaussianStats:
        """One half of the data, or all of it for None: (n,)."""
        return self.totals if half is None else self.halves[half]

    def counts_by_row(self, half: int | None) -> SparseRows:
        """The codebook counts of one half of the data, or of all of it for None: (n, gaussians)."""
        if half not in self._counts_by_row:
            if self.counts is None:
                raise InputError(NO_COUNTS)
            (halves, rows, gaussians), values = self.counts.indices(), self.counts.values()
            _, height, width = self.counts.shape
            if half is None:
                cells, places = (rows * width + gaussians).unique(return_inverse=True)
                sums = values.new_zeros(len(cells)).index_add_(0, places, values)
                entries = cells // width, cells % width, sums
            else:
                chosen = (halves == half).nonzero()[:, 0]
                entries = rows[chosen], gaussians[chosen], values[chosen]
            self._counts_by_row[half] = SparseRows.of_sorted(*entries, height)
        return self._counts_by_row[half]

    @cached_property
    def _counts_by_row(self) -> dict[int | None, SparseRows]:
        return {}

    def phone_states_of(self, contexts: Tensor) -> Tensor:
        """(n, 5) to (n,)"""
        return contexts[:, Axis.PHONE] * self.states_per_phone + contexts[:, Axis.STATE]

    def keys_of(self, contexts: Tensor) -> Tensor:
        """Each context's place in the flattened table: (n, 5) to (n,)."""
        keys = self.phone_states_of(contexts)
        for axis in (Axis.LEFT, Axis.RIGHT, Axis.POSITION):
            keys = keys * self.table_shape[axis] + contexts[:, axis]
        return keys

    def pooled(self, contexts: Tensor) -> Self:
        """Give the rows new `contexts` (n, 5), and sum those that become equal."""
        if torch.equal(contexts, self.contexts):
            return self
        keys, rows = self.keys_of(contexts).unique(return_inverse=True)
        halves = torch.stack([self.halves[half].pooled(rows, len(keys)).values for half in range(2)])
        counts = self.counts
        if counts is not None:
            half, row, gaussian = counts.indices()
            indices, shape = torch.stack([half, rows[row], gaussian]), (2, len(keys), counts.shape[2])
            counts = torch.sparse_coo_tensor(
                indices, counts.values(), shape, check_invariants=False
            ).coalesce()
        distinct = contexts.new_zeros(len(keys), len(Axis)).index_put_((rows,), contexts)
        return dataclasses.replace(self, contexts=distinct, halves=GaussianStats(halves), counts=counts)


@dataclass(frozen=True)
class View:
    """What a tying may know of a context. The rest reads as 0."""

    cross_word: bool
    word_position: bool

    @property
    def _sees_all(self) -> bool:
        return self.cross_word and self.word_position

    def contexts(self, contexts: Tensor) -> Tensor:
        """(n, 5)"""
        contexts = contexts.clone() if self.cross_word else within_word(contexts)
        if not self.word_position:
            contexts[:, Axis.POSITION] = 0
        return contexts

    def stats(self, stats: ContextStats) -> ContextStats:
        return stats if self._sees_all else stats.pooled(self.contexts(stats.contexts))

    def context_map(
        self, left_labels: Tensor, right_labels: Tensor, states_of: Callable[[Tensor], Tensor]
    ) -> ContextMap:
        """As `ContextMap.of`, with every context in the state of the context that it reads as."""
        return ContextMap.of(left_labels, right_labels, lambda contexts: states_of(self.contexts(contexts)))
