"""Transcripts that are strings of phones, in which each phone is a word of its own."""

import unicodedata
from collections.abc import Container, Iterable

from tiedstate.base.notes import quoted
from tiedstate.corpus.utterance import Corpus, Skipped
from tiedstate.lexicon.lexicon import GARBAGE, Lexicon, Pronunciation
from tiedstate.lexicon.text import PAUSE_MARKS, is_noise

PHONE_PAUSE = 0.04  # one word in six is followed by a pause, and a word has about four phones


def phone_string_lexicon(texts: Iterable[str | None], phones: Container[str] | None = None) -> Lexicon:
    """An entry for each symbol between spaces.

    Args:
        phones: those of the model, if it is already trained. A symbol that it lacks is tried without stress
            and in capitals, and else left out.
    """
    entries = {}
    for symbol in sorted({symbol for text in texts for symbol in (text or "").split()}):
        if symbol.lower() in PAUSE_MARKS or is_noise(symbol):
            continue
        forms = (
            [GARBAGE]
            if symbol.upper() == GARBAGE
            else [unicodedata.normalize(form, symbol) for form in ("NFC", "NFD")]
        )
        bare = symbol.rstrip("012").lstrip("ˈˌ")
        forms += [bare, bare.upper()]
        if phone := next((form for form in forms if phones is None or form in phones), None):
            entries[symbol] = (Pronunciation((phone,), pause=PHONE_PAUSE),)
    return Lexicon(entries)


def unknown_phones(text: str | None, lexicon: Lexicon) -> str | None:
    """What is wrong with a transcript of phones, if anything is."""
    symbols = (symbol for symbol in (text or "").split() if symbol.lower() not in PAUSE_MARKS)
    if unknown := [symbol for symbol in symbols if symbol not in lexicon.entries and not is_noise(symbol)]:
        return f"the model lacks the phones {quoted(unknown)}. Write its own, with spaces between them."
    return None


def with_known_phones(corpus: Corpus, lexicon: Lexicon) -> Corpus:
    """With the utterances skipped that have other symbols."""
    problems = [(utterance, unknown_phones(utterance.text, lexicon)) for utterance in corpus.utterances]
    skipped = [Skipped(one.id, f"{one.audio}: {problem}") for one, problem in problems if problem]
    return Corpus(tuple(one for one, problem in problems if not problem), (*corpus.skipped, *skipped))
