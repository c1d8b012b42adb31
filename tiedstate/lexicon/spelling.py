"""The ways in which one word may be typed: its case, its accents and the punctuation around it."""

import re
import unicodedata
from collections.abc import Collection

APOSTROPHES = "'’‘ʼ`´′＇"
APOSTROPHE_LETTER = "ʼ"  # a glottal stop or an ejective, in the alphabets that have one
TONE_LETTERS = "˥˦˧˨˩˙"  # Unicode counts them as symbols

_SPOKEN_SIGNS = frozenset("&%‰+=@#§°×÷±≈≠≤≥№℃℉")
_PLAIN_FORMS = str.maketrans(
    {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
    | dict.fromkeys(APOSTROPHES.replace(APOSTROPHE_LETTER, ""), "'")
    | dict.fromkeys("‐‑", "-")
    | dict.fromkeys("\u00ad\u2060", "")
    | dict.fromkeys(map(chr, [*range(0xFE00, 0xFE10), *range(0xE0100, 0xE01F0)]), "")  # variation selectors
    | {"ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl"}
)
_FOLDED_FORMS = str.maketrans({APOSTROPHE_LETTER: "'", "ς": "σ"})
_GREEK_ACCENTS = str.maketrans("άέήίόύώϊϋΐΰ", "αεηιουωιυιυ")
_GAP = re.compile(r"[\s_]+")
_TURKIC_LETTER = re.compile("[ıİğĞ]")
_MIN_TURKIC = 0.05  # of the words; Turkish has several times as many, and loanwords make far fewer


def plain(token: str) -> str:
    """With composed accents, and without typographic forms of letters, hyphens and apostrophes."""
    return unicodedata.normalize("NFC", token.translate(_PLAIN_FORMS))


def is_turkic(words: Collection[str]) -> bool:
    """Whether the words are of an alphabet that pairs I with ı, and İ with i."""
    dotless = sum(1 for word in words if not word.isascii() and _TURKIC_LETTER.search(word))
    return dotless > _MIN_TURKIC * len(words)


def lower(token: str, turkic: bool = False) -> str:
    # Python keeps the dot of İ as a second character.
    return (token.replace("I", "ı") if turkic else token).lower().replace("i\u0307", "i")


def upper(token: str, turkic: bool = False) -> str:
    return (token.replace("i", "İ") if turkic else token).upper()


def fold(token: str, turkic: bool = False) -> str:
    """Equal for tokens that are the same word in any case. An underscore stands for a space."""
    if token.isascii() and token.isalpha() and not turkic:
        return token.lower()
    folded = _GAP.sub(" ", lower(plain(token), turkic).translate(_FOLDED_FORMS))
    return unicodedata.normalize("NFC", folded)


def fold_as_capitals(token: str, turkic: bool = False) -> str:
    """Equal for words that look alike in capitals, which have no ß, no Greek accents and only one I."""
    folded = fold(token, turkic).translate(_GREEK_ACCENTS).casefold()
    return unicodedata.normalize("NFC", folded if turkic else folded.replace("ı", "i"))


def is_letter(character: str) -> bool:
    """Letters, digits and the marks that go with them, which `str.isalnum` leaves out."""
    return unicodedata.category(character)[0] in "LMN" or character in TONE_LETTERS


def is_spoken_sign(character: str) -> bool:
    return plain(character) in _SPOKEN_SIGNS or unicodedata.category(character) == "Sc"


def has_digits_or_signs(token: str) -> bool:
    return not token.isalpha() and any(
        unicodedata.category(character)[0] == "N" or is_spoken_sign(character) for character in token
    )


def trim(token: str, keep: str = "") -> str:
    """The token without the punctuation around it, except for characters in `keep`."""
    if token.isalnum():
        return token
    silent = (
        character for character in set(token) if not (is_letter(character) or is_spoken_sign(character))
    )
    return token.strip("".join(character for character in silent if character not in keep))


def trimmed_forms(token: str) -> tuple[str, str]:
    """An apostrophe at an end may be part of the word, as in "'em", or a quotation mark."""
    return trim(token, keep=APOSTROPHES), trim(token)
