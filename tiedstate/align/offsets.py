"""The systematic offsets between an aligner's boundaries and a person's, learnt from a few corrected files.

A boundary's offset is a sum of terms for the phones on either side and for their manners. The terms are
fitted by ridge regression, which shrinks those with few examples towards zero, under Huber's loss, so that
a gross miss counts for little.
"""

import dataclasses
import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from tiedstate.align.alignment import AlignedPhone, Alignment
from tiedstate.align.manners import PAUSE, manners
from tiedstate.align.reference import Reference, stretches, times_of, word_edges, word_of_phones
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Seconds

Context = tuple[str | None, str | None]  # the phones before and after a boundary; None is a pause

_FOLDS = 10
_RIDGE = 8.0  # in examples
_HUBER: Seconds = 0.010
_ITERATIONS = 20
_TICKS = 1000  # in a second
_SHORTEST = 10  # ticks, to which an offset may squeeze a phone or a pause


@dataclass(frozen=True)
class PhoneBoundaries:
    """An alignment's boundaries in order. Phones that touch share one.

    Attributes:
        times: (boundaries,)
        of_phones: the boundaries at which each phone starts and ends, (phones, 2).
    """

    times: Array
    contexts: list[Context]
    of_phones: Array

    @classmethod
    def of(cls, alignment: Alignment) -> Self:
        phones = alignment.phones
        edges = times_of(phones)
        after_pause = np.append(True, edges[1:, 0] > edges[:-1, 1])
        of_phones = (np.arange(len(phones)) + after_pause.cumsum() - 1)[:, None] + [0, 1]
        times = np.empty(of_phones[-1, 1] + 1)
        times[of_phones] = edges
        before, after = np.full((2, len(times)), None)
        before[of_phones[:, 1]] = after[of_phones[:, 0]] = [phone.phone for phone in phones]
        return cls(times, list(zip(before, after, strict=True)), of_phones)


def with_offsets(
    alignments: Mapping[int, Alignment],
    references: Mapping[int, Reference],
    spans: Mapping[int, tuple[Seconds, Seconds]],
) -> dict[int, Alignment]:
    """Every alignment, moved within its span. None is moved by what its own reference says.

    The corrected stretches are dealt into folds, and each takes the offsets that the other folds give. Its
    error is therefore a held-out one. If the references have no phones, only the edges of words move.
    """
    manner_of = manners(phone.phone for alignment in alignments.values() for phone in alignment.phones)
    contexts, offsets, example_folds, folds, dealt = [], [], [], {}, 0
    for index, reference in sorted(references.items()):
        found = PhoneBoundaries.of(alignments[index])
        wanted = _wanted_times(found, alignments[index], reference)
        given = np.flatnonzero(~np.isnan(wanted))
        parts = np.empty(len(wanted), int)
        parts[found.of_phones] = stretches(alignments[index])[word_of_phones(alignments[index]), None]
        corrected = np.unique(parts[given])
        folds[index] = np.where(
            np.isin(parts, corrected), (dealt + corrected.searchsorted(parts)) % _FOLDS, -1
        )
        dealt += len(corrected)
        contexts += [found.contexts[boundary] for boundary in given]
        offsets += (wanted - found.times)[given].tolist()
        example_folds += folds[index][given].tolist()

    @functools.cache
    def learnt_without(fold: int) -> Callable[[Context], Seconds]:
        kept = np.flatnonzero(np.not_equal(example_folds, fold))
        return _fit([contexts[example] for example in kept], np.take(offsets, kept), manner_of)

    has_phones = any(not np.isnan(reference.phones).all() for reference in references.values())
    moved = {}
    for index, alignment in alignments.items():
        found = PhoneBoundaries.of(alignment)
        in_folds = zip(found.contexts, folds.get(index, [-1] * len(found.times)), strict=True)
        shifts = np.array([learnt_without(int(fold))(context) for context, fold in in_folds])
        if not has_phones:
            shifts *= np.isin(np.arange(len(shifts)), found.of_phones[word_edges(alignment), [0, 1]])
        moved[index] = _retimed(alignment, _in_order(found.times, shifts, spans[index])[found.of_phones])
    return moved


def _wanted_times(found: PhoneBoundaries, alignment: Alignment, reference: Reference) -> Array:
    """Where the person put each boundary, (boundaries,), or NaN if they have no such boundary.

    They have none if they put a pause or another phone between the two that meet there.
    """
    edges, outer = reference.phones.copy(), (word_edges(alignment), [0, 1])
    edges[outer] = np.where(np.isnan(edges[outer]), reference.words, edges[outer])
    as_end, as_start = np.full((2, len(found.times)), np.nan)
    as_start[found.of_phones[:, 0]], as_end[found.of_phones[:, 1]] = edges.T
    at_pause = [None in context for context in found.contexts]
    return np.where(at_pause | (abs(as_end - as_start) < 1 / _TICKS), np.fmax(as_end, as_start), np.nan)


def _terms(context: Context, manner_of: Mapping[str, str]) -> list[Hashable]:
    before, after = (PAUSE if phone is None else manner_of[phone] for phone in context)
    return [
        ("manner before", before),
        ("manner after", after),
        ("manners", before, after),
        ("phone before", context[0]),
        ("phone after", context[1]),
    ]


def _fit(
    contexts: Sequence[Context], offsets: Array, manner_of: Mapping[str, str]
) -> Callable[[Context], Seconds]:
    """By iteratively reweighted least squares."""
    if not contexts:
        return lambda context: 0.0
    columns: dict[Hashable, int] = {}
    used = np.array(
        [
            [columns.setdefault(term, len(columns)) for term in _terms(context, manner_of)]
            for context in contexts
        ]
    )
    design = scipy.sparse.csr_array((np.ones(used.size), (np.indices(used.shape)[0].ravel(), used.ravel())))
    values = np.zeros(len(columns))
    for _ in range(_ITERATIONS):
        weighted = design.T * (_HUBER / np.maximum(abs(offsets - design @ values), _HUBER))
        normal = (weighted @ design).toarray() + _RIDGE * np.eye(len(columns))
        values = np.linalg.solve(normal, weighted @ offsets)
    by_term = dict(zip(columns, values.tolist(), strict=True))
    return functools.cache(lambda context: sum(by_term.get(term, 0.0) for term in _terms(context, manner_of)))


def _in_order(times: Array, shifts: Array, span: tuple[Seconds, Seconds]) -> Array:
    """The milliseconds nearest to `times + shifts` that stay in the span and squeeze no interval out."""
    ticks = np.round(times * _TICKS)
    least = np.append(0, np.minimum(np.diff(ticks), _SHORTEST).cumsum())
    low, high = min(np.ceil(span[0] * _TICKS), ticks[0]), max(np.floor(span[1] * _TICKS), ticks[-1])
    slack = (
        scipy.optimize.isotonic_regression(ticks + shifts * _TICKS - least)
        .x.round()
        .clip(low, high - least[-1])
    )
    return np.asarray((slack + least) / _TICKS)


def _retimed(alignment: Alignment, edges: Array) -> Alignment:
    """`edges` are the phones' new times, (phones, 2)."""
    times, words = iter(edges.tolist()), []
    for word in alignment.words:
        phones = tuple(AlignedPhone(phone.phone, *next(times), phone.score) for phone in word.phones)  # type: ignore[call-arg]
        words.append(dataclasses.replace(word, start=phones[0].start, end=phones[-1].end, phones=phones))
    return dataclasses.replace(alignment, words=tuple(words))
