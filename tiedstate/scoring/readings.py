"""References in which a token, such as a number, may have been said in several ways."""

from collections.abc import Iterable, Sequence

from tiedstate.lexicon.text import Token
from tiedstate.scoring.errors import align_words, count_errors

Words = tuple[str, ...]

_CONTEXT = 2  # words on either side


def scored_words(entries: Iterable[str]) -> Words:
    """An entry such as "new york" counts as two words. As in sclite, only ASCII spaces part words."""
    return tuple(word for entry in entries for word in entry.split(" ") if word)


def usual_reference(tokens: Sequence[Token]) -> Words:
    """Without noise marks, and with each number as it is usually read."""
    return scored_words(word for token in tokens if not token.is_noise for word in token.words)


def closest_reference(tokens: Sequence[Token], hypothesis: Sequence[str]) -> Words:
    """With the reading of each number that makes the fewest errors where it stands."""
    usual = usual_reference(tokens)
    readings = [
        list(map(scored_words, token.readings or [token.words])) for token in tokens if not token.is_noise
    ]
    if all(len(own) == 1 for own in readings):
        return usual
    # For each word of `usual`, where the hypothesis stands once the words before it are used up.
    places, place = [0], 0
    for pair in align_words(usual, hypothesis):
        place += pair.hypothesis is not None
        if pair.reference is not None:
            places.append(place)
    places[-1] = len(hypothesis)

    chosen: list[str] = []
    start = 0
    for own in readings:
        stop = start + len(own[0])
        first, last = max(start - _CONTEXT, 0), min(stop + _CONTEXT, len(usual))
        recognised = hypothesis[places[first] : places[last]] if usual else hypothesis
        errors = [
            count_errors((*usual[first:start], *reading, *usual[stop:last]), recognised).errors
            for reading in (own if len(own) > 1 else ())
        ]
        chosen += own[errors.index(min(errors)) if errors else 0]
        start = stop
    return tuple(chosen)
