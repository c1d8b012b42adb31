"""A beam search that finds the few cells of a trellis that matter, and scores only those, on the CPU.

It runs twice at once, with the filler in the pauses and without it, and keeps the cells that either needs.
A beam can lose the best path, as when it takes a false start for the transcript's first words. So the search
is repeated from the last frame to the first, where it is misled in other ways. A search counts as complete
only if both directions find the same log-likelihoods.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.model.acoustic import AcousticModel, by_stream
from tiedstate.model.phone_model import phone_model
from tiedstate.ops import Band, Graphs, Mixtures, lanes
from tiedstate.ops.compiled import LOG_ZERO
from tiedstate.ops.cpu.tiles import (
    Tile,
    TiledPool,
    clear_tile,
    enlist,
    enlist_gaussians,
    fill_densities,
    row_sum,
)
from tiedstate.ops.lanes import LANES

_BEAM = 200.0  # in log-likelihood, and wide enough for posteriors at an acoustic scale of 0.1
_ROUNDING = 0.05  # of a log-likelihood that is summed in float32
_MAX_MEAN_WIDTH = 128  # cells a frame; with more, a beam saves nothing


class Filler(NamedTuple):
    """For each stream one mixture of equal weights, and the tied state to whose density it is added."""

    streams: tuple[Mixtures, ...]
    state: int

    @classmethod
    def of(cls, model: AcousticModel, weight: float) -> "Filler":
        """What `with_filler` adds."""
        phones = phone_model(model)
        weights = torch.full((phones.num_gaussians,), weight / phones.num_gaussians)
        parts = zip(
            by_stream(phones.means, model.streams), by_stream(phones.variances, model.streams), strict=True
        )
        size = torch.tensor([len(weights)])
        streams = (Mixtures.unshared(means, variances, weights, size) for means, variances in parts)
        return cls(tuple(streams), model.tying.pause_state)


class ScoredBand(NamedTuple):
    """The cells of an utterance that is not complete may lack its best path, or have no path at all.

    Attributes:
        plain: log densities, (cells,).
        filled: the same with the filler.
        is_complete: (utterances,)
    """

    band: Band
    plain: Tensor
    filled: Tensor
    is_complete: Array


class _Graphs(NamedTuple):
    """`Graphs` with each node's tied state, and where each utterance's nodes start, (utterances + 1,)."""

    start: Array
    final: Array
    loop: Array
    arc_offsets: Array
    arc_sources: Array
    arc_weights: Array
    states: Array
    offsets: Array

    def arc_targets(self) -> Array:
        return np.arange(len(self.loop)).repeat(np.diff(self.arc_offsets))

    def reach(self) -> tuple[Array, Array]:
        """The first node that any path from each node or a later one enters, and the last that an arc from
        each node or an earlier one does. Both are (nodes,).
        """
        nodes, sources, targets = np.arange(len(self.loop)), self.arc_sources, self.arc_targets()
        nearest, furthest = nodes.copy(), nodes.copy()
        np.maximum.at(furthest, sources, targets)
        np.minimum.at(nearest, sources[sources > targets], targets[sources > targets])
        is_floor = np.minimum.accumulate(nearest[::-1])[::-1] == nodes
        return np.maximum.accumulate(nodes * is_floor), np.maximum.accumulate(furthest)

    def reversed(self) -> "_Graphs":
        """With the nodes in the opposite order and the arcs turned."""
        nodes = len(self.loop)
        targets, sources = nodes - 1 - self.arc_sources, nodes - 1 - self.arc_targets()
        order = targets.argsort(kind="stable")
        return _Graphs(
            start=_flipped(self.final),
            final=_flipped(self.start),
            loop=_flipped(self.loop),
            arc_offsets=np.append(0, np.bincount(targets, minlength=nodes).cumsum()),
            arc_sources=sources[order],
            arc_weights=self.arc_weights[order],
            states=_flipped(self.states),
            offsets=nodes - self.offsets[::-1],
        )


class _Frames(NamedTuple):
    """Each stream's features (frames, dims) and filler's log density (frames,), and utterances' starts."""

    features: tuple[Array, ...]
    filler: tuple[Array, ...]
    offsets: Array

    def reversed(self) -> "_Frames":
        features, filler = (tuple(map(_flipped, streams)) for streams in (self.features, self.filler))
        return _Frames(features, filler, self.offsets[-1] - self.offsets[::-1])


class _Scorer(NamedTuple):
    """Each stream has a pool and a tile. The first tile gets the sums of their scores.

    `filled` has those of `filler_state` with the filler, and then room for a stream's filler, (2 LANES,).
    """

    pools: tuple[TiledPool, ...]
    tiles: tuple[Tile, ...]
    tile: Tile
    filler_state: int
    filled: Array


class _Found(NamedTuple):
    """A scored band. `totals` is of the best paths without the filler and with it, (utterances, 2)."""

    first: Array
    offsets: Array
    plain: Array
    filled: Array
    totals: Array


def scored_band(
    frames: Tensor,
    frame_offsets: Array,
    graphs: Graphs,
    node_offsets: Array,
    node_states: Tensor,
    mixtures: Mixtures | Sequence[Mixtures],
    filler: Filler,
    prunes: bool = True,
) -> ScoredBand:
    """Search a batch of utterances.

    Args:
        frames: (frames, dims)
        frame_offsets: where each utterance starts, (utterances + 1,). So is `node_offsets`.
        node_states: the tied state of each node, (nodes,).
        mixtures: or those of each stream.
        prunes: with False the search is exact, and every utterance that has a path is complete.
    """
    streams = [mixtures] if isinstance(mixtures, Mixtures) else mixtures
    features = tuple(part.float().contiguous().numpy() for part in by_stream(frames, streams))
    fillers = np.empty((len(streams), len(frames) + LANES), np.float32)
    for own, stream, scores in zip(features, filler.streams, fillers, strict=True):
        pool = TiledPool.of(stream.packed)
        _score_filler(own, pool, Tile.empty(pool), scores)
    speech = _Frames(features, tuple(scores[: len(frames)] for scores in fillers), frame_offsets)
    network = _Graphs._make([*(part.contiguous().numpy() for part in (*graphs, node_states)), node_offsets])
    pools = tuple(TiledPool.of(stream.packed) for stream in streams)
    tiles = tuple(map(Tile.empty, pools))
    scorer = _Scorer(pools, tiles, tiles[0], filler.state, np.zeros(2 * LANES, np.float32))

    capacities = np.diff(frame_offsets) * (_MAX_MEAN_WIDTH if prunes else np.diff(node_offsets))
    cells = np.empty((2, capacities.sum()), np.float32)  # unused pages are never touched
    if prunes:
        backward = _search(speech.reversed(), network.reversed(), scorer, _BEAM, _flipped(capacities), cells)
    found = _search(speech, network, scorer, _BEAM if prunes else np.inf, capacities, cells)
    is_complete = np.asarray(np.isfinite(found.totals).all(axis=1))
    if prunes:
        is_complete &= np.isclose(found.totals, backward.totals[::-1], rtol=0, atol=_ROUNDING).all(axis=1)
    band = Band.of(*map(torch.from_numpy, (frame_offsets, found.first, np.diff(found.offsets))))
    plain, filled = (torch.from_numpy(scores[: band.cells]) for scores in (found.plain, found.filled))
    return ScoredBand(band, plain, filled, is_complete)


def _flipped(values: Array) -> Array:
    return np.ascontiguousarray(values[::-1])


def _search(
    frames: _Frames, graphs: _Graphs, scorer: _Scorer, beam: float, capacities: Array, cells: Array
) -> _Found:
    """`capacities` is the most cells that each utterance may have. `cells` takes their scores, (2, all)."""
    count, totals = frames.offsets[-1], np.zeros((len(frames.offsets) - 1, 2))
    found = _Found(np.empty(count, np.int64), np.zeros(count + 1, np.int64), cells[0], cells[1], totals)
    tokens = np.full((len(graphs.loop), 2), LOG_ZERO)
    floor, reach = graphs.reach()
    # Going from the last node back, an arc that points forward still finds its source as it was.
    before = tokens if (floor == np.arange(len(floor))).all() else tokens.copy()
    _search_all(frames, graphs, (floor, reach), scorer, beam, capacities, (tokens, before), found)
    return found


@bare_kernel
def _score_filler(frames: Array, pool: TiledPool, tile: Tile, scores: Array) -> None:
    """`scores` is written in whole tiles, and needs room beyond its end."""
    gaussians = enlist_gaussians(tile, pool, enlist(0, tile.states, tile.state_slots, 0))
    for start in range(0, len(frames), LANES):
        fill_densities(tile, pool, frames, start, min(start + LANES, len(frames)), gaussians)
        peak, total = row_sum(tile, pool, 0)
        lanes.store(scores, start, lanes.add(peak, lanes.log(total)))


@bare_kernel
def _search_all(
    frames: _Frames,
    graphs: _Graphs,
    bounds: tuple[Array, Array],
    scorer: _Scorer,
    beam: float,
    capacities: Array,
    both: tuple[Array, Array],
    found: _Found,
) -> None:
    """`tokens` has the best path into each node, without the filler and with it, less the frame's best.

    Arcs read their sources in `before`, which is the same array or else a copy from the frame before.
    """
    (floor, reach), (tokens, before) = bounds, both
    is_copy = tokens.ctypes.data != before.ctypes.data
    for utterance in range(len(found.totals)):
        begin, end = frames.offsets[utterance], frames.offsets[utterance + 1]
        base, totals = graphs.offsets[utterance], found.totals[utterance]
        low, high = base, graphs.offsets[utterance + 1] - 1  # the nodes that the next frame may be in
        while high > base and graphs.start[high] == LOG_ZERO:
            high -= 1
        limit, fits = found.offsets[begin] + capacities[utterance], True
        for start in range(begin, end, LANES):
            stop, furthest = min(start + LANES, end), high
            for _ in range(stop - start - 1):
                furthest = reach[furthest]
            fits = found.offsets[start] + (stop - start) * (furthest + 1 - low) <= limit
            if not fits:
                break
            states = _score_tile(frames, start, stop, graphs.states[low : furthest + 1], scorer)
            for frame in range(start, stop):
                plain, filled = _advance(graphs, scorer, both, low, high, frame - start, frame == begin)
                totals[0] += plain
                totals[1] += filled
                searched = range(low, high + 1 if is_copy else low)
                low, high = _prune(tokens, low, high, plain, filled, beam)
                for node in searched:
                    before[node, 0], before[node, 1] = tokens[node, 0], tokens[node, 1]
                _keep(graphs, scorer, low, high, frame, frame - start, found)
                low, high = floor[low], reach[high]
            clear_tile(scorer.tile, states, 0)
        for search in range(2):
            totals[search] += _best_ending(graphs, tokens, low, high, search) if fits else LOG_ZERO
        if not (totals[0] > LOG_ZERO and totals[1] > LOG_ZERO):
            _give_up(begin, end, base, found)


@bare_inlined
def _score_tile(frames: _Frames, start: int, stop: int, wanted: Array, scorer: _Scorer) -> int:
    """Fill the first tile's `state_values`, and `filled`. Returns how many states that tile lists."""
    sums, states, filled = scorer.tile.state_values, 0, lanes.splat(0.0)
    for stream in range(len(scorer.pools)):
        tile, pool = scorer.tiles[stream], scorer.pools[stream]
        states = enlist(scorer.filler_state, tile.states, tile.state_slots, 0)
        for state in wanted:
            states = enlist(state, tile.states, tile.state_slots, states)
        gaussians = enlist_gaussians(tile, pool, states)
        fill_densities(tile, pool, frames.features[stream], start, stop, gaussians)
        for slot in range(states):
            peak, total = row_sum(tile, pool, tile.states[slot])
            lanes.store(tile.state_values, slot * LANES, lanes.add(peak, lanes.log(total)))
        for frame in range(start, stop):
            scorer.filled[LANES + frame - start] = frames.filler[stream][frame]
        own, filler = lanes.load(tile.state_values, 0), lanes.load(scorer.filled, LANES)
        larger = lanes.maximum(own, filler)
        both = lanes.add(lanes.exp(lanes.subtract(own, larger)), lanes.exp(lanes.subtract(filler, larger)))
        filled = lanes.add(filled, lanes.add(larger, lanes.log(both)))
        for place in range(0, states * LANES if stream else 0, LANES):
            lanes.store(sums, place, lanes.add(lanes.load(sums, place), lanes.load(tile.state_values, place)))
        clear_tile(tile, states if stream else 0, gaussians)
    lanes.store(scorer.filled, 0, filled)
    return states


@bare_inlined
def _scores(graphs: _Graphs, scorer: _Scorer, node: int, lane: int) -> tuple[np.float32, np.float32]:
    """Without the filler and with it. The filler's state is listed first."""
    slot = scorer.tile.state_slots[np.uintp(graphs.states[np.uintp(node)])]
    plain = scorer.tile.state_values[np.uintp(slot), np.uintp(lane)]
    return plain, scorer.filled[np.uintp(lane)] if slot == 0 else plain


@bare_inlined
def _larger(a: np.float32, b: np.float32) -> np.float32:
    return a if a > b else b


@bare_inlined
def _advance(
    graphs: _Graphs,
    scorer: _Scorer,
    both: tuple[Array, Array],
    low: int,
    high: int,
    lane: int,
    is_first: bool,
) -> tuple[np.float32, np.float32]:
    """One frame of both searches, in place and so from the last node back. Returns their best scores."""
    (tokens, before), best_plain, best_filled = both, LOG_ZERO, LOG_ZERO
    for node in range(high, low - 1, -1):
        index = np.uintp(node)
        plain, filled = tokens[index, 0] + graphs.loop[index], tokens[index, 1] + graphs.loop[index]
        if is_first:
            plain = filled = graphs.start[index]
        for arc in range(graphs.arc_offsets[index], graphs.arc_offsets[np.uintp(node + 1)]):
            source, weight = np.uintp(graphs.arc_sources[np.uintp(arc)]), graphs.arc_weights[np.uintp(arc)]
            plain = _larger(plain, before[source, 0] + weight)
            filled = _larger(filled, before[source, 1] + weight)
        without, with_filler = _scores(graphs, scorer, node, lane)
        tokens[index, 0], tokens[index, 1] = plain + without, filled + with_filler
        best_plain = _larger(best_plain, plain + without)
        best_filled = _larger(best_filled, filled + with_filler)
    return best_plain, best_filled


@bare_inlined
def _prune(
    tokens: Array, low: int, high: int, best_plain: np.float32, best_filled: np.float32, beam: float
) -> tuple[int, int]:
    """Make scores relative to the best, and drop the nodes at either end that are outside both beams."""
    for node in range(low, high + 1):
        tokens[np.uintp(node), 0] -= best_plain
        tokens[np.uintp(node), 1] -= best_filled
    while low < high and _drop(tokens, low, beam):
        low += 1
    while low < high and _drop(tokens, high, beam):
        high -= 1
    return low, high


@bare_inlined
def _drop(tokens: Array, node: int, beam: float) -> bool:
    if tokens[np.uintp(node), 0] > -beam or tokens[np.uintp(node), 1] > -beam:
        return False
    tokens[np.uintp(node), 0] = tokens[np.uintp(node), 1] = LOG_ZERO
    return True


@bare_inlined
def _keep(
    graphs: _Graphs, scorer: _Scorer, low: int, high: int, frame: int, lane: int, found: _Found
) -> None:
    shift = found.offsets[frame] - low
    found.first[frame], found.offsets[frame + 1] = low, shift + high + 1
    for node in range(low, high + 1):
        cell = np.uintp(shift + node)
        found.plain[cell], found.filled[cell] = _scores(graphs, scorer, node, lane)


@bare_inlined
def _best_ending(graphs: _Graphs, tokens: Array, low: int, high: int, search: int) -> np.float32:
    best = LOG_ZERO
    for node in range(low, high + 1):
        best = _larger(best, tokens[node, search] + graphs.final[node])
    return best


@bare_inlined
def _give_up(begin: int, end: int, node: int, found: _Found) -> None:
    """A band needs a cell in every frame."""
    for frame in range(begin, end):
        cell = found.offsets[frame]
        found.first[frame], found.offsets[frame + 1] = node, cell + 1
        found.plain[cell] = found.filled[cell] = LOG_ZERO
