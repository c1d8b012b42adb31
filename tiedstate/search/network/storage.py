"""The search network of a large vocabulary, kept in the cache and memory-mapped from there."""

import itertools
import json
import typing
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from tiedstate.base.cache import Arrays, Cache, code_fingerprint, fingerprint
from tiedstate.base.devices import CPU
from tiedstate.base.jit import Array
from tiedstate.lexicon.files import lexicon_key
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.model import LanguageModel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.search.network.lookahead import Lookahead, build_lookahead
from tiedstate.search.network.tree import Tree, build_tree
from tiedstate.search.network.vocabulary import SpokenWord, match_words, warn_of

_VERSION = 1
_CODE = ("base", "lexicon", "ops", "model", "lm", "lattice", "search/network")
# A smaller network is built in a moment, and is not worth an entry.
_MIN_WORDS, _MIN_NGRAMS = 2_000, 50_000


def search_network(
    model: AcousticModel, lexicon: Lexicon, lm: LanguageModel, cache: Cache | None
) -> tuple[Sequence[SpokenWord], Tree, Lookahead]:
    """The pronunciations that can be decoded, their tree and its lookahead. Warns of the words left out."""
    if cache is None or (len(lm.words) < _MIN_WORDS and len(lm.trie.words) < _MIN_NGRAMS):
        network = _build(model, lexicon, lm)
    else:
        # The Gaussians are no part of it, so adapted and shrunk models may share an entry.
        hmms = (
            model.phones,
            model.tying.context_map,
            model.self_loop.detach().cpu(),
            model.transitions and model.transitions.to(CPU),
        )
        key = fingerprint(
            _VERSION, code_fingerprint(*_CODE), hmms, lexicon_key(lexicon), repr(lm.words), lm.trie
        )
        arrays = cache.arrays("network", key, lambda: dict(_flattened(_build(model, lexicon, lm))))
        network = _assembled(_Network, arrays)
    warn_of(_from_json(network.left_out))
    return _SpokenWords(network.words), network.tree, network.lookahead


class _Words(NamedTuple):
    """The fields of every `SpokenWord`. The spellings are a list in JSON."""

    spellings: Array
    numbers: Array
    phone_offsets: Array
    phones: Array
    probabilities: Array
    pauses: Array


class _Network(NamedTuple):
    words: _Words
    tree: Tree
    lookahead: Lookahead
    left_out: Array  # text, in JSON


class _SpokenWords(Sequence[SpokenWord]):
    """Makes a record only when it is first asked for, since a search meets few of the words."""

    def __init__(self, words: _Words) -> None:
        self._words, self._spellings = words, _from_json(words.spellings)
        self._made: list[SpokenWord | None] = [None] * len(self._spellings)

    def __len__(self) -> int:
        return len(self._made)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        if self._made[index] is None:
            words, index = self._words, index % len(self)
            self._made[index] = SpokenWord(
                self._spellings[index],
                int(words.numbers[index]),
                tuple(words.phones[words.phone_offsets[index] : words.phone_offsets[index + 1]].tolist()),
                float(words.probabilities[index]),
                float(words.pauses[index]),
            )
        return self._made[index]


def _build(model: AcousticModel, lexicon: Lexicon, lm: LanguageModel) -> _Network:
    spoken, left_out = match_words(lexicon, lm, model.phones)
    tree = build_tree(model, spoken, lm)
    spellings, numbers, phones, probabilities, pauses = zip(*spoken, strict=True)
    words = _Words(
        _as_json(spellings),
        np.array(numbers, np.int32),
        np.cumsum([0, *map(len, phones)]),
        np.fromiter(itertools.chain.from_iterable(phones), np.int32),
        np.array(probabilities, np.float64),
        np.array(pauses, np.float64),
    )
    return _Network(words, tree, build_lookahead(tree, lm), _as_json(left_out))


def _as_json(value: object) -> Array:
    return np.frombuffer(json.dumps(value).encode(), np.uint8)


def _from_json(text: Array) -> Any:
    return json.loads(text.tobytes())


def _flattened(value: Any, name: str = "network") -> Iterator[tuple[str, Array]]:
    """The arrays and numbers in nested named tuples, under dotted names."""
    if isinstance(value, tuple):
        for field, part in value._asdict().items():  # type: ignore[attr-defined]
            yield from _flattened(part, f"{name}.{field}")
    else:
        yield name, np.asarray(value)


def _assembled(kind: Any, arrays: Arrays, name: str = "network") -> Any:
    if hasattr(kind, "_fields"):
        hints = typing.get_type_hints(kind)
        return kind(*(_assembled(hints[field], arrays, f"{name}.{field}") for field in kind._fields))
    return arrays[name] if arrays[name].ndim else arrays[name].item()
