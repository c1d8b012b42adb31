"""The one normaliser that matches transcripts, lexicon and language model to each other."""

import re
import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

SILENT_MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>", "!sil"})
VARIANT_NUMBER = re.compile(r"(?<=\S)\(\d+\)$")  # as in "READ(2)"

_NOISE = re.compile(r"\[[^\[\]\n]{1,40}\]|<[^<>\s]{1,40}>|\{[^{}\s]{1,40}\}|\+\+[^+\s]{1,40}\+\+")
_AROUND_NOISE = re.compile(f"({_NOISE.pattern})")
_APOSTROPHES = "'’‘ʼ`´′＇"
_SPOKEN_SYMBOLS = frozenset("&%+=@#$€£§°")
_INSIDE_WORDS = _APOSTROPHES + "·\u00ad\u200c\u200d\u2060"  # middle dot, soft hyphen and the joiners
_INSIDE_NUMBERS = ".,:"
_PLAIN_FORMS = str.maketrans(
    dict.fromkeys(_APOSTROPHES, "'") | dict.fromkeys("‐‑", "-") | dict.fromkeys("\u00ad\u2060", "")
)
_LIGATURES = str.maketrans({"ﬀ": "ff", "ﬁ": "fi", "ﬂ": "fl", "ﬃ": "ffi", "ﬄ": "ffl"})


@dataclass(frozen=True)
class Token:
    """A word of a transcript.

    Attributes:
        spelling: as the user wrote it, without the punctuation around it.
        word: the vocabulary's entry if `known`, and else a normal form in the vocabulary's prevailing case.
    """

    spelling: str
    word: str
    known: bool

    @property
    def is_noise(self) -> bool:
        return is_noise(self.word)


def is_noise(word: str) -> bool:
    """Whether this is a mark such as `[noise]`, `<unk>`, `{cough}` or `++UM++`."""
    return _NOISE.fullmatch(word) is not None


class Vocabulary:
    """A set of words that recognises them however they are written."""

    def __init__(self, words: Iterable[str]) -> None:
        self._words = frozenset(words)
        self._tokens_by_chunk: dict[str, list[Token]] = {}

    def find(self, token: str) -> str | None:
        """The entry for a token: itself if there is one, else one that differs only in how it is typed.

        That is in case, in the composition of accents, in the shape of apostrophes, or in the punctuation
        around it. An apostrophe inside a word counts: "we'll" is not "well".
        """
        if entry := self._find_as_typed(token):
            return entry
        if is_noise(token):
            return None
        for form in _trimmed_forms(token):
            if entry := self._find_as_typed(form):
                return entry
        bare = _fold(_trim(token))
        return self._by_bare_form.get(bare) or self._by_folded_form.get(bare.replace("-", ""))

    def tokens(self, text: str) -> list[Token]:
        """The words of a transcript. What is not known whole is cut at its hyphens and other punctuation."""
        tokens, seen = [], self._tokens_by_chunk
        for chunk in self._chunks(text):
            if chunk not in seen:
                seen[chunk] = self._chunk_tokens(chunk)
            tokens += seen[chunk]
        return tokens

    def _chunks(self, text: str) -> Iterator[str]:
        for piece in _AROUND_NOISE.split(text):
            yield from [piece] if is_noise(piece) else piece.split()

    def _chunk_tokens(self, chunk: str) -> list[Token]:
        if chunk.lower() in SILENT_MARKERS:
            return []
        if chunk in self._words and (chunk.isalnum() or _trim(chunk) or chunk in _SPOKEN_SYMBOLS):
            return [Token(chunk, chunk, known=True)]
        if is_noise(chunk):
            return [self._token(chunk)]
        chunk = VARIANT_NUMBER.sub("", chunk)
        if not _trim(chunk):
            return []
        if entry := self.find(chunk):
            spelling = next(
                (form for form in (chunk, *_trimmed_forms(chunk)) if _fold(form) == _fold(entry)),
                _trim(chunk),
            )
            return [Token(spelling, entry, known=True)]
        return [self._token(part) for part in _split_at_punctuation(chunk)]

    def _token(self, spelling: str) -> Token:
        plain = _plain("_".join(spelling.split()))  # only a noise mark can hold spaces
        if entry := self.find(spelling) or self.find(plain):
            return Token(spelling, entry, known=True)
        cased = plain.upper() if self._is_upper_case else _lower(plain)
        return Token(spelling, unicodedata.normalize("NFC", cased), known=False)

    def _find_as_typed(self, token: str) -> str | None:
        if token in self._words:
            return token
        plain = _plain(token)
        return plain if plain in self._words else self._by_folded_form.get(_fold(token))

    @cached_property
    def _is_upper_case(self) -> bool:
        return sum(map(str.isupper, self._words)) > sum(map(str.islower, self._words))

    @cached_property
    def _by_folded_form(self) -> dict[str, str]:
        # Of entries that fold alike, the last wins: that is the one in the prevailing case.
        return {_fold(word): word for word in sorted(self._words, reverse=self._is_upper_case)}

    @cached_property
    def _by_bare_form(self) -> dict[str, str]:
        """Entries with punctuation of their own at an end, such as "MR."."""
        return {
            bare: word
            for folded, word in self._by_folded_form.items()
            if (bare := _trim(folded)) and bare != folded and not is_noise(word)
            if folded not in SILENT_MARKERS
        }


def _plain(token: str) -> str:
    return unicodedata.normalize("NFC", token.translate(_PLAIN_FORMS).translate(_LIGATURES))


def _lower(token: str) -> str:
    return token.replace("İ", "i").lower()  # Python would keep the dot as a second character


def _fold(token: str) -> str:
    if token.isascii():
        return token.lower().replace("`", "'")
    return unicodedata.normalize("NFC", _lower(_plain(token)).casefold())


def _is_letter(character: str) -> bool:
    """Letters, digits and the marks that combine with them, which `str.isalnum` leaves out."""
    return unicodedata.category(character)[0] in "LMN"


def _trim(token: str, keep: str = "") -> str:
    """The token without the punctuation around it, except for characters in `keep`."""
    if token.isalnum():
        return token
    return token.strip(
        "".join(character for character in set(token) if not _is_letter(character) and character not in keep)
    )


def _trimmed_forms(token: str) -> tuple[str, ...]:
    """An apostrophe at an end may be part of the word, as in "'em", or a quotation mark."""
    return _trim(token, keep=_APOSTROPHES), _trim(token)


def _split_at_punctuation(chunk: str) -> list[str]:
    def belongs(before: str, character: str, after: str) -> bool:
        in_number = character in _INSIDE_NUMBERS and before.isdigit() and after.isdigit()
        return _is_letter(character) or character in _INSIDE_WORDS or in_number

    neighbours = zip(f" {chunk}", chunk, f"{chunk[1:]} ", strict=False)
    spaced = "".join(
        character if belongs(before, character, after) else " " for before, character, after in neighbours
    )
    return [word for part in spaced.split() if (word := _trim(part))]
