"""Forced alignment of transcribed speech by a finished model, on threads and over ranks."""

from collections.abc import Container

import torch

from tiedstate.align.aligner import Aligner
from tiedstate.align.alignment import Alignment
from tiedstate.align.estimates import FILLER_WEIGHT, find_paths
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.align.timing import word_times
from tiedstate.base.devices import CPU
from tiedstate.corpus.utterance import Skipped
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.recognition.cuts import with_silence
from tiedstate.training.adaptation.speakers import first_pass_model, speaker_transforms

NO_PATH = "the audio could not be aligned with its transcript. Check that the two belong together."


def align_speech(
    model: AcousticModel, lexicon: Lexicon, speech: TranscribedSpeech, device: torch.device
) -> dict[int, Alignment]:
    """This rank's share of the utterances that have a path. All ranks call this together.

    Like decoding, it runs on CPU threads whatever the `device` is, so that the times are the same everywhere.
    """
    model = model.to(CPU)
    aligner = _adapted_aligner(model, lexicon, speech, CPU, FILLER_WEIGHT)
    found, cepstra = word_times(aligner, model, lexicon), speech.cepstra
    for index in found.keys() & cepstra.cuts.keys():
        found[index] = with_silence(found[index], cepstra.cuts[index], cepstra.utterances[index].start, model)
    return found


def left_out(speech: TranscribedSpeech, aligned: Container[int]) -> list[Skipped]:
    """The utterances that are not among the `aligned`, and why."""
    failed = (speech.cepstra.utterances[index] for index in speech.usable if index not in aligned)
    return [
        *speech.skipped,
        *(Skipped(utterance.id, f"{utterance.audio}: {NO_PATH}") for utterance in failed),
    ]


def best_paths(
    model: AcousticModel,
    lexicon: Lexicon,
    speech: TranscribedSpeech,
    device: torch.device,
    filler_weight: float = 0.0,
) -> Aligner:
    aligner = _adapted_aligner(model, lexicon, speech, device, filler_weight)
    find_paths(aligner, model)
    return aligner


def _adapted_aligner(
    model: AcousticModel,
    lexicon: Lexicon,
    speech: TranscribedSpeech,
    device: torch.device,
    filler_weight: float,
) -> Aligner:
    """A speaker-adaptive model takes a first alignment, to be fitted to each speaker."""
    transcripts = Transcripts.of(speech.sentences, lexicon, model.phones)
    aligner = Aligner(speech.cepstra, transcripts, speech.usable, device).fork(
        model.projector(), None, filler_weight
    )
    if model.unadapted is not None:
        find_paths(aligner, first_pass_model(model))
        aligner = aligner.fork(model.projector(speaker_transforms(aligner, model)), aligner.paths)
    return aligner
