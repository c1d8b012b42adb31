"""Mixtures as a source of emission scores, which computes only the Gaussians that a search needs."""

import copy
from typing import Self

from torch import Tensor

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import MAX_MAGNITUDE, ExactMixtures, FrameScorer, Work
from tiedstate.ops import Band, Mixtures
from tiedstate.search.emissions.lookahead import PhoneGaussians
from tiedstate.search.emissions.pool import lay_out, padded
from tiedstate.search.emissions.scorer import new_scorer, score_frame
from tiedstate.search.emissions.selection import NO_REMOVAL, Removal, build_removal
from tiedstate.search.settings import SearchSettings


class OnDemandMixtures:
    """A frame is a feature vector. Of the settings, only those that select Gaussians are used.

    Given the model whose tied states the mixtures are over, it also has an acoustic lookahead.
    """

    def __init__(
        self, mixtures: Mixtures, settings: SearchSettings, model: AcousticModel | None = None
    ) -> None:
        self._exact, self._settings = ExactMixtures(mixtures), settings
        self._on_host = mixtures if mixtures.means.is_cpu else mixtures.to("cpu")
        self._pool = lay_out(self._on_host)
        # Copies and threads share this. At worst, two threads both build the same entry.
        self._removals: dict[float, Removal] = {}
        self.num_states = mixtures.num_states
        self.lookahead = None if model is None else PhoneGaussians(model, self._on_host)

    def with_settings(self, settings: SearchSettings) -> Self:
        other = copy.copy(self)
        other._settings = settings
        return other

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        """A band is scored exactly, with no selection."""
        return self._exact.score_band(frames, node_states, band)

    def frame_scorer(self, frames: Tensor) -> FrameScorer:
        if frames.ndim != 2 or frames.shape[1] != self._pool.gaussians.dims:
            raise InputError(
                f"the model takes frames of shape (frames, {self._pool.gaussians.dims}), and was given "
                f"{tuple(frames.shape)}. Compute them with the model's own feature settings."
            )
        workspace = new_scorer(self._pool, self._removal(), self._settings)
        return FrameScorer.of(score_frame, workspace, self.num_states)

    def rows(self, frames: Tensor) -> Array:
        if not (frames.abs() < MAX_MAGNITUDE).all():
            raise InputError(
                "the frames hold a NaN or an enormous value. Check the audio that they came from."
            )
        return padded(frames.float().numpy())

    def work(self, scorer: FrameScorer, frames: int) -> Work:
        gaussians, components, states = scorer.workspace.counts[0].item()
        return Work(frames, gaussians, components, frames * scorer.workspace.removal.overhead, states)

    def _removal(self) -> Removal:
        if (threshold := self._settings.removal_threshold) is None:
            return NO_REMOVAL
        if threshold not in self._removals:
            self._removals[threshold] = build_removal(self._on_host, threshold)
        return self._removals[threshold]
