import dataclasses
import logging

import numpy as np
import pytest

from tests.lm.reference import to_model
from tests.search.problems import WIDE_OPEN, random_problem
from tiedstate.base.cache import Cache
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lm.grammars import word_loop
from tiedstate.search.decoder import Decoder
from tiedstate.search.network import storage
from tiedstate.search.network.vocabulary import spoken_words


@pytest.fixture(scope="module")
def problem():
    return random_problem(0)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(storage, "_MIN_WORDS", 0)
    return Cache(tmp_path / "cache")


def decoded(problem, cache):
    decoder = Decoder(problem.model, problem.lexicon, to_model(problem.ngrams), WIDE_OPEN, cache)
    found = decoder.decode(problem.frames)
    return found.words, found.score, found.work


def test_a_stored_network_decodes_alike_and_is_not_built_again(problem, cache, monkeypatch):
    expected = decoded(problem, None)
    assert decoded(problem, cache) == expected
    monkeypatch.delattr(storage, "_build")
    assert decoded(problem, cache) == expected
    assert [entry.path.parent.name for entry in cache.prune(size=0)] == ["network"]


def test_stored_words_and_the_warning_of_the_rest_are_those_of_the_lexicon(problem, cache, caplog):
    lm = word_loop([*list(problem.lexicon.entries)[1:], "DOG"])
    with caplog.at_level(logging.WARNING):
        expected = spoken_words(problem.lexicon, lm, problem.model.phones)
        for _ in range(2):
            spoken, _, _ = storage.search_network(problem.model, problem.lexicon, lm, cache)
            assert (list(spoken), spoken[-1], spoken[1:3]) == (expected, expected[-1], expected[1:3])
    assert caplog.messages == [caplog.messages[0]] * 3
    assert "DOG" in caplog.messages[0]


def test_every_input_but_the_gaussians_is_in_the_key(problem, cache):
    model, entries, lm = problem.model, problem.lexicon.entries, to_model(problem.ngrams)
    word, (first, *rest) = next(iter(entries.items()))
    changes = [{"pause": 0.123}, {"probability": 0.123}, {"phones": first.phones * 2}]
    lexicons = [Lexicon({**entries, word: (dataclasses.replace(first, **new), *rest)}) for new in changes]
    lexicons.append(Lexicon({**entries, "UNLISTED": (Pronunciation(first.phones),)}))
    models = [
        dataclasses.replace(model, self_loop=model.self_loop / 2),
        dataclasses.replace(model, tying=random_problem(1).model.tying),
        dataclasses.replace(model, phones=(*model.phones[:2], *reversed(model.phones[2:]))),
    ]
    lms = [
        dataclasses.replace(lm, trie=lm.trie._replace(backoffs=lm.trie.backoffs - np.float32(1))),
        dataclasses.replace(lm, words=(*lm.words[:2], *reversed(lm.words[2:]))),
    ]
    inputs = [
        (model, problem.lexicon, lm),
        *((other, problem.lexicon, lm) for other in models),
        *((model, other, lm) for other in lexicons),
        *((model, problem.lexicon, other) for other in lms),
    ]
    other_gaussians = dataclasses.replace(model, mixtures=random_problem(1).model.mixtures)
    for sources in (*inputs, (other_gaussians, problem.lexicon, lm)):
        storage.search_network(*sources, cache)
    assert len(cache.entries()) == len(inputs)


@pytest.mark.parametrize("damage", [lambda data: data[:-8], lambda data: data[:-40] + b"\xff" * 40])
def test_a_damaged_network_is_rebuilt(problem, cache, damage):
    expected = decoded(problem, cache)
    (file,) = cache.folder.glob("network/*/*lookahead*entries.npy")
    file.write_bytes(damage(file.read_bytes()))
    assert decoded(problem, cache) == expected


def test_a_cache_that_cannot_be_written_only_costs_time(problem, cache):
    cache.folder.touch()
    assert decoded(problem, cache) == decoded(problem, None)


def test_a_small_grammar_leaves_nothing_in_the_cache(problem, tmp_path):
    decoded(problem, Cache(tmp_path))
    assert not list(tmp_path.iterdir())
