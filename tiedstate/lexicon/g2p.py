"""Grapheme-to-phoneme conversion (G2P) with a joint-sequence model.

The lexicon's words are cut into graphones, and a beam search finds each new word's best sequence under an
n-gram of those. Words are read from right to left, because endings say much about the vowels before them.
"""

import itertools
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.lexicon.graphones import NO_PHONE, Ragged, align_letters
from tiedstate.lexicon.letters import letters
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, Lexicon, Pronunciation
from tiedstate.lexicon.spelling import APOSTROPHE_LETTER, has_digits_or_signs
from tiedstate.lexicon.text import is_noise

_ORDER = 6
_DISCOUNT = 0.85
_BEAM = 8
_GRAPHONES_PER_LETTER = 20
_MAX_WORD_LENGTH = 60
_BATCH_WORDS = 1000
_BOUNDARY = 0  # the graphone before and after a word
_HASH_FACTOR = np.int64(0x5851F42D4C957F2D)


class _Example(NamedTuple):
    """A word of the lexicon, from right to left."""

    letters: tuple[str, ...]
    phones: tuple[str, ...]


class G2p:
    """Learns from a lexicon when the first word needs it, and keeps what it learnt."""

    def __init__(self, lexicon: Lexicon) -> None:
        self._lexicon = lexicon

    def __call__(self, words: Iterable[str]) -> dict[str, tuple[Pronunciation, ...]]:
        """One pronunciation, in the lexicon's phones, for each word that G2P can convert.

        Noise marks, words with digits or signs and words in another alphabet cannot, and are left out. If the
        lexicon's phones are its letters, the words are spelled out.
        """
        if self._spells_words:
            spelled = {word: self._spelled(word) for word in sorted(set(words)) if not is_noise(word)}
            return {word: (Pronunciation(phones),) for word, phones in spelled.items() if phones}
        wanted = sorted({word for word in words if _is_spelled_out(word)})
        return _predict(self._model, wanted) if wanted and self._model else {}

    def _spelled(self, word: str) -> tuple[str, ...]:
        """An unseen letter loses its accent. If it is still unseen, there are no phones."""
        known = self._phones
        own = letters(word, known)
        spelled = tuple(part for one in own for part in ([one] if one in known else _plain_letters(one)))
        return spelled if known.issuperset(spelled) else ()

    @cached_property
    def _phones(self) -> frozenset[str]:
        return frozenset(self._lexicon.phones)

    @cached_property
    def _spells_words(self) -> bool:
        entries = self._lexicon.entries.items()
        return all(
            variants[0].phones == letters(word, self._phones) for word, variants in entries if variants
        )

    @cached_property
    def _model(self) -> "_GraphoneModel | None":
        examples = list(_examples(self._lexicon))
        return _GraphoneModel(examples) if examples else None


def predict_pronunciations(lexicon: Lexicon, words: Iterable[str]) -> dict[str, tuple[Pronunciation, ...]]:
    return G2p(lexicon)(words)


def _predict(model: "_GraphoneModel", wanted: list[str]) -> dict[str, tuple[Pronunciation, ...]]:
    by_length: dict[int, dict[str, list[int]]] = {}
    for word in wanted:
        if spelling := model.letter_numbers(word):
            by_length.setdefault(len(spelling), {})[word] = spelling
    predicted: dict[str, tuple[str, ...]] = {}
    for group in by_length.values():
        batches = np.array_split(np.array(list(group.values())), 1 + len(group) // _BATCH_WORDS)
        pronounced = itertools.chain.from_iterable(map(model.pronounce, batches))
        predicted.update(zip(group, pronounced, strict=True))
    return {word: (Pronunciation(predicted[word]),) for word in wanted if predicted.get(word)}


def _is_spelled_out(word: str) -> bool:
    return len(word) <= _MAX_WORD_LENGTH and not is_noise(word) and not has_digits_or_signs(word)


def _graphemes(word: str) -> tuple[str, ...]:
    """A mark that has no composed form stands alone, so that what is learnt of it serves every letter."""
    if word.isascii():
        return tuple(filter(str.isalpha, word.lower()))
    return tuple("".join(letters(word)).replace(APOSTROPHE_LETTER, ""))


def _examples(lexicon: Lexicon) -> Iterator[_Example]:
    for word, variants in lexicon.entries.items():
        spelling = _graphemes(word) if word.isalpha() or _is_spelled_out(word) else ()
        for variant in variants:
            if 0 < len(variant.phones) <= 2 * len(spelling) and {SILENCE, GARBAGE}.isdisjoint(variant.phones):
                yield _Example(spelling[::-1], variant.phones[::-1])


@dataclass(frozen=True)
class _Table:
    """Values under sorted hashes."""

    keys: Array
    values: Array

    def get(self, keys: Array, default: float) -> Array:
        places = np.minimum(np.searchsorted(self.keys, keys), len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.values[places], default)


class _Level(NamedTuple):
    discounted: _Table  # relative frequencies, by n-gram
    backoffs: _Table  # by history


class _NGram:
    """Interpolated Kneser-Ney. A history is held as the hashes of its last 0, 1, 2, ... graphones.

    Unlike the n-grams of words in `lm`, it has one fixed discount, pads a word's start to the full order, and
    scores a whole beam at once.
    """

    def __init__(self, graphones: Array, offsets: Array) -> None:
        stream = np.insert(graphones, offsets[1:], _BOUNDARY)
        starts = offsets[:-1] + np.arange(len(offsets) - 1)
        self._uniform = 1 / (stream.max() + 1)
        self.start = np.zeros(_ORDER, np.int64)
        histories = [np.zeros(len(stream), np.int64)]
        for length in range(1, _ORDER):
            self.start[length:] = _extend(self.start[length - 1 : length], _BOUNDARY)
            histories.append(np.roll(_extend(histories[-1], stream), 1))
            histories[-1][starts] = self.start[length]

        self._levels: list[_Level] = []
        counted = np.arange(len(stream))
        for history in reversed(histories):
            # Below the top, an n-gram counts once for each longer one that ends in it.
            keys = _extend(history[counted], stream[counted])
            keys, firsts, counts = np.unique(keys, return_index=True, return_counts=True)
            counted = counted[firsts]
            contexts, context_of, successors = np.unique(
                history[counted], return_inverse=True, return_counts=True
            )
            totals = np.bincount(context_of, counts)
            discounted = _Table(keys, (counts - _DISCOUNT) / totals[context_of])
            self._levels.insert(0, _Level(discounted, _Table(contexts, _DISCOUNT * successors / totals)))

    def log_probabilities(self, histories: Array, graphones: Array) -> Array:
        """(words, beam, order) and (words, 1, choices) give (words, beam, choices)."""
        probabilities: Array = np.array(self._uniform)
        for length, level in enumerate(self._levels):
            history = histories[..., length, None]
            discounted = level.discounted.get(_extend(history, graphones), 0)
            probabilities = discounted + level.backoffs.get(history, 1) * probabilities
        return np.asarray(np.log(probabilities))


def _extend(hashes: Array, graphones: Array | int) -> Array:
    extended: Array = hashes * _HASH_FACTOR + graphones + 1
    return extended


class _GraphoneModel:
    def __init__(self, examples: list[_Example]) -> None:
        self._letters, spellings = _numbered([example.letters for example in examples])
        phones, pronunciations = _numbered([example.phones for example in examples])
        rows = np.column_stack([spellings.symbols, align_letters(spellings, pronunciations) - NO_PHONE])
        keys = np.ravel_multi_index(tuple(rows.T), tuple(rows.max(axis=0) + 1))
        _, firsts, graphones, counts = np.unique(
            keys, return_index=True, return_inverse=True, return_counts=True
        )
        self._n_gram = _NGram(graphones + 1, spellings.offsets)

        names = ["", *phones]
        self._phones = [(), *(tuple(names[phone] for phone in pair if phone) for pair in rows[firsts, 1:])]
        self._choices = np.full((len(self._letters), _GRAPHONES_PER_LETTER), _BOUNDARY)  # _BOUNDARY pads
        for letter, choices in enumerate(self._choices):
            own = np.flatnonzero(rows[firsts, 0] == letter)
            commonest = own[np.argsort(-counts[own], kind="stable")][:_GRAPHONES_PER_LETTER]
            choices[: len(commonest)] = commonest + 1

    def letter_numbers(self, word: str) -> list[int]:
        """From right to left. An unseen letter loses its accent. If it is still unseen, the list is empty."""
        known = self._letters
        spelling = [letter if letter in known else _plain_letters(letter) for letter in _graphemes(word)]
        plain = "".join(spelling)[::-1]
        return [known[letter] for letter in plain] if all(letter in known for letter in plain) else []

    def pronounce(self, spellings: Array) -> list[tuple[str, ...]]:
        """Beam search over a batch of words of one length, (words, letters)."""
        words = np.arange(len(spellings))[:, None]
        histories = np.tile(self._n_gram.start, (len(spellings), 1, 1))  # (words, beam, order)
        scores = np.zeros((len(spellings), 1))
        paths = np.zeros((len(spellings), 1, 0), np.int64)
        for column in spellings.T:
            choices = self._choices[column][:, None]
            extended = scores[..., None] + self._n_gram.log_probabilities(histories, choices)
            extended = np.where(choices == _BOUNDARY, -np.inf, extended).reshape(len(spellings), -1)
            kept = np.argsort(-extended, axis=1, kind="stable")[:, :_BEAM]
            parents, slots = np.divmod(kept, _GRAPHONES_PER_LETTER)
            graphones = choices[words, 0, slots]
            scores, histories = extended[words, kept], histories[words, parents]
            histories[..., 1:] = _extend(histories[..., :-1], graphones[..., None])
            paths = np.concatenate([paths[words, parents], graphones[..., None]], axis=2)
        scores = scores + self._n_gram.log_probabilities(histories, np.array([_BOUNDARY]))[..., 0]
        best = paths[words[:, 0], scores.argmax(axis=1)]
        return [tuple(phone for graphone in path for phone in self._phones[graphone])[::-1] for path in best]


def _plain_letters(letter: str) -> str:
    decomposed = unicodedata.normalize("NFKD", letter.casefold())
    return "".join(itertools.filterfalse(unicodedata.combining, decomposed))


def _numbered(sequences: list[tuple[str, ...]]) -> tuple[Mapping[str, int], Ragged]:
    symbols = list(itertools.chain.from_iterable(sequences))
    numbers = {symbol: number for number, symbol in enumerate(sorted(set(symbols)))}
    flat = np.fromiter(map(numbers.__getitem__, symbols), np.int64)
    return numbers, Ragged(flat, np.cumsum([0, *map(len, sequences)]))
