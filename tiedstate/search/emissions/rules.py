"""Running a `Selection`, whose choices reach the compiled scorer as bits at the end of each frame's row."""

import math
import threading

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.plugins import name_of
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.emissions.selection import WORD_BITS
from tiedstate.search.settings import Select, Selection

_PAIRS_AT_ONCE = 2**22  # of a frame and a Gaussian, as a rule may hold several floats for each
_MAX_EMPTY_FRAMES = 50  # with no Gaussian, all states score alike


class Selectors:
    """Each rule's selector for one set of mixtures. Threads share it."""

    def __init__(self, mixtures: Mixtures) -> None:
        self._mixtures, self._lock = mixtures, threading.Lock()
        self._made: dict[int, tuple[Selection, Select]] = {}  # by identity, as a rule need not be hashable

    def choose(self, rule: Selection, frames: Tensor) -> tuple[Array, float]:
        """A bit for each Gaussian, as uint64 (frames, words), and the distance components spent."""
        select, gaussians = self._selector(rule), self._mixtures.num_gaussians
        bits, spent = np.zeros((len(frames), -(-gaussians // WORD_BITS) * 8), np.uint8), 0.0
        step = max(1, _PAIRS_AT_ONCE // gaussians)
        for first in range(0, len(frames), step):
            block = frames[first : first + step].float().clone()
            with torch.no_grad():
                chosen, components = _checked(rule, select(block), (len(block), gaussians))
            packed = np.packbits(chosen, axis=1, bitorder="little")
            bits[first : first + step, : packed.shape[1]] = packed
            spent += components
        return bits.view("<u8"), spent

    def _selector(self, rule: Selection) -> Select:
        with self._lock:
            if id(rule) not in self._made:
                if not callable(select := rule.selector(self._mixtures)):
                    raise InputError(f"{name_of(rule)}.selector must return a function of frames.")
                self._made[id(rule)] = rule, select
            return self._made[id(rule)][1]


def _checked(rule: Selection, result: object, shape: tuple[int, int]) -> tuple[Array, float]:
    def fault(wanted: str) -> InputError:
        return InputError(f"The selection rule {name_of(rule)} must return {wanted}.")

    if not (isinstance(result, tuple | list) and len(result) == 2):
        raise fault("two things: the chosen Gaussians, and the distance components spent on choosing")
    chosen, components = (
        part.cpu().numpy() if isinstance(part, Tensor) else np.asarray(part) for part in result
    )
    if chosen.dtype != bool or chosen.shape != shape:
        raise fault(f"`chosen` as bool (frames, gaussians), {shape}, not {chosen.dtype} {chosen.shape}")
    if components.size != 1 or components.dtype.kind not in "iuf" or not 0 <= components.item() < math.inf:
        raise fault(f"`components` as one finite number for the whole block, 0 or more, not {components}")
    if len(chosen) > _MAX_EMPTY_FRAMES and not chosen.any():
        raise fault(f"some Gaussians. It chose none in {len(chosen)} frames, as a NaN would make it")
    return chosen, float(components.item())
