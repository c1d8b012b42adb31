"""Padded batches, which hold the batch on the first axis and time on the second."""

from collections.abc import Sequence

import torch
from torch import Tensor

from tiedstate.base.errors import InputError

Lengths = Tensor | Sequence[int] | None


def checked_lengths(padded: Tensor, lengths: Lengths) -> list[int]:
    """The frames of each sequence in `padded`, (batch, frames, any). None stands for no padding."""
    if padded.dim() != 3:
        raise InputError(f"A padded batch has three axes, and this has shape {tuple(padded.shape)}.")
    batch, frames = padded.shape[:2]
    if lengths is None:
        return [frames] * batch
    given = torch.as_tensor(lengths).cpu()
    if given.shape != (batch,) or given.is_floating_point() or not ((given > 0) & (given <= frames)).all():
        raise InputError(
            f"The lengths {given.tolist()} do not fit a batch of shape {tuple(padded.shape)}. "
            f"Put the batch first, and give {batch} whole numbers from 1 to {frames}."
        )
    return given.tolist()


def unpadded(padded: Tensor, lengths: Lengths) -> list[Tensor]:
    """A view of each sequence: (batch, frames, any) to a list of (its frames, any)."""
    counts = checked_lengths(padded, lengths)
    return [sequence[:count] for sequence, count in zip(padded.unbind(), counts, strict=True)]


def padded_to(sequences: Sequence[Tensor], frames: int, value: float = 0) -> Tensor:
    """A list of (its frames, ...) to (batch, frames, ...)."""
    return torch.stack(
        [
            torch.cat([sequence, sequence.new_full((frames - len(sequence), *sequence.shape[1:]), value)])
            for sequence in sequences
        ]
    )
