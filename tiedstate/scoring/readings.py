"""References in which a stretch may have been said in several ways: a number, or NIST's alternatives."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.lexicon.text import Token
from tiedstate.scoring.errors import GAP_COST, SUBSTITUTION_COST

Words = tuple[str, ...]

_FORGIVEN_COST = 2  # as in sclite, of leaving out an optional word


class Choice(NamedTuple):
    """The ways to say a stretch, the usual one first. An optional word may also be left out."""

    ways: tuple[Words, ...]
    is_optional: bool = False


def scored_words(entries: Iterable[str]) -> Words:
    """An entry such as "new york" counts as two words. As in sclite, only ASCII spaces part words."""
    return tuple(word for entry in entries for word in entry.split(" ") if word)


def choices_of(tokens: Sequence[Token]) -> list[Choice]:
    spoken = (token for token in tokens if not token.is_noise)
    return [Choice(tuple(map(scored_words, token.readings or [token.words]))) for token in spoken]


def usual_reference(tokens: Sequence[Token]) -> Words:
    """Without noise marks, and with each number as it is usually read."""
    return scored_words(word for token in tokens if not token.is_noise for word in token.words)


def closest_reference(tokens: Sequence[Token], hypothesis: Sequence[str]) -> Words:
    """With the reading of each number that is cheapest to align."""
    return scored_words(word for way in closest_ways(choices_of(tokens), hypothesis) for word in way or ())


def closest_ways(
    choices: Sequence[Choice], hypothesis: Sequence[str], keep_case: bool = False
) -> list[Words | None]:
    """The way of each choice on the cheapest alignment, or None for an optional word that is left out."""
    if all(len(choice.ways) == 1 and not choice.is_optional for choice in choices):
        return [choice.ways[0] for choice in choices]
    fold = str if keep_case else str.lower
    decoded, columns = np.array(list(map(fold, hypothesis)), str), np.arange(len(hypothesis) + 1)
    # A cell holds its cost, and in its low digits the column at which its path left the last real choice.
    base = len(columns)
    inserting = GAP_COST * base * columns

    def after(cells: Array, words: Words) -> Array:
        for word in words:
            paired = cells[:-1] + SUBSTITUTION_COST * base * (decoded != fold(word))
            cells = cells + GAP_COST * base
            cells[1:] = np.minimum(cells[1:], paired)
            cells = np.minimum.accumulate(cells - inserting) + inserting
        return cells

    def ends_of(choice: Choice, cells: Array) -> Iterator[Array]:
        yield from (after(cells, way) for way in choice.ways)
        yield from [cells + _FORGIVEN_COST * base] * choice.is_optional

    cells, taken = inserting, {}
    for place, choice in enumerate(choices):
        if len(ends := np.stack(list(ends_of(choice, cells)))) == 1:
            cells = ends[0]
            continue
        best = (ends // base).argmin(axis=0)
        costs, origins = np.divmod(ends[best, columns], base)
        cells, taken[place] = costs * base + columns, (best.astype(np.int16), origins.astype(np.int32))
    ways: list[Words | None] = [choice.ways[0] for choice in choices]
    column = cells[-1] % base
    for place, (best, origins) in reversed(taken.items()):
        ways[place], column = (*choices[place].ways, None)[best[column]], origins[column]
    return ways
