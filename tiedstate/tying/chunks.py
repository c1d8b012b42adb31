"""Cutting work into chunks that suit its device.

A GPU gets everything at once, unless its memory is too small. A CPU gets chunks that stay in its cache,
which its threads share.
"""

import itertools
from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch

from tiedstate.base.jit import Array
from tiedstate.base.threads import parallel_map

Result = TypeVar("Result")

_CPU_CHUNK_BYTES = 16 * 2**20


def in_chunks(work: Callable[[slice], Result], item_bytes: Array, device: torch.device) -> list[Result]:
    """The results of `work` on consecutive slices of some items, given the memory that each item takes.

    There is always at least one slice. `work` may be called again on a slice's halves, so it must leave its
    inputs as they are. The slices do not depend on the number of threads.
    """
    if device.type != "cuda":
        return list(parallel_map(work, _slices(item_bytes, _CPU_CHUNK_BYTES)))

    def halving_if_needed(chunk: slice) -> list[Result]:
        try:
            return [work(chunk)]
        except torch.OutOfMemoryError:
            if chunk.stop - chunk.start < 2:
                raise
        # The retry is outside the handler, whose traceback keeps the failed attempt's tensors alive.
        middle = (chunk.start + chunk.stop) // 2
        return halving_if_needed(slice(chunk.start, middle)) + halving_if_needed(slice(middle, chunk.stop))

    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    free = torch.cuda.mem_get_info(device)[0] + cached
    return [result for chunk in _slices(item_bytes, free // 2) for result in halving_if_needed(chunk)]


def _slices(item_bytes: Array, chunk_bytes: int) -> list[slice]:
    if item_bytes.sum() <= chunk_bytes:
        return [slice(0, len(item_bytes))]
    chunks = item_bytes.cumsum() // max(chunk_bytes, 1)
    ends = [0, *(np.flatnonzero(np.diff(chunks)) + 1).tolist(), len(item_bytes)]
    return list(itertools.starmap(slice, itertools.pairwise(ends)))
