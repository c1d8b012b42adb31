"""Mixtures made ready for a search: scorers for them, and frames in the form that a scorer reads."""

from collections.abc import Iterator

from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.model.emissions import Work
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.emissions.pool import lay_out, padded
from tiedstate.search.emissions.scorer import Scorer, new_scorer
from tiedstate.search.emissions.selection import NO_REMOVAL, Removal, build_removal
from tiedstate.search.settings import SearchSettings

_FRAMES_PER_BLOCK = 2048
_LARGEST_FEATURE = 1e9


class Acoustics:
    """Threads may share one. At worst, two of them both build what the first would have kept."""

    def __init__(self, mixtures: Mixtures) -> None:
        self._mixtures = mixtures
        self._pool = lay_out(mixtures)
        self._removal: tuple[float | None, Removal] = (None, NO_REMOVAL)

    def scorer(self, frames: Tensor, settings: SearchSettings) -> Scorer:
        """A scorer for one search of these frames, (frames, dims)."""
        if frames.ndim != 2 or frames.shape[1] != self._pool.gaussians.dims:
            raise InputError(
                f"the model takes frames of shape (frames, {self._pool.gaussians.dims}), and was given "
                f"{tuple(frames.shape)}. Compute them with the model's own feature settings."
            )
        return new_scorer(self._pool, self._removal_for(settings.removal_threshold), settings)

    def blocks(self, frames: Tensor, scorer: Scorer) -> Iterator[Array]:
        for block in frames.detach().cpu().split(_FRAMES_PER_BLOCK):
            if not len(block):
                continue
            if not (block.abs() < _LARGEST_FEATURE).all():
                raise InputError(
                    "the frames hold a NaN or an enormous value. Check the audio that they came from."
                )
            yield padded(block.float().numpy())

    def work(self, scorer: Scorer, frames: int) -> Work:
        gaussians, components, states = scorer.counts[0].item()
        return Work(frames, gaussians, components, frames * scorer.removal.overhead, states)

    def _removal_for(self, threshold: float | None) -> Removal:
        if threshold is None:
            return NO_REMOVAL
        built_for, removal = self._removal
        if built_for != threshold:
            removal = build_removal(self._mixtures, threshold)
            self._removal = (threshold, removal)
        return removal
