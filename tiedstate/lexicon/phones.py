"""The phones of a lexicon's rows, where they are not simply symbols with spaces between them."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from statistics import fmean

from tiedstate.base.notes import note, quoted
from tiedstate.lexicon.letters import ipa_phones

Phones = list[str]

_IPA = re.compile("[\u0250-\u02ff\u0300-\u036fæðøŋœθβχ]")
_ENCLOSED = r"/([^/]+)/|\[([^\[\]]+)\]"
_ALL_ENCLOSED = re.compile(rf"(?:(?:{_ENCLOSED})[\s,;~]*)+")
_MAX_PHONE_SYMBOLS = 2  # as in "tʃ" and "aɪ"
_MAX_PHONE_LENGTH = 3.5  # characters, on average
_MIN_ROWS = 3
_SAMPLE = 1000
_PUT_SPACES = "To choose the phones yourself, put spaces between them."


def are_phones(column: Sequence[str]) -> bool:
    """Whether these cells hold whole pronunciations: rows of short symbols, or IPA without spaces."""
    cells = [cell.split() for cell in column[:_SAMPLE] if cell.strip()]
    are_spaced = 3 * sum(len(cell) > 1 for cell in cells) >= len(cells) > 0
    are_short = are_spaced and fmean(len(symbol) for cell in cells for symbol in cell) <= _MAX_PHONE_LENGTH
    return are_short or is_unspaced_ipa(column)


def is_unspaced_ipa(pronunciations: Sequence[str]) -> bool:
    """Whether these are in IPA, with a whole word where a phone should be."""
    texts = [text for text in pronunciations[:_SAMPLE] if text.strip()]
    symbols = [symbol for text in texts for symbol in text.split()]
    return (
        0 < len(symbols) <= 2 * len(texts)
        and (any(map(_IPA.search, symbols)) or all(text.startswith("/") for text in texts))
        and fmean(len(ipa_phones(symbol)) for symbol in symbols) > _MAX_PHONE_SYMBOLS
    )


def are_in_brackets(pronunciations: Sequence[Phones]) -> bool:
    return 2 * sum(phones[0][0] in "/[" for phones in pronunciations) > len(pronunciations)


def without_brackets(phones: Phones) -> list[Phones]:
    """The pronunciations of a row such as "/ðə/, /ði/" or "[ð ə]"."""
    text = " ".join(phones)
    enclosed = re.findall(_ENCLOSED, text) if _ALL_ENCLOSED.fullmatch(text) else []
    return [split for groups in enclosed if (split := "".join(groups).split())] or [phones]


def spaced(pronunciations: list[Phones], lines: Sequence[int], path: Path) -> list[Phones]:
    """Split IPA that has no spaces, and note what else looks like no phone. `lines` number the rows."""
    sample = [" ".join(phones) for phones in pronunciations[:: len(pronunciations) // _SAMPLE + 1]]
    if is_unspaced_ipa(sample):
        longest = max(sample[:20], key=len)
        message = (
            f'its phones have no spaces between them, so each IPA symbol is taken for one: "{longest}" is '
            f'"{" ".join(ipa_phones(longest))}". {_PUT_SPACES}'
        )
        note("guessed", path, message, matters=True)
        return [ipa_phones(" ".join(phones)) or phones for phones in pronunciations]

    alone = Counter(phones[0] for phones in pronunciations if len(phones) == 1)
    if alone.total() > 0.9 * len(pronunciations):
        if (
            len(alone) >= max(_MIN_ROWS, len(pronunciations) / 2)
            and fmean(map(len, alone)) > _MAX_PHONE_SYMBOLS
        ):
            message = (
                f"its phones have no spaces between them, so each word is one phone, such as "
                f"{quoted(list(alone)[:3])}. Unless you want that, put spaces between them."
            )
            note("guessed", path, message, matters=True)
        return pronunciations
    _note_stray_words(pronunciations, lines, path)
    inventory = {phone for phones in pronunciations if len(phones) > 1 for phone in phones}
    splits = {symbol: ipa_phones(symbol) for symbol in alone.keys() - inventory if _IPA.search(symbol)}
    splits = {symbol: phones for symbol, phones in splits.items() if len(phones) > _MAX_PHONE_SYMBOLS}
    for line, phones in zip(lines, pronunciations, strict=True) if splits else ():
        if phones[0] in splits:
            message = f'"{phones[0]}" is taken for "{" ".join(splits[phones[0]])}". {_PUT_SPACES}'
            note("guessed", path, message, line, matters=True)
    return [splits.get(phones[0], phones) for phones in pronunciations]


def _note_stray_words(pronunciations: list[Phones], lines: Sequence[int], path: Path) -> None:
    """The rest of a word that has spaces passes for a first phone, but is unlike the phones that follow."""
    later = {phone for phones in pronunciations for phone in phones[2:]}
    if len(later) < _MIN_ROWS:
        return
    longest, are_capitals = max(map(len, later)), all(map(str.isupper, later))
    firsts = {phones[0]: line for phones, line in zip(pronunciations, lines, strict=True) if len(phones) > 1}
    for first, line in firsts.items():
        is_unlike = len(first) > max(longest, 3) or (are_capitals and first.islower())
        if is_unlike and first not in later and first.isalpha():
            message = f'"{first}" is taken for a phone. If it is part of the word, put a tab after the word.'
            note("guessed", path, message, line, matters=True)
