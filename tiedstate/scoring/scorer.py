"""From a transcript and what was decoded to the two lists of words that are compared."""

import dataclasses
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.accounting import noted_tokens
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, Lexicon
from tiedstate.scoring.errors import align_words
from tiedstate.scoring.readings import Choice, Words, choices_of, closest_ways, usual_reference
from tiedstate.scoring.results import ScoredUtterance

_IGNORED = re.compile(r"\s*ignore_time_segment_in_scoring\s*", re.IGNORECASE)
# NIST's "{ waited / weighted }", in which @ is no word, and its optional "(uh)".
_MARKUP = re.compile(r"\{(?P<ways>[^{}]*\s/\s[^{}]*)\}|(?<!\S)\((?P<optional>[^\s()]+)\)(?!\S)")


@dataclass(frozen=True)
class ScoringOptions:
    """`keep_case` counts a word as wrong if it is another entry of the lexicon, though only in its case."""

    keep_case: bool = False


@dataclass(frozen=True)
class Scorer:
    """Reference and hypothesis are both cut into the lexicon's words, and both lose their noise marks.

    Attributes:
        phones: the hypothesis holds phones, and each word of the reference stands for its pronunciations.
    """

    lexicon: Lexicon
    keep_case: bool = False
    phones: bool = False

    def with_options(self, options: ScoringOptions) -> Self:
        return dataclasses.replace(self, keep_case=options.keep_case or self.phones)

    def words(self, text: str) -> Words:
        return tuple(text.split()) if self.phones else usual_reference(self.lexicon.vocabulary.tokens(text))

    def choices(self, text: str | None) -> list[Choice] | None:
        """None for speech that is not scored."""
        return None if text is None or _IGNORED.fullmatch(text) else list(self._marked_up(text))

    def usual_reference(self, text: str | None) -> Words | None:
        choices = self.choices(text)
        return None if choices is None else _usual_words(choices)

    def scored(self, utterance: Utterance, decoded: Sequence[str]) -> ScoredUtterance:
        """It also notes what was guessed about the transcript."""
        hypothesis = tuple(word for entry in decoded for word in self.words(entry))
        if (choices := self.choices(utterance.text)) is None:
            return ScoredUtterance(utterance.id, utterance.speaker, None, hypothesis)
        noted_tokens(dataclasses.replace(utterance, text=_MARKUP.sub("", utterance.text or "")), self.lexicon)
        return dataclasses.replace(
            self.compared(choices, hypothesis), id=utterance.id, speaker=utterance.speaker
        )

    def compared(self, choices: Sequence[Choice], hypothesis: Words) -> ScoredUtterance:
        reference: list[str] = []
        forgiven: list[int] = []
        for choice, way in zip(choices, closest_ways(choices, hypothesis, self.keep_case), strict=True):
            forgiven += range(len(reference), len(reference) + len(choice.ways[0])) if way is None else ()
            reference += choice.ways[0] if way is None else way
        usual = _usual_words(choices)
        other = None if usual == tuple(reference) else usual
        return ScoredUtterance("", "", tuple(reference), hypothesis, other, tuple(forgiven), self.keep_case)

    def hidden_by_case(self, result: ScoredUtterance) -> list[tuple[str, str]]:
        """The pairs that count as right, though they are entries that sound different."""

        def sounds(word: str) -> set[Words]:
            return {variant.phones for variant in self.lexicon.entries.get(word, ())}

        pairs = align_words(result.said, result.hypothesis, self.keep_case)
        return [
            (said, found)
            for said, found in (pair for pair in pairs if pair.correct)
            if said and found and said != found
            if sounds(said) and sounds(found) and sounds(said).isdisjoint(sounds(found))
        ]

    def _marked_up(self, text: str) -> Iterator[Choice]:
        start = 0
        for match in _MARKUP.finditer(text):
            yield from self._plain(text[start : match.start()])
            start = match.end()
            if match["optional"]:
                # A percent sign marks one of NIST's classes of words, as in (%HESITATION).
                choices = self._plain(match["optional"].removeprefix("%"))
                yield from (Choice(choice.ways, is_optional=True) for choice in choices)
            else:
                ways = (
                    self._plain("" if way.strip() == "@" else way)
                    for way in re.split(r"\s/\s", match["ways"])
                )
                yield Choice(tuple(map(_usual_words, ways)))
        yield from self._plain(text[start:])

    def _plain(self, text: str) -> list[Choice]:
        tokens = self.lexicon.vocabulary.tokens(text)
        if not self.phones:
            return choices_of(tokens)
        return [
            Choice(
                tuple(
                    tuple(phone for phone in variant.phones if phone not in (SILENCE, GARBAGE))
                    for variant in self.lexicon.pronunciations(token.word)
                )
                or ((),)
            )
            for token in tokens
            if not token.is_noise
        ]


def _usual_words(choices: Sequence[Choice]) -> Words:
    return tuple(word for choice in choices for word in choice.ways[0])
