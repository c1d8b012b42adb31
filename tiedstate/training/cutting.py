"""Long recordings are cut at sure pauses before training, so that they train like sentences on any device."""

import dataclasses
import logging
from typing import NamedTuple

import numpy as np

from tiedstate.align.long_audio.coarse import LONG_FRAMES
from tiedstate.align.segmented import SegmentedSpeech
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.cache import Cache, fingerprint
from tiedstate.base.devices import CPU
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Skipped
from tiedstate.graph.transcripts import Transcripts
from tiedstate.training.adaptation.speakers import first_pass_model
from tiedstate.training.checkpoint import Checkpoint, not_aligned, without_paths
from tiedstate.training.recipe import Recipe, run_recipe
from tiedstate.training.stages.flat_start import FlatStart, first_utterances
from tiedstate.training.trainer import Trainer

_MIN_KEPT = 0.8  # of a recording's words. With fewer, the model that cut it is not to be trusted.
_log = logging.getLogger(__name__)


class CutSpeech(NamedTuple):
    """`owners` is the given utterance that each of `speech` comes from."""

    speech: TranscribedSpeech
    owners: Array

    def left_out(self, given: TranscribedSpeech, checkpoint: Checkpoint) -> list[Skipped]:
        """The usable utterances of which training used no part. All ranks call this together."""
        used = np.setdiff1d(self.speech.usable, without_paths(self.speech, checkpoint))
        return not_aligned(given, np.setdiff1d(given.usable, self.owners[used]))


def cut_for_training(recipe: Recipe, start: Checkpoint, trainer: Trainer, cache: Cache) -> CutSpeech:
    """By the model that the recipe goes on from, or by monophones of the flat start's speech."""
    speech, first = trainer.speech, recipe.stages[0]
    whole = CutSpeech(speech, np.arange(len(speech.sentences)))
    is_flat = isinstance(first.stage, FlatStart) and first.stage.labels is None
    if speech.frame_counts[speech.usable].max() <= LONG_FRAMES or not (is_flat or recipe.continues):
        return whole
    _log.info("The long recordings are first cut into sentences.")
    model = start.model
    if isinstance(first.stage, FlatStart):
        some = np.sort(first_utterances(speech, first.stage.minutes, model.front_end.frame_seconds))
        cepstra = dataclasses.replace(speech.cepstra, key=fingerprint(speech.cepstra.key, some))
        alone = Trainer(
            dataclasses.replace(speech, cepstra=cepstra, usable=some),
            trainer.lexicon,
            trainer.em,
            trainer.device,
            trainer.seed,
        )
        model = run_recipe(Recipe("cutting", (first,)), start, alone, cache)[0].model
    cut = SegmentedSpeech.of(
        dataclasses.replace(speech, too_short=()), trainer.lexicon, first_pass_model(model.to(CPU))
    )

    sentences = tuple(map(tuple, cut.sentences))
    needed = (
        Transcripts.of(sentences, trainer.lexicon, model.phones).min_phones() * model.hmm_topology.min_frames
    )
    is_sure = (
        np.isin(cut.owners, speech.usable) & (needed > 0) & (needed <= cut.cepstra.offsets.diff().numpy())
    )
    is_sure[[index for index, part in cut.parts.items() if part.has_unsaid_words]] = False
    words = np.array(list(map(len, sentences)))
    given = np.array(list(map(len, speech.sentences)))[speech.usable]
    kept = np.bincount(cut.owners, words * is_sure, len(speech.sentences))[speech.usable]
    if kept.sum() < _MIN_KEPT * given.sum():
        _log.info("  too few of their words were found, so they stay whole")
        return whole
    if (kept < given).any():
        worst = speech.cepstra.utterances[speech.usable[(given - kept).argmax()]].id
        _log.warning(
            "%d of %d words are left out of training, as they or the words near them were not found in their "
            "recordings. Most are of %s. `tiedstate align` lists those that were not said.",
            *(given.sum() - kept.sum(), given.sum(), worst),
        )
    return CutSpeech(
        TranscribedSpeech(cut.cepstra, sentences, np.flatnonzero(is_sure), speech.skipped), cut.owners
    )
