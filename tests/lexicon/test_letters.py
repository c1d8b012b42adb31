from pathlib import Path

import pytest

from tiedstate.base.notes import recording
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.g2p import predict_pronunciations
from tiedstate.lexicon.letters import letter_lexicon, letters, words_to_spell
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation


def spelled(entries):
    return {word: " ".join(variants[0].phones) for word, variants in entries.items()}


def lexicon_for(text):
    return letter_lexicon(words_to_spell([Utterance("a", Path("a.wav"), "a", text)]))


@pytest.mark.parametrize(
    ("word", "phones"),
    [
        ("L'E\u0301té", "l é t é"),
        ("한", "\u1112 \u1161 \u11ab"),
        ("की", "क ी"),
        ("ọ̀rọ̀", "ọ̀ r ọ̀"),
        ("ไม่", "ไ ม่"),
        ("ni3hao3", "n i3 h a o3"),
        ("zhang1", "z h a1 n g"),
        ("ng5", "n g5"),
        ("ma⁵⁵", "m a⁵⁵"),
        ("ma˥˩", "m a˥˩"),
        ("haʼa", "h a ʼ a"),
        ("haʻa", "h a ʻ a"),
        ("ha’a", "h a ʼ a"),
        ("qu'il", "q u i l"),
        ("kʷaː", "kʷ aː"),
        ("3arabi", "3 a r a b i"),
        ("42", ""),
        ("5kg", ""),
        ("50%", ""),
    ],
)
def test_a_letter_keeps_its_marks_and_its_tone(word, phones):
    assert letters(word) == tuple(phones.split())


def test_a_transcript_keeps_what_tells_its_words_apart():
    assert spelled(lexicon_for("ma1 Ma3, ma˥ haʼa haa ʼa a [noise] 42 我们").entries) == {
        **{"ma1": "m a1", "ma3": "m a3", "ma˥": "m a˥", "haʼa": "h a ʼ a", "haa": "h a a"},
        **{"ʼa": "ʼ a", "a": "a", "我": "我", "们": "们"},
    }


def test_turkish_capitals_are_spelled_in_turkish():
    assert set(lexicon_for("Işık İÇİN ILIK mı").entries) == {"ışık", "için", "ılık", "mı"}


@pytest.mark.parametrize(
    ("text", "named"),
    [("ma1 ma3", None), ("en to tre fire fem covid19", "covid19"), ("ฉันได้รอนานเพื่อคุณ", "ฉัน")],
)
def test_rare_digits_and_uncut_sentences_are_named(text, named):
    with recording(logged=False) as notes:
        lexicon_for(text)
    assert [f'a.wav: its transcript has "{named}' in str(note) for note in notes if note.matters] == [
        True
    ] * bool(named)


def test_new_words_are_spelled_in_the_phones_of_a_letter_lexicon():
    new = predict_pronunciations(
        letter_lexicon(["ma1", "ba3", "ọ̀rọ̀", "te"]), ["ba1", "bọ̀", "me4", "té", "xa1"]
    )
    assert spelled(new) == {"ba1": "b a1", "bọ̀": "b ọ̀", "me4": "m e", "té": "t e"}


def test_new_words_are_spelled_in_the_phones_of_an_earlier_releases_letter_lexicon():
    stored = {"ma1": "m a", "ọ̀rọ̀": "ọ \u0300 r ọ \u0300", "ha'a": "h a a"}
    old = Lexicon({word: (Pronunciation(tuple(phones.split())),) for word, phones in stored.items()})
    expected = {"ra3": "r a", "mọ̀": "m ọ \u0300", "maʼa": "m a a"}
    assert spelled(predict_pronunciations(old, expected)) == expected
    assert spelled(letter_lexicon(expected, old.phones).entries) == expected
