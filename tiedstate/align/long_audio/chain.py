"""A transcript as a left-to-right HMM: one state for each phone, and an optional pause around every word."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.ragged import ranges


class Chain(NamedTuple):
    """`phones` is (states,), and `pauses` has the state before each word and after the last, (words + 1,)."""

    phones: Array
    pauses: Array

    @classmethod
    def of(cls, spellings: FlatTranscripts, utterance: int) -> "Chain":
        """Each word is said its shortest way, so the chain fits whatever audio the whole graph fits."""
        begin, end = spellings.token_offsets[utterance : utterance + 2]
        lengths, offsets = np.diff(spellings.phone_offsets), spellings.variant_offsets
        by_length = np.lexsort((lengths, np.arange(len(offsets) - 1).repeat(np.diff(offsets))))
        variants = by_length[offsets[spellings.token_words[begin:end]]]
        counts = lengths[variants]
        places = ranges(torch.from_numpy(spellings.phone_offsets[variants]), torch.from_numpy(counts))
        starts = np.append(0, counts.cumsum())
        phones = np.insert(spellings.phones[places.numpy()], starts, SILENCE_PHONE)
        return cls(phones, starts + np.arange(len(starts)))

    def skips(self) -> Array:
        """The log weight of reaching each state from two before: zero over a pause, (states,)."""
        weights = np.full(len(self.phones), -np.inf, np.float32)
        weights[self.pauses[1:-1] + 1] = 0
        return weights


def in_steps(values: Tensor, stride: int) -> Tensor:
    """The mean of every `stride` frames: (frames, columns) to (frames // stride, columns)."""
    steps = len(values) // stride
    return values[: steps * stride].view(steps, stride, -1).mean(dim=1)
