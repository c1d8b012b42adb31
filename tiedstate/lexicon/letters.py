"""Letters as phones: for a language that has no lexicon, and for IPA that is written without spaces."""

import re
import unicodedata
from collections.abc import Container, Iterable, Mapping, Sequence
from pathlib import Path

from tiedstate.base.notes import note
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lexicon.segmentation import HAN, UNSPACED
from tiedstate.lexicon.spelling import (
    APOSTROPHE_LETTER,
    TONE_LETTERS,
    has_digits_or_signs,
    is_spoken_sign,
    is_turkic,
    lower,
    plain,
)
from tiedstate.lexicon.text import Vocabulary, is_noise

_FIRST_HANGUL_SYLLABLE, _LAST_HANGUL_SYLLABLE = "\uac00", "\ud7a3"
_VOWELS = "aeiouyæøœɐɑɒɔəɘɚɛɜɝɞɤɨɪɯɵɶʉʊʌʏıаеиоуыэюяαεηιουω"
_SYLLABIC_NASALS = frozenset({"m", "n", "ng", "hm", "hng", "r"})
_TONE = re.compile(f"([0-9⁰¹²³⁴-⁹]{{1,3}}(?![0-9])|[{TONE_LETTERS}ˉˊˇˋ]+)")
_MODIFIERS = "ʰʱʲʷˠˤⁿˡːˑ˞"  # aspiration, secondary articulation and length
_TIES = "\u035c\u0361"
_STRESS_AND_BREAKS = re.compile(r"[ˈˌ.‿|‖'()\-\s]")
# Unicode's combining classes, less those of vowels: overlays, nuktas, kana voicing and viramas, then Hebrew's
# and Arabic's marks on consonants, Thai and Lao tones, and all accents.
_MARK_CLASSES = frozenset({*range(1, 10), 21, 24, 25, 33, 34, 107, 122, *range(200, 241)})
_MIN_LETTERS_WITH_DIGIT = 3
_MIN_TONE_NUMBERS = 0.2  # the fraction of words with digits, in a spelling that numbers its tones
_LONGEST_UNSPACED_WORD = 12  # characters; a longer run is surely several
_AROUND_HAN = re.compile(f"({HAN.pattern}ー*)")


def letter_lexicon(words: Iterable[str], phones: Container[str] | None = None) -> Lexicon:
    """Each word spelled out. Noise marks, numbers and signs get no entry, and train as garbage.

    Args:
        phones: those of a trained model, to which the spellings are fitted.
    """
    spellings = {word: letters(word, phones) for word in sorted(set(words)) if not is_noise(word)}
    return Lexicon({word: (Pronunciation(spelled),) for word, spelled in spellings.items() if spelled})


def words_to_spell(utterances: Sequence[Utterance]) -> set[str]:
    """The words of transcripts that have no lexicon, in lower case. Each Chinese character is one."""
    vocabulary, texts = Vocabulary(()), [utterance.text or "" for utterance in utterances]
    if is_turkic({word for text in texts for word in text.split()}):
        texts = [unicodedata.normalize("NFC", text).replace("I", "ı") for text in texts]
    words: dict[str, Path] = {}
    for utterance, text in zip(utterances, texts, strict=True):
        for token in vocabulary.tokens(text):
            for word in [] if token.is_noise else filter(None, _AROUND_HAN.split(token.word)):
                words.setdefault(word, utterance.audio)
    _note_doubtful_words(words)
    return set(words)


def _note_doubtful_words(words: Mapping[str, Path]) -> None:
    """Each word is given with a recording that has it."""
    with_digits = [word for word in words if has_digits_or_signs(word) and letters(word)]
    are_rare = len(with_digits) < _MIN_TONE_NUMBERS * len(words)
    for word in with_digits:
        message = (
            f'its transcript has "{word}", whose digits are taken for tones or letters. '
            "If they are a number, write it as it was said."
        )
        note("guessed", words[word], message, matters=are_rare)
    for word in words:
        if len(word) > _LONGEST_UNSPACED_WORD and UNSPACED.match(word):
            message = (
                f'its transcript has "{word}", which is taken for one word. To cut it, give data.lexicon.'
            )
            note("guessed", words[word], message, matters=True)


def letters(word: str, phones: Container[str] | None = None) -> tuple[str, ...]:
    """In lower case, each with its accents and tone. A Hangul syllable is two or three letters.

    If `phones` lacks a letter with its marks, it is taken apart, and the marks that they lack are dropped.
    """
    if word.isascii() and word.isalpha():
        return tuple(word.lower())
    if any(map(is_spoken_sign, word)):
        return ()
    text = "".join(map(_jamo, _with_glottal_stops(unicodedata.normalize("NFC", lower(plain(word))))))
    spelled = _with_tones(text)
    if spelled is None:  # chat alphabets write some sounds with digits, as in "3arabi"
        is_word = sum(map(str.isnumeric, text)) == 1 and len(text) > _MIN_LETTERS_WITH_DIGIT
        spelled = _marked_letters(text) if is_word else []
    return tuple(
        part for letter in spelled for part in ([letter] if phones is None else _among(letter, phones))
    )


def ipa_phones(text: str) -> list[str]:
    """A phone for each symbol with its marks, or for two that are tied. Stress and syllables are dropped."""
    phones = (_with_tones(piece) or _marked_letters(piece) for piece in _STRESS_AND_BREAKS.split(text))
    joined: list[str] = []
    for phone in (phone for piece in phones for phone in piece):
        if phone == APOSTROPHE_LETTER and joined:  # an ejective
            joined[-1] += phone
        else:
            joined.append(phone)
    return joined


def _with_glottal_stops(word: str) -> str:
    """Between vowels an apostrophe is a sound, as in "ha'a". Elsewhere it marks an elision or a suffix."""

    def written(apostrophe: re.Match[str]) -> str:
        before, after = word[: apostrophe.start()], word[apostrophe.end()]
        is_sound = _is_vowel(before[-1]) and _is_vowel(after) and not before.endswith("qu")
        return APOSTROPHE_LETTER if is_sound else ""

    return re.sub("(?<=.)'(?=.)", written, word)


def _with_tones(text: str) -> list[str] | None:
    """A tone after a syllable goes to its last vowel. None if a number is not after a syllable."""
    *pieces, rest = _TONE.split(text)
    spelled: list[str] = []
    for syllable, tone in zip(pieces[::2], pieces[1::2], strict=True):
        own = _marked_letters(syllable)
        vowels = [place for place, letter in enumerate(own) if _is_vowel(letter)]
        is_syllable = vowels or "".join(own) in _SYLLABIC_NASALS or (own and not tone.isdigit())
        if not is_syllable or any(map(str.isdigit, syllable)):
            return None
        own[vowels[-1] if vowels else -1] += tone
        spelled += own
    has_number = any(unicodedata.category(character)[0] == "N" for character in rest)
    return None if has_number else spelled + _marked_letters(rest)


def _marked_letters(text: str) -> list[str]:
    spelled: list[str] = []
    for character in text:
        is_mark = unicodedata.combining(character) in _MARK_CLASSES or character in _MODIFIERS
        if spelled and (is_mark or spelled[-1][-1] in _TIES):
            spelled[-1] += character
        elif unicodedata.category(character)[0] in "LMN":
            spelled.append(character)
    return [unicodedata.normalize("NFC", letter) for letter in spelled]


def _is_vowel(letter: str) -> bool:
    return unicodedata.normalize("NFD", letter)[0] in _VOWELS


def _among(letter: str, phones: Container[str]) -> list[str]:
    """Models of earlier releases have a phone for each mark, and none for a digit or an apostrophe."""
    if letter in phones:
        return [letter]
    is_optional = letter == APOSTROPHE_LETTER or letter.isdigit()
    return [] if is_optional else [letter[0], *(mark for mark in letter[1:] if mark in phones)]


def _jamo(character: str) -> str:
    is_syllable = _FIRST_HANGUL_SYLLABLE <= character <= _LAST_HANGUL_SYLLABLE
    return unicodedata.normalize("NFD", character) if is_syllable else character
