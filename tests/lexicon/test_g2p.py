import random

import jiwer

from tiedstate.lexicon.files import cmudict_lexicon
from tiedstate.lexicon.g2p import predict_pronunciations
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation


def by_rule(word):
    """A spelling with a digraph, a letter of two phones, a rule of context and a silent ending."""
    sounds = word.replace("sh", "ʃ").replace("x", "ks").replace("ci", "si").replace("c", "k")
    return (Pronunciation(tuple(sounds.removesuffix("e"))),)


def regular_words(count):
    rng = random.Random(0)
    syllables = [start + vowel for start in ("sh", "x", "c", "t", "m", "s") for vowel in "aioe"]
    return list(dict.fromkeys("".join(rng.choices(syllables, k=rng.randint(2, 4))) for _ in range(count)))


def test_a_regular_spelling_is_learned_exactly():
    words = regular_words(1500)
    predicted = predict_pronunciations(Lexicon({word: by_rule(word) for word in words[100:]}), words[:100])
    assert predicted == {word: by_rule(word) for word in words[:100]}


def test_case_and_unseen_accents_are_ignored_and_what_cannot_be_read_is_left_out():
    lexicon = Lexicon({word: by_rule(word) for word in regular_words(500)})
    predicted = predict_pronunciations(lexicon, ["TÁ'MO", "ta4", "[tata]", "да", "", "ta" * 100])
    assert predicted == {"TÁ'MO": by_rule("tamo")}


def test_a_lexicon_with_nothing_to_learn_from_predicts_nothing():
    assert predict_pronunciations(Lexicon({"<unk>": (Pronunciation(("SPN",)),)}), ["unk"]) == {}


def test_held_out_english_words_have_few_phone_errors():
    entries = cmudict_lexicon().entries
    words = random.Random(0).sample([word for word in entries if word.isalpha()], 20_000)
    predicted = predict_pronunciations(Lexicon({word: entries[word] for word in words[300:]}), words[:300])
    truth, hypotheses = (
        [" ".join(source[word][0].phones) for word in words[:300]] for source in (entries, predicted)
    )
    assert jiwer.wer(truth, hypotheses) < 0.13
