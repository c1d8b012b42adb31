"""Train, decode and align with tied-state GMM-HMM speech models.

    >>> recogniser = tiedstate.load("runs/mine")
    >>> recogniser.transcribe("hello.wav")

Names are imported when first used, since torch takes seconds and `tiedstate --help` should not.
"""

import importlib
from typing import TYPE_CHECKING, Any

from tiedstate.base.compatibility import keep_old_names
from tiedstate.base.errors import InputError
from tiedstate.base.version import VERSION

if TYPE_CHECKING:
    from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
    from tiedstate.cli.api import load, train
    from tiedstate.lattice.lattice import Hypothesis, Lattice
    from tiedstate.model.module import MixtureModule
    from tiedstate.recognition.dataset import FrameDataset
    from tiedstate.recognition.recogniser import Recogniser
    from tiedstate.recognition.streaming import Stream

__all__ = [
    "AlignedPhone",
    "AlignedWord",
    "Alignment",
    "FrameDataset",
    "Hypothesis",
    "InputError",
    "Lattice",
    "MixtureModule",
    "Recogniser",
    "Stream",
    "load",
    "train",
]
__version__ = VERSION

keep_old_names()

_HOMES = {
    "AlignedPhone": "align.alignment",
    "AlignedWord": "align.alignment",
    "Alignment": "align.alignment",
    "FrameDataset": "recognition.dataset",
    "Hypothesis": "lattice.lattice",
    "Lattice": "lattice.lattice",
    "MixtureModule": "model.module",
    "Recogniser": "recognition.recogniser",
    "Stream": "recognition.streaming",
    "load": "cli.api",
    "train": "cli.api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
