"""Words and their pronunciations."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice, product, zip_longest

from tiedstate.lexicon.text import Reading, Vocabulary

SILENCE = "SIL"
GARBAGE = "SPN"

# A short word fits almost anywhere, so each that a reading has beyond the usual one has to earn its place.
_EXTRA_WORD = 0.01
_MAX_VARIANTS = 16  # of a token that is read out


@dataclass(frozen=True)
class Pronunciation:
    phones: tuple[str, ...]
    probability: float = 1.0
    pause: float = 0.5  # the probability that silence follows


class LazyEntries(Mapping[str, tuple[Pronunciation, ...]]):
    """Entries that are parsed only when they are first used."""

    @abstractmethod
    def phones(self) -> set[str]:
        """Of all entries, without parsing them."""


@dataclass(frozen=True)
class Lexicon:
    """The pronunciations of each word."""

    entries: Mapping[str, tuple[Pronunciation, ...]]

    def __repr__(self) -> str:
        return f"Lexicon({len(self.entries):,} words)"

    @cached_property
    def phones(self) -> tuple[str, ...]:
        """Silence, garbage, then the speech phones in sorted order."""
        if isinstance(self.entries, LazyEntries):
            used = self.entries.phones()
        else:
            variants = chain.from_iterable(self.entries.values())
            used = {phone for variant in variants for phone in variant.phones}
        return (SILENCE, GARBAGE, *sorted(used - {SILENCE, GARBAGE}))

    @cached_property
    def vocabulary(self) -> Vocabulary:
        """Cuts a transcript into this lexicon's words."""
        are_phones = all(len(own.phones) == 1 for variants in self.entries.values() for own in variants)
        return Vocabulary(self.entries, self._sounds_like, are_phones)

    def pronunciations(self, word: str) -> tuple[Pronunciation, ...]:
        """Those of an entry, or of each reading of a token such as "$500". An unknown word has none.

        Their order does not depend on their probabilities, so an alignment outlives a change of those.
        """
        if word in self.entries:
            return self.entries[word]
        readings = self.vocabulary.readings(word)
        by_rank = zip_longest(*(self._joined(own, max(len(own) - len(readings[0]), 0)) for own in readings))
        distinct: dict[tuple[str, ...], Pronunciation] = {}
        for variant in filter(None, chain.from_iterable(by_rank)):
            distinct.setdefault(variant.phones, variant)
        return tuple(distinct.values())[:_MAX_VARIANTS]

    def with_optional(self, phones: Mapping[str, float]) -> "Lexicon":
        """Where a word has `phones`, it may also be said without each, with that probability.

        A word that has all those pronunciations already is left alone, so doing this twice changes nothing.
        """

        def ways(variant: Pronunciation) -> Iterator[Pronunciation]:
            choices = [
                [((phone,), 1 - phones[phone]), ((), phones[phone])] if phone in phones else [((phone,), 1.0)]
                for phone in variant.phones
            ]
            for chosen in islice(product(*choices), _MAX_VARIANTS):
                parts, probabilities = zip(*chosen, strict=True)
                if said := tuple(chain(*parts)):
                    yield Pronunciation(said, variant.probability * math.prod(probabilities), variant.pause)

        changed = {}
        for word, variants in self.entries.items() if phones else ():
            distinct = {way.phones: way for variant in variants for way in ways(variant)}
            if len(distinct) > len(variants):
                changed[word] = tuple(distinct.values())
        return Lexicon({**self.entries, **changed}) if changed else self

    def _joined(self, reading: Reading, extra_words: int = 0) -> Iterator[Pronunciation]:
        """The first few ways to say some words in a row. No words are said as a pause."""
        choices = [self.entries.get(word, ()) for word in reading] or [(Pronunciation((SILENCE,)),)]
        for variants in islice(product(*choices), _MAX_VARIANTS):
            phones = tuple(phone for variant in variants for phone in variant.phones)
            probability = math.prod(part.probability for part in variants) * _EXTRA_WORD**extra_words
            yield Pronunciation(phones, probability, variants[-1].pause)

    def _sounds_like(self, word: str, parts: Sequence[str]) -> bool:
        own = {variant.phones for variant in self.entries[word]}
        return any(variant.phones in own for variant in self._joined(tuple(parts)))
