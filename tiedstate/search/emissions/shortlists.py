"""Mixtures as a source of emission scores, which mixes only the shortlist of Gaussians that a roadmap finds.

The sums run over the shortlist: each Gaussian adds to the states that have a weight for it. The same
Gaussians also give a mixture for each state of each phone, so the acoustic lookahead needs none of its own.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.cache import Cache
from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import ExactMixtures, FrameScorer, Work
from tiedstate.ops import Band, lanes
from tiedstate.ops.compiled import largest, prefetch, record
from tiedstate.ops.lanes import LANES
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.search.emissions.distances import Gaussians
from tiedstate.search.emissions.pool import frame_rows, require_width
from tiedstate.search.emissions.roadmap import Walk, new_walk, roadmap_of, walk_frame

_ADDED_OCCUPANCY = 1e-3
MAX_FLOOR = 60.0  # `lanes.exp` reaches no further

_WEIGHT = record(state=np.uint32, weight=np.float32)
_COUNTS = record(frames=np.int64, weights=np.int64)
# A frame's row holds these three numbers, the phone states' sums, the shortlist, and its densities.
_BEST_LOG, _BEST_GAUSSIAN, _LENGTH, _PHONES = range(4)


class Columns(NamedTuple):
    """Weights by Gaussian. `offsets` is (gaussians + 1,)."""

    offsets: Array
    weights: Array


class Tables(NamedTuple):
    """What all searches share.

    Attributes:
        links: the roadmap, (gaussians, links).
        tied, phones: the weights of the tied states, and of each state of each phone.
        phone_shape: (states per phone, phones)
    """

    gaussians: Gaussians
    links: Array
    tied: Columns
    phones: Columns
    phone_shape: tuple[int, int]


class _Shortlister(NamedTuple):
    """One search's own memory. Densities are relative to the frame's best, and so is `floor`."""

    tables: Tables
    walk: Walk
    sums: Array
    floor: np.float32
    counts: Array


def build_tables(
    model: AcousticModel, mixtures: Mixtures, gaussians: Gaussians, cache: Cache | None
) -> Tables:
    rows, (phones, states_per_phone) = mixtures.without_background(), model.tying.shape[:2]
    members = model.tying.members.view(phones, states_per_phone, -1).transpose(0, 1).flatten(0, 1)
    frames = members * (model.occupancy.cpu().float() + _ADDED_OCCUPANCY)
    shares, (phone_states, tied) = frames / frames.sum(dim=1, keepdim=True), members.nonzero().T
    lengths = rows.row_offsets.diff()[tied]
    slots, pairs = ranges(rows.row_offsets[tied], lengths), torch.repeat_interleave(lengths)
    pooled = torch.zeros(rows.num_gaussians, len(members)).index_put_(
        (rows.row_gaussians[slots], phone_states[pairs]),
        rows.row_weights[slots] * shares[phone_states, tied][pairs],
        accumulate=True,
    )
    weighted, weighing = pooled.nonzero().T
    return Tables(
        gaussians,
        roadmap_of(mixtures, cache),
        tied=_columns(rows.row_gaussians, rows.row_states, rows.row_weights, rows.num_gaussians),
        phones=_columns(weighted, weighing, pooled[weighted, weighing], rows.num_gaussians),
        phone_shape=(states_per_phone, phones),
    )


def _columns(gaussians: Tensor, states: Tensor, weights: Tensor, count: int) -> Columns:
    order, entries = gaussians.argsort(stable=True), np.empty(len(weights), _WEIGHT)
    entries["state"], entries["weight"] = states[order].numpy(), weights[order].numpy()
    return Columns(row_splits(gaussians.bincount(minlength=count)).numpy().astype(np.uint32), entries)


class ShortlistedMixtures:
    """A frame is a feature vector, for which `budget` Gaussians are computed.

    Those more than `floor` below the best are dropped, and every mixture gains a density that far below.
    """

    def __init__(self, exact: ExactMixtures, tables: Tables, budget: int, floor: float) -> None:
        self._exact, self._tables, self._budget = exact, tables, min(budget, len(tables.links))
        self._floor = math.exp(-min(floor, MAX_FLOOR))
        self.num_states = exact.mixtures.num_states
        self.lookahead = _PhoneMixtures(tables.phone_shape, self._floor)

    def score_band(self, frames: Tensor, node_states: Tensor, band: Band) -> Tensor:
        """A band is scored exactly, with no selection."""
        return self._exact.score_band(frames, node_states, band)

    def frame_scorer(self, frames: Tensor) -> FrameScorer:
        require_width(self._tables.gaussians, frames)
        lister = _Shortlister(
            self._tables,
            new_walk(len(self._tables.links), self._budget),
            sums=np.full(self.num_states + LANES - 1, self._floor, np.float32),
            floor=np.float32(self._floor),
            counts=np.zeros(1, _COUNTS),
        )
        return FrameScorer.of(score_shortlist, lister, self.num_states)

    def rows(self, frames: Tensor, scorer: FrameScorer) -> Array:
        width = _PHONES + math.prod(self._tables.phone_shape) + 2 * (self._budget + LANES)
        rows = np.empty((len(frames), width), np.float32)
        _fill_rows(scorer.workspace, frame_rows(frames), rows)
        return rows

    def work(self, scorer: FrameScorer, frames: int) -> Work:
        listed, weights = scorer.workspace.counts[0].item()
        gaussians, dims = listed * self._budget, self._tables.gaussians.dims
        links = int(scorer.workspace.walk.place[0]["links"])
        selection = Work(overhead=links / dims, multiply_adds=links)  # as removal's bit tests are counted
        mixing = Work(frames, states=frames * self.num_states, multiply_adds=weights)
        return selection + Work.of_distances(gaussians, gaussians * dims) + mixing


class _PhoneMixtures(NamedTuple):
    """The acoustic lookahead's scores, which the rows already hold."""

    shape: tuple[int, int]
    floor: float

    def score_phones(self, frames: Tensor) -> Tensor:
        sums = frames[:, _PHONES : _PHONES + math.prod(self.shape)]
        return (sums + self.floor).log_().view(-1, *self.shape)

    def work(self, frames: int) -> Work:
        return Work()


@bare_kernel
def _fill_rows(lister: _Shortlister, frames: Array, rows: Array) -> None:
    tables, walk, counts = lister.tables, lister.walk, lister.counts[0]
    least = np.log(lister.floor)
    for number in range(len(frames)):
        walk_frame(tables.gaussians, tables.links, walk, frames[number])
        row, best, length = rows[number], largest(walk.logs), 0
        phones, listed, densities = _parts(tables, row)
        row[_BEST_GAUSSIAN] = walk.members[0]
        for index in range(len(walk.members)):
            gaussian, log = walk.members[index], walk.logs[index] - best
            listed[np.uint32(length)], densities[np.uint32(length)] = gaussian, log
            length += log >= least
            if log == 0:
                row[_BEST_GAUSSIAN] = gaussian
        lanes.store(densities, length, lanes.splat(least))
        for index in range(0, length, LANES):
            lanes.store(densities, index, lanes.exp(lanes.load(densities, index)))
        row[_BEST_LOG], row[_LENGTH] = best, length
        phones.fill(0.0)
        counts.weights += _add_columns(tables.phones, listed[:length], densities, phones)
    counts.frames += len(frames)


@bare_inlined
def _parts(tables: Tables, row: Array) -> tuple[Array, Array, Array]:
    first = _PHONES + tables.phone_shape[0] * tables.phone_shape[1]
    second = (first + len(row)) // 2
    return row[_PHONES:first], row[first:second], row[second:]


@bare_inlined
def _add_columns(columns: Columns, listed: Array, densities: Array, sums: Array) -> int:
    """Add each listed Gaussian's share to the sums of its states, and count the weights."""
    count = 0
    for gaussian in listed:
        prefetch(columns.weights, columns.offsets[np.uint32(gaussian)])
    for index in range(len(listed)):
        gaussian, density = np.uint32(listed[index]), densities[index]
        column = columns.weights[columns.offsets[gaussian] : columns.offsets[gaussian + 1]]
        for entry in column:
            sums[entry.state] += entry.weight * density
        count += len(column)
    return count


@bare_kernel
def score_shortlist(lister: _Shortlister, row: Array, is_wanted: Array, scores: Array) -> None:
    """Score every state, which is quicker than finding the wanted ones."""
    sums, (_, listed, densities) = lister.sums, _parts(lister.tables, row)
    lister.counts[0].weights += _add_columns(lister.tables.tied, listed[: int(row[_LENGTH])], densities, sums)
    best, floor = lanes.splat(row[_BEST_LOG]), lanes.splat(lister.floor)
    for state in range(0, len(sums) - LANES + 1, LANES):
        lanes.store(scores, state, lanes.add(lanes.log(lanes.load(sums, state)), best))
        lanes.store(sums, state, floor)
    # The rows run ahead of the search, and the next of them must start from here.
    lister.walk.seeds[0], lister.walk.place[0].seeds = row[_BEST_GAUSSIAN], 1
