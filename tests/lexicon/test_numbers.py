import random
from pathlib import Path

import pytest

from tiedstate.base.notes import recording
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.accounting import noted_tokens
from tiedstate.lexicon.files import cmudict_lexicon
from tiedstate.lexicon.letters import letter_lexicon
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lexicon.numbers import read_out


def readings(text):
    """Of the one token that is read out."""
    (token,) = (token for token in cmudict_lexicon().vocabulary.tokens(text) if token.readings)
    assert token.known
    return token.spelling, [" ".join(reading).lower() for reading in token.readings]


@pytest.mark.parametrize(
    ("written", "usual", "other"),
    [
        ("0", "zero", "oh"),
        ("101", "one hundred one", "a hundred and one"),
        ("007", "oh oh seven", "zero zero seven"),
        ("1984", "nineteen eighty four", "one thousand nine hundred and eighty four"),
        ("1905", "nineteen oh five", "nineteen hundred and five"),
        ("2005", "two thousand five", "twenty oh five"),
        ("1,500", "one thousand five hundred", "fifteen hundred"),
        ("10\u202f000", "ten thousand", "ten thousand"),
        ("3.14", "three point one four", "three point fourteen"),
        (".5", "point five", "zero point five"),
        ("-5°C", "minus five degrees celsius", "negative five degrees"),
        ("21st", "twenty first", "the twenty first"),
        ("40th", "fortieth", "the fortieth"),
        ("1990s", "nineteen nineties", "nineteen nineties"),
        ("$500", "five hundred dollars", "five hundred dollar"),
        ("$1", "one dollar", "a dollar"),
        ("$5.50", "five dollars and fifty cents", "five fifty"),
        ("$0.25", "twenty five cents", "twenty five cents"),
        ("£3.5m", "three point five million pounds", "three and a half million pounds"),
        ("$5 million", "five million dollars", "five million dollar"),
        ("€ 20", "twenty euros", "twenty euro"),
        ("20€", "twenty euros", "twenty euro"),
        ("400%", "four hundred percent", "four hundred per cent"),
        ("5-10%", "five to ten percent", "five to ten per cent"),
        ("1914–18", "nineteen fourteen to eighteen", "nineteen fourteen eighteen"),
        ("10:30", "ten thirty", "half past ten"),
        ("14:45", "fourteen forty five", "quarter to three"),
        ("9:00", "nine o'clock", "nine"),
        ("5pm", "five p m", "five pm"),
        ("3/4", "three quarters", "three fourths"),
        ("1½", "one and one half", "one and a half"),
        ("12/25/2020", "december twenty fifth twenty twenty", "the twenty fifth of december twenty twenty"),
        ("5kg", "five kilograms", "five k g"),
        ("VIII", "eight", "the eighth"),
        ("MP3", "m p three", "m p three"),
        ("&", "and", "and"),
        ("R&D", "r and d", "r and d"),
        ("C++", "c plus plus", "c"),
        ("#1", "number one", "hash one"),
        ("+", "plus", ""),
        ("%hesitation", "hesitation", "percent hesitation"),
        ("2+2=4", "two plus two equals four", "two plus two is four"),
    ],
)
def test_a_token_is_read_out_and_keeps_its_spelling(written, usual, other):
    spelling, found = readings(f"It was ({written}), he said.")
    assert (spelling, found[0]) == (written, usual)
    assert other in found


def test_only_a_number_beside_a_month_is_a_day():
    assert readings("on May 5, she")[1][0] == "fifth"
    assert "the fifth of" in readings("on 5 Sept. she")[1]
    assert readings("on 5 days")[1] == ["five"]


def test_a_hyphen_parts_a_number_from_words_and_the_groups_of_a_telephone_number():
    tokens = cmudict_lexicon().vocabulary.tokens("20-year-old 555-123-4567 ===")
    assert [token.spelling for token in tokens] == ["20", "year", "old", "555", "123", "4567"]


def test_a_cardinal_adds_up_to_its_number():
    units = "one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen sixteen"
    tens = "twenty thirty forty fifty sixty seventy eighty ninety"
    values = {word: value for value, word in enumerate(f"{units} seventeen eighteen nineteen".split(), 1)}
    values |= {word: 10 * value for value, word in enumerate(tens.split(), 2)} | {"a": 1, "and": 0}
    powers = {"thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
    rng = random.Random(0)
    for number in (rng.randrange(1000, 10 ** rng.randint(4, 15)) for _ in range(300)):
        for reading in read_out(f"{number:,}", bool):
            total = group = 0
            for word in reading.split():
                if word in powers:
                    total, group = total + (group or 1) * powers[word], 0
                else:
                    group = (group or 1) * 100 if word == "hundred" else group + values[word]
            assert total + group == number, reading


def test_any_mix_of_digits_and_signs_has_few_pronunciations_and_loses_no_digit():
    lexicon, rng = cmudict_lexicon(), random.Random(0)
    for _ in range(1500):
        text = "".join(
            rng.choices([*"0011259$€%&.,:/-–+#°½²'sa ", "th", "million", "٣"], k=rng.randint(1, 9))
        )
        tokens = lexicon.vocabulary.tokens(text)
        assert [*filter(str.isdigit, text)] == [
            *filter(str.isdigit, "".join(token.spelling for token in tokens))
        ]
        for token in tokens:
            assert token.known <= len(lexicon.pronunciations(token.word)) <= 16, text


def test_the_variants_of_a_number_do_not_depend_on_the_probabilities():
    def variants(first, second):
        zero = (Pronunciation(("Z", "IH"), first), Pronunciation(("Z", "IY"), second))
        return Lexicon({"one": (Pronunciation(("W",)),), "zero": zero}).pronunciations("01")[::2]

    assert variants(1, 0.5) == (Pronunciation(("Z", "IH", "W")), Pronunciation(("Z", "IY", "W"), 0.5))
    assert [variant.phones for variant in variants(0.5, 1)] == [
        variant.phones for variant in variants(1, 0.5)
    ]


def test_a_few_borrowed_words_do_not_make_a_lexicon_english():
    dutch = letter_lexicon(
        ["ten", "one", "two", *map("".join, zip("ab" * 400, map(chr, range(0x400, 0x720)), strict=True))]
    )
    assert not dutch.vocabulary.tokens("10")[0].readings
    assert not letter_lexicon(["ten", "huis"]).vocabulary.tokens("10")[0].readings


@pytest.mark.parametrize(
    ("words", "text", "message"),
    [
        (
            "wir haben",
            "wir haben 400% & mehr",
            '"400%", "&", for which no reading is known, as the lexicon is not',
        ),
        ("wir 500", "wir $500", '"$500", for which no reading'),
        ("the five", "the ₿5", '"₿5", for which no reading is known.'),
        ("the five", "the $5", '"$5", and the lexicon lacks "dollars"'),
        ("the five", "five < the", 'the symbols "<"'),
        ("我 你", "我等你", '"等", which could not be cut'),
        ("masse", "Maße", '"Maße", taken for the lexicon\'s "masse"'),
        ("the five groß", "<s> the 5, GROSS ♪ [noise] </s>", None),
    ],
)
def test_what_is_not_known_names_the_file_and_the_token(words, text, message):
    lexicon = Lexicon(dict.fromkeys(words.split(), (Pronunciation(("A",)),)))
    with recording(logged=False) as notes:
        noted_tokens(Utterance("a", Path("a.wav"), "a", text), lexicon)
    expected = [True] if message else []
    assert [f"a.wav: its transcript has {message}" in str(note) for note in notes if note.matters] == expected
