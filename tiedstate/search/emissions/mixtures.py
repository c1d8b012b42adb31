"""Mixtures as a source of emission scores, which computes only the Gaussians that a search needs."""

import copy
import functools
import logging
from typing import Self

import numpy as np
from torch import Tensor

from tiedstate.base.cache import Cache
from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Emissions, ExactMixtures, FrameScorer, Work
from tiedstate.model.phone_model import state_model
from tiedstate.ops import Band, Mixtures
from tiedstate.search.emissions.lookahead import PhoneGaussians
from tiedstate.search.emissions.pool import frame_rows, lay_out, require_width
from tiedstate.search.emissions.rules import Selectors
from tiedstate.search.emissions.scorer import new_scorer, score_frame
from tiedstate.search.emissions.selection import NO_REMOVAL, Removal, build_removal
from tiedstate.search.emissions.shortlists import MAX_FLOOR, ShortlistedMixtures, build_tables
from tiedstate.search.settings import SearchSettings

_log = logging.getLogger(__name__)


class OnDemandMixtures:
    """A frame is a feature vector. Of the settings, only those that select Gaussians are used.

    Given the model whose tied states the mixtures are over, it also has an acoustic lookahead.
    """

    def __init__(
        self,
        mixtures: Mixtures,
        settings: SearchSettings,
        model: AcousticModel | None = None,
        cache: Cache | None = None,
    ) -> None:
        self._exact, self._settings = ExactMixtures(mixtures), settings
        self._on_host = on_host = mixtures if mixtures.means.is_cpu else mixtures.to("cpu")
        self._pool = pool = lay_out(on_host)
        # Copies and threads share this. At worst, two threads both build the same entry.
        self._removals: dict[float, Removal] = {}
        self._selectors, self._has_warned = Selectors(on_host), False
        self._tables = (
            None
            if model is None
            else functools.cache(lambda: build_tables(model, on_host, pool.gaussians, cache))
        )
        self.num_states = mixtures.num_states
        self.lookahead = None if model is None else PhoneGaussians(model, self._on_host)

    @classmethod
    def for_arcs(cls, mixtures: Mixtures, settings: SearchSettings) -> Self:
        """For aligning a lattice's arcs. Whole mixtures would cost more there than a roadmap's search did."""
        return cls(state_model(mixtures) if settings.roadmap else mixtures, settings)

    def with_settings(self, settings: SearchSettings) -> Self:
        other = copy.copy(self)
        other._settings = settings
        return other

    def for_search(self, settings: SearchSettings) -> Emissions:
        """The source that the settings call for. Only a beam search uses a roadmap."""
        if settings.roadmap is None or self._tables is None:
            return self.with_settings(settings)
        if settings.selection_floor > MAX_FLOOR and not self._has_warned:
            self._has_warned = True
            _log.warning("With a roadmap, search.selection_floor counts as %g, which is its most.", MAX_FLOOR)
        return ShortlistedMixtures(self._exact, self._tables(), settings.roadmap, settings.selection_floor)

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        """A band is scored exactly, with no selection."""
        return self._exact.score_band(frames, node_states, band)

    def frame_scorer(self, frames: Tensor) -> FrameScorer:
        require_width(self._pool.gaussians, frames)
        workspace = new_scorer(self._pool, self._removal(), self._settings)
        return FrameScorer.of(score_frame, workspace, self.num_states)

    def rows(self, frames: Tensor, scorer: FrameScorer) -> Array:
        rows = frame_rows(frames)
        if self._settings.selection is None:
            return rows
        bits, components = self._selectors.choose(self._settings.selection, frames)
        choosing = scorer.workspace.choosing[0]
        choosing["frames"] += len(frames)
        choosing["components"] += components
        return np.concatenate([rows.view(np.uint32), bits.view(np.uint32)], axis=1).view(np.float32)

    def work(self, scorer: FrameScorer, frames: int) -> Work:
        gaussians, components, states, weights = scorer.workspace.counts[0].item()
        removal = scorer.workspace.removal
        selection = Work(overhead=frames * removal.overhead, multiply_adds=frames * removal.operations)
        # The rule sees the frames at the end of a block twice, for the lookahead, and they count once.
        seen, spent = scorer.workspace.choosing[0].item()
        spent *= min(frames / max(seen, 1), 1.0)
        selection += Work(overhead=spent / self._pool.gaussians.dims, multiply_adds=round(2 * spent))
        mixing = Work(frames, states=states, multiply_adds=weights)
        return selection + Work.of_distances(gaussians, components) + mixing

    def _removal(self) -> Removal:
        if (threshold := self._settings.removal_threshold) is None:
            return NO_REMOVAL
        if threshold not in self._removals:
            self._removals[threshold] = build_removal(self._on_host, threshold)
        return self._removals[threshold]
