import random
import unicodedata

import pytest

from tiedstate.lexicon.text import Token, Vocabulary

WORDS = [
    "ONE",
    "TWO",
    "DON'T",
    "CAFÉ",
    "WELL",
    "KNOWN",
    "X-RAY",
    "EMAIL",
    "'EM",
    "MR.",
    "S",
    "NOISE",
    "<unk>",
    "&",
]


def words(text, vocabulary=WORDS):
    return [token.word for token in Vocabulary(vocabulary).tokens(text)]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("One, two!", ["ONE", "TWO"]),
        ("one,two", ["ONE", "TWO"]),
        ("one—two…one/two", ["ONE", "TWO", "ONE", "TWO"]),
        ("“Don’t”", ["DON'T"]),
        ("‘one’ 'em", ["ONE", "'EM"]),
        ("well-known x-ray, e-mail", ["WELL", "KNOWN", "X-RAY", "EMAIL"]),
        ("cafe\u0301", ["CAFÉ"]),
        ("Mr mr.,", ["MR.", "MR."]),
        ("<s> one <SIL> - ... two(2) </s>", ["ONE", "TWO"]),
        ("one\u00a0&\ttwo\n", ["ONE", "&", "TWO"]),
        ("kno\u00adwn", ["KNOWN"]),
    ],
)
def test_words_are_known_however_they_are_typed(text, expected):
    assert words(text) == expected
    assert all(token.known for token in Vocabulary(WORDS).tokens(text))


def test_the_exact_token_comes_first():
    assert words("Polish polish POLISH a. a", ["polish", "Polish", "a", "a."]) == [
        *("Polish", "polish", "polish", "a.", "a")
    ]


def test_the_users_spelling_is_kept_without_the_punctuation_around_it():
    assert Vocabulary(WORDS).tokens("“Don’t,” Mr. Żuk!") == [
        Token("Don’t", "DON'T", known=True),
        Token("Mr.", "MR.", known=True),
        Token("Żuk", "ŻUK", known=False),
    ]


def test_an_apostrophe_inside_a_word_tells_words_apart():
    assert Vocabulary(WORDS).tokens("we'll") == [Token("we'll", "WE'LL", known=False)]


def test_numbers_stay_whole():
    assert words("3.5, 1,000 at 10:30.") == ["3.5", "1,000", "AT", "10:30"]


def test_noise_marks_are_never_taken_for_words():
    tokens = Vocabulary(WORDS).tokens("[noise], <UNK> ++UM++ one[door slams]{cough}")
    assert [token.is_noise for token in tokens] == [True, True, True, False, True, True]
    assert [token.word for token in tokens if token.known] == ["<unk>", "ONE"]
    assert Vocabulary(WORDS).find("<s>") is None
    assert Vocabulary(WORDS).find("unk") is None


def test_an_empty_vocabulary_gives_lower_case_words_in_any_script():
    assert words("Straße, İyi हिन्दी। Привет!", []) == ["straße", "iyi", "हिन्दी", "привет"]


def test_a_vocabulary_made_from_a_text_knows_all_of_that_text():
    chance = random.Random(0)
    for _ in range(500):
        text = "".join(chance.choices("abÉßİ3e\u0301 ’'-.,[]<>+…\u00ad", k=20))
        first = words(text, [])
        again = Vocabulary(first).tokens(text)
        assert all(token.known for token in again), text
        assert all(word.split() == [word] and unicodedata.is_normalized("NFC", word) for word in first), text
