"""How often each pronunciation is the one said, and how often a pause follows it."""

import dataclasses
import itertools
import logging
from dataclasses import dataclass
from typing import ClassVar

import torch
from torch import Tensor

from tiedstate.align.paths import Paths, path_total
from tiedstate.base.errors import require_at_least
from tiedstate.graph.topology import NONE
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Pronunciations:
    """Count both along the alignment. A word that nobody said gets the pause rate of all words.

    Attributes:
        prior: added to each pronunciation's count, times its probability in the given lexicon.
        pause_prior: words at the overall pause rate that are added to each pronunciation's own.
    """

    prior: float = 1.0
    pause_prior: float = 2.0

    reads_whole_lexicon: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_at_least(0.01, self, "prior", "pause_prior")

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
        entries = {
            word: self.learnt(given, by_word[word], rate)
            if word in by_word
            else tuple(Pronunciation(variant.phones, variant.probability, rate) for variant in given)
            for word, given in trainer.lexicon.entries.items()
        }
        return dataclasses.replace(checkpoint, learnt=Lexicon(entries))

    def learnt(
        self, given: tuple[Pronunciation, ...], counts: list[list[float]], pause_rate: float
    ) -> tuple[Pronunciation, ...]:
        """One word's pronunciations, from the times that each was said and was followed by a pause.

        The commonest gets probability one, so that a word loses nothing by having several.
        """
        claims = [
            said + self.prior * variant.probability for variant, (said, _) in zip(given, counts, strict=True)
        ]
        return tuple(
            Pronunciation(
                variant.phones,
                claim / (max(claims) or 1),
                (paused + self.pause_prior * pause_rate) / (said + self.pause_prior),
            )
            for variant, claim, (said, paused) in zip(given, claims, counts, strict=True)
        )


def _counts(paths: Paths, variants: int) -> Tensor:
    """The times that each pronunciation is said, and is followed by silence: (variants, 2)."""
    nodes, owners = paths.nodes, paths.by_frame(paths.utterances)
    following, goes_on = nodes.roll(-1), owners.roll(-1) == owners
    goes_on[-1:] = False
    ended = paths.graphs.ended_pronunciations[nodes]
    ends = (ended != NONE) & ~(goes_on & (following == nodes))
    pauses = ends & goes_on & (paths.graphs.phones()[following] == SILENCE_PHONE)
    return nodes.new_zeros(variants, 2).index_add_(
        0, ended.clamp(min=0), torch.stack([ends, pauses], 1).long()
    )
