"""The feature frames of a corpus, end to end in one memory-mapped file."""

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import BinaryIO

import numpy as np
import torch
from torch import Tensor

from tiedstate.corpus.utterance import Seconds, Skipped, Utterance


@dataclass(frozen=True, eq=False)
class Features:
    """The usable utterances of a corpus, with their frames.

    Attributes:
        frames: (total, dims), float32.
        offsets: (utterances + 1,), int64. Utterance i has the frames from offsets[i] to offsets[i + 1].
        skipped: those that the corpus skipped, then those whose audio is no use.
        key: a hash of the frames' origin and of the utterances' ids, speakers, genders and transcripts.
    """

    utterances: tuple[Utterance, ...]
    frames: Tensor
    offsets: Tensor
    durations: tuple[Seconds, ...]
    skipped: tuple[Skipped, ...]
    key: str

    def of(self, index: int) -> Tensor:
        """(frames, dims) of one utterance, without a copy."""
        return self.frames[int(self.offsets[index]) : int(self.offsets[index + 1])]

    @cached_property
    def speakers(self) -> tuple[str, ...]:
        """In sorted order. Each session of a speaker counts as a speaker: see `Utterance.voice`."""
        return tuple(sorted({each.voice for each in self.utterances}))

    @cached_property
    def speaker_indices(self) -> Tensor:
        """(utterances,), int64: the place in `speakers` of each utterance's speaker."""
        places = {speaker: place for place, speaker in enumerate(self.speakers)}
        return torch.tensor([places[each.voice] for each in self.utterances], dtype=torch.int64)


def append_frames(file: BinaryIO, frames: Tensor) -> None:
    """Written, not mapped: a full disk is then an error and not a crash."""
    file.write(frames.contiguous().numpy().data)


def map_frames(file: BinaryIO, dims: int) -> Tensor:
    """A file of float32 as (total, dims). It outlives the handle, and changes to it stay in memory."""
    if not file.seek(0, 2):
        return torch.empty(0, dims)
    return torch.from_numpy(np.memmap(file, np.float32, mode="c")).view(-1, dims)


def temporary_frames(pieces: Iterable[Tensor], dims: int) -> Tensor:
    """Pieces of (frames, dims) joined in a file with no name, which goes when the tensor does."""
    with tempfile.TemporaryFile() as file:
        for piece in pieces:
            append_frames(file, piece)
        return map_frames(file, dims)
