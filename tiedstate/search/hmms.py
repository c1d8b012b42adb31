"""The distinct phone HMMs of a tying, and the fans in which they meet the next word.

Triphones with the same tied states are one HMM. A word's last phone depends on the word after it, so it is a
fan: one branch for each distinct HMM, with the first phones that may follow that branch.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import SILENCE_PHONE, Position
from tiedstate.search.compiled import record

STEP = record(state=np.uint32, stay=np.float32, move=np.float32)
FAN = record(first=np.uint32, stop=np.uint32)

# A branch is an HMM and the phones that may follow it, which are none inside a word.
Fan = tuple[tuple[int, tuple[int, ...]], ...]


class Branches(NamedTuple):
    """Every branch of every fan.

    Attributes:
        fans: the branches of each fan.
        steps: tied states and log transition probabilities, (branches, states per phone).
        right_offsets: where each branch's following phones start, (branches + 1,).
        rights: those phones, ascending, so that silence comes first.
    """

    fans: Array
    steps: Array
    right_offsets: Array
    rights: Array


class FanTable:
    """Numbers fans as a tree asks for them. A word's first phone gets a run of fans, by left phone."""

    def __init__(self, model: AcousticModel, first_phones: Sequence[int]) -> None:
        self._hmms, self._steps = _distinct_hmms(model)
        self._rights = sorted({SILENCE_PHONE, *first_phones})
        self._fans: list[Fan] = []
        self._runs: dict[tuple[Fan, ...], int] = {}
        self._known: dict[tuple[int, int | None, int | None], int] = {}

    def number(self, phone: int, left: int | None, right: int | None) -> int:
        """The fan of a phone, or the first of its run. A context of None lies in another word."""
        number = self._known.get((phone, left, right))
        if number is None:
            position = Position((left is None) * Position.FIRST + (right is None) * Position.LAST)
            hmms = self._hmms[phone, :, :, position]
            rows = hmms if left is None else hmms[left : left + 1]
            if right is None:
                run = tuple(map(self._fan_out, rows[:, self._rights].tolist()))
            else:
                run = tuple(((hmm, ()),) for hmm in rows[:, right].tolist())
            number = self._known[phone, left, right] = self._add(run)
        return number

    def silence(self) -> int:
        return self._add((((self._hmms[SILENCE_PHONE, 0, 0, Position.ALONE], tuple(self._rights)),),))

    def start(self) -> int:
        """An HMM that can only be left, for a search to begin in."""
        return self._add((((len(self._steps) - 1, tuple(self._rights)),),))

    def finish(self) -> Branches:
        firsts: dict[Fan, int] = {}
        branches: list[tuple[int, tuple[int, ...]]] = []
        for fan in self._fans:
            if firsts.setdefault(fan, len(branches)) == len(branches):
                branches += fan
        return Branches(
            fans=np.array([(firsts[fan], firsts[fan] + len(fan)) for fan in self._fans], FAN),
            steps=self._steps[[hmm for hmm, _ in branches]],
            right_offsets=np.cumsum([0] + [len(rights) for _, rights in branches], dtype=np.uint32),
            rights=np.array([phone for _, rights in branches for phone in rights], np.uint32),
        )

    def _fan_out(self, hmms: list[int]) -> Fan:
        rights: dict[int, list[int]] = {}
        for hmm, right in zip(hmms, self._rights, strict=True):
            rights.setdefault(hmm, []).append(right)
        return tuple((hmm, tuple(phones)) for hmm, phones in rights.items())

    def _add(self, run: tuple[Fan, ...]) -> int:
        number = self._runs.setdefault(run, len(self._fans))
        if number == len(self._fans):
            self._fans += run
        return number


def phone_steps(model: AcousticModel, phones: Array, states: Array) -> Array:
    """The steps of some HMMs, from their phones (n,) and tied states (n, states per phone)."""
    stay = model.stay.cpu().double().numpy()[phones]
    steps = np.empty(states.shape, STEP)
    with np.errstate(divide="ignore"):
        steps["state"], steps["stay"], steps["move"] = states, np.log(stay), np.log1p(-stay)
    return steps


def _distinct_hmms(model: AcousticModel) -> tuple[Array, Array]:
    """The HMM of each (phone, left, right, position), and the steps of every HMM. The last is the start's."""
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
        steps.append(phone_steps(model, np.full(len(examples), phone), states[:, examples].T))
        count += len(examples)
    steps.append(np.array([[(0, -np.inf, 0.0)] * table.shape[1]], STEP))
    return hmms, np.concatenate(steps)
