"""Words and their pronunciations."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

SILENCE = "SIL"
GARBAGE = "SPN"


@dataclass(frozen=True)
class Pronunciation:
    phones: tuple[str, ...]
    probability: float = 1.0
    pause: float = 0.5  # the probability that silence follows


@dataclass(frozen=True)
class Lexicon:
    """The pronunciations of each word."""

    entries: Mapping[str, tuple[Pronunciation, ...]]

    def __repr__(self) -> str:
        return f"Lexicon({len(self.entries):,} words)"

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Silence, garbage, then the speech phones in sorted order."""
        variants = chain.from_iterable(self.entries.values())
        used = {phone for variant in variants for phone in variant.phones}
        return (SILENCE, GARBAGE, *sorted(used - {SILENCE, GARBAGE}))
