"""PocketSphinx's dictionary, language model and search settings."""

import logging
import math
import re
from collections.abc import Iterator, Sequence

from tiedstate.interop.words import pronounced_words
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, Lexicon
from tiedstate.lm.building import from_ngrams
from tiedstate.lm.model import LanguageModel
from tiedstate.search.settings import SearchSettings

NOISE_DICTIONARY = (f"<s> {SILENCE}", f"</s> {SILENCE}", f"<sil> {SILENCE}", f"++NOISE++ {GARBAGE}")

_MAX_ORDER = 5
# Would be read as a comment, a filler, two words or a numbered pronunciation.
_RESERVED = re.compile(r"(##|;;).*|</?s>|<sil>|\+\+NOISE\+\+|.*\s.*|.+\(.*\)", re.ASCII)
_MAX_LOG = 700.0  # beams and penalties are given as probabilities, in float64
_log = logging.getLogger(__name__)


def dictionary_lines(lexicon: Lexicon, lm: LanguageModel, phones: Sequence[str]) -> Iterator[str]:
    words = pronounced_words(lexicon, lm, phones)
    if reserved := list(filter(_RESERVED.fullmatch, words)):
        _log.warning(
            "%d words are left out, because their spelling means something else to PocketSphinx: %s. "
            "Spell them otherwise in the lexicon and the language model.",
            len(reserved),
            ", ".join(reserved[:5]),
        )
    for word in sorted(words.keys() - reserved):
        for number, variant in enumerate(words[word], 1):
            yield " ".join([word if number == 1 else f"{word}({number})", *variant.phones])


def within_highest_order(lm: LanguageModel) -> LanguageModel:
    if lm.order <= _MAX_ORDER:
        return lm
    _log.warning("PocketSphinx reads up to %d-grams, so the longer ones are left out.", _MAX_ORDER)
    return from_ngrams(lm.words, lm.ngrams()[:_MAX_ORDER])


def search_parameters(search: SearchSettings) -> dict[str, float]:
    """Our settings in PocketSphinx's terms, with a pause as likely as none after every word."""
    weight = search.language_weight
    return {
        **dict.fromkeys(("lw", "fwdflatlw", "bestpathlw"), weight),
        "wip": _probability(search.word_penalty + weight * math.log(2)),
        "silprob": 1.0,
        "fillprob": _probability(search.word_beam),
        **dict.fromkeys(("beam", "pbeam", "lpbeam", "fwdflatbeam"), _probability(search.beam)),
        **dict.fromkeys(("wbeam", "lponlybeam", "fwdflatwbeam"), _probability(search.word_beam)),
    }


def _probability(cost: float) -> float:
    return math.exp(-max(-_MAX_LOG, min(cost, _MAX_LOG)))
