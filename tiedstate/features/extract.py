"""A corpus becomes normalised cepstra on disk. A user's own features take their place, and the same path."""

import contextlib
import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base import ranks
from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.base.jit import Array
from tiedstate.base.notes import recording
from tiedstate.base.progress import track
from tiedstate.base.threads import use_threads
from tiedstate.corpus.audio import Audio, Opener, audio_of, note_remarks, open_audio
from tiedstate.corpus.matrices import MatrixError
from tiedstate.corpus.utterance import Corpus, Skipped, Utterance
from tiedstate.features.analysis import MIN_FRAMES as MIN_FRAMES
from tiedstate.features.analysis import Analysis, Outcome, as_array, means_and_deviations
from tiedstate.features.hashes import file_hashes
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.features.store import Features, append_frames, map_frames, temporary_frames

_VERSION = 4
_KIND, _FRAMES_FILE, _INDEX_FILE = "features", "frames.f32", "index.json"
_BLOCK_FRAMES = 2**14

_Analyser = Callable[[Sequence[Utterance]], Iterator[Analysis]]


def extract(
    corpus: Corpus, front_end: AnyFrontEnd, cache: Cache | None, device: torch.device = CPU
) -> Features:
    """Static cepstra, (total, cepstra), less the mean of each speaker or utterance.

    An utterance whose audio is no use is listed in the result's `skipped`. Inside a job and given a cache,
    all ranks call this together and divide the work. What a function that was given in Python
    computes is never cached.

    Args:
        device: where the cepstra are computed. They are returned on the CPU. A GPU's equal the CPU's only to
            rounding, so the CPU never takes them from the cache.
    """
    together = cache is not None and ranks.in_job()
    with use_threads(None), contextlib.nullcontext() if together else ranks.alone():
        front_end = front_end.resolved_for(corpus)
        if not front_end.is_repeatable:
            return _uncached(corpus, front_end, open_audio, cache)
        key = _source_key(corpus.utterances, front_end, cache)
        if device.type != "cpu" and (corpus.has_only_features or _cpu_entry_serves(key, cache)):
            device = CPU  # which must also be what rebuilds that entry, should it be damaged
        key = key if device.type == "cpu" else _gpu_key(key)
        extraction = _Extraction(corpus.utterances, front_end, _analyser(front_end, device), cache)
        entry = extraction.uncached() if cache is None else extraction.cached(cache, key)
    return _features(entry, corpus, front_end, key)


def extract_waveforms(
    waveforms: Sequence[Array | Tensor],
    sample_rates: int | Sequence[int],
    front_end: AnyFrontEnd,
    speakers: Sequence[str] | None = None,
) -> Features:
    """What `extract` gives for the same audio in files. An utterance's id is its place in `waveforms`.

    Args:
        waveforms: floats with full scale at 1, each (samples,).
        sample_rates: in Hz, for each waveform or for all.
        speakers: for each waveform. With None, each is its own speaker.
    """
    ids = [str(place) for place in range(len(waveforms))]
    rates = np.repeat(sample_rates, 1 if np.ndim(sample_rates) else len(ids)).tolist()
    speakers = ids if speakers is None else speakers
    if not len(ids) == len(rates) == len(speakers):
        raise InputError(
            f"There are {len(ids)} waveforms, {len(rates)} sample rates and {len(speakers)} speakers. "
            "Give as many of each."
        )
    corpus = Corpus(tuple(map(Utterance, ids, (Path(f"waveform {id}") for id in ids), map(str, speakers))))

    def opener(utterance: Utterance) -> contextlib.AbstractContextManager[Audio]:
        place = int(utterance.id)
        return contextlib.nullcontext(audio_of(as_array(waveforms[place]), rates[place]))

    with use_threads(None), ranks.alone():
        return _uncached(corpus, front_end.for_audio(), opener, None)


def _uncached(corpus: Corpus, front_end: AnyFrontEnd, opener: Opener, cache: Cache | None) -> Features:
    """The key is a hash of the frames themselves. The cache only lends its disk."""
    entry = _Extraction(corpus.utterances, front_end, _analyser(front_end, CPU, opener), cache).uncached()
    digest = hashlib.sha256(entry.frames.numpy().ravel().data).hexdigest()
    return _features(entry, corpus, front_end, fingerprint(digest, repr(entry.outcomes)))


def _analyser(front_end: AnyFrontEnd, device: torch.device, opener: Opener = open_audio) -> _Analyser:
    return functools.partial(front_end.analyse, device=device, opener=opener)


def _normalisation_groups(utterances: Sequence[Utterance], front_end: AnyFrontEnd) -> Array:
    """A number for each utterance. Those with the same number share a cepstral mean."""
    if front_end.normalise == "utterance":
        return np.arange(len(utterances))
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(utterance.voice, len(numbers)) for utterance in utterances], int)


def _source_key(utterances: Sequence[Utterance], front_end: AnyFrontEnd, cache: Cache | None) -> str:
    sources = [front_end.source_of(utterance) for utterance in utterances]
    files = list(dict.fromkeys(sources))
    hashes = dict(zip(files, file_hashes(files, cache), strict=True))
    segments = [
        (
            *(hashes[source], utterance.start, utterance.end, utterance.channel),
            utterance.matrix and dataclasses.replace(utterance.matrix, path=Path()),
        )
        for utterance, source in zip(utterances, sources, strict=True)
    ]
    groups = _normalisation_groups(utterances, front_end)
    code = code_fingerprint("features", "corpus/audio"), Path(inspect.getfile(MatrixError))
    key = fingerprint(_VERSION, code, front_end.stored(), repr(segments), groups)
    if not ranks.all_agree(key):
        raise InputError(
            "The ranks would compute different features. Give every machine the same corpus, front end "
            "and version of tiedstate."
        )
    return key


def _gpu_key(cpu_key: str) -> str:
    return fingerprint(cpu_key, "cuda")


def _cpu_entry_serves(key: str, cache: Cache | None) -> bool:
    """It does if every rank has it, unless the result must not depend on what the cache holds."""
    if cache is None or torch.are_deterministic_algorithms_enabled():
        return False
    # A GPU's own entry comes first, so that a resumed run finds the stages that it trained on those frames.
    return all(ranks.all_gather_json([cache.has(_KIND, key) and not cache.has(_KIND, _gpu_key(key))]))


class _Entry(NamedTuple):
    outcomes: list[Outcome]
    frames: Tensor


class _Share(NamedTuple):
    """One rank's cepstra before normalisation, with what all ranks found out about the whole corpus."""

    cepstra: Tensor  # (frames of this rank, cepstra)
    outcomes: list[Outcome]
    moments: Array  # (groups, 3, cepstra)


@dataclass(frozen=True)
class _Extraction:
    """Makes and reads one cache entry. No audio is opened unless some rank lacks it."""

    utterances: Sequence[Utterance]
    front_end: AnyFrontEnd
    analyse: _Analyser
    cache: Cache | None

    @functools.cached_property
    def groups(self) -> Array:
        return _normalisation_groups(self.utterances, self.front_end)

    @property
    def _scratch(self) -> Path | None:
        return self.cache.scratch if self.cache else None

    def uncached(self) -> _Entry:
        frames = temporary_frames(self._normalised(), self.front_end.dims, self._scratch)
        return _Entry(self._share.outcomes, frames)

    def cached(self, cache: Cache, key: str) -> _Entry:
        """The ranks that lack the entry write it in turn, which spares those that share a disk with one.

        While one holds the cache's lock to write, the others only send it frames, so none waits on that lock.
        """
        entry = None
        while True:
            if entry is None:
                with contextlib.suppress(FileNotFoundError):
                    entry = cache.load(_KIND, key, _not_yet, self._read)
            lacking = ranks.all_gather_json([] if entry else [ranks.rank()])
            if entry and not lacking:
                return entry
            blocks = self._normalised()
            if ranks.rank() == lacking[0]:
                entry = cache.load(_KIND, key, functools.partial(self._write, blocks), self._read)
            if ranks.rank_count() > 1:
                for _ in blocks:  # every rank has a part in making them
                    pass

    @functools.cached_property
    def _share(self) -> _Share:
        own, dims = ranks.own_share(self.utterances), self.front_end.dims
        outcomes, moments = [], np.zeros((len(self.utterances), 3, dims))

        def cepstra() -> Iterator[Tensor]:
            analyses = track(self.analyse(own), "Features", len(own))
            for analysis, own_moments in zip(analyses, ranks.own_share(moments), strict=True):
                outcomes.append(analysis.outcome)
                own_moments[:] = analysis.moments
                yield analysis.cepstra

        frames = temporary_frames(cepstra(), dims, self._scratch)
        # Summed in the corpus's order, so that the rounding does not depend on the number of ranks.
        by_group = np.zeros((self.groups.max(initial=0) + 1, 3, dims))
        np.add.at(by_group, self.groups, ranks.all_reduce(torch.from_numpy(moments)).numpy())
        return _Share(frames, list(map(Outcome.from_json, ranks.all_gather_shares(outcomes))), by_group)

    def _normalised(self) -> Iterator[Tensor]:
        """The whole corpus's frames, in consecutive blocks of (frames, cepstra)."""
        front_end, (own_cepstra, outcomes, moments) = self.front_end, self._share
        means, deviations = means_and_deviations(moments, front_end.typical_deviations)
        if front_end.normalise is None:
            means[:] = 0
        offsets, left = np.cumsum([0, *(outcome.frames for outcome in outcomes)]), own_cepstra.numpy()
        is_own = np.zeros(len(outcomes), bool)
        ranks.own_share(is_own)[:] = True
        for first in range(0, offsets[-1], _BLOCK_FRAMES):
            counts = np.diff(offsets.clip(first, first + _BLOCK_FRAMES))
            own_rows, groups = is_own.repeat(counts), self.groups.repeat(counts)
            own, left = np.split(left, [own_rows.sum()])
            block = _all_gather_rows(own, own_rows) - means.take(groups, axis=0)
            if front_end.normalise_variance:
                block /= deviations.take(groups, axis=0)
            yield torch.from_numpy(block)

    def _write(self, blocks: Iterator[Tensor], folder: Path) -> None:
        with (folder / _FRAMES_FILE).open("wb") as file:
            for block in blocks:
                append_frames(file, block)
        write_json(folder / _INDEX_FILE, {"version": _VERSION, "utterances": self._share.outcomes})

    def _read(self, folder: Path) -> _Entry:
        outcomes = list(map(Outcome.from_json, json.loads((folder / _INDEX_FILE).read_bytes())["utterances"]))
        with (folder / _FRAMES_FILE).open("rb") as file:
            frames = map_frames(file, self.front_end.dims)
        if (len(outcomes), sum(outcome.frames for outcome in outcomes)) != (
            len(self.utterances),
            len(frames),
        ):
            raise ValueError("its index does not fit its frames")
        return _Entry(outcomes, frames)


def _all_gather_rows(own: Array, own_rows: Array) -> Array:
    """A float32 matrix, of which this rank has the rows that `own_rows` marks."""
    if ranks.rank_count() == 1:
        return own
    bits = np.zeros((len(own_rows), own.shape[1]), np.int32)  # a sum of integers keeps every bit
    bits[own_rows] = own.view(np.int32)
    return ranks.all_reduce(torch.from_numpy(bits)).numpy().view(np.float32)


def _not_yet(folder: Path) -> None:
    """Stands in for building an entry, while the ranks have yet to agree on who does."""
    raise FileNotFoundError(folder)


def _features(entry: _Entry, corpus: Corpus, front_end: AnyFrontEnd, source_key: str) -> Features:
    outcomes = list(zip(corpus.utterances, entry.outcomes, strict=True))
    usable = [(utterance, outcome) for utterance, outcome in outcomes if outcome.problem is None]
    unusable = [
        Skipped(utterance.id, f"{front_end.source_of(utterance)}: {outcome.problem}")
        for utterance, outcome in outcomes
        if outcome.problem
    ]
    with recording():
        for utterance, outcome in usable:
            note_remarks(utterance.audio, outcome.remarks)
    front_end.warn_of_rates([(utterance.audio, outcome.sample_rate) for utterance, outcome in usable])
    sounds = [outcome.sounds for _, outcome in usable]
    labels = [
        (utterance.id, utterance.speaker, utterance.voice, utterance.gender, utterance.text)
        for utterance in corpus.utterances
    ]
    features = Features(
        utterances=tuple(utterance for utterance, _ in usable),
        frames=entry.frames,
        offsets=torch.tensor([0, *(outcome.frames for _, outcome in usable)]).cumsum(0),
        durations=tuple(outcome.seconds for _, outcome in usable),
        skipped=(*corpus.skipped, *unusable),
        key=fingerprint(source_key, repr(labels)),
        silences={index: outcome.silences for index, (_, outcome) in enumerate(usable) if outcome.silences},
        sounds=None if None in sounds else tuple(own or () for own in sounds),
    )
    front_end.warn_of_pauses(features)
    return features
