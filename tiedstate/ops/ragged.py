"""Ragged tensors: rows of different lengths, end to end in one flat tensor."""

import torch
from torch import Tensor


def row_splits(lengths: Tensor) -> Tensor:
    """Where each row starts, and where the last ends: (rows,) to (rows + 1,)."""
    return torch.nn.functional.pad(lengths.cumsum(0), (1, 0))


def row_ids(splits: Tensor, size: int | None = None) -> Tensor:
    """The row of each element: (rows + 1,) to (size,). Without `size`, the host waits for the device."""
    return torch.repeat_interleave(splits.diff(), output_size=size)


def ranges(starts: Tensor, lengths: Tensor, size: int | None = None) -> Tensor:
    """arange(start, start + length) for each pair, joined end to end: (size,)."""
    shifts = torch.repeat_interleave(starts - row_splits(lengths)[:-1], lengths, output_size=size)
    return shifts + torch.arange(len(shifts), device=starts.device)
