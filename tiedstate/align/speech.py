"""Transcribed speech, ready for EM."""

import logging
from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tiedstate.base.cache import fingerprint
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Skipped
from tiedstate.features.store import Features
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.accounting import noted_tokens
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lexicon.text import Token

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class TranscribedSpeech:
    """Cepstra with their words. `usable` lists the utterances that can be aligned, `skipped` the rest.

    Of those, the ones that are `too_short` for their transcripts can still be aligned with a part of them.
    """

    cepstra: Features
    sentences: tuple[tuple[str, ...], ...]
    usable: Array
    skipped: tuple[Skipped, ...]
    too_short: tuple[int, ...] = ()

    @classmethod
    def of(cls, cepstra: Features, lexicon: Lexicon, states_per_phone: int) -> "TranscribedSpeech":
        """For HMMs with skips, `states_per_phone` is the fewest frames that a phone takes."""
        tokens = [noted_tokens(utterance, lexicon) for utterance in cepstra.utterances]
        _warn_of_unknown_words([token for sentence in tokens for token in sentence], lexicon)
        sentences = tuple(tuple(token.word for token in sentence) for sentence in tokens)
        needed = Transcripts.of(sentences, lexicon, lexicon.phones).min_phones() * states_per_phone
        frames = cepstra.offsets.diff().numpy()
        usable, too_short, skipped = [], [], list(cepstra.skipped)
        for index, utterance in enumerate(cepstra.utterances):
            if utterance.text is None:
                reason = f"{utterance.audio} has no transcript. Write one in a .txt file of the same name."
            elif not sentences[index]:
                reason = f"the transcript of {utterance.audio} is empty. Write what was said."
            elif frames[index] < needed[index]:
                too_short.append(index)
                reason = (
                    f"{utterance.audio} is too short for its transcript: it has {frames[index]} frames, and "
                    f"{len(sentences[index])} words need {needed[index]}. Check that the two belong together."
                )
            else:
                usable.append(index)
                continue
            skipped.append(Skipped(utterance.id, reason))
        return cls(cepstra, sentences, np.array(usable, np.int64), tuple(skipped), tuple(too_short))

    @cached_property
    def frame_counts(self) -> Array:
        return self.cepstra.offsets.diff().numpy()

    @property
    def total_frames(self) -> int:
        return int(self.frame_counts[self.usable].sum())

    def key(self, lexicon: Lexicon) -> str:
        """A hash of all that training reads, which leaves out the words that nobody said."""
        said = sorted({word for sentence in self.sentences for word in sentence})
        pronunciations = repr([lexicon.pronunciations(word) for word in said])
        genders = [utterance.gender for utterance in self.cepstra.utterances]
        speakers = self.cepstra.speaker_indices
        return fingerprint(
            self.cepstra.key, repr(self.sentences), pronunciations, lexicon.phones, speakers, genders
        )


def _warn_of_unknown_words(tokens: list[Token], lexicon: Lexicon) -> None:
    doubtful = (token.word for token in tokens if not token.known and not token.is_noise)
    unknown = Counter(word for word in doubtful if not lexicon.pronunciations(word))
    if unknown:
        _log.warning(
            "%d of %d words (%.1f%%) are not in the lexicon, and go to the garbage model. The commonest: %s.",
            unknown.total(),
            len(tokens),
            100 * unknown.total() / len(tokens),
            ", ".join(word for word, _ in unknown.most_common(5)),
        )
