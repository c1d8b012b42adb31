"""The times that a person gave to the words and phones of an alignment."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.align.manners import OTHER
from tiedstate.base.jit import Array
from tiedstate.corpus.transcripts.tiers import Interval
from tiedstate.corpus.utterance import Seconds
from tiedstate.lexicon.text import Vocabulary

SAME_TIME: Seconds = 1e-6
_STRETCH: Seconds = 15.0
_FARTHEST: Seconds = 30.0  # between two intervals that are paired
_NEAR: Seconds = 0.1
_NEARNESS_WEIGHT = 0.5  # under that of any likeness, so that time only decides between equals


@dataclass(frozen=True)
class Reference:
    """The start and end of each word of an alignment, (words, 2), and of each phone, (phones, 2).

    They are NaN where the person gave none.
    """

    words: Array
    phones: Array

    @property
    def size(self) -> int:
        """How many times are given."""
        return int(np.isfinite(self.words).sum() + np.isfinite(self.phones).sum())

    def __bool__(self) -> bool:
        return self.size > 0


def times_of(intervals: Sequence[AlignedWord | AlignedPhone | Interval]) -> Array:
    """(intervals, 2)"""
    return np.array([(interval.start, interval.end) for interval in intervals], float).reshape(-1, 2)


def word_of_phones(alignment: Alignment) -> Array:
    """(phones,)"""
    return np.repeat(np.arange(len(alignment.words)), [len(word.phones) for word in alignment.words])


def word_edges(alignment: Alignment) -> Array:
    """Each word's first and last phone: (words, 2)."""
    splits = np.cumsum([0, *(len(word.phones) for word in alignment.words)])
    return np.stack([splits[:-1], splits[1:] - 1], axis=1)


def stretches(alignment: Alignment) -> Array:
    """Number the words, (words,), by parts of 15 to 30 s. A shorter utterance is one part."""
    starts = times_of(alignment.words)[:, 0] - alignment.words[0].start
    seconds = alignment.words[-1].end - alignment.words[0].start + SAME_TIME
    return (starts / seconds * max(seconds // _STRETCH, 1)).astype(int)


def pair_words(alignment: Alignment, given: Sequence[Interval]) -> Array:
    """(words, 2). Words pair if they differ only in case or in the punctuation around them."""
    ours = [_folded(word.word) for word in alignment.words]
    vocabulary = Vocabulary(ours)
    theirs = [vocabulary.find(_folded(interval.text)) for interval in given]
    return _paired(times_of(alignment.words), times_of(given), [(ours, theirs)], least=0)


def _folded(word: str) -> str:
    return unicodedata.normalize("NFKC", word).casefold()  # Montreal Forced Aligner writes "kʰa" as "kha"


def pair_phones(
    alignment: Alignment,
    given: Sequence[Interval],
    our_manners: Mapping[str, str],
    manners: Mapping[str, str],
) -> Array:
    """(phones, 2). Any two may pair, since the person may use other labels, but like ones come first."""
    ours, theirs = [phone.phone for phone in alignment.phones], [interval.text for interval in given]
    labels = [label.casefold() for label in ours], [label.casefold() for label in theirs]
    classes = (
        [our_manners[label] for label in ours],
        [None if manners[label] == OTHER else manners[label] for label in theirs],
    )
    return _paired(times_of(alignment.phones), times_of(given), [labels, classes], least=1)


def _paired(
    ours: Array, theirs: Array, properties: Sequence[tuple[Sequence[str], Sequence[str | None]]], least: int
) -> Array:
    """The times of `theirs` in the places of `ours`, by the heaviest common subsequence.

    A pair weighs `least`, and 2 more for each property that it shares. One of no weight is not made.
    """
    numbers: dict[str | None, int] = {}
    our_values, their_values = (
        np.array([[numbers.setdefault(value, len(numbers)) for value in both[side]] for both in properties])
        for side in (0, 1)
    )
    our_middles, their_middles = ours.mean(axis=1), theirs.mean(axis=1)
    firsts, stops = np.searchsorted(our_middles, [their_middles - _FARTHEST, their_middles + _FARTHEST])
    # best[n] is the most weight that the rows so far can have with the first n of ours, up to `reached`.
    best, reached, rows = np.zeros(len(ours) + 1), 0, []
    for row, (first, stop) in enumerate(zip(firsts, stops, strict=True)):
        best[reached : stop + 1], reached = best[reached], stop
        likeness = least + 2 * (our_values[:, first:stop] == their_values[:, [row]]).sum(axis=0)
        nearness = _NEAR / (_NEAR + abs(our_middles[first:stop] - their_middles[row]))
        pairing = np.where(likeness > 0, best[first:stop] + likeness + _NEARNESS_WEIGHT * nearness, -np.inf)
        above = best[first + 1 : stop + 1]
        here = np.maximum.accumulate(np.maximum(above, pairing))
        rows.append(np.packbits([here > above, here == pairing], axis=1))
        best[first + 1 : stop + 1] = here

    times, column = np.full(ours.shape, np.nan), len(ours)
    for row in reversed(range(len(theirs))):
        column = min(column, stops[row])
        gains, pairs = np.unpackbits(rows[row], axis=1)[:, : max(column - firsts[row], 0)]
        if len(gains) and gains[-1]:
            column = firsts[row] + np.flatnonzero(pairs)[-1]
            times[column] = theirs[row]
    return times


def corrected_part(reference: Reference, alignment: Alignment, was_dragged: bool) -> Reference:
    """Without the stretches of a tier in which nothing was moved, which may be the aligner's own work.

    Args:
        was_dragged: whether the file has times between whole milliseconds, as Praat gives to a boundary that
            is dragged. A stretch with none is then untouched, even if an earlier run aligned it otherwise.
    """

    def is_moved(given: Array, found: Array, parts: Array) -> Array:
        moved = is_between_milliseconds(given) if was_dragged else abs(given - found) > SAME_TIME
        return np.isin(parts, parts[moved.any(axis=1)])

    parts = stretches(alignment)
    in_phones = is_moved(reference.phones, times_of(alignment.phones), parts[word_of_phones(alignment)])
    phones = np.where(in_phones[:, None], reference.phones, np.nan)
    # Words that were left alone were right if the corrected phones bear them out.
    borne_out = (abs(phones[word_edges(alignment), [0, 1]] - reference.words) <= SAME_TIME).all(axis=1)
    in_words = is_moved(reference.words, times_of(alignment.words), parts) | borne_out
    return Reference(np.where(in_words[:, None], reference.words, np.nan), phones)


def is_between_milliseconds(times: Array) -> Array:
    return np.asarray(abs(times - times.round(3)) > SAME_TIME)
