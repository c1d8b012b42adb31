"""The transitions of HMMs that are not all the same plain chain.

Every phone has room for as many states as the longest has. It uses the first few, and the others have no
arcs. A state's row holds the probability of going to each state, and last that of leaving the phone.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.base.transfers import send
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Tying

MAX_STATES = 32
_MIN_PROBABILITY = 0.01  # of an arc, as in Kaldi
_PRIOR_FRAMES = 5.0  # of its phone's probabilities, in those of a tied state


@dataclass(frozen=True)
class HmmTopology:
    """Which arcs there are, whatever their probabilities. It is all that a graph's nodes and arcs depend on.

    Attributes:
        shape: of the tying.
        mask: the bytes of `arcs`, or None for plain chains.
    """

    shape: tuple[int, ...]
    mask: bytes | None = None

    @classmethod
    def of(cls, given: "HmmTopology | Sequence[int]") -> "HmmTopology":
        """A tying's shape stands for plain chains."""
        return given if isinstance(given, HmmTopology) else cls(tuple(given))

    @cached_property
    def arcs(self) -> Array:
        """(phones, 1 + states per phone, states per phone + 1). The first row is of entering the phone."""
        phones, size = self.shape[0], self.shape[1] + 1
        if self.mask is None:
            return np.tile(np.eye(size, dtype=bool) | np.eye(size, k=-1, dtype=bool), (phones, 1, 1))
        return np.frombuffer(self.mask, bool).reshape(phones, size, size)

    @cached_property
    def state_counts(self) -> Array:
        """(phones,)"""
        counts: Array = self.arcs[:, 1:].any(axis=2).sum(axis=1)
        return counts

    @cached_property
    def min_frames(self) -> int:
        """The fewest that any phone of speech lasts."""
        arcs = self.arcs[FIRST_SPEECH_PHONE:]
        reached, frames = arcs[:, 0, :-1], 1
        while frames < self.shape[1] and not (reached & arcs[:, 1:, -1]).any():
            reached, frames = (reached[:, None] @ arcs[:, 1:, :-1])[:, 0], frames + 1
        return frames


@dataclass(frozen=True)
class Transitions:
    """A probability of zero is no arc, and training keeps it so.

    Attributes:
        entries: of entering each state, and last of passing over the phone, (phones, states per phone + 1).
        by_phone: (phones, states per phone, states per phone + 1)
        scale: multiplies the log probability of a choice among several ways on, and in a transcript's graph
            that of pronunciations and pauses. Kaldi aligns with 10, as it scales the acoustics by 0.1.
        keys: if the rows belong to tied states, tied state × phone states + phone state, ascending, (pairs,).
        by_state: the rows of those pairs, (pairs, states per phone + 1).
    """

    entries: Tensor
    by_phone: Tensor
    scale: float = 1.0
    keys: Tensor | None = None
    by_state: Tensor | None = None

    @classmethod
    def of(cls, matrices: Sequence[Array], scale: float = 1.0) -> Self:
        """From each phone's (1 + states, states + 1), whose first row is of entering it."""
        size = max(map(len, matrices))
        padded = torch.from_numpy(np.stack([padded_matrix(matrix, size) for matrix in matrices])).float()
        return cls(padded[:, 0].contiguous(), padded[:, 1:].contiguous(), scale)

    def as_self_loop(self) -> Tensor | None:
        """That of plain chains, if these are no more."""
        topology = HmmTopology(self.by_phone.shape[:2])
        if self.keys is None and self.scale == 1 and self.mask == topology.arcs.tobytes():
            return self.by_phone.diagonal(dim1=1, dim2=2).contiguous()
        return None

    @cached_property
    def mask(self) -> bytes:
        return (torch.cat([self.entries[:, None], self.by_phone], dim=1) > 0).cpu().numpy().tobytes()

    @property
    def rows(self) -> Tensor:
        return self.by_phone.flatten(0, 1) if self.by_state is None else self.by_state

    def rows_of(self, phone_states: Tensor, tied_states: Tensor) -> Tensor:
        """Places in `rows`. A phone state is phone × states per phone + state."""
        if self.keys is None:
            return phone_states.long()
        return torch.searchsorted(self.keys, tied_states.long() * self._phone_states + phone_states)

    def for_tied_states(self, tying: Tying) -> Self:
        """With rows that belong to the states of this tying, and start as their phones'."""
        keys = send(tying.members.T.flatten().nonzero()[:, 0], self.entries.device)
        return self._with(keys=keys, by_state=self.by_phone.flatten(0, 1)[keys % self._phone_states])

    def log_weights(self, scale: float | None = None) -> tuple[Tensor, Tensor]:
        """Those of entering, (phones, states per phone), and of `rows`. `scale` replaces their own."""
        scale, rows, entries = scale or self.scale, self.rows, self.entries[:, :-1]
        is_loop = (self._row_phone_states() % entries.shape[1])[:, None] == torch.arange(
            rows.shape[1], device=rows.device
        )
        leaving = (rows * ~is_loop).sum(dim=1, keepdim=True).clamp(min=1e-30).log()
        weights = torch.where(is_loop, rows.log(), leaving + scale * (rows.log() - leaving))
        return scale * (entries / entries.sum(dim=1, keepdim=True)).log(), weights

    def updated(self, entries: Tensor, rows: Tensor, min_frames: float) -> Self:
        """From expected counts in the shapes of `entries` and `rows`. Passing over a phone is not counted."""
        by_phone, owners = self.by_phone.flatten(0, 1), self._row_phone_states()
        by_phone = _estimate(by_phone, rows.new_zeros(by_phone.shape).index_add_(0, owners, rows), min_frames)
        passing = self.entries[:, -1:]
        taken = 1 - passing
        entering = taken * _estimate(self.entries[:, :-1] / taken, entries[:, :-1], min_frames)
        new = self._with(
            entries=torch.cat([entering, passing], dim=1), by_phone=by_phone.view_as(self.by_phone)
        )
        if self.keys is None:
            return new
        return new._with(by_state=_estimate(by_phone[owners], rows + _PRIOR_FRAMES * by_phone[owners], 0))

    def tensors(self) -> dict[str, Tensor]:
        fields = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return {name: values for name, values in fields.items() if isinstance(values, Tensor)}

    def to(self, device: torch.device) -> Self:
        return self._with(**{name: send(values, device) for name, values in self.tensors().items()})

    def is_sound(self, tying: Tying) -> bool:
        """Whether the rows are probabilities over each phone's first states, and every context has one."""
        phones, states = tying.shape[:2]
        if (self.entries.shape, self.by_phone.shape) != ((phones, states + 1), (phones, states, states + 1)):
            return False
        matrices = torch.cat([self.entries[:, None], self.by_phone], dim=1)
        is_used = matrices.sum(dim=2) > 0
        if self.keys is not None and not (
            self.keys.equal(self.for_tied_states(tying).keys)  # type: ignore[arg-type]
            and (self.rows > 0).equal(self.by_phone.flatten(0, 1)[self._row_phone_states()] > 0)
        ):
            return False
        return bool(
            states <= MAX_STATES
            and 0 < self.scale < 1000
            and all(((values >= 0) & (values <= 1)).all() for values in (matrices, self.rows))
            and is_used[:, :2].all()
            and (self.entries[:, -1] < 1).all()
            and (is_used[:, :-1] >= is_used[:, 1:]).all()
            and ((matrices[:, :, :-1] > 0).any(dim=1) <= is_used[:, 1:]).all()
            and (self.by_phone[:, :, -1] > 0).any(dim=1).all()
        )

    @property
    def _phone_states(self) -> int:
        return self.by_phone.shape[:2].numel()

    def _row_phone_states(self) -> Tensor:
        if self.keys is None:
            return torch.arange(self._phone_states, device=self.entries.device)
        return self.keys % self._phone_states

    def _with(self, **tensors: Tensor) -> Self:
        other = dataclasses.replace(self, **tensors)  # type: ignore[arg-type]
        vars(other)["mask"] = self.mask  # which a device would have to be waited for
        return other


def padded_matrix(matrix: Array, size: int) -> Array:
    """A phone's (1 + states, states + 1) as (size, size), with the column of leaving still last."""
    padded = np.zeros((size, size))
    padded[: len(matrix), : len(matrix) - 1], padded[: len(matrix), -1] = matrix[:, :-1], matrix[:, -1]
    return padded


def either_of(first: Array, second: Array) -> Array:
    """One HMM that is entered as often through the states of the one as through those of the other.

    The second's states follow the first's first, so that the middle state is still one of the first's.
    """
    count = len(first) + len(second) - 2
    joined, inner = np.zeros((1 + count, count + 1)), np.arange(1, len(second))
    for matrix, states in ((first, np.delete(np.arange(count), inner)), (second, inner)):
        joined[0, states] = matrix[0, :-1] / matrix[0, :-1].sum() / 2
        joined[np.ix_(1 + states, np.append(states, count))] = matrix[1:]
    return joined


def _estimate(old: Tensor, counts: Tensor, min_frames: float) -> Tensor:
    totals = counts.sum(dim=1, keepdim=True)
    floored = (counts / totals.clamp(min=1e-30)).clamp(min=_MIN_PROBABILITY) * (old > 0)
    new = floored / floored.sum(dim=1, keepdim=True).clamp(min=1e-30)
    return torch.where(totals >= min_frames, new.float(), old)
