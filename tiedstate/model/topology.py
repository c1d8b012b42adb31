"""The settings of the config group `topology`: the states and arcs of each phone's HMM."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.settings import SettingError, Settings, within
from tiedstate.model.transitions import MAX_STATES, Transitions, either_of
from tiedstate.model.tying import GARBAGE_PHONE, SILENCE_PHONE

FIRST_SELF_LOOP = 0.7


@dataclass(frozen=True)
class Hmm(Settings):
    """States count from 0, and the number after the last stands for leaving the phone.

    Attributes:
        arcs: for each state, those that may follow it.
        entry: the states that the phone may begin in. With the number of leaving, it may take no frame.
    """

    arcs: tuple[tuple[int, ...], ...]
    entry: tuple[int, ...] = (0,)

    def __post_init__(self) -> None:
        super().__post_init__()
        count = len(self.arcs)
        if not 1 <= count <= MAX_STATES // 2:
            raise SettingError(
                self, "arcs", f"a list for each state, of which there are 1 to {MAX_STATES // 2}"
            )
        for name, rows in (("arcs", self.arcs), ("entry", [self.entry])):
            if not all(row and set(row) <= set(range(count + 1)) for row in rows):
                raise SettingError(
                    self, name, f"made of the numbers 0 to {count}, of which the last leaves the phone"
                )
        if not is_connected(self.matrix()):
            raise SettingError(self, "arcs", f"such that every state lies on a way from the entry to {count}")

    @classmethod
    def chain(cls, states: int) -> "Hmm":
        return cls(tuple((state, state + 1) for state in range(states)))

    def matrix(self) -> Array:
        """The probabilities that training starts from, (1 + states, states + 1). Row 0 is the entry."""
        matrix = np.zeros((1 + len(self.arcs),) * 2)
        for state, targets in enumerate([self.entry, *self.arcs], start=-1):
            loop, others = FIRST_SELF_LOOP * (state in targets), list(set(targets) - {state})
            matrix[state + 1, state] = loop
            matrix[state + 1, others] = (1 - loop) / max(len(others), 1)
        return matrix


@dataclass(frozen=True, kw_only=True)
class PhoneClass(Hmm):
    """`phones` are names, or patterns such as "AH*"."""

    phones: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class TopologySettings(Settings):
    """Each HMM that is None is the one before it, and `speech` then is a chain.

    Attributes:
        short_pause: a second way through a pause, beside `silence`. None is no such way.
        classes: HMMs for some phones. A phone takes the first that names it.
        transitions: what the transition probabilities belong to.
        scale: see `Transitions`.
    """

    speech: Hmm | None = None
    silence: Hmm | None = None
    garbage: Hmm | None = None
    short_pause: Hmm | None = None
    classes: tuple[PhoneClass, ...] = ()
    transitions: Literal["phone", "tied_state"] = "phone"
    scale: Annotated[float, within(1, 100)] = 1.0

    def of_phones(self, phones: Sequence[str], states_per_phone: int) -> Transitions:
        speech = self.speech or Hmm.chain(states_per_phone)
        hmms = [speech] * len(phones)
        hmms[SILENCE_PHONE] = self.silence or speech
        hmms[GARBAGE_PHONE] = self.garbage or self.silence or speech
        for own in reversed(self.classes):
            for pattern in own.phones:
                if not (names := [pattern] if pattern in phones else fnmatch.filter(phones, pattern)):
                    raise InputError(
                        f'topology.classes names "{pattern}", and the lexicon has no such phone. It has '
                        f"{' '.join(phones)}. For HTK's sp, set topology.short_pause."
                    )
                for name in names:
                    hmms[phones.index(name)] = own
        matrices = [hmm.matrix() for hmm in hmms]
        if self.short_pause:
            matrices[SILENCE_PHONE] = either_of(matrices[SILENCE_PHONE], self.short_pause.matrix())
        return Transitions.of(matrices, self.scale)


def is_connected(matrix: Array) -> bool:
    """Whether every state of (1 + states, states + 1) can be reached from the entry, and can then leave."""
    inner, reached, leaves = matrix[1:, :-1] > 0, matrix[0, :-1] > 0, matrix[1:, -1] > 0
    for _ in inner:
        reached, leaves = reached | reached @ inner, leaves | inner @ leaves
    return bool(reached.all() and leaves.all())
