"""The feature frames of a corpus, end to end in one memory-mapped file."""

import mmap
import tempfile
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import fingerprint
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Seconds, Skipped, Utterance

Spans = tuple[tuple[int, int], ...]  # each is a first frame, and the one after the last

_MAX_PRIVATE_BYTES = 2**28
_read_only: "WeakValueDictionary[int, Any]" = WeakValueDictionary()


class Sound(NamedTuple):
    """The frames [start, stop) stand out from the background. `speech_score` is the log odds of speech."""

    start: int
    stop: int
    speech_score: float


@dataclass(frozen=True, eq=False)
class Features:
    """The usable utterances of a corpus, with their frames.

    Attributes:
        frames: (total, dims), float32. They are for reading: clone them to change them.
        offsets: (utterances + 1,), int64. Utterance i has the frames from offsets[i] to offsets[i + 1].
        skipped: those that the corpus skipped, then those whose audio is no use.
        key: a hash of the frames' origin and of the utterances' ids, speakers, genders and transcripts.
        silences: the digital silence of the utterances that have any, by their index.
        cuts: likewise, the frames of the recording that are left out of `frames`.
        sounds: those of each utterance before any cuts, or None if the front end cannot find them.
    """

    utterances: tuple[Utterance, ...]
    frames: Tensor
    offsets: Tensor
    durations: tuple[Seconds, ...]
    skipped: tuple[Skipped, ...]
    key: str
    silences: Mapping[int, Spans] = field(default_factory=dict)
    cuts: Mapping[int, Spans] = field(default_factory=dict)
    sounds: tuple[tuple[Sound, ...], ...] | None = None

    def of(self, index: int) -> Tensor:
        """(frames, dims) of one utterance, without a copy."""
        return self.frames[int(self.offsets[index]) : int(self.offsets[index + 1])]

    def excerpts(self, owners: Sequence[int], rows: Sequence[Array] | None = None) -> "Features":
        """An utterance for each of `owners`, with its frames at `rows`, or with all of them."""
        counts = self.offsets.diff().tolist()
        is_whole, rows = rows is None, rows or [np.arange(counts[owner]) for owner in owners]
        pairs = list(zip(owners, rows, strict=True))
        pieces = (torch.from_numpy(self.of(owner).numpy()[own]) for owner, own in pairs)
        return Features(
            utterances=tuple(self.utterances[owner] for owner in owners),
            frames=temporary_frames(pieces, self.frames.shape[1]),
            offsets=torch.tensor([0, *map(len, rows)]).cumsum(0),
            durations=tuple(self.durations[owner] * (len(own) / counts[owner]) for owner, own in pairs),
            skipped=self.skipped,
            key=fingerprint(self.key, repr(owners), *rows),
            silences={
                new: own for new, old in enumerate(owners) if is_whole and (own := self.silences.get(old))
            },
            sounds=tuple(self.sounds[owner] for owner in owners) if is_whole and self.sounds else None,
        )

    @cached_property
    def speakers(self) -> tuple[str, ...]:
        """In sorted order. Each session of a speaker counts as a speaker: see `Utterance.voice`."""
        return tuple(sorted({utterance.voice for utterance in self.utterances}))

    @cached_property
    def speaker_indices(self) -> Tensor:
        """(utterances,), int64: the place in `speakers` of each utterance's speaker."""
        places = {speaker: place for place, speaker in enumerate(self.speakers)}
        return torch.tensor([places[utterance.voice] for utterance in self.utterances], dtype=torch.int64)


def append_frames(file: BinaryIO, frames: Tensor) -> None:
    """Written, not mapped: a full disk is then an error and not a crash."""
    file.write(frames.contiguous().numpy().data)


def map_frames(file: BinaryIO, dims: int, is_scratch: bool = False) -> Tensor:
    """A file of float32 as (total, dims). The tensor outlives the handle, and never changes the file.

    A large file is mapped read-only, because Linux refuses a copy-on-write map that memory could not hold.
    Torch has no read-only tensors, so writing to one kills the process. A small file is spared that,
    unless it `is_scratch`, which no caller sees.
    """
    if not (size := file.seek(0, 2)):
        return torch.empty(0, dims)
    is_read_only = is_scratch or size > _MAX_PRIVATE_BYTES
    values = np.memmap(file, np.float32, mode="r" if is_read_only else "c")
    if is_read_only and hasattr(mmap, "MADV_DONTNEED"):
        _read_only[id(values.base)] = values.base
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The given NumPy array is not writable")
        return torch.from_numpy(values).view(-1, dims)


def release_pages() -> None:
    """Hand what has been read of the read-only maps back to the system's file cache, which can drop it."""
    for mapped in [own() for own in _read_only.valuerefs()]:
        if mapped is not None:
            mapped.madvise(mmap.MADV_DONTNEED)


def temporary_frames(
    pieces: Iterable[Tensor], dims: int, folder: Path | None = None, is_scratch: bool = False
) -> Tensor:
    """Pieces of (frames, dims) joined in a file with no name, which goes when the tensor does."""
    with tempfile.TemporaryFile(dir=folder) as file:
        for piece in pieces:
            append_frames(file, piece)
        return map_frames(file, dims, is_scratch)
