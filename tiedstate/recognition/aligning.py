"""Forced alignment of transcribed speech by a finished model, on threads and over ranks."""

from collections.abc import Container, Mapping

import numpy as np
import torch

from tiedstate.align.aligner import Aligner
from tiedstate.align.alignment import Alignment
from tiedstate.align.estimates import FILLER_WEIGHT, Estimate, estimates, find_paths
from tiedstate.align.fit import CLEAR_MATCH
from tiedstate.align.segmented import SegmentedSpeech
from tiedstate.align.skipping import may_hold_unsaid_words, said_tokens, without_wrong_runs
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.align.timing import timed
from tiedstate.base.devices import CPU
from tiedstate.base.jit import Array
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.corpus.utterance import Skipped
from tiedstate.features.toolkits import ToolkitFrontEnd
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import ExactMixtures
from tiedstate.recognition.cuts import with_silence
from tiedstate.training.adaptation.speakers import first_pass_model, speaker_transforms

NO_PATH = "the audio could not be aligned with its transcript. Check that the two belong together."
_ENOUGH_SECONDS = 1.5  # of words that fit, which chance does not give


def align_speech(
    model: AcousticModel,
    lexicon: Lexicon,
    speech: TranscribedSpeech,
    device: torch.device,
    refine: bool | None = None,
) -> dict[int, Alignment]:
    """This rank's share of the utterances that have a path. All ranks call this together.

    Like decoding, it runs on CPU threads whatever the `device` is, so that the times are the same everywhere.

    Args:
        refine: with False, the boundaries are the best path's, as in other toolkits. None is that for their
            models.
    """
    refine = not isinstance(model.front_end, ToolkitFrontEnd) if refine is None else refine
    model, cepstra = model.to(CPU), speech.cepstra
    if not len(speech.usable) and not speech.too_short:
        return {}
    cut = SegmentedSpeech.of(speech, lexicon, model if model.unadapted is None else first_pass_model(model))
    transcripts = Transcripts.of(cut.sentences, lexicon, model.phones)
    aligner = Aligner(cut.cepstra, transcripts, cut.sure, CPU, all_own=cut.is_cut or bool(speech.too_short))
    aligner = _adapted(aligner, model, FILLER_WEIGHT)
    found = estimates(aligner, model, refine) if len(aligner.utterances) else {}
    found |= _without_unsaid_words(found, cut, aligner, model, lexicon, refine)
    alignments = {
        index: timed(estimate, cepstra, index, model, lexicon, refine)
        for index, estimate in cut.joined(found, model.tying.pause_state).items()
    }
    for index in alignments.keys() & cepstra.cuts.keys():
        start = cepstra.utterances[index].start
        alignments[index] = with_silence(alignments[index], cepstra.cuts[index], start, model)
    # A transcript that is too long for its audio is believed only if a good part of it fits.
    return {
        index: one for index, one in alignments.items() if not (one.mismatched and index in speech.too_short)
    }


def _without_unsaid_words(
    forced: Mapping[int, Estimate],
    cut: SegmentedSpeech,
    aligner: Aligner,
    model: AcousticModel,
    lexicon: Lexicon,
    refine: bool,
) -> dict[int, Estimate]:
    """New estimates for the segments that call for them. What is left of a wrong transcript is no gain."""
    suspects = [
        index for index in cut.refinable if index not in forced or may_hold_unsaid_words(forced[index].fit)
    ]
    if not suspects:
        return {}
    fit_range = float(np.median([estimate.fit.range for estimate in forced.values()] or 0))
    filled, spellings = ExactMixtures.of(model, FILLER_WEIGHT), aligner.transcripts.spellings

    def search(index: int) -> Array:
        return said_tokens(aligner.frames_of(index), spellings, index, model, filled, fit_range)

    searches = track(parallel_map(search, suspects), "Seeking unsaid words", len(suspects))
    said = {
        index: tokens
        for index, tokens in zip(suspects, searches, strict=True)
        if len(tokens) and (len(tokens) < len(cut.sentences[index]) or index not in forced)
    }
    if not said:
        return {}
    sentences = [[words[token] for token in said.get(index, ())] for index, words in enumerate(cut.sentences)]
    transcripts = Transcripts.of(sentences, lexicon, model.phones)
    again = Aligner(cut.cepstra, transcripts, np.array(list(said)), CPU, all_own=True)
    found = {}
    for index, estimate in estimates(
        again.fork(aligner.projection, None, FILLER_WEIGHT), model, refine
    ).items():
        boundaries = estimate.boundaries._replace(tokens=said[index][estimate.boundaries.tokens])
        kept = without_wrong_runs(estimate._replace(boundaries=boundaries), model.tying.pause_state)
        enough = min(_ENOUGH_SECONDS / model.front_end.frame_seconds, kept.fit.is_speech.sum() / 2)
        if cut.is_part(index) or (
            kept.fit.in_word.sum() >= max(enough, 1) and kept.fit.mismatch < CLEAR_MATCH
        ):
            found[index] = kept
    return found


def left_out(speech: TranscribedSpeech, aligned: Container[int]) -> list[Skipped]:
    """The utterances that are not among the `aligned`, and why."""
    utterances = speech.cepstra.utterances
    rescued = {utterances[index].id for index in speech.too_short if index in aligned}
    failed = (utterances[index] for index in speech.usable if index not in aligned)
    return [
        *(skipped for skipped in speech.skipped if skipped.id not in rescued),
        *(Skipped(utterance.id, f"{utterance.audio}: {NO_PATH}") for utterance in failed),
    ]


def best_paths(
    model: AcousticModel,
    lexicon: Lexicon,
    speech: TranscribedSpeech,
    device: torch.device,
    filler_weight: float = 0.0,
) -> Aligner:
    transcripts = Transcripts.of(speech.sentences, lexicon, model.phones)
    aligner = _adapted(Aligner(speech.cepstra, transcripts, speech.usable, device), model, filler_weight)
    find_paths(aligner, model)
    return aligner


def _adapted(aligner: Aligner, model: AcousticModel, filler_weight: float) -> Aligner:
    """A speaker-adaptive model takes a first alignment, to be fitted to each speaker."""
    aligner = aligner.fork(model.projector(), None, filler_weight)
    if model.unadapted is not None:
        find_paths(aligner, first_pass_model(model))
        aligner = aligner.fork(model.projector(speaker_transforms(aligner, model)), aligner.paths)
    return aligner
