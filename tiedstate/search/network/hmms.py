"""The distinct phone HMMs of a tying, and the fans in which they meet the next word.

Triphones with the same tied states are one HMM. A word's last phone depends on the word after it, so it is a
fan: one branch for each distinct HMM, with the first phones that may follow that branch.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.hmm_states import hmm_states
from tiedstate.model.tying import SILENCE_PHONE, Position
from tiedstate.ops.compiled import record

FAN = record(first=np.uint32, stop=np.uint32)

BEYOND = -1
_PAUSE = 0.3  # about how often silence follows a word

# A branch is an HMM and the phones that may follow it, which are none inside a word.
Fan = tuple[tuple[int, tuple[int, ...]], ...]


class Branches(NamedTuple):
    """Every branch of every fan.

    Attributes:
        fans: the branches of each fan.
        steps: tied states and log transition probabilities, (branches, states per phone).
        shares: the log probability, by the unigrams, that one of a branch's phones follows. It falls within a
            fan.
        right_offsets: where each branch's following phones start, (branches + 1,).
        rights: those phones, ascending, so that silence comes first.
    """

    fans: Array
    steps: Array
    shares: Array
    right_offsets: Array
    rights: Array


class FanTable:
    """Numbers fans as a tree asks for them. A word's first phone gets a run of fans, by left phone.

    It is given the phones that begin words, each with the total probability of those words.
    """

    def __init__(self, model: AcousticModel, first_phones: Mapping[int, float]) -> None:
        self._hmms, self._steps = _distinct_hmms(model)
        self._rights = sorted({SILENCE_PHONE, *first_phones})
        total = sum(first_phones.values())
        self._shares = {phone: (1 - _PAUSE) * first_phones.get(phone, 0.0) / total for phone in self._rights}
        self._shares[SILENCE_PHONE] += _PAUSE
        self._fans: list[Fan] = []
        self._runs: dict[tuple[Fan, ...], int] = {}

    def numbers(self, phones: Array, lefts: Array, rights: Array) -> Array:
        """The fan of each triphone, or the first of its run. A context in another word is BEYOND."""
        size = len(self._hmms) + 1
        keys = (phones * size + lefts % size) * size + rights % size
        _, examples, places = np.unique(keys, return_index=True, return_inverse=True)
        triphones = np.column_stack([phones, lefts, rights])[examples].tolist()
        numbers: Array = np.array([self._number(*triphone) for triphone in triphones])[places]
        return numbers

    def silence(self) -> int:
        return self._add((((self._hmms[SILENCE_PHONE, 0, 0, Position.ALONE], tuple(self._rights)),),))

    def finish(self) -> Branches:
        firsts: dict[Fan, int] = {}
        branches: list[tuple[int, tuple[int, ...]]] = []
        for fan in self._fans:
            if firsts.setdefault(fan, len(branches)) == len(branches):
                branches += fan
        return Branches(
            fans=np.array([(firsts[fan], firsts[fan] + len(fan)) for fan in self._fans], FAN),
            steps=self._steps[[hmm for hmm, _ in branches]],
            shares=np.log([self._share(rights) for _, rights in branches], dtype=np.float32),
            right_offsets=np.cumsum([0] + [len(rights) for _, rights in branches], dtype=np.uint32),
            rights=np.array([phone for _, rights in branches for phone in rights], np.uint32),
        )

    def _number(self, phone: int, left: int, right: int) -> int:
        position = (Position.FIRST if left == BEYOND else 0) | (Position.LAST if right == BEYOND else 0)
        hmms = self._hmms[phone, :, :, position]
        rows = hmms if left == BEYOND else hmms[left : left + 1]
        if right == BEYOND:
            return self._add(tuple(map(self._fan_out, rows[:, self._rights].tolist())))
        return self._add(tuple(((hmm, ()),) for hmm in rows[:, right].tolist()))

    def _fan_out(self, hmms: list[int]) -> Fan:
        rights: dict[int, list[int]] = {}
        for hmm, right in zip(hmms, self._rights, strict=True):
            rights.setdefault(hmm, []).append(right)
        branches = [(hmm, tuple(phones)) for hmm, phones in rights.items()]
        return tuple(sorted(branches, key=lambda branch: -self._share(branch[1])))

    def _share(self, rights: tuple[int, ...]) -> float:
        return sum(map(self._shares.__getitem__, rights)) if rights else 1.0

    def _add(self, run: tuple[Fan, ...]) -> int:
        number = self._runs.setdefault(run, len(self._fans))
        if number == len(self._fans):
            self._fans += run
        return number


def _distinct_hmms(model: AcousticModel) -> tuple[Array, Array]:
    """The HMM of each (phone, left, right, position), and the steps of every HMM."""
    table, num_states = model.tying.table.cpu().numpy(), model.tying.num_states
    hmms = np.empty(table[:, 0].shape, np.int32)
    steps, count = [], 0
    for phone, by_state in enumerate(table):
        states = by_state.reshape(len(by_state), -1)
        numbers = np.zeros(states.shape[1], np.int64)
        for row in states:
            _, examples, numbers = np.unique(
                numbers * num_states + row, return_index=True, return_inverse=True
            )
        hmms[phone] = count + numbers.reshape(hmms[phone].shape)
        steps.append(hmm_states(model, np.full(len(examples), phone), states[:, examples].T))
        count += len(examples)
    return hmms, np.concatenate(steps)
