import itertools
import random
import unicodedata

import pytest

from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lexicon.segmentation import segment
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


def lexicon_of(**phones):
    return Lexicon({word: (Pronunciation(tuple(said.split())),) for word, said in phones.items()})


@pytest.mark.parametrize(
    ("vocabulary", "text", "expected"),
    [
        ("ışık için ılık ilik", "Işık İÇİN ILIK İlik", "ışık için ılık ilik"),
        ("IŞIK İÇİN ILIK İLİK", "ışık için ılık ilik", "IŞIK İÇİN ILIK İLİK"),
        ("IŞIK SU", "ışık", "IŞIK"),
        ("masse maße groß", "Masse Maße GROSS MAẞE", "masse maße groß maße"),
        ("GROSS FUSS", "groß Fuß", "GROSS FUSS"),
        ("οδός πότε ποτέ", "ΟΔΟΣ Οδός Πότε ποτέ", "οδός οδός πότε ποτέ"),
        ("tokyo 葛城 へ", "Ｔｏｋｙｏ 葛\U000e0100城へ", "tokyo 葛城 へ"),
    ],
)
def test_case_follows_the_language(vocabulary, text, expected):
    tokens = Vocabulary(vocabulary.split()).tokens(text)
    assert [(token.word, token.known) for token in tokens] == [(word, True) for word in expected.split()]


@pytest.mark.parametrize(
    ("vocabulary", "text", "word"), [("ilik ışık", "ILIK", "ılık"), ("πότε", "ποτέ", "ποτέ")]
)
def test_another_word_is_not_taken_for_a_missing_one(vocabulary, text, word):
    assert Vocabulary(vocabulary.split()).tokens(text) == [Token(text, word, known=False)]


def test_capitals_that_may_be_two_words_have_the_phones_of_both():
    lexicon = lexicon_of(masse="m a s", maße="m aː s")
    (token,) = lexicon.vocabulary.tokens("MASSE")
    assert [variant.phones[1] for variant in lexicon.pronunciations(token.word)] == ["a", "aː"]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("C’est l'homme,", "c' est l' homme"),
        ("jusqu'aujourd'hui", "jusqu' aujourd'hui"),
        ("l'arc-en-ciel", "l' arc-en-ciel"),
        ("qu'a-t-il", "qu' a -t-il"),
        ("porta'l", "porta 'l"),
        ("l'inconnu", "l' inconnu"),
        ("ha'a", "ha'a"),
    ],
)
def test_clitics_are_cut_off_if_the_lexicon_has_them(text, expected):
    vocabulary = "c' l' qu' jusqu' 'l -t-il est homme aujourd'hui arc-en-ciel a t il porta ha"
    assert words(text, vocabulary.split()) == expected.split()


def test_an_english_clitic_needs_a_known_host_and_is_no_letters_name():
    english = {"the": "DH AH", "dog": "D AO G", "s": "EH S", "o'": "OW", "'ll": "L"}
    for said, expected in [("Z", ["dog", "'s"]), ("EH S", ["dog's"])]:
        tokens = lexicon_of(**english, **{"'s": said}).vocabulary.tokens("dog's dog'll zorb'll O'Dog")
        assert [token.word for token in tokens] == [*expected, "dog", "'ll", "zorb'll", "o'dog"]


@pytest.mark.parametrize("mark", ["--", "---", "—", "–", "―", "-", "‑", "...", "/"])
def test_two_words_are_never_joined_into_a_third(mark):
    vocabulary = lexicon_of(to="T UW", me="M IY", tome="T OW M").vocabulary
    assert vocabulary.tokens(f"to{mark}me") == [Token("to", "to", True), Token("me", "me", True)]


def test_a_hyphenated_word_is_joined_if_it_sounds_the_same():
    vocabulary = lexicon_of(to="T UW", day="D EY", today="T UW D EY").vocabulary
    assert [token.word for token in vocabulary.tokens("To-day to--day")] == ["today", "to", "day"]


def test_an_entry_with_spaces_is_matched_unless_punctuation_parts_it():
    vocabulary = Vocabulary(["new", "york", "new york", "york times", "the", "10\u00a0000"])
    tokens = vocabulary.tokens("“New\nYork,” new, York; New-York new_york the York Times 10\u00a0000")
    assert [token.word for token in tokens] == [
        *("new york", "new", "york", "new york", "new york", "the", "york times", "10\u00a0000")
    ]
    assert tokens[0].spelling == "New York"


@pytest.mark.parametrize(
    "sentence",
    [
        "我 已经 等了 很久",
        "私 は コーヒー を 待った",
        "ฉัน ได้ รอ เพื่อ คุณ",
        "ខ្ញុំ ស្រឡាញ់ អ្នក",
        "我 买 T恤 和 iPhone",
    ],
)
def test_text_without_spaces_is_cut_into_the_lexicons_words(sentence):
    vocabulary = [*sentence.split(), "已", "经", "ไ", "コ"]
    assert words(sentence.replace(" ", "") + "。", vocabulary) == sentence.split()


def test_tibetan_words_are_found_with_or_without_their_last_dot():
    assert words("བཀྲ་ཤིས་བདེ་ལེགས།", ["བཀྲ་ཤིས", "བདེ་ལེགས་"]) == ["བཀྲ་ཤིས", "བདེ་ལེགས་"]


def test_segmentation_is_not_greedy_and_keeps_what_is_unknown_together():
    tokens = Vocabulary(["研究", "研究生", "生命", "起源"]).tokens("研究生命的的起源，3个")
    assert [(token.word, token.known) for token in tokens] == [
        *(("研究", True), ("生命", True), ("的的", False), ("起源", True), ("3", False), ("个", False))
    ]


def test_segmentation_is_the_best_of_all_cuts():
    rng = random.Random(0)

    def cost(pieces, known):
        return sum(len(piece) for piece in pieces if piece not in known), sum(
            piece in known for piece in pieces
        )

    for _ in range(100):
        known = {"".join(rng.choices("ab", k=rng.randint(1, 3))) for _ in range(4)}
        text = "".join(rng.choices("ab", k=7))
        cuts = (
            "".join(map("".join, zip(text, [*gaps, ""], strict=True))).split()
            for gaps in itertools.product(["", " "], repeat=6)
        )
        found = segment(text, known.__contains__, 3)
        assert "".join(found) == text
        assert cost(found, known) == min(cost(pieces, known) for pieces in cuts)
