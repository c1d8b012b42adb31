"""Phone recognition, in which each phone is a word of its own."""

import dataclasses
from collections.abc import Iterable, Sequence

from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lexicon.phone_strings import PHONE_PAUSE
from tiedstate.lexicon.positions import MARKS
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.lm.model import LanguageModel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Position, Tying


def phone_lexicon(model: AcousticModel) -> Lexicon:
    phones = model.phone_names[FIRST_SPEECH_PHONE:]
    return Lexicon({phone: (Pronunciation((phone,), pause=PHONE_PAUSE),) for phone in phones})


def phone_n_gram(sentences: Iterable[Sequence[str]], lexicon: Lexicon, order: int) -> LanguageModel:
    """Of each word's likeliest pronunciation. Words that have none are left out."""
    phones, sentences = set(lexicon.phones[FIRST_SPEECH_PHONE:]), list(sentences)
    likeliest = {
        word: [phone for phone in max(variants, key=lambda one: one.probability).phones if phone in phones]
        for word in {word for sentence in sentences for word in sentence}
        if (variants := lexicon.pronunciations(word))
    }
    said = [[phone for word in sentence for phone in likeliest.get(word, ())] for sentence in sentences]
    return estimate_kneser_ney(said, order, sorted(phones))


def inside_words(model: AcousticModel) -> AcousticModel:
    """With every phone tied as it is inside a word, where most are, and not as a word of one phone."""
    own = model.tying.context_map
    entries = own.entries[:, Position.INSIDE, None].expand_as(own.entries).contiguous()
    pairs = zip(model.phones, model.phone_names, strict=True)
    phones = tuple(name if phone == name + MARKS[Position.INSIDE] else phone for phone, name in pairs)
    return dataclasses.replace(
        model, phones=phones, tying=Tying(context_map=dataclasses.replace(own, entries=entries))
    )
