"""The lexicon and language model that a job asks for, or that its transcripts suggest."""

import functools
import logging
from collections.abc import Container, Iterable, Sequence
from pathlib import Path
from typing import Literal

from tiedstate.base import ranks
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.files import remove
from tiedstate.base.notes import quoted
from tiedstate.base.text import read_lines
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.files import cmudict_lexicon, read_lexicon, write_lexicon
from tiedstate.lexicon.g2p import predict_pronunciations
from tiedstate.lexicon.letters import letter_lexicon, words_to_spell
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.phone_strings import phone_string_lexicon
from tiedstate.lexicon.text import Token
from tiedstate.lm.arpa import read_arpa
from tiedstate.lm.forms import is_plain_text
from tiedstate.lm.grammars import isolated_words, word_loop, word_pair
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.lm.model import LanguageModel

LexiconChoice = Literal["cmudict", "letters", "phones"] | Path | None
LanguageModelChoice = Literal["ngram", "word_pair", "word_loop", "isolated", "phones"] | Path | None
UnknownWords = Literal["guess", "garbage"]

_log = logging.getLogger(__name__)
_MIN_ENGLISH = 0.7  # the fraction of a text that CMUdict knows; names and jargon leave more than this
GUESSED_FILE = "guessed.txt"


def spoken_tokens(utterances: Iterable[Utterance], lexicon: Lexicon) -> list[Token]:
    return [
        token
        for utterance in utterances
        for token in lexicon.vocabulary.tokens(utterance.text or "")
        if not token.is_noise
    ]


def choose_lexicon(
    choice: LexiconChoice, utterances: Sequence[Utterance], phones: Container[str] | None = None
) -> Lexicon:
    """With no choice, CMUdict if the transcripts are English, and else their letters.

    Args:
        phones: those of the model, if it is already trained.
    """
    if isinstance(choice, Path):
        return read_lexicon(choice)
    if choice == "cmudict":
        return cmudict_lexicon()
    if choice == "phones":
        return phone_string_lexicon((utterance.text for utterance in utterances), phones)
    if choice is None:
        tokens = [token for token in spoken_tokens(utterances, cmudict_lexicon()) if token.word[0].isalpha()]
        # Pinyin's "ma1" can be read out, but is no sign of English.
        known = sum(token.known and not token.readings for token in tokens)
        if known >= _MIN_ENGLISH * len(tokens):
            return cmudict_lexicon()
        _log.warning(
            "CMUdict has only %.0f%% of the words, so letters serve as phones. See data.lexicon.",
            100 * known / len(tokens),
        )
    return letter_lexicon(words_to_spell(utterances), phones)


def spoken_text(sentences: Iterable[Sequence[str]], lexicon: Lexicon) -> tuple[list[list[str]], set[str]]:
    """Sentences to estimate a language model from, and further words that it should allow.

    A number stands as its usual reading, and the words of its other readings are the further ones. Words
    that the lexicon lacks are left out.
    """
    readings = functools.cache(lambda word: lexicon.vocabulary.readings(word) or ((),))
    entries, texts = lexicon.entries, []
    others: set[str] = set()
    for sentence in sentences:
        ways = [((word,),) if word in entries else readings(word) for word in sentence]
        if text := [word for own in ways for word in own[0] if word in entries]:
            texts.append(text)
        others.update(word for own in ways for reading in own[1:] for word in reading if word in entries)
    return texts, others


def with_guesses(lexicon: Lexicon, utterances: Iterable[Utterance], out: Path | None) -> Lexicon:
    """Add G2P pronunciations for the words that the lexicon lacks, and list them in `out` for review."""
    tokens = (token for token in spoken_tokens(utterances, lexicon) if not token.known)
    unknown = sorted({word for token in tokens for word in token.words if word not in lexicon.entries})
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


def language_model_in(
    path: Path, lexicon: Lexicon, cache: Cache | None, order: int = 3, guess: bool = True
) -> tuple[LanguageModel, Lexicon]:
    """That of an ARPA file, or an n-gram of a text's lines. The lexicon gains the text's new words."""
    if not is_plain_text(path):
        return read_arpa(path, cache), lexicon
    lines = [Utterance(str(number), path, "", line) for number, line in read_lines(path)]
    unknown = {
        word for token in spoken_tokens(lines, lexicon) for word in token.words
    } - lexicon.entries.keys()
    lexicon = with_guesses(lexicon, lines, None) if guess else lexicon
    guessed = unknown & lexicon.entries.keys()
    for words, fate in ((guessed, "their phones are guessed"), (unknown - guessed, "they are left out")):
        if words:
            _log.warning("The lexicon lacks %s of %s, so %s.", quoted(sorted(words)), path, fate)
    tokens = lexicon.vocabulary.tokens
    said = ([token.word for token in tokens(line.text or "") if not token.is_noise] for line in lines)
    sentences, others = spoken_text(said, lexicon)
    if not sentences:
        raise InputError("has no word of the lexicon. Write a sentence or a phrase on each line.", path)
    _log.info(
        "%s is taken for text, and a %d-gram is estimated from its %d lines.", path, order, len(sentences)
    )
    return estimate_kneser_ney(sentences, order, sorted(others)), lexicon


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
