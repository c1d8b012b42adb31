"""Notes on what was read out, guessed and ignored in the words of transcripts."""

import re
import unicodedata
from collections.abc import Sequence

from tiedstate.base.notes import note, quoted
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.segmentation import UNSPACED
from tiedstate.lexicon.spelling import has_digits_or_signs, is_spoken_sign
from tiedstate.lexicon.text import SILENT_MARKERS, Token

_PLAIN_TEXT = re.compile(r"""[A-Za-z\s.,;:!?'"()-]*""")
_NIST_MARKUP = re.compile(r"(?i)\{[^{}]*\s/\s[^{}]*\}|\(%\w+\)|ignore_time_segment_in_scoring")
_SILENT_MARKER = re.compile("|".join(map(re.escape, SILENT_MARKERS)), re.IGNORECASE)


def noted_tokens(utterance: Utterance, lexicon: Lexicon) -> list[Token]:
    """The words of a transcript, with a note of all that was not a plain look-up."""
    text, path = utterance.text or "", utterance.audio
    tokens = lexicon.vocabulary.tokens(text)
    if markup := _NIST_MARKUP.search(text):
        message = f'its transcript has "{markup[0]}". Only scoring reads that as NIST does.'
        note("guessed", path, f"{message} To train or align, write what was said.", matters=True)
    if _PLAIN_TEXT.fullmatch(text) and all(token.word.isascii() and not token.readings for token in tokens):
        return tokens
    spoken = [token for token in tokens if not token.is_noise]
    unknown = [token for token in spoken if not token.known and not token.readings]

    if read := [token.spelling for token in spoken if token.readings and token.known]:
        note("used", path, f"its transcript has {quoted(read)}. The audio chooses among their readings.")
    if unread := [token.spelling for token in unknown if has_digits_or_signs(token.spelling)]:
        cause = "" if lexicon.vocabulary.is_english else ", as the lexicon is not English"
        message = (
            f"its transcript has {quoted(unread)}, for which no reading is known{cause}. Each is taken for "
            "noise. Add it to data.lexicon, or write what was said."
        )
        note("guessed", path, message, matters=True)
    if lacking := [token for token in spoken if token.readings and not token.known]:
        words = (word for token in lacking for word in token.words if word not in lexicon.entries)
        message = (
            f"its transcript has {quoted(token.spelling for token in lacking)}, and the lexicon lacks "
            f"{quoted(words)} to read them out. Add those words to data.lexicon."
        )
        note("guessed", path, message, matters=True)
    if uncut := [token.spelling for token in unknown if UNSPACED.search(token.spelling)]:
        message = (
            f"its transcript has {quoted(uncut)}, which could not be cut into words of the lexicon. "
            "Add the missing words to data.lexicon."
        )
        note("guessed", path, message, matters=True)
    if respelled := [token for token in spoken if _is_respelled(token)]:
        message = (
            f"its transcript has {quoted(token.spelling for token in respelled)}, taken for the lexicon's "
            f"{quoted(token.word for token in respelled)}. If they differ, add them to data.lexicon."
        )
        note("guessed", path, message, matters=True)
    if symbols := _dropped_symbols(text, tokens):
        message = f"its transcript has the symbols {quoted(symbols)}. If they were said, write them as words."
        note("ignored", path, message, matters=any(map(_may_be_said, symbols)))
    return tokens


def _is_respelled(token: Token) -> bool:
    """Whether ß was taken for ss or the reverse, where capitals do not explain it."""
    forms = (token.spelling, token.word)
    sharp = {form.lower().count("ß") for form in forms}
    return token.known and len(sharp) > 1 and not any(map(str.isupper, forms))


def _dropped_symbols(text: str, tokens: Sequence[Token]) -> list[str]:
    text, kept = _SILENT_MARKER.sub("", text), "".join(token.spelling for token in tokens)
    return [
        character
        for character in dict.fromkeys(text)
        if unicodedata.category(character) in ("Sm", "So") or is_spoken_sign(character)
        if text.count(character) > kept.count(character)
    ]


def _may_be_said(symbol: str) -> bool:
    return is_spoken_sign(symbol) or (unicodedata.category(symbol) == "Sm" and symbol not in "|~～↑↓")
