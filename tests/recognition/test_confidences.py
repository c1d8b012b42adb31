from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.training.planted import blank
from tiedstate.corpus.utterance import Utterance
from tiedstate.lattice import DecodedWord, Hypothesis
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.emissions import Work
from tiedstate.recognition.confidences import calibrate, score_confidences
from tiedstate.recognition.decoding import Decoded
from tiedstate.recognition.recogniser import Recogniser

RECOGNISER = Recogniser(
    blank().model, Lexicon({word: (Pronunciation((word,)),) for word in "AB"}), None, None
)


def decoded_corpus(*utterances):
    """Each has a speaker, a number of words, and the posteriors of its right and of its wrong words."""
    said, hypotheses = [], {}
    for index, (speaker, count, if_right, if_wrong) in enumerate(utterances):
        said.append(Utterance(id=f"{index}", audio=Path("a.wav"), speaker=speaker, text="A " * count))
        words = (DecodedWord("A", 0, 9, if_right), DecodedWord("B", 9, 18, if_wrong)) * (count // 2)
        hypotheses[index] = Hypothesis(words, 0.0)
    return SimpleNamespace(utterances=said), Decoded(hypotheses, Work(), 0.0)


@pytest.mark.parametrize("speakers", ["ab", "aa", "a"])
def test_misleading_posteriors_are_turned_round(speakers):
    corpus, decoded = decoded_corpus(*((speaker, 40, 0.1, 0.9) for speaker in speakers))
    recogniser, metrics = calibrate(RECOGNISER, corpus, decoded)
    assert metrics["uncalibrated_nce"] == pytest.approx(1 - 3.3219, abs=1e-3)  # log2(10) bits a word
    assert metrics["nce"] > 0.8
    assert score_confidences(recogniser, corpus, decoded.calibrated(recogniser.calibration))["nce"] > 0.8


def test_the_nce_is_of_speakers_that_the_fit_did_not_see():
    corpus, decoded = decoded_corpus(*[("a", 20, 0.9, 0.1)] * 2, *[("b", 20, 0.1, 0.9)] * 2)
    assert calibrate(RECOGNISER, corpus, decoded)[1]["nce"] < -2  # a fit to both would get 0


def test_a_few_words_calibrate_nothing():
    assert calibrate(RECOGNISER, *decoded_corpus(("a", 18, 0.9, 0.1)))[0].calibration is None
