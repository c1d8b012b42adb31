"""The words that a lexicon, a language model and an acoustic model can decode together."""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.positions import speller
from tiedstate.lm.model import END_WORD, SENTENCE_END, SENTENCE_START, LanguageModel

_log = logging.getLogger(__name__)

_UNKNOWN_WORD = "<unk>"
_MARKS = {SENTENCE_START, SENTENCE_END, _UNKNOWN_WORD, "<sil>"}
_EXAMPLES = 3


class SpokenWord(NamedTuple):
    """One pronunciation of a word, spelled as in the lexicon and numbered as in the language model."""

    spelling: str
    number: int
    phones: tuple[int, ...]
    probability: float
    pause: float


def spoken_words(lexicon: Lexicon, lm: LanguageModel, phones: Sequence[str]) -> list[SpokenWord]:
    """Every usable pronunciation, in the order of the language model's words. Warns once of the rest."""
    spoken, left_out = match_words(lexicon, lm, phones)
    warn_of(left_out)
    return spoken


def match_words(lexicon: Lexicon, lm: LanguageModel, phones: Sequence[str]) -> tuple[list[SpokenWord], str]:
    """The `spoken_words`, and a description of the words that are left out, if any are."""
    spelled = speller(phones)
    vocabulary = lexicon.vocabulary
    spoken: list[SpokenWord] = []
    matched, unlisted, lacking_phones = set(), [], []
    for number, word in enumerate(lm.words[END_WORD + 1 :], END_WORD + 1):
        # "#0" and "!NULL" are another toolkit's symbols, and not words with punctuation before them.
        spelling = word if word in lexicon.entries else vocabulary.find(word)
        if word[:1] in "#!" and (spelling or "")[:1] != word[:1]:
            spelling = None
        if word.lower() in _MARKS and (spelling or "").lower() != word.lower():
            continue
        if spelling is None:
            unlisted.append(word)
            continue
        matched.add(spelling)
        before = len(spoken)
        for variant in lexicon.entries[spelling]:
            if numbers := spelled(variant.phones):
                spoken.append(SpokenWord(spelling, number, numbers, variant.probability, variant.pause))
        if len(spoken) == before:
            lacking_phones.append(spelling)

    unused = [word for word in lexicon.entries if word not in matched and word.lower() not in _MARKS]
    reasons = {
        "only in the language model": unlisted,
        "only in the lexicon": unused,
        "with phones that the acoustic model lacks": lacking_phones,
    }
    left_out = "; ".join(_counted(words, reason) for reason, words in reasons.items() if words)
    if not spoken:
        raise InputError(
            f"no word can be decoded: {left_out}. Give a lexicon that has the language model's words, "
            "written in the acoustic model's phones."
        )
    return spoken, left_out


def warn_of(left_out: str) -> None:
    if left_out:
        _log.warning("Words left out of decoding: %s.", left_out)


def _counted(words: list[str], reason: str) -> str:
    examples = ", ".join(words[:_EXAMPLES] + ["..."] * (len(words) > _EXAMPLES))
    return f"{len(words):,} {reason} ({examples})"
