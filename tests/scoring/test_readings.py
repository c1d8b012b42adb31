from pathlib import Path

import pytest

from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.recognition.evaluation import scored_utterance
from tiedstate.recognition.language import spoken_text
from tiedstate.scoring.results import hash_references, read_results, write_results

WORDS = ["in", "one", "a", "hundred", "and", "five", "oh", "dollars", "plus", "new york"]
LEXICON = Lexicon(dict.fromkeys(WORDS, (Pronunciation(("A",)),)))


def scored(text, hypothesis):
    return scored_utterance(Utterance("a", Path("a.wav"), "a", text), hypothesis.split("|"), LEXICON)


@pytest.mark.parametrize(
    ("text", "hypothesis", "reference", "errors"),
    [
        ("$105 in [um]", "a|hundred|and|five|dollars|in", "a hundred and five dollars in", 0),
        ("105 and 105", "one|oh|five|and|one|hundred|five", "one oh five and one hundred five", 0),
        ("in 105 in", "in|one|oh|oh|in", "in one oh five in", 1),
        ("in $5", "in", "in five", 1),
        ("one + one", "one|one", "one one", 0),
        ("in New York", "in|new york", "in new york", 0),
        ("in New York", "in|new", "in new york", 1),
    ],
)
def test_a_number_is_scored_by_its_closest_reading(text, hypothesis, reference, errors):
    result = scored(text, hypothesis)
    assert (result.reference, result.counts.errors) == (tuple(reference.split()), errors)


def test_runs_that_chose_other_readings_still_share_a_test_set(tmp_path):
    first, second = scored("105", "one|oh|five"), scored("105", "one|hundred|five")
    write_results([first], tmp_path)
    assert read_results(tmp_path) == [first]
    assert hash_references([first]) == hash_references([second]) != hash_references([scored("5", "five")])


def test_a_language_model_counts_the_usual_reading_and_allows_the_others():
    sentences, others = spoken_text([["in", "105", "[um]", "zed"], ["zed"]], LEXICON)
    assert sentences == [["in", "one", "hundred", "five"]]
    assert others == {"one", "a", "hundred", "and", "five", "oh"}
