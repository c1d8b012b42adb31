"""What was said, and every way of saying it, in flat arrays."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array
from tiedstate.lexicon.lexicon import GARBAGE, Lexicon, Pronunciation
from tiedstate.lexicon.positions import speller

_UNKNOWN = (Pronunciation((GARBAGE,)),)


class FlatTranscripts(NamedTuple):
    """Utterances own tokens, a token is a word, words own variants and variants own phones."""

    token_offsets: Array
    token_words: Array
    variant_offsets: Array
    log_probabilities: Array
    pauses: Array
    phone_offsets: Array
    phones: Array


@dataclass(frozen=True)
class Transcripts:
    """`words` are the distinct words, in the order that `spellings` numbers them."""

    words: tuple[str, ...]
    spellings: FlatTranscripts

    @classmethod
    def of(cls, sentences: Sequence[Sequence[str]], lexicon: Lexicon, phones: Sequence[str]) -> "Transcripts":
        """A word is said as garbage if the lexicon lacks it, or has it only with other phones than these."""
        spelled = speller(phones)
        words: dict[str, int] = {}
        tokens = [words.setdefault(word, len(words)) for sentence in sentences for word in sentence]
        by_word = [
            [variant for variant in lexicon.pronunciations(word) if spelled(variant.phones) is not None]
            or _UNKNOWN
            for word in words
        ]
        variants = [variant for own in by_word for variant in own]
        spellings = FlatTranscripts(
            token_offsets=_offsets([len(sentence) for sentence in sentences]),
            token_words=np.array(tokens, np.int64),
            variant_offsets=_offsets([len(own) for own in by_word]),
            log_probabilities=np.log([variant.probability for variant in variants]),
            pauses=np.array([variant.pause for variant in variants], np.float64),
            phone_offsets=_offsets([len(variant.phones) for variant in variants]),
            phones=np.array(
                [phone for variant in variants for phone in spelled(variant.phones) or ()], np.int64
            ),
        )
        return cls(tuple(words), spellings)

    def min_phones(self) -> Array:
        """The length of the shortest way to say each utterance: (utterances,)."""
        flat = self.spellings
        shortest = np.minimum.reduceat(np.diff(flat.phone_offsets), flat.variant_offsets[:-1])
        return np.diff(_offsets(shortest[flat.token_words])[flat.token_offsets])


def _offsets(lengths: Sequence[int] | Array) -> Array:
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
