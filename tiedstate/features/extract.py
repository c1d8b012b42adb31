"""A corpus becomes normalised cepstra on disk."""

import functools
import hashlib
import inspect
import json
import logging
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.jit import Array, kernel
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map, use_threads
from tiedstate.corpus.audio import AudioError, Samples, open_audio
from tiedstate.corpus.utterance import Corpus, Seconds, Skipped, Utterance
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import Mfcc
from tiedstate.features.resample import resample
from tiedstate.features.store import Features, append_frames, map_frames

MIN_FRAMES = 3

_VERSION = 1
_FRAMES_FILE, _INDEX_FILE = "frames.f32", "index.json"
_MIN_VARIANCE = 1e-4
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Outcome:
    """What became of one utterance. It names no path or id, so that a moved corpus can use it."""

    frames: int = 0
    seconds: Seconds = 0.0
    sample_rate: int = 0
    problem: str | None = None


def extract(corpus: Corpus, front_end: FrontEnd, cache: Cache | None) -> Features:
    """Static cepstra, (total, cepstra), less the mean of each speaker or utterance.

    An utterance whose audio is no use is listed in the result's `skipped`.
    """
    mfcc = Mfcc(front_end.resolved_for(corpus))
    groups = _normalisation_groups(corpus.utterances, front_end)
    build = functools.partial(_write_entry, corpus.utterances, groups, mfcc)
    with use_threads(None):
        key = _audio_key(corpus.utterances, groups, mfcc.front_end)
        if cache is not None:
            return _read_entry(cache.entry("features", key, build), corpus, mfcc, key)
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            build(Path(folder))
            return _read_entry(Path(folder), corpus, mfcc, key)


def _normalisation_groups(utterances: Sequence[Utterance], front_end: FrontEnd) -> list[int]:
    if front_end.normalise == "utterance":
        return list(range(len(utterances)))
    numbers: dict[str, int] = {}
    return [numbers.setdefault(each.voice, len(numbers)) for each in utterances]


def _audio_key(utterances: Sequence[Utterance], groups: list[int], front_end: FrontEnd) -> str:
    files = list(dict.fromkeys(each.audio for each in utterances))
    hashes = dict(
        zip(files, track(parallel_map(_file_hash, files), "Hashing audio", len(files)), strict=True)
    )
    stretches = repr([(hashes[each.audio], each.start, each.end, each.channel) for each in utterances])
    code = code_fingerprint("features"), Path(inspect.getfile(AudioError))
    return fingerprint(_VERSION, code, front_end, stretches, repr(groups))


def _file_hash(path: Path) -> str:
    try:
        if not path.is_file():
            return "missing"
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        return f"error {error.errno}"


def _write_entry(utterances: Sequence[Utterance], groups: list[int], mfcc: Mfcc, folder: Path) -> None:
    outcomes = []
    moments = np.zeros((max(groups, default=0) + 1, 3, mfcc.front_end.cepstra))
    analyses = track(parallel_map(functools.partial(_analyse, mfcc), utterances), "Features", len(utterances))
    with (folder / _FRAMES_FILE).open("w+b") as file:
        for group, (outcome, cepstra, own_moments) in zip(groups, analyses, strict=True):
            outcomes.append(outcome)
            if outcome.problem is None:
                append_frames(file, cepstra)
                moments[group] += own_moments
        lengths = [(group, each.frames) for group, each in zip(groups, outcomes, strict=True) if each.frames]
        _normalise(file, lengths, moments, mfcc.front_end)
    write_json(folder / _INDEX_FILE, {"version": _VERSION, "utterances": list(map(vars, outcomes))})


def _analyse(mfcc: Mfcc, utterance: Utterance) -> tuple[_Outcome, Tensor, Array]:
    """The outcome, the cepstra and their moments."""
    samples = 0

    def counted(blocks: Iterator[Samples]) -> Iterator[Samples]:
        nonlocal samples
        for block in blocks:
            samples += len(block)
            yield block

    try:
        with open_audio(utterance) as audio:
            cepstra, audible = mfcc(resample(counted(audio.blocks), audio.sample_rate, mfcc.sample_rate))
        seconds = samples / audio.sample_rate
        if len(cepstra) < MIN_FRAMES:
            raise AudioError(f"{seconds:.3f} s of audio is too short for a word. Remove the utterance.")
        moments = _moments(cepstra.numpy(), audible.numpy())
        if not moments[0, 0]:
            raise AudioError("the audio is all silence: every sample is the same. Export it again.")
        if not np.isfinite(moments).all():
            raise AudioError("the samples are far beyond full scale. Export the file again.")
    except AudioError as error:
        return _Outcome(problem=str(error)), torch.empty(0), np.empty(0)
    return _Outcome(len(cepstra), seconds, audio.sample_rate), cepstra, moments


@kernel
def _moments(cepstra: Array, audible: Array) -> Array:
    """Count, sum and sum of squares, (3, cepstra), without digital silence, which would shift the mean."""
    moments = np.zeros((3, cepstra.shape[1]))
    for frame in range(len(cepstra)):
        if audible[frame]:
            for dim in range(cepstra.shape[1]):
                value = np.float64(cepstra[frame, dim])
                moments[0, dim] += 1
                moments[1, dim] += value
                moments[2, dim] += value * value
    return moments


def _normalise(file: BinaryIO, lengths: list[tuple[int, int]], moments: Array, front_end: FrontEnd) -> None:
    """Rewrite the file in place. `lengths` has the group and the frame count of each utterance in it."""
    _, means, mean_squares = (moments / moments[:, :1].clip(min=1)).swapaxes(0, 1)
    deviations = np.sqrt((mean_squares - means**2).clip(min=_MIN_VARIANCE))
    means, deviations = means.astype(np.float32), deviations.astype(np.float32)
    file.seek(0)
    for group, length in lengths:
        stored = bytearray(file.read(length * front_end.cepstra * torch.float32.itemsize))
        cepstra = np.frombuffer(stored, np.float32).reshape(length, -1)
        cepstra -= means[group]
        if front_end.normalise_variance:
            cepstra /= deviations[group]
        file.seek(-len(stored), 1)
        file.write(stored)


def _read_entry(folder: Path, corpus: Corpus, mfcc: Mfcc, audio_key: str) -> Features:
    try:
        index = json.loads((folder / _INDEX_FILE).read_bytes())
        outcomes = list(zip(corpus.utterances, (_Outcome(**row) for row in index["utterances"]), strict=True))
        with (folder / _FRAMES_FILE).open("rb") as file:
            frames = map_frames(file, mfcc.front_end.cepstra)
        frames = frames.view(sum(outcome.frames for _, outcome in outcomes), mfcc.front_end.cepstra)
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        raise InputError("this cache entry is damaged. Delete the folder and run again.", folder) from None

    usable = [(each, outcome) for each, outcome in outcomes if outcome.problem is None]
    unusable = [Skipped(each.id, f"{each.audio}: {out.problem}") for each, out in outcomes if out.problem]
    _warn_of_low_rates(usable, mfcc)
    labels = repr([(each.id, each.speaker, each.voice, each.gender, each.text) for each in corpus.utterances])
    return Features(
        utterances=tuple(each for each, _ in usable),
        frames=frames,
        offsets=torch.tensor([0, *(outcome.frames for _, outcome in usable)]).cumsum(0),
        durations=tuple(outcome.seconds for _, outcome in usable),
        skipped=(*corpus.skipped, *unusable),
        key=fingerprint(audio_key, labels),
    )


def _warn_of_low_rates(usable: list[tuple[Utterance, _Outcome]], mfcc: Mfcc) -> None:
    needed = 2 * (mfcc.front_end.high_frequency or mfcc.sample_rate / 2)
    if low := [(each.audio, outcome.sample_rate) for each, outcome in usable if outcome.sample_rate < needed]:
        _log.warning(
            "%s is sampled at %d Hz, and the model listens at %d Hz (%d utterances are below that). "
            "They lack its upper frequencies, so expect more errors, or train a model at their rate.",
            *low[0],
            mfcc.sample_rate,
            len(low),
        )
