"""Random sentences for the synthesiser to read."""

import random
from collections.abc import Sequence

_WORD_CLASSES = {
    "determiner": "the this that every one each my your his her our their another",
    "number": "two three four five six seven eight nine ten eleven twelve twenty thirty forty fifty",
    "adjective": """red green blue yellow brown purple orange silver golden small large huge tiny heavy
        narrow wide young old happy angry quiet noisy clever foolish gentle brave cheerful strange usual
        smooth rough sharp thick thin warm cold wet dry clean dirty empty broken famous royal wooden""",
    "being": """farmer teacher doctor sailor baker painter soldier judge king queen boy girl child mother
        father brother sister uncle neighbor stranger pilot nurse poet singer driver horse rabbit monkey
        tiger mouse goat sheep chicken eagle turtle spider lion zebra wolf fox""",
    "thing": """book letter basket bottle candle carpet chair table window mirror picture pencil hammer
        ladder blanket pillow jacket shoe watch coin jewel treasure engine wagon boat bicycle camera
        guitar violin drum toy apple lemon cherry onion sandwich cheese cake spoon knife""",
    "things": """books letters baskets bottles candles chairs pictures pencils blankets shoes coins boats
        apples lemons cherries spoons boxes flowers stones ropes eggs maps keys cups""",
    "verb": """found carried painted bought sold dropped lifted opened washed borrowed wanted noticed
        pushed pulled counted measured moved hid chose took brought kept lost made fixed threw caught
        enjoyed touched gathered showed watched""",
    "preposition": "near behind beside under above inside outside across beyond toward through around",
    "place": """garden kitchen village river mountain forest bridge castle market station harbor church
        school library theater valley meadow island beach garage tower road museum hotel""",
    "time": """today yesterday again quickly slowly carefully quietly early twice often sometimes
        proudly gladly suddenly finally""",
    "conjunction": "and but because while before after when",
}
_WORDS = {name: words.split() for name, words in _WORD_CLASSES.items()}
_SUBJECTS = ("determiner being", "determiner adjective being")
_OBJECTS = ("determiner thing", "determiner adjective thing", "number things", "number adjective things")
_ENDINGS = ("", "time", "preposition determiner place", "preposition determiner adjective place time")
_SECOND_CLAUSE_PROBABILITY = 0.25
_CONSONANTS, _VOWELS = "ptkbdmnslrf", "aeiou"


def english_words() -> list[str]:
    return sorted({word for words in _WORDS.values() for word in words})


def english_sentence(rng: random.Random) -> str:
    """One or two clauses, such as "my young sailor found six lemons near the bridge"."""

    def clause() -> str:
        classes = f"{rng.choice(_SUBJECTS)} verb {rng.choice(_OBJECTS)} {rng.choice(_ENDINGS)}"
        return " ".join(rng.choice(_WORDS[name]) for name in classes.split())

    if rng.random() < _SECOND_CLAUSE_PROBABILITY:
        return f"{clause()}, {rng.choice(_WORDS['conjunction'])} {clause()}"
    return clause()


def invented_words(rng: random.Random, count: int) -> list[str]:
    """Words of two or three open syllables, which any language in the Latin alphabet can read aloud."""
    syllables = [consonant + vowel for consonant in _CONSONANTS for vowel in _VOWELS]
    return sorted({"".join(rng.choices(syllables, k=rng.randint(2, 3))) for _ in range(count)})


def word_salad(rng: random.Random, words: Sequence[str]) -> str:
    return " ".join(rng.choices(words, k=rng.randint(4, 9)))
