"""HTK's names for phones, triphones and states.

A triphone is named left-phone+right, which leaves no room for its place in the word. If the tying depends on
that, each speech phone becomes four units, such as AH_B, AH_I, AH_E and AH_S, in the dictionary too.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Position

FIRST_EMITTING_STATE = 2

_SUFFIXES = {Position.INSIDE: "_I", Position.FIRST: "_B", Position.LAST: "_E", Position.ALONE: "_S"}


class Unit(NamedTuple):
    name: str
    phone: int
    position: Position


@dataclass(frozen=True)
class Names:
    """`phones` are safe in names and patterns, and `marked` is whether units carry their position."""

    phones: tuple[str, ...]
    marked: bool

    @classmethod
    def of(cls, model: AcousticModel) -> Self:
        entries = model.tying.context_map.entries
        return cls.of_phones(model.phones, marked=bool((entries != entries[:, :1]).any()))

    @classmethod
    def of_phones(cls, phones: Sequence[str], marked: bool) -> Self:
        return cls(tuple(re.sub(r"[\W_]", _in_hexadecimal, phone) for phone in phones), marked)

    @cached_property
    def fillers(self) -> list[Unit]:
        """Silence and garbage, which serve as contexts but are context-independent themselves."""
        return [self.unit(phone, Position.ALONE) for phone in range(FIRST_SPEECH_PHONE)]

    @cached_property
    def speech(self) -> list[Unit]:
        positions = list(Position) if self.marked else [Position.INSIDE]
        phones = range(FIRST_SPEECH_PHONE, len(self.phones))
        return [self.unit(phone, position) for phone in phones for position in positions]

    def unit(self, phone: int, position: Position) -> Unit:
        return Unit(
            self.phones[phone] + (_SUFFIXES[position] if self._has_suffix(phone) else ""), phone, position
        )

    def pattern(self, phone: int) -> str:
        """Matches every unit of a phone."""
        return self.phones[phone] + ("_?" if self._has_suffix(phone) else "")

    def spelled(self, phones: Sequence[int]) -> Iterator[str]:
        """The units of one word."""
        for place, phone in enumerate(phones):
            position = Position.FIRST * (place == 0) | Position.LAST * (place == len(phones) - 1)
            yield self.unit(phone, Position(position)).name

    def neighbours(self, unit: Unit) -> tuple[list[Unit], list[Unit]]:
        """The units that may come before one, and after it: a word's start follows a word's end."""
        starts, ends = bool(unit.position & Position.FIRST), bool(unit.position & Position.LAST)
        before = [other for other in self.speech if bool(other.position & Position.LAST) == starts]
        after = [other for other in self.speech if bool(other.position & Position.FIRST) == ends]
        return self.fillers + before, self.fillers + after

    def _has_suffix(self, phone: int) -> bool:
        return self.marked and phone >= FIRST_SPEECH_PHONE


def state_name(state: int) -> str:
    return f"state{state}"


def quoted(text: str) -> str:
    """Quote text so that HTK reads it as one string."""
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def _in_hexadecimal(match: re.Match[str]) -> str:
    return "".join(f"_{byte:02x}" for byte in match[0].encode())
