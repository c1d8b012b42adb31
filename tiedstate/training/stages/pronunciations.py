"""How often each pronunciation is the one said, and how often a pause follows it."""

import dataclasses
import itertools
import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated

import torch
from torch import Tensor

from tiedstate.align.paths import Paths, path_total
from tiedstate.base.settings import Settings, at_least, within
from tiedstate.graph.topology import NONE
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
_Sound = tuple[str, ...]
_Counts = list[list[int]]  # for each of a word's pronunciations, the times said and the pauses after it


@dataclass(frozen=True)
class Pronunciations(Settings):
    """Count both along the alignment. A word that nobody said gets the pause rate of all words.

    Attributes:
        prior: added to each pronunciation's count, times its probability in the given lexicon.
        pause_prior: words that are added to each pronunciation's own. They pause as the given lexicon says,
            or else at the overall rate.
        homophone_power: a pronunciation is weighed by its count over that of the commonest word with the same
            phones, to this power. That decides between homophones where the language model does not.
    """

    prior: Annotated[float, at_least(0.01)] = 1.0
    pause_prior: Annotated[float, at_least(0.01)] = 10.0
    homophone_power: Annotated[float, within(0, 1)] = 0.3

    needs = ("alignment", "lexicon")
    changes = ("lexicon",)
    takes_streams = True

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        aligner = trainer.aligner(checkpoint)
        words, offsets = aligner.transcripts.words, aligner.transcripts.spellings.variant_offsets
        variants = int(offsets[-1])
        counts = path_total(aligner, checkpoint.model, lambda paths: _counts(paths, variants), (variants, 2))
        counts = counts.cpu()
        said, paused = counts.sum(dim=0).tolist()
        rate = (paused + 1) / (said + 2)
        _log.info("  a pause follows %.1f%% of %d words", 100 * rate, said)
        rows, spans = counts.tolist(), itertools.pairwise(offsets.tolist())
        by_word = {word: rows[start:stop] for word, (start, stop) in zip(words, spans, strict=True)}
        commonest = _commonest_by_sound(trainer.lexicon, by_word)
        entries = {
            word: self.learnt(given, by_word.get(word) or [[0, 0]] * len(given), rate, commonest)
            for word, given in trainer.lexicon.entries.items()
        }
        return dataclasses.replace(checkpoint, learnt=Lexicon(entries))

    def learnt(
        self,
        given: tuple[Pronunciation, ...],
        counts: _Counts,
        pause_rate: float,
        commonest: Mapping[_Sound, int] | None = None,
    ) -> tuple[Pronunciation, ...]:
        """One word's pronunciations. Its commonest starts from one, so it loses nothing by having several."""
        pairs = list(zip(given, counts, strict=True))
        largest = max(said + self.prior * variant.probability for variant, (said, _) in pairs) or 1
        learnt = []
        for variant, (said, paused) in pairs:
            within_word = (said + self.prior * variant.probability) / largest
            rival = commonest.get(variant.phones, 0) if commonest else said
            among_homophones = ((said + 1) / (rival + 1)) ** self.homophone_power
            expected = pause_rate if variant.pause == Pronunciation.pause else variant.pause
            pause = (paused + self.pause_prior * expected) / (said + self.pause_prior)
            learnt.append(Pronunciation(variant.phones, within_word * among_homophones, pause))
        return tuple(learnt)


def _commonest_by_sound(lexicon: Lexicon, by_word: dict[str, _Counts]) -> Counter[_Sound]:
    """For each sequence of phones, the most times that any one word was said with it."""
    commonest: Counter[_Sound] = Counter()
    for word in by_word.keys() & lexicon.entries.keys():
        for variant, (said, _) in zip(lexicon.entries[word], by_word[word], strict=True):
            commonest[variant.phones] = max(commonest[variant.phones], said)
    return commonest


def _counts(paths: Paths, variants: int) -> Tensor:
    """The times that each pronunciation is said, and is followed by silence: (variants, 2)."""
    nodes, owners = paths.nodes, paths.by_frame(paths.utterances)
    following, goes_on = nodes.roll(-1), owners.roll(-1) == owners
    goes_on[-1:] = False
    ended = paths.graphs.ended_pronunciations[nodes]
    ends = (ended != NONE) & (~goes_on | paths.graphs.leaves_phone(nodes))
    pauses = ends & goes_on & (paths.graphs.phones()[following] == SILENCE_PHONE)
    return nodes.new_zeros(variants, 2).index_add_(
        0, ended.clamp(min=0), torch.stack([ends, pauses], 1).long()
    )
