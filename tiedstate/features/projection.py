"""Linear maps of spliced frames. Deltas are one such map, and LDA gives another."""

import dataclasses
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.threads import parallel_map, use_threads
from tiedstate.base.transfers import send
from tiedstate.features.store import Features, temporary_frames

_BATCH_FRAMES = 4096
_TILE = 256


def delta_projection(cepstra: int, windows: Sequence[int] = (2, 2)) -> Tensor:
    """Cepstra, their slope over ± the first of `windows`, the slope of that over ± the next, and so on.

    Returns:
        ((1 + windows) * cepstra, (1 + 2 * their sum) * cepstra)
    """
    taps = torch.zeros(1 + len(windows), 1 + 2 * sum(windows))
    taps[0, sum(windows)] = 1
    for order, window in enumerate(windows):
        shifts = range(-window, window + 1)
        for shift, weight in zip(shifts, torch.tensor(shifts) / sum(n * n for n in shifts), strict=True):
            taps[order + 1] += weight * taps[order].roll(shift)
    return torch.kron(taps, torch.eye(cepstra))


def stream_columns(text: str) -> list[list[int]]:
    """Those of each stream in a text such as "1-12/0,13", or no streams if it is not of that form."""
    groups = [[part.partition("-") for part in own.split(",")] for own in text.split("/")]
    if not re.fullmatch(r"\d{1,4}(-\d{1,4})?([,/]\d{1,4}(-\d{1,4})?){0,99}", text, re.ASCII):
        return []
    columns = [
        [n for first, _, last in own for n in range(int(first), int(last or first) + 1)] for own in groups
    ]
    return columns if all(columns) else []


def splice(frames: Tensor, context: int, offsets: Array | None = None) -> Tensor:
    """Each frame beside its neighbours, earliest first. The frames at an utterance's edges repeat.

    Args:
        frames: (frames, dims)
        offsets: where each utterance starts, (utterances + 1,). With None, there is one utterance.

    Returns:
        (frames, (2 * context + 1) * dims)
    """
    device, count = frames.device, len(frames)
    splits = send(np.array([0, count]) if offsets is None else offsets, device)
    utterances = torch.repeat_interleave(splits.diff(), output_size=count).unsqueeze(1)
    rows = torch.arange(-context, count + context + 1, device=device).unfold(0, 2 * context + 1, 1)[:count]
    rows = rows.clamp(splits[utterances], splits[utterances + 1] - 1)
    return frames.index_select(0, rows.flatten()).view(count, (2 * context + 1) * frames.shape[1])


class SpeakerTiles(NamedTuple):
    """A batch's frames in tiles of one length, each of one speaker, so that one product serves them all.

    Attributes:
        rows: each tile's frames, (tiles, length). The last of a speaker's run is padded with its first frame.
        is_real: false for that padding, in the same shape.
        speakers: (tiles,)
        places: of each frame among the tiles' flattened rows, (frames,).
    """

    rows: Tensor
    is_real: Tensor
    speakers: Tensor
    places: Tensor

    @classmethod
    def of(cls, offsets: Array, speakers: Array, device: torch.device) -> "SpeakerTiles":
        """`offsets` is where each utterance starts, and `speakers` is (utterances,)."""
        firsts = np.flatnonzero(np.diff(speakers, prepend=-1))
        starts, lengths = offsets[firsts], np.diff(np.append(offsets[firsts], offsets[-1]))
        counts = -(-lengths // _TILE)
        shifts = _TILE * (counts.cumsum() - counts) - starts
        columns = (
            _TILE * np.arange(counts.sum()) - shifts.repeat(counts),
            (starts + lengths).repeat(counts),
            speakers[firsts].repeat(counts),
        )
        begins, ends, owners = send(np.stack(columns), device)
        rows = begins[:, None] + torch.arange(_TILE, device=device)
        by_frame = send(shifts, device).repeat_interleave(send(lengths, device), output_size=int(offsets[-1]))
        is_real = rows < ends[:, None]
        return cls(
            rows.where(is_real, begins[:, None]),
            is_real,
            owners,
            by_frame + torch.arange(len(by_frame), device=device),
        )

    def transformed(self, frames: Tensor, transforms: Tensor) -> Tensor:
        """`frames` (frames, dims), each after its speaker's of `transforms` (speakers, dims, dims + 1)."""
        own = transforms[self.speakers]
        return torch.baddbmm(own[:, None, :, -1], frames[self.rows], own[..., :-1].mT).flatten(0, 1)[
            self.places
        ]


@dataclass(frozen=True, eq=False)
class Projection:
    """How cepstra become the frames that a model scores. Both tensors are on the host.

    Attributes:
        matrix: maps spliced cepstra, (dims, (2 * context + 1) * cepstra).
        speaker_transforms: [A | b] for each speaker of the corpus, (speakers, dims, dims + 1), applied last.
    """

    matrix: Tensor
    speaker_transforms: Tensor | None = None

    @cached_property
    def key(self) -> str:
        return fingerprint(self.matrix, self.speaker_transforms)

    def __call__(self, cepstra: Tensor, offsets: Array, speakers: Array) -> Tensor:
        """The frames of a batch, on its device: (frames, cepstra) to (frames, dims)."""
        frames = splice(cepstra, self._context(cepstra), offsets) @ send(self.matrix, cepstra.device).T
        if self.speaker_transforms is None:
            return frames
        present, speakers = np.unique(speakers, return_inverse=True)
        transforms = send(self.speaker_transforms[present], cepstra.device)
        return SpeakerTiles.of(offsets, speakers, cepstra.device).transformed(frames, transforms)

    def of_corpus(self, cepstra: Features) -> Features:
        frames = self.to_file(cepstra, range(len(cepstra.utterances)))
        return dataclasses.replace(cepstra, frames=frames, key=fingerprint(cepstra.key, self.key))

    def to_file(self, cepstra: Features, utterances: range, is_scratch: bool = False) -> Tensor:
        """The frames of some utterances, end to end in a temporary file: (frames, dims)."""
        context, dims, transforms = self._context(cepstra.frames), len(self.matrix), self.speaker_transforms
        expected = (len(cepstra.speakers), dims, dims + 1)
        if transforms is not None and transforms.shape != expected:
            raise InputError(f"The speaker transforms have shape {tuple(transforms.shape)}, not {expected}.")
        speakers, lengths = cepstra.speaker_indices.numpy(), cepstra.offsets.diff().numpy()

        def block(place: tuple[int, int]) -> Tensor:
            utterance, first = place
            frames = cepstra.of(utterance)
            spliced = _spliced(frames, first, min(first + _BATCH_FRAMES, len(frames)), context)
            if transforms is None:
                return spliced @ self.matrix.T
            transform = transforms[speakers[utterance]]
            return torch.addmm(transform[:, -1], spliced, (transform[:, :-1] @ self.matrix).T)

        places = ((index, first) for index in utterances for first in range(0, lengths[index], _BATCH_FRAMES))
        with use_threads(None):
            return temporary_frames(parallel_map(block, places), dims, is_scratch=is_scratch)

    def _context(self, cepstra: Tensor) -> int:
        spanned, remainder = divmod(self.matrix.shape[1], cepstra.shape[1])
        if remainder or spanned % 2 == 0:
            raise InputError(
                f"A projection of width {self.matrix.shape[1]} does not fit frames of {cepstra.shape[1]} "
                "cepstra. Use the front end that the model was trained with."
            )
        return spanned // 2


def transformed(frames: Tensor, transform: Tensor) -> Tensor:
    """`frames` (frames, dims) after [A | b], (dims, dims + 1)."""
    return torch.addmm(transform[:, -1], frames, transform[:, :-1].T)


def project(cepstra: Features, projection: Tensor, speaker_transforms: Tensor | None = None) -> Features:
    """Splice every utterance and map it to new features, which are kept in a temporary file.

    Args:
        projection: (dims, (2 * context + 1) * cepstra)
        speaker_transforms: [A | b] for each of `cepstra.speakers`, (speakers, dims, dims + 1), applied last.
    """
    transforms = None if speaker_transforms is None else speaker_transforms.detach().to("cpu", torch.float32)
    return Projection(projection.detach().to("cpu", torch.float32), transforms).of_corpus(cepstra)


def _spliced(frames: Tensor, first: int, last: int, context: int) -> Tensor:
    """Rows `first` to `last` of the spliced utterance, as overlapping views of one padded copy."""
    dims = frames.shape[1]
    if first == last:
        return frames.new_empty(0, (2 * context + 1) * dims)
    rows = torch.arange(first - context, last + context, device=frames.device).clamp_(0, len(frames) - 1)
    return frames.index_select(0, rows).view(-1).unfold(0, (2 * context + 1) * dims, dims)
