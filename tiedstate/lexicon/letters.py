"""A lexicon for a language that has none: its letters serve as phones."""

import unicodedata
from collections.abc import Iterable

from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lexicon.text import is_noise

_FIRST_HANGUL_SYLLABLE, _LAST_HANGUL_SYLLABLE = "\uac00", "\ud7a3"


def letter_lexicon(words: Iterable[str]) -> Lexicon:
    """Each word spelled out. Noise marks and words with no letters get no entry, and train as garbage."""
    spellings = {word: letters(word) for word in sorted(set(words)) if not is_noise(word)}
    return Lexicon({word: (Pronunciation(phones),) for word, phones in spellings.items() if phones})


def letters(word: str) -> tuple[str, ...]:
    """In lower case. An accented letter is one letter, and a Hangul syllable is two or three."""
    if word.isascii():
        return tuple(filter(str.isalpha, word.lower()))
    return tuple(
        letter
        for character in unicodedata.normalize("NFC", word.replace("İ", "i").lower())
        if unicodedata.category(character)[0] in "LM"
        for letter in _jamo(character)
    )


def _jamo(character: str) -> str:
    is_syllable = _FIRST_HANGUL_SYLLABLE <= character <= _LAST_HANGUL_SYLLABLE
    return unicodedata.normalize("NFD", character) if is_syllable else character
