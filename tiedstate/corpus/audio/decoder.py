"""What the readers of audio files have in common."""

import functools
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from tiedstate.base.notes import Remark
from tiedstate.corpus.utterance import Seconds

Samples = NDArray[np.float32]
Result = TypeVar("Result")

TRUNCATED = "the file is cut short or damaged. Copy or export it again."
MAX_AMPLITUDE = 2.0**32  # floats are sometimes saved on an integer scale


class AudioError(Exception):
    """Why an utterance's audio cannot be used, and the cure. The caller knows which file it is."""


class AudioDecoder(Protocol):
    """An open file.

    Attributes:
        seconds: its length, or None if only reading it will tell.
        remarks: on how it is read. Reading may add more.
    """

    sample_rate: int
    channels: int
    seconds: Seconds | None
    remarks: list[Remark]

    def blocks(self, first: int, last: int | None, step: int) -> Iterator[Samples]:
        """From sample `first` to `last` or the end, in blocks of about `step`: (samples, channels)."""

    def close(self) -> None: ...


def finite(block: Samples) -> Samples:
    if not np.abs(block).max(initial=0) <= MAX_AMPLITUDE:
        raise AudioError("some samples are not finite numbers. Export the file again.")
    return block


def once_per_file(scan: Callable[[Path], Result]) -> Callable[[Path], Result]:
    """A long recording is opened for each of its segments, and should not be scanned for each."""
    remembered = functools.lru_cache(maxsize=1024)(lambda path, stamp: scan(path))

    def recall(path: Path) -> Result:
        status = path.stat()
        return remembered(path, (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))

    return recall
