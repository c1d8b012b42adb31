"""The words of an exported dictionary."""

from collections.abc import Sequence

from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lm.arpa import as_one_field
from tiedstate.lm.model import LanguageModel
from tiedstate.search.network.vocabulary import spoken_words


def pronounced_words(
    lexicon: Lexicon, lm: LanguageModel, phones: Sequence[str]
) -> dict[str, list[Pronunciation]]:
    """The lexicon in the spelling of the ARPA file, which other decoders match letter for letter.

    Words that the language model lacks stay, for use with other grammars.
    """
    spellings = {lm.words[word.number]: word.spelling for word in spoken_words(lexicon, lm, phones)}
    respelled, known = set(spellings.values()), set(phones)
    spellings = {word: word for word in lexicon.entries if word not in respelled} | spellings
    words = {
        as_one_field(word): [
            variant for variant in lexicon.entries[entry] if variant.phones and known >= {*variant.phones}
        ]
        for word, entry in spellings.items()
    }
    return {word: variants for word, variants in words.items() if variants}
