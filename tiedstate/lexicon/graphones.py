"""Cutting pronunciations into graphones: one letter with the zero, one or two phones that it stands for."""

import math
from dataclasses import dataclass

import numpy as np

from tiedstate.base.jit import Array, kernel

NO_PHONE = -1

_SILENT, _ALONE, _FIRST_OF_TWO, _SECOND_OF_TWO = range(4)
_ITERATIONS = 4
_SMOOTHING = 0.01
_TIE_MARGIN = 1e-9
_INITIAL_SILENT_FRACTION, _INITIAL_PAIR_FRACTION = 0.1, 0.02


@dataclass(frozen=True)
class Ragged:
    """Sequences of symbol numbers end to end. Sequence i runs from offsets[i] to offsets[i + 1]."""

    symbols: Array
    offsets: Array


def align_letters(letters: Ragged, phones: Ragged) -> Array:
    """Viterbi training of which phones each letter gives. No word may have over two phones a letter.

    Returns:
        (letters, 2): the phones of every letter of every word, padded with NO_PHONE.
    """
    counts = _diagonal_counts(letters, phones)
    for _ in range(_ITERATIONS):
        aligned = _best_paths(
            letters.symbols, letters.offsets, phones.symbols, phones.offsets, _log_probabilities(counts)
        )
        first, second = aligned.T
        is_pair = second != NO_PHONE
        roles = np.where(first == NO_PHONE, _SILENT, np.where(is_pair, _FIRST_OF_TWO, _ALONE))
        counts = _histogram(counts.shape, letters.symbols, roles, np.maximum(first, 0))
        counts += _histogram(counts.shape, letters.symbols[is_pair], _SECOND_OF_TWO, second[is_pair])
    return aligned


def _diagonal_counts(letters: Ragged, phones: Ragged) -> Array:
    """(letters, roles, phones), as if each word's phones were spread evenly over its letters."""
    lengths = np.diff(letters.offsets)
    word = np.repeat(np.arange(len(lengths)), lengths)
    position = (np.arange(len(word)) - letters.offsets[word] + 0.5) / lengths[word]
    opposite = phones.offsets[word] + (position * np.diff(phones.offsets)[word]).astype(np.int64)
    shape = (letters.symbols.max() + 1, 4, phones.symbols.max() + 1)
    counts = _histogram(shape, letters.symbols, _ALONE, phones.symbols[opposite])
    counts[:, _SILENT, 0] = _INITIAL_SILENT_FRACTION * counts[:, _ALONE].sum(axis=1)
    counts[:, _FIRST_OF_TWO] = counts[:, _SECOND_OF_TWO] = _INITIAL_PAIR_FRACTION * counts[:, _ALONE]
    return counts


def _histogram(shape: tuple[int, ...], letters: Array, roles: Array | int, phones: Array) -> Array:
    cells = (letters * shape[1] + roles) * shape[2] + phones
    return np.bincount(cells, minlength=math.prod(shape)).reshape(shape).astype(np.float64)


def _log_probabilities(counts: Array) -> Array:
    """log P(role, phone | letter). The second of two phones has a distribution of its own."""
    table: Array = counts + _SMOOTHING
    for part in (table[:, :_SECOND_OF_TWO], table[:, _SECOND_OF_TWO:]):
        part /= part.sum(axis=(1, 2), keepdims=True)
    np.log(table, out=table)
    return table


@kernel
def _best_paths(
    letters: Array, letter_offsets: Array, phones: Array, phone_offsets: Array, table: Array
) -> Array:
    aligned = np.full((len(letters), 2), NO_PHONE)
    for word in range(len(letter_offsets) - 1):
        spelling = letters[letter_offsets[word] : letter_offsets[word + 1]]
        pronunciation = phones[phone_offsets[word] : phone_offsets[word + 1]]
        best = np.full((len(spelling) + 1, len(pronunciation) + 1), -np.inf)  # by letters and phones used
        back_pointers = np.zeros(best.shape, np.int64)
        best[0, 0] = 0
        for place, letter in enumerate(spelling):
            scores = table[letter]
            for used in range(len(pronunciation) + 1):
                for count in range(min(used, 2) + 1):
                    if count == 0:
                        score = scores[_SILENT, 0]
                    elif count == 1:
                        score = scores[_ALONE, pronunciation[used - 1]]
                    else:
                        score = scores[_FIRST_OF_TWO, pronunciation[used - 2]]
                        score += scores[_SECOND_OF_TWO, pronunciation[used - 1]]
                    score += best[place, used - count]
                    # The margin settles ties, as between the letters of "LL", the same way in every word.
                    if score > best[place + 1, used] + _TIE_MARGIN:
                        best[place + 1, used], back_pointers[place + 1, used] = score, count
        used = len(pronunciation)
        for place in range(len(spelling) - 1, -1, -1):
            count = back_pointers[place + 1, used]
            used -= count
            for index in range(count):
                aligned[letter_offsets[word] + place, index] = pronunciation[used + index]
    return aligned
