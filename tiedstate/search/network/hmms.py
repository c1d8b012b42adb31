"""The distinct phone HMMs of a tying, and their cross-word fan-out.

Triphones with the same tied states are one HMM. A word's last phone depends on the word after it, so it fans
out: it has a branch for each distinct HMM, with the right contexts that lead to that HMM. Inside a word, a
fan-out has one branch.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.hmm_states import hmm_states
from tiedstate.model.tying import SILENCE_PHONE, Position
from tiedstate.ops.compiled import record

FAN_OUT = record(first=np.uint32, stop=np.uint32)

CROSS_WORD = -1  # a context that lies in another word
_PAUSE_PROBABILITY = 0.3  # about how often silence follows a word


class Branch(NamedTuple):
    """An HMM and the phones that may follow it, which are none inside a word."""

    hmm: int
    rights: tuple[int, ...]


FanOut = tuple[Branch, ...]


class Branches(NamedTuple):
    """Every branch of every fan-out.

    Attributes:
        fan_outs: the branches of each fan-out.
        hmm_states: tied states and log transition probabilities, (branches, states per phone).
        priors: the log probability, by the unigrams, that one of a branch's right contexts follows. It
            descends within a fan-out.
        right_offsets: where each branch's following phones start, (branches + 1,).
        rights: those phones, ascending, so that silence comes first.
    """

    fan_outs: Array
    hmm_states: Array
    priors: Array
    right_offsets: Array
    rights: Array


class FanOutTable:
    """Numbers fan-outs as a tree asks for them. A word's first phone gets a run of them, by left context.

    It is given the phones that begin words, each with the total probability of those words.
    """

    def __init__(self, model: AcousticModel, first_phones: Mapping[int, float]) -> None:
        self._hmms, self._states = _distinct_hmms(model)
        self._rights = sorted({SILENCE_PHONE, *first_phones})
        total = sum(first_phones.values())
        self._priors = {
            phone: (1 - _PAUSE_PROBABILITY) * first_phones.get(phone, 0.0) / total for phone in self._rights
        }
        self._priors[SILENCE_PHONE] += _PAUSE_PROBABILITY
        self._fan_outs: list[FanOut] = []
        self._runs: dict[tuple[FanOut, ...], int] = {}

    def numbers(self, phones: Array, lefts: Array, rights: Array) -> Array:
        """The fan-out of each triphone, or the first of its run. A context may be CROSS_WORD."""
        size = len(self._hmms) + 1
        keys = (phones * size + lefts % size) * size + rights % size
        _, unique_index, inverse = np.unique(keys, return_index=True, return_inverse=True)
        triphones = np.column_stack([phones, lefts, rights])[unique_index].tolist()
        numbers: Array = np.array([self._number(*triphone) for triphone in triphones])[inverse]
        return numbers

    def silence(self) -> int:
        fan_out = (Branch(self._hmms[SILENCE_PHONE, 0, 0, Position.ALONE], tuple(self._rights)),)
        return self._add((fan_out,))

    def finish(self) -> Branches:
        firsts: dict[FanOut, int] = {}
        branches: list[Branch] = []
        for fan_out in self._fan_outs:
            if firsts.setdefault(fan_out, len(branches)) == len(branches):
                branches += fan_out
        return Branches(
            fan_outs=np.array(
                [(firsts[fan_out], firsts[fan_out] + len(fan_out)) for fan_out in self._fan_outs], FAN_OUT
            ),
            hmm_states=self._states[[hmm for hmm, _ in branches]],
            priors=np.log([self._prior(rights) for _, rights in branches], dtype=np.float32),
            right_offsets=np.cumsum([0] + [len(rights) for _, rights in branches], dtype=np.uint32),
            rights=np.array([phone for _, rights in branches for phone in rights], np.uint32),
        )

    def _number(self, phone: int, left: int, right: int) -> int:
        position = (Position.FIRST if left == CROSS_WORD else 0) | (
            Position.LAST if right == CROSS_WORD else 0
        )
        hmms = self._hmms[phone, :, :, position]
        rows = hmms if left == CROSS_WORD else hmms[left : left + 1]
        if right == CROSS_WORD:
            return self._add(tuple(map(self._fan_out, rows[:, self._rights].tolist())))
        return self._add(tuple((Branch(hmm, ()),) for hmm in rows[:, right].tolist()))

    def _fan_out(self, hmms: list[int]) -> FanOut:
        rights: dict[int, list[int]] = {}
        for hmm, right in zip(hmms, self._rights, strict=True):
            rights.setdefault(hmm, []).append(right)
        branches = [Branch(hmm, tuple(phones)) for hmm, phones in rights.items()]
        return tuple(sorted(branches, key=lambda branch: -self._prior(branch.rights)))

    def _prior(self, rights: tuple[int, ...]) -> float:
        return sum(map(self._priors.__getitem__, rights)) if rights else 1.0

    def _add(self, run: tuple[FanOut, ...]) -> int:
        number = self._runs.setdefault(run, len(self._fan_outs))
        if number == len(self._fan_outs):
            self._fan_outs += run
        return number


def _distinct_hmms(model: AcousticModel) -> tuple[Array, Array]:
    """The HMM of each (phone, left, right, position), and the states of every HMM."""
    table, num_states = model.tying.table.cpu().numpy(), model.tying.num_states
    hmms = np.empty(table[:, 0].shape, np.int32)
    records, count = [], 0
    for phone, by_state in enumerate(table):
        states = by_state.reshape(len(by_state), -1)
        numbers = np.zeros(states.shape[1], np.int64)
        for row in states:
            _, unique_index, numbers = np.unique(
                numbers * num_states + row, return_index=True, return_inverse=True
            )
        hmms[phone] = count + numbers.reshape(hmms[phone].shape)
        records.append(hmm_states(model, np.full(len(unique_index), phone), states[:, unique_index].T))
        count += len(unique_index)
    return hmms, np.concatenate(records)
