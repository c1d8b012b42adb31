"""The lexicon and language model that a job asks for, or that its transcripts suggest."""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

from tiedstate.base import ranks
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.files import remove
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.files import cmudict_lexicon, read_lexicon, write_lexicon
from tiedstate.lexicon.g2p import predict_pronunciations
from tiedstate.lexicon.letters import letter_lexicon
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.text import Token, Vocabulary
from tiedstate.lm.arpa import read_arpa
from tiedstate.lm.grammars import isolated_words, word_loop, word_pair
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.lm.model import LanguageModel

LexiconChoice = Literal["cmudict", "letters"] | Path | None
LanguageModelChoice = Literal["ngram", "word_pair", "word_loop", "isolated"] | Path | None
UnknownWords = Literal["guess", "garbage"]

_log = logging.getLogger(__name__)
_MIN_ENGLISH = 0.7  # the fraction of a text that CMUdict knows; names and jargon leave more than this
GUESSED_FILE = "guessed.txt"


def spoken_tokens(utterances: Iterable[Utterance], lexicon: Lexicon) -> list[Token]:
    vocabulary = Vocabulary(lexicon.entries)
    return [
        token
        for utterance in utterances
        for token in vocabulary.tokens(utterance.text or "")
        if not token.is_noise
    ]


def choose_lexicon(choice: LexiconChoice, utterances: Sequence[Utterance]) -> Lexicon:
    """With no choice, CMUdict if the transcripts are English, and else their letters."""
    if isinstance(choice, Path):
        return read_lexicon(choice)
    if choice != "letters":
        english = cmudict_lexicon()
        tokens = [token for token in spoken_tokens(utterances, english) if any(map(str.isalpha, token.word))]
        known = sum(token.known for token in tokens)
        if choice == "cmudict" or known >= _MIN_ENGLISH * len(tokens):
            return english
        _log.warning(
            "CMUdict has only %.0f%% of the words, so letters serve as phones. See data.lexicon.",
            100 * known / len(tokens),
        )
    return letter_lexicon(token.word for token in spoken_tokens(utterances, Lexicon({})))


def with_guesses(lexicon: Lexicon, utterances: Iterable[Utterance], out: Path | None) -> Lexicon:
    """Add G2P pronunciations for the words that the lexicon lacks, and list them in `out` for review."""
    unknown = sorted({token.word for token in spoken_tokens(utterances, lexicon) if not token.known})
    guessed = predict_pronunciations(lexicon, unknown) if unknown else {}
    if out and ranks.rank() == 0:
        remove(out / GUESSED_FILE)
        if guessed:
            write_lexicon(Lexicon(guessed), out / GUESSED_FILE)
            _log.warning(
                "%d words are not in the lexicon. Review their guessed phones in %s.",
                len(guessed),
                out / GUESSED_FILE,
            )
    return Lexicon({**lexicon.entries, **guessed}) if guessed else lexicon


def choose_language_model(
    choice: LanguageModelChoice,
    sentences: Sequence[Sequence[str]],
    order: int,
    vocabulary: Iterable[str],
    cache: Cache,
) -> LanguageModel:
    """An ARPA file, or a grammar of `sentences` in which the words of `vocabulary` are possible too."""
    if isinstance(choice, Path):
        return read_arpa(choice, cache)
    words = sorted({*vocabulary, *(word for sentence in sentences for word in sentence)})
    if not words:
        raise InputError(
            "No word of the transcripts is in the lexicon. Check that data.lexicon is for their language."
        )
    if choice == "word_loop":
        return word_loop(words)
    if choice == "isolated":
        return isolated_words(words)
    if not sentences:
        raise InputError(
            f"data.lm={choice} is made from training text. Give it to `train`, or give an ARPA file here."
        )
    return word_pair(sentences) if choice == "word_pair" else estimate_kneser_ney(sentences, order, words)
