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
from tiedstate.model.hmm_states import hmm_states, log_arcs
from tiedstate.model.tying import SILENCE_PHONE, Position
from tiedstate.ops.compiled import record

FAN_OUT = record(first=np.uint32, stop=np.uint32)
# An HMM's skips and backward arcs are [first, exits), and its ways out [exits, stop).
ARC_RANGE = record(first=np.uint32, exits=np.uint32, stop=np.uint32)
HMM_ARC = record(weight=np.float32, source=np.uint16, target=np.uint16)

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
        arc_ranges: into `arcs`, (branches,). Plain chains have none.
        entries: the log weight of entering each state, (phones, states per phone). It has no rows if
            every phone begins in its first state.
    """

    fan_outs: Array
    hmm_states: Array
    priors: Array
    right_offsets: Array
    rights: Array
    arc_ranges: Array
    arcs: Array
    entries: Array


class _PhoneHmms(NamedTuple):
    """A phone's HMM in a context is `numbers[lefts[left], rights[right], position]`."""

    lefts: list[int]
    rights: Array
    numbers: Array


class FanOutTable:
    """Numbers fan-outs as a tree asks for them. A word's first phone gets a run of them, by left context.

    It is given the phones that begin words, each with the total probability of those words.
    """

    def __init__(self, model: AcousticModel, first_phones: Mapping[int, float]) -> None:
        self._hmms, phones, tied_states = _distinct_hmms(model)
        self._states = hmm_states(model, phones, tied_states)
        self._arc_ranges, self._arcs, self._entries = _other_arcs(model, phones, tied_states)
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
        lefts, rights, numbers = self._hmms[SILENCE_PHONE]
        fan_out = (Branch(int(numbers[lefts[0], rights[0], Position.ALONE]), tuple(self._rights)),)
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
            arc_ranges=self._arc_ranges[[hmm for hmm, _ in branches if len(self._arcs)]],
            arcs=self._arcs,
            entries=self._entries,
        )

    def _number(self, phone: int, left: int, right: int) -> int:
        position = (Position.FIRST if left == CROSS_WORD else 0) | (
            Position.LAST if right == CROSS_WORD else 0
        )
        lefts, rights, numbers = self._hmms[phone]
        classes = lefts if left == CROSS_WORD else lefts[left : left + 1]
        if right == CROSS_WORD:
            rows = {row: numbers[row, rights[self._rights], position].tolist() for row in set(classes)}
            fan_outs = {row: self._fan_out(hmms) for row, hmms in rows.items()}
        else:
            fan_outs = {
                row: (Branch(int(numbers[row, rights[right], position]), ()),) for row in set(classes)
            }
        return self._add(tuple(map(fan_outs.__getitem__, classes)))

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


def _distinct_hmms(model: AcousticModel) -> tuple[list[_PhoneHmms], Array, Array]:
    """The HMMs of each phone, and the phone and the tied states of every HMM."""
    context_map, hmms, records, count = model.tying.context_map, [], [], 0
    entries = context_map.entries.numpy()
    for sides in zip(context_map.lefts.numpy(), context_map.rights.numpy(), strict=True):
        (rows, lefts), (columns, rights) = map(_distinct_columns, sides)
        by_state = entries[rows[:, :, None] + columns[:, None, :]]  # (states, lefts, rights, positions)
        states, numbers = _distinct_columns(by_state.reshape(len(by_state), -1))
        hmms.append(_PhoneHmms(lefts.tolist(), rights, count + numbers.reshape(by_state.shape[1:])))
        records.append(states.T)
        count += states.shape[1]
    return hmms, np.arange(len(hmms)).repeat(list(map(len, records))), np.concatenate(records)


def _other_arcs(model: AcousticModel, phones: Array, tied_states: Array) -> tuple[Array, Array, Array]:
    """The last three fields of `Branches`, with a range for each HMM."""
    count = tied_states.shape[1]
    if not model.transitions:
        return np.empty(0, ARC_RANGE), np.empty(0, HMM_ARC), np.empty((0, count), np.float32)
    entries, weights = log_arcs(model, phones, tied_states)
    is_other = weights > -np.inf
    is_other[:, :, :-1] &= ~(np.eye(count, dtype=bool) | np.eye(count, k=1, dtype=bool))
    hmms, targets, sources = is_other.transpose(0, 2, 1).nonzero()
    arcs, ranges = np.empty(len(hmms), HMM_ARC), np.empty(len(phones), ARC_RANGE)
    arcs["weight"], arcs["source"], arcs["target"] = weights[hmms, sources, targets], sources, targets
    for name, target in (("first", 0), ("exits", count), ("stop", count + 1)):
        ranges[name] = np.searchsorted(
            hmms * (count + 1) + targets, np.arange(len(phones)) * (count + 1) + target
        )
    by_phone = entries[np.unique(phones, return_index=True)[1]]
    return ranges, arcs, by_phone if (by_phone[:, 1:] > -np.inf).any() else by_phone[:0].copy()


def _distinct_columns(values: Array) -> tuple[Array, Array]:
    """As `np.unique` with axis=1 and the inverse, which is many times slower. No value is negative."""
    numbers, span = np.zeros(values.shape[1], np.int64), int(values.max()) + 1
    for row in values:
        _, firsts, numbers = np.unique(numbers * span + row, return_index=True, return_inverse=True)
    return values[:, firsts], numbers
