"""A corpus as a `torch.utils.data.Dataset` of frames and tied-state targets."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.utils.rnn import pad_sequence
from torch.utils.data import Dataset

from tiedstate.align.sequence import NO_STATE
from tiedstate.corpus.utterance import Skipped
from tiedstate.features.store import Features


class Example(NamedTuple):
    """One utterance. `frames` is (frames, dims), and `states` (frames,). `text` is empty if it has none."""

    frames: Tensor
    states: Tensor
    text: str
    id: str


class PaddedBatch(NamedTuple):
    """`frames` is (batch, frames, dims), padded with zeros, and `states` (batch, frames), with NO_STATE."""

    frames: Tensor
    states: Tensor
    lengths: Tensor
    texts: list[str]
    ids: list[str]


class FrameDataset(Dataset[Example]):
    """The frames lie in a memory-mapped file, and each example is a copy on the CPU.

    Attributes:
        utterances: the record of each example, with its speaker and audio file.
        skipped: the utterances of the corpus that were left out, and why.
    """

    def __init__(
        self, features: Features, states: Mapping[int, Tensor] | None, skipped: Sequence[Skipped]
    ) -> None:
        """Only the utterances that have `states` are kept. With None, all are, with targets of NO_STATE."""
        self._features, self.skipped = features, tuple(skipped)
        self._places = list(range(len(features.utterances))) if states is None else sorted(states)
        self.utterances = tuple(features.utterances[place] for place in self._places)
        # One tensor, since a spawned worker is sent a file handle for each.
        self._states = torch.full((len(features.frames),), NO_STATE, dtype=torch.int32)
        for place, own in (states or {}).items():
            self._states[self._rows(place)] = own

    def __len__(self) -> int:
        return len(self._places)

    def __getitem__(self, index: int) -> Example:
        rows, utterance = self._rows(self._places[index]), self.utterances[index]
        frames, states = self._features.frames[rows].clone(), self._states[rows].long()
        return Example(frames, states, utterance.text or "", utterance.id)

    def __repr__(self) -> str:
        return f"FrameDataset({len(self):,} utterances, {len(self.skipped):,} skipped)"

    @staticmethod
    def collate(examples: Sequence[Example]) -> PaddedBatch:
        """The `collate_fn` for a `DataLoader`."""
        frames, states, texts, ids = map(list, zip(*examples, strict=True))
        return PaddedBatch(
            pad_sequence(frames, batch_first=True),
            pad_sequence(states, batch_first=True, padding_value=NO_STATE),
            torch.tensor(list(map(len, frames))),
            texts,
            ids,
        )

    def _rows(self, place: int) -> slice:
        return slice(*self._features.offsets[place : place + 2].tolist())
