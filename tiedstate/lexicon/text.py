"""The one normaliser that matches transcripts, lexicon and language model to each other."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from tiedstate.lexicon.cutting import TSHEG, chunks_of, split_at_dashes, split_at_punctuation, split_at_signs
from tiedstate.lexicon.numbers import MONTHS, read_out
from tiedstate.lexicon.segmentation import UNSPACED, segment, segment_unspaced
from tiedstate.lexicon.spelling import (
    APOSTROPHES,
    fold,
    fold_as_capitals,
    has_digits_or_signs,
    is_turkic,
    lower,
    plain,
    trim,
    trimmed_forms,
    upper,
)

Reading = tuple[str, ...]

SILENT_MARKERS = frozenset({"<s>", "</s>", "<sil>", "<eps>", "!sil"})
# Among phones, where the aligner finds its own pauses.
PAUSE_MARKS = SILENT_MARKERS | {"sil", "sp", "pau", "h#", "|"}
# Other toolkits' names for <s> and </s>.
SENTENCE_MARKS = {
    **dict.fromkeys(("!ENTER", "!SENT_START", "SENT-START", "SENT_START", "<BOS>"), "<s>"),
    **dict.fromkeys(("!EXIT", "!SENT_END", "SENT-END", "SENT_END", "<EOS>"), "</s>"),
}
VARIANT_NUMBER = re.compile(r"(?<=\S)\(\d+\)$")  # as in "READ(2)"

_NOISE = re.compile(r"\[[^\[\]\n]{1,40}\]|<[^<>\s]{1,40}>|\{[^{}\s]{1,40}\}|\+\+[^+\s]{1,40}\+\+")
_AROUND_NOISE = re.compile(f"({_NOISE.pattern})")
_DAY = re.compile(r"0?[1-9]|[12]\d|3[01]")
_MONTHS = frozenset(name[:length] for name in MONTHS for length in (3, 4, None))
_MAX_WORD_LENGTH = 64  # beyond which no clitic, reading or unspaced word is sought
# Other languages have "six" and "ten", and borrow a few of these, but their lexicons never hold many.
_ENGLISH = frozenset(
    """one two three five seven eight nine eleven twelve thirteen fifteen twenty thirty forty fifty eighty
    hundred thousand first third the and you with which would their been were should through these those
    because could there they what about when""".split()  # noqa: SIM905
)
_WORDS_PER_ENGLISH_WORD = 250
_MOST_ENGLISH_WORDS_ASKED = 30


@dataclass(frozen=True)
class Token:
    """A word of a transcript.

    Attributes:
        spelling: as the user wrote it, without the punctuation around it.
        word: the vocabulary's entry if there is just one for it, and else a normal form.
        known: whether the vocabulary has all of `words`.
        readings: the words that a token such as "$500" may stand for, the usual ones first.
    """

    spelling: str
    word: str
    known: bool
    readings: tuple[Reading, ...] = ()

    @property
    def is_noise(self) -> bool:
        return is_noise(self.word)

    @property
    def words(self) -> Reading:
        """What is said, by the usual reading. Unknown words are in the vocabulary's prevailing case."""
        return self.readings[0] if self.readings else (self.word,)


def is_noise(word: str) -> bool:
    """Whether this is a mark such as `[noise]`, `<unk>`, `{cough}` or `++UM++`."""
    return _NOISE.fullmatch(word) is not None


class Vocabulary:
    """A set of words that recognises them however they are written. For a lexicon's, see its `vocabulary`.

    Args:
        sounds_like: whether an entry may be pronounced like some others in a row.
        are_phones: whether the words are phones, of which any punctuation is a part.
    """

    def __init__(
        self,
        words: Iterable[str],
        sounds_like: Callable[[str, Sequence[str]], bool] = lambda *_: False,
        are_phones: bool = False,
    ) -> None:
        self.are_phones = are_phones
        self._words, self._sounds_like = frozenset(words), sounds_like
        self._tokens_by_chunk: dict[str, list[Token]] = {}
        self._bare_forms: dict[str, str] = {}

    def find(self, token: str) -> str | None:
        """The entry for a token: itself if there is one, else one that differs only in how it is typed.

        That is in case, in the composition of accents, in the shape of apostrophes, in its hyphens or in the
        punctuation around it. An apostrophe inside a word counts: "we'll" is not "well".
        """
        if entry := self._find_as_typed(token):
            return entry
        if is_noise(token):
            return None
        for form in trimmed_forms(token):
            if entry := self._find_as_typed(form):
                return entry
        return self._by_bare_form.get(self._fold(trim(token))) or self._find_without_hyphens(trim(token))

    def tokens(self, text: str) -> list[Token]:
        """The words of a transcript. What is not known whole is cut into parts, or read out."""
        if self.are_phones:
            symbols = [one for one in text.split() if one in self._words or one.lower() not in PAUSE_MARKS]
            if all(one in self._words or is_noise(one) for one in symbols):
                return [Token(one, one, known=one in self._words) for one in symbols]
        tokens = [token for chunk in self._chunks(text) for token in self._cached_tokens(chunk)]
        return self._with_days(tokens) if any(token.readings for token in tokens) else tokens

    def readings(self, word: str) -> tuple[Reading, ...]:
        """What a token's `word` may stand for, if it is no entry. Some of the words may be unknown."""
        if is_noise(word) or len(word) > _MAX_WORD_LENGTH:
            return ()
        if len(entries := self._matches(word)) > 1 and word.isupper() and "ẞ" not in word:
            return tuple((entry,) for entry in entries)
        if entries or not self.is_english or not (word.isalpha() or has_digits_or_signs(word)):
            return ()
        return tuple(
            tuple(self.find(said) or self._cased(said) for said in reading.split())
            for reading in read_out(word, lambda letters: bool(self._find_as_typed(letters)))
        )

    @cached_property
    def is_english(self) -> bool:
        asked = min(len(self._words) // _WORDS_PER_ENGLISH_WORD, _MOST_ENGLISH_WORDS_ASKED)
        return len(self._by_folded_form.keys() & _ENGLISH) > asked

    @cached_property
    def is_turkic(self) -> bool:
        return is_turkic(self._words)

    def _chunks(self, text: str) -> Iterator[str]:
        """What lies between spaces, but a noise mark, an amount or an entry that has spaces stays whole."""
        for piece in _AROUND_NOISE.split(text):
            if is_noise(piece):
                yield piece
            elif self._longest_phrase > 1:
                yield from segment(chunks_of(piece), self._is_phrase, self._longest_phrase, gap=" ")
            else:
                yield from chunks_of(piece)

    def _is_phrase(self, text: str) -> bool:
        """Whether one chunk is known, or several are one entry."""
        chunks = text.split(" ")
        if len(chunks) == 1:
            return all(token.known for token in self._cached_tokens(text))
        if tuple(map(self._bare, chunks)) not in self._phrases:
            return False
        return len((self.find(text) or "").split()) == len(text.split())

    def _cached_tokens(self, chunk: str) -> list[Token]:
        if chunk not in self._tokens_by_chunk:
            self._tokens_by_chunk[chunk] = self._chunk_tokens(chunk)
        return self._tokens_by_chunk[chunk]

    def _chunk_tokens(self, chunk: str) -> list[Token]:
        if chunk.lower() in SILENT_MARKERS:
            return []
        if chunk in self._words and trim(chunk):
            return [Token(chunk, chunk, known=True)]
        if is_noise(chunk):
            return [self._token(chunk)]
        pieces = split_at_dashes(VARIANT_NUMBER.sub("", chunk))
        return [token for piece in pieces for token in self._piece_tokens(piece)]

    def _piece_tokens(self, piece: str) -> list[Token]:
        parts = split_at_punctuation(piece)
        # Trimming would take the sign from "-5" and the point from ".5".
        if not parts or (trim(parts[0]) != parts[0] and not self._find_as_typed(piece)):
            return [token for part in parts for token in self._part_tokens(part)]
        if entry := self.find(piece):
            forms = (form for form in (piece, *trimmed_forms(piece)) if self._fold(form) == self._fold(entry))
            return [self._token(next(forms, trim(piece)))]
        return self._with_clitics(trim(piece)) or [
            token for part in parts for token in self._part_tokens(part)
        ]

    def _part_tokens(self, part: str) -> list[Token]:
        """Of a run of letters, digits and signs."""
        if (token := self._token(part)).known:
            return [token]
        if UNSPACED.search(part):
            # Most such text can be typed in only one way, which spares the slow look-up.
            is_plain = part == plain(part).lower() == part.upper() and TSHEG not in part
            is_word = self._words.__contains__ if is_plain else self.find
            words = segment_unspaced(part, lambda word: bool(is_word(word)), self._longest_unspaced)
            return [self._token(trim(word)) for word in words if trim(word)]
        if token.readings:
            return [token]
        return self._with_clitics(part) or list(map(self._token, self._apart_from_signs(part)))

    def _apart_from_signs(self, part: str) -> list[str]:
        """A sign stays with its number, unless the vocabulary has both."""
        pieces = split_at_signs(part)
        return pieces if all(map(self.find, pieces)) or not any(map(str.isdigit, part)) else [part]

    def _with_clitics(self, word: str) -> list[Token]:
        """Cut off an entry such as "l'", "'ll" or "-il". There are no tokens if the word has none."""
        if len(word) > _MAX_WORD_LENGTH:
            return []
        joints = [place for place, character in enumerate(word) if character in self._joiners]
        for place in reversed(joints):
            clitic, rest = word[: place + 1], word[place + 1 :]
            is_name = self.is_english and rest[:1].isupper()  # as in "O'Leary"
            if not is_name and self._is_clitic(clitic) and (hosts := self._hosts(rest)):
                return [self._token(clitic), *hosts]
        for place in joints:
            if self._is_clitic(word[place:]) and (hosts := self._hosts(word[:place])):
                return [*hosts, self._token(word[place:])]
        return []

    def _is_clitic(self, form: str) -> bool:
        entry = self._find_as_typed(form) if trim(form) else None
        if entry and self.is_english and self._fold(entry) == "'s":  # CMUdict's is the name of the letter
            letter = self._find_as_typed("s")
            return not (letter and self._sounds_like(entry, [letter]))
        return entry is not None

    def _hosts(self, rest: str) -> list[Token]:
        """In English, a word with an unknown part is best guessed whole."""
        tokens = self._cached_tokens(rest)
        return tokens if not self.is_english or all(token.known for token in tokens) else []

    def _with_days(self, tokens: list[Token]) -> list[Token]:
        """Beside the name of a month, "5" may be said as "fifth"."""
        for place, token in enumerate(tokens):
            neighbours = tokens[max(place - 1, 0) : place + 2]
            if (
                token.readings
                and _DAY.fullmatch(token.word)
                and any(trim(other.word.lower()) in _MONTHS for other in neighbours)
            ):
                tokens[place] = self._read_out(token.spelling, f"{token.word}(th)") or token
        return tokens

    def _token(self, spelling: str) -> Token:
        if spelling in self._words:
            return Token(spelling, spelling, known=True)
        if token := self._read_out(spelling, plain(spelling)):
            return token
        joined = plain("_".join(spelling.split()))
        if entry := self.find(spelling) or self.find(joined):
            return Token(spelling, entry, known=True)
        return Token(spelling, self._cased(joined), known=False)

    def _read_out(self, spelling: str, word: str) -> Token | None:
        readings = self.readings(word)
        return Token(spelling, word, self._words.issuperset(readings[0]), readings) if readings else None

    def _cased(self, word: str) -> str:
        cased = upper(word, self.is_turkic) if self._is_upper_case else lower(word, self.is_turkic)
        return unicodedata.normalize("NFC", cased)

    def _find_as_typed(self, token: str) -> str | None:
        return token if token in self._words else next(iter(self._matches(token)), None)

    def _matches(self, token: str) -> list[str]:
        """The entries that a token may be in another case, the closest first."""
        if (typed := plain(token)) in self._words:
            return [typed]
        closest = self._by_folded_form.get(self._fold(token))
        if token.isascii() and not self._by_capital_form:
            return [closest] if closest else []
        form = fold_as_capitals(token, self.is_turkic)
        others = (self._by_folded_form.get(form), *self._by_capital_form.get(form, ()))
        alike = [entry for entry in others if entry and entry != closest and _may_be_one_word(token, entry)]
        return [closest, *alike] if closest else alike

    def _find_without_hyphens(self, token: str) -> str | None:
        """The entry "today" for "to-day", but not "tome" for "to-me"."""
        parts = plain(token).split("-")
        if len(parts) == 1 or not all(parts) or any(map(str.isdigit, token)):
            return None
        if phrase := self._find_as_typed(" ".join(parts)):
            return phrase
        joined, entries = self._find_as_typed("".join(parts)), list(filter(None, map(self.find, parts)))
        return (
            joined if joined and (len(entries) < len(parts) or self._sounds_like(joined, entries)) else None
        )

    def _bare(self, chunk: str) -> str:
        if chunk not in self._bare_forms:
            self._bare_forms[chunk] = fold_as_capitals(trim(chunk), self.is_turkic)
        return self._bare_forms[chunk]

    def _fold(self, token: str) -> str:
        return fold(token, self.is_turkic)

    @cached_property
    def _joiners(self) -> str:
        """In an English lexicon, an entry that ends in a hyphen is a broken-off word."""
        return APOSTROPHES if self.is_english else f"{APOSTROPHES}-‐‑"

    @cached_property
    def _is_upper_case(self) -> bool:
        return sum(map(str.isupper, self._words)) > sum(map(str.islower, self._words))

    @cached_property
    def _phrases(self) -> set[tuple[str, ...]]:
        """The bare parts of each entry that has spaces."""
        entries = (word.split() for word in self._words if not word.isalpha())
        return {tuple(map(self._bare, parts)) for parts in entries if len(parts) > 1}

    @cached_property
    def _longest_phrase(self) -> int:
        return max(map(len, self._phrases), default=1)

    @cached_property
    def _longest_unspaced(self) -> int:
        return min(max(map(len, filter(UNSPACED.search, self._words)), default=1), _MAX_WORD_LENGTH)

    @cached_property
    def _by_folded_form(self) -> dict[str, str]:
        # Of entries that fold alike, the last wins: that is the one in the prevailing case.
        turkic = self.is_turkic
        return {fold(word, turkic): word for word in sorted(self._words, reverse=self._is_upper_case)}

    @cached_property
    def _by_capital_form(self) -> dict[str, list[str]]:
        """The entries that lose something in capitals."""
        entries: dict[str, list[str]] = {}
        for folded, word in self._by_folded_form.items():
            if not word.isascii() and (form := fold_as_capitals(word, self.is_turkic)) != folded:
                entries.setdefault(form, []).append(word)
        return entries

    @cached_property
    def _by_bare_form(self) -> dict[str, str]:
        """Entries with punctuation of their own at an end, such as "MR."."""
        return {
            self._fold(bare): word
            for folded, word in self._by_folded_form.items()
            if (bare := trim(word)) and bare != word and not is_noise(word)
            if folded not in SILENT_MARKERS
        }


def _may_be_one_word(token: str, entry: str) -> bool:
    """Of two that look alike in capitals. German also writes ss for ß in small letters."""
    return (
        token.isupper()
        or entry.isupper()
        or fold(token).casefold() == fold(entry).casefold()
        or fold(token, turkic=True) == fold(entry, turkic=True)
    )
