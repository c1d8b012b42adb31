"""What a Python caller gives a recogniser, checked: recordings in files or in memory, and scores."""

import dataclasses
import os
from collections.abc import Hashable, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.notes import Remark
from tiedstate.corpus.audio import AudioError, note_remarks, open_audio
from tiedstate.corpus.audio.channels import mixed
from tiedstate.corpus.layouts.files import MATRIX_FORMATS, is_matrix
from tiedstate.corpus.utterance import Corpus, StoredMatrix, Utterance
from tiedstate.features.analysis import as_array
from tiedstate.features.extract import extract, extract_waveforms
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.store import Features
from tiedstate.model.emissions import MAX_MAGNITUDE
from tiedstate.ops.padding import Lengths, unpadded

Result = TypeVar("Result")
PathLike = str | os.PathLike[str]
Recording = PathLike | Tensor | Array
Recordings = list[Any] | tuple[Any, ...]
SampleRates = int | Sequence[int | None] | None
Speakers = str | Sequence[Hashable] | Tensor | None
Texts = str | Sequence[str]
Scores = Tensor | Array | Sequence[Tensor | Array]

_FRAMES_SEEN = 20
_MAX_CHANNELS = 8


def as_path(path: PathLike) -> Path:
    return Path(path).expanduser()


def as_list(audio: Recording | Recordings) -> list[Any]:
    return list(audio) if isinstance(audio, list | tuple) else [audio]


def like(audio: Recording | Recordings, results: list[Result]) -> Result | list[Result]:
    """A list for a list of recordings, and else the one result."""
    return results if _is_list(audio) else results[0]


def _is_list(values: object) -> bool:
    return isinstance(values, list | tuple)


def cepstra_of(
    audio: Recording | Recordings,
    front_end: AnyFrontEnd,
    sample_rate: SampleRates = None,
    speakers: Speakers = None,
    texts: Sequence[str] | None = None,
) -> Features:
    """An utterance for each recording, in order. One that cannot be used is an error."""
    recordings = as_list(audio)
    count = len(recordings)
    rates = _for_each(sample_rate, count, "sample rates")
    voices = list(map(str, range(count) if speakers is None else _for_each(speakers, count, "speakers")))
    utterances = tuple(
        _utterance(recording, place, voices[place], texts[place] if texts else None)
        for place, recording in enumerate(recordings)
    )
    if all(map(_is_file, recordings)):
        cepstra = extract(Corpus(utterances), front_end, None)
    else:
        waveforms, own_rates = zip(*map(_waveform, recordings, rates, utterances), strict=True)
        cepstra = extract_waveforms(waveforms, own_rates, front_end, voices)
    if cepstra.skipped:
        raise InputError(cepstra.skipped[0].reason)
    return dataclasses.replace(cepstra, utterances=utterances)


def texts_for(text: Texts, count: int) -> list[str]:
    texts = [text] if isinstance(text, str) or not np.iterable(text) else list(text)
    if len(texts) != count or not all(isinstance(words, str) for words in texts):
        raise InputError(f'Give a transcript for each of the {count} utterances, as a string like "a cat".')
    return texts


def _for_each(values: Any, count: int, name: str) -> list[Any]:
    """A value for each recording, from a list of them or from one for all."""
    values = values.tolist() if isinstance(values, Tensor | np.ndarray) else values
    if isinstance(values, str) or not np.iterable(values):
        return [values] * count
    if len(listed := list(values)) != count:
        raise InputError(f"There are {count} recordings and {len(listed)} {name}. Give as many, or just one.")
    return listed


def _is_file(recording: object) -> bool:
    return isinstance(recording, str | os.PathLike)


def _utterance(recording: Any, place: int, speaker: str, text: str | None) -> Utterance:
    path = as_path(recording) if _is_file(recording) else Path(f"waveform {place}")
    matrix = StoredMatrix(path, MATRIX_FORMATS[path.suffix.lower()]) if is_matrix(path) else None
    return Utterance(str(place), path, speaker, text, matrix=matrix)


def _waveform(recording: Recording, sample_rate: int | None, utterance: Utterance) -> tuple[Array, int]:
    try:
        if _is_file(recording):
            with open_audio(utterance) as audio:
                samples = np.concatenate([np.empty(0, np.float32), *audio.blocks])
            note_remarks(utterance.audio, audio.remarks)
            return samples, audio.sample_rate
        floats = by_channel(recording)
        if not isinstance(sample_rate, int | float | np.number):
            raise AudioError("samples do not tell their rate. Give it in Hz, as in sample_rate=16000.")
        if floats.ndim == 1:
            return floats, sample_rate
        remarks: list[Remark] = []
        (samples,) = mixed([floats], sample_rate, remarks)
        note_remarks(utterance.audio, remarks)
        return samples, sample_rate
    except AudioError as error:
        raise InputError(str(error), utterance.audio) from None


def by_channel(samples: object) -> Array:
    """Floats with full scale at 1, (samples,) or (samples, channels). Raises AudioError."""
    if not isinstance(samples, Tensor | np.ndarray):
        raise AudioError(f"a recording is a path, a tensor or an array, and not {type(samples).__name__}.")
    floats = _full_scale(as_array(samples))
    if floats.ndim == 1 or (floats.ndim == 2 and (1 in floats.shape or not len(floats))):
        return floats.ravel()
    if floats.ndim == 2 and 0 < floats.shape[1] <= _MAX_CHANNELS:
        return floats
    raise AudioError(
        f"samples of shape {floats.shape} may be channels or a batch. Give one channel, as (samples,), "
        "or a list of recordings."
    )


def _full_scale(samples: Array) -> Array:
    kind, bits = samples.dtype.kind, 8 * samples.dtype.itemsize
    if kind == "f":
        return samples
    if (kind, bits) == ("u", 8):
        return (samples.astype(np.float32) - 128) / 128
    # Read as 32-bit PCM, values of 16 or 24 bits that were only widened would drown in the dither.
    if kind == "i" and (bits <= 16 or (bits == 32 and np.abs(samples, dtype=float).max(initial=0) > 2**23)):
        scaled: Array = np.multiply(samples, 2.0 ** (1 - bits), dtype=np.float32)
        return scaled
    raise AudioError(
        f"the full scale of these {samples.dtype} samples is unclear. Give floats from -1 to 1, or int16."
    )


def score_matrices(scores: Scores, lengths: Lengths, num_states: int) -> list[Tensor]:
    """Each utterance's (frames, states), from one matrix, a list of them or a padded batch."""
    if not _is_list(scores) and is_batch(scores):
        matrices = unpadded(torch.as_tensor(scores), lengths)
    elif lengths is not None:
        raise InputError("Lengths belong to a padded batch of scores, (batch, frames, states).")
    else:
        matrices = list(map(torch.as_tensor, scores if _is_list(scores) else [scores]))
    if not matrices:
        raise InputError("The batch of scores is empty.")
    for matrix in matrices:
        if matrix.shape[1:] != (num_states,) or not len(matrix) or not matrix.is_floating_point():
            raise InputError(
                f"Expected floats of shape (frames, {num_states}), not {matrix.dtype} of shape "
                f"{tuple(matrix.shape)}. Give a row for each frame and a column for each tied state."
            )
    return matrices


def is_batch(scores: Scores) -> bool:
    return _is_list(scores) or getattr(scores, "ndim", None) == 3


def require_decodable(scores: Tensor) -> None:
    """Refuse a matrix, (frames, states), in which the search would find words that mean nothing."""
    best = scores.amax(dim=1).float()
    if not (best < MAX_MAGNITUDE).all():
        raise InputError("The scores hold a NaN or an enormous value. Give log-likelihoods.")
    if not (best > -MAX_MAGNITUDE).all():
        raise InputError(f"Frame {int(best.argmin())} allows no state. If it is padding, give the lengths.")
    refuse_probabilities(scores)


def refuse_probabilities(scores: Tensor) -> None:
    first = scores[:_FRAMES_SEEN].detach().float()
    if (first >= 0).all() & ((first.sum(dim=1) - 1).abs() < 0.05).all():
        raise InputError("The scores are probabilities. Give their logs, less the states' log priors.")
