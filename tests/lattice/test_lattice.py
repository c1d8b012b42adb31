import dataclasses
import math

import jiwer
import numpy as np
import pytest
import torch

from tests.lm.reference import random_ngrams, to_model
from tests.search.problems import DIMS, WIDE_OPEN, random_model, random_problem, timed_words
from tiedstate.base.errors import InputError
from tiedstate.lattice.arcs import NO_WORD
from tiedstate.lm.grammars import word_loop
from tiedstate.search.rescoring import Rescorer


@pytest.fixture(scope="module", params=range(3))
def tight(request):
    """One frame for each state, so that a sentence has few alignments."""
    problem = random_problem(request.param, states_per_phone=1)
    return problem, problem.decoder().decode(problem.frames, lattice=True)


def paths_of(lattice, node=0):
    if node == len(lattice.frames) - 1:
        return [[]]
    leaving = np.flatnonzero(lattice.arcs["source"] == node)
    return [[arc, *rest] for arc in leaving for rest in paths_of(lattice, lattice.arcs["target"][arc])]


def scored_paths(lattice, weight=WIDE_OPEN.language_weight, penalty=WIDE_OPEN.word_penalty):
    """(score, timed words) of every path, best first."""
    scored = []
    for path in paths_of(lattice):
        arcs = lattice.arcs[path]
        words = [
            (lattice.words[arc["word"]], lattice.frames[arc["source"]], lattice.frames[arc["target"]])
            for arc in arcs
            if arc["word"] != NO_WORD
        ]
        grammar = float(arcs["language"].sum() + arcs["pronunciation"].sum())
        scored.append((arcs["acoustic"].sum() + weight * grammar - penalty * len(words), words))
    return sorted(scored, reverse=True)


def best_by_text(paths):
    return {" ".join(word for word, _, _ in words): score for score, words in reversed(paths)}


def test_no_lattice_path_scores_more_than_its_sentence_can(tight):
    problem, found = tight
    truth, held = best_by_text(problem.every_path()), best_by_text(scored_paths(found.lattice))
    assert len(held) > 20
    assert all(score <= truth[text] + 1e-3 for text, score in held.items())
    assert sum(score > truth[text] - 1e-3 for text, score in held.items()) > len(held) / 2


def test_the_best_lattice_path_is_the_decoded_one(tight):
    _, found = tight
    assert timed_words(found.lattice.best()) == timed_words(found)
    assert found.lattice.best().score == pytest.approx(found.score, abs=1e-3)


def test_other_weights_choose_the_path_that_enumeration_does(tight):
    lattice = tight[1].lattice
    for weight, penalty in [(0.1, -9.0), (8.0, 3.0)]:
        assert lattice.best(weight, penalty).score == pytest.approx(
            scored_paths(lattice, weight, penalty)[0][0], abs=1e-3
        )


def test_n_best_lists_distinct_sentences_in_order(tight):
    lattice = tight[1].lattice
    expected = best_by_text(scored_paths(lattice))
    listed = lattice.n_best(10**6)
    assert [found.score for found in listed] == pytest.approx(
        sorted(expected.values(), reverse=True), abs=1e-3
    )
    assert {found.text: found.score for found in listed} == pytest.approx(expected, abs=1e-3)
    assert lattice.n_best(3) == listed[:3]


def test_a_confidence_is_the_share_of_paths_that_say_the_word(tight):
    lattice = tight[1].lattice
    paths = scored_paths(lattice)
    shares = torch.tensor([score for score, _ in paths]).div(WIDE_OPEN.language_weight).softmax(0).tolist()
    for word in (*tight[1].words, *lattice.n_best(5)[-1].words):
        middle = (word.start + word.end) // 2
        saying = [
            any(name == word.word and start <= middle < end for name, start, end in words)
            for _, words in paths
        ]
        assert word.confidence == pytest.approx(np.dot(shares, saying), abs=1e-4)


@pytest.mark.parametrize("reference", ["A B", "cab dog a", "B B B B B B A", "DOG"])
def test_oracle_errors_are_those_of_the_closest_path(tight, reference):
    lattice = tight[1].lattice
    counts = [jiwer.process_words(reference.upper(), text) for text in best_by_text(scored_paths(lattice))]
    fewest = min(count.substitutions + count.deletions + count.insertions for count in counts)
    assert lattice.oracle_errors(reference.split()) == fewest


def test_pruning_keeps_just_the_arcs_of_paths_within_the_beam(tight):
    lattice = tight[1].lattice
    everything, kept = scored_paths(lattice), scored_paths(lattice.pruned(3.0))
    near = [path for path in everything if path[0] > everything[0][0] - 3]
    assert kept[: len(near)] == near
    assert {word for _, words in kept for word in words} == {word for _, words in near for word in words}


def test_another_language_model_changes_each_path_by_its_own_probability(tight):
    problem, found = tight
    old = to_model(problem.ngrams)
    new = to_model(random_ngrams(np.random.default_rng(9), list(problem.lexicon.entries), 4))
    expected = {
        text: score
        + WIDE_OPEN.language_weight * (new.log_probability(text.split()) - old.log_probability(text.split()))
        for text, score in best_by_text(scored_paths(found.lattice)).items()
    }
    assert best_by_text(scored_paths(found.lattice.with_language_model(new))) == pytest.approx(
        expected, abs=1e-3
    )


def test_words_that_a_language_model_lacks_are_dropped_or_scored_as_unknown(tight):
    lattice = tight[1].lattice
    texts = set(best_by_text(scored_paths(lattice)))
    only_a = lattice.with_language_model(word_loop(["a"]))
    assert set(best_by_text(scored_paths(only_a))) == {text for text in texts if set(text.split()) <= {"A"}}
    assert set(best_by_text(scored_paths(lattice.with_language_model(word_loop(["<unk>"]))))) == texts


def test_another_acoustic_model_scores_a_path_as_exhaustive_search_does(tight):
    problem, found = tight
    other = dataclasses.replace(problem, model=random_model(np.random.default_rng(5), 1))
    rescored = Rescorer(other.model).rescore(found.lattice, problem.frames)
    truth = other.every_path()
    assert any(
        words == timed_words(rescored) and math.isclose(score, rescored.score, abs_tol=1e-3)
        for score, words in truth
    )
    assert all(
        score <= best_by_text(truth)[text] + 1e-3
        for text, score in best_by_text(scored_paths(rescored.lattice)).items()
    )


def test_rescoring_with_the_first_model_changes_no_arc():
    problem = random_problem(1, states_per_phone=3)
    frames = torch.randn(90, DIMS, generator=torch.Generator().manual_seed(0))
    lattice = (
        problem.decoder(dataclasses.replace(WIDE_OPEN, lattice_beam=6.0)).decode(frames, lattice=True).lattice
    )
    rescorer = Rescorer(problem.model)
    assert len(lattice.arcs) > 30
    assert rescorer.rescore(lattice, frames).lattice.arcs["acoustic"] == pytest.approx(
        lattice.arcs["acoustic"], abs=1e-3
    )
    with pytest.raises(InputError, match="spans 90 frames"):
        rescorer.rescore(lattice, frames[1:])
