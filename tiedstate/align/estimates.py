"""Boundaries from the posteriors of all paths, with a filler in the pauses only where one is needed.

The filler lets a pause hold speech and noise that the transcript leaves out. But where a model suits the
speech badly, it also takes the edges of words. So an utterance keeps it only if that is much likelier.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from torch import Tensor

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch, Batch
from tiedstate.align.beam import Filler, ScoredBand, scored_band
from tiedstate.align.boundaries import Boundaries, expected_boundaries, occupancy_and_spreads
from tiedstate.align.fit import Fit
from tiedstate.align.paths import path_states
from tiedstate.base.jit import Array
from tiedstate.base.progress import progress
from tiedstate.graph.bands import UNALIGNED
from tiedstate.graph.topology import build_topology
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import ExactMixtures
from tiedstate.model.phone_model import base_phone_scores, phone_model
from tiedstate.ops import Band, Mixtures, Posteriors

Result = TypeVar("Result")

FILLER_WEIGHT = 0.3
_BAND_WIDTH = 32
_MAX_UNPRUNED_CELLS = 2**22  # a batch's worth of memory, and about 15 s of read speech

# Neighbouring frames overlap and share their deltas, so at full weight the posteriors would be far too sharp.
_POSTERIORS = Pass(band_width=64, scale=0.1, pause_cost=2.0)
_MIN_FILLER_GAIN = 25.0  # in log-likelihood, at that scale


class Estimate(NamedTuple):
    """Of one utterance.

    Attributes:
        spread: about the frames by which a word's edges are uncertain, on average.
        states: the tied states of the best path, (frames,).
    """

    boundaries: Boundaries
    spread: float
    fit: Fit
    states: Tensor


class _Edges(NamedTuple):
    boundaries: Boundaries
    spread: float
    log_likelihood: float


def estimates(aligner: Aligner, model: AcousticModel, refine: bool = True) -> dict[int, Estimate]:
    """For each of this rank's utterances that has a path. The aligner need have none yet.

    Without `refine`, the boundaries are those of the best path.
    """
    phones = phone_model(model)
    found = dict(_in_beams(aligner, model, partial(_estimates_in_beam, aligner, model, phones, refine)))
    if len(rest := np.setdiff1d(aligner.utterances, list(found))):
        aligner = aligner.fork(aligner.projection, aligner.paths)
        aligner.forget(np.array(list(found), np.int64))
        aligner.realign(model, _BAND_WIDTH, rest)
        for part, edges in _edges_in_bands(aligner, model):
            states, fits = path_states(part, model), _frame_fits(part, model)
            chosen = edges if refine or not edges else _edges_around(part, model, part.aligned(), Pass(0))
            found |= {
                index: Estimate(chosen[index].boundaries, edges[index].spread, fits[index], states[index])
                for index in edges
            }
    return found


def find_paths(aligner: Aligner, model: AcousticModel) -> None:
    """Give the aligner its best paths."""
    paths, on_device = aligner.paths.clone(), model.to(aligner.device)

    def visit(batch: Batch, states: Tensor, scored: ScoredBand) -> Iterable[tuple[int, None]]:
        path = ops.viterbi(scored.filled, batch.graphs.weighted_by(on_device, states), scored.band).path
        batch.put(paths, batch.own_nodes(path).where(batch.by_frame(scored.is_complete), UNALIGNED))
        return dict.fromkeys(batch.utterances[scored.is_complete].tolist()).items()

    found = dict(_in_beams(aligner, model, visit))
    aligner.restore(paths, aligner.band_widths)
    aligner.realign(model, _BAND_WIDTH, np.setdiff1d(aligner.utterances, list(found)))


def _in_beams(
    aligner: Aligner, model: AcousticModel, visit: Callable[[Batch, Tensor, ScoredBand], Iterable[Result]]
) -> Iterator[Result]:
    """Visit batches of short utterances, with their nodes' tied states. A GPU has no use for a beam.

    An utterance that may have lost a path comes a second time, unpruned, if its trellis is small enough.
    """
    if aligner.device.type != "cpu" or aligner.emissions or not aligner.filler_weight:
        return
    corpus, model, shape = aligner.corpus, model.to(aligner.device), model.hmm_topology
    filler, is_done = Filler.of(model, aligner.filler_weight), aligner.is_long.copy()

    def work(prunes: bool, batch: Batch) -> tuple[list[Result], Array]:
        frames, states = (
            corpus.frames(batch, aligner.projection),
            batch.graphs.states(model.tying.context_map),
        )
        graphs, offsets = batch.graphs.weighted_by(model, states), batch.frame_offsets
        scored = scored_band(
            frames, offsets, graphs, batch.node_offsets, states, model.streams, filler, prunes
        )
        complete = batch.utterances[scored.is_complete]
        return list(visit(batch, states, scored)) if len(complete) else [], complete

    corpus.prepare(aligner.projection)
    cells = corpus.frame_counts * np.diff(corpus.graphs(shape).node_splits)
    left = aligner.utterances[~is_done[aligner.utterances]]
    with progress("aligning", len(left)) as advance:
        for prunes in (True, False):
            for results, complete in corpus.map(
                partial(work, prunes), shape, left, None if prunes else cells[left]
            ):
                is_done[complete] = True
                advance(len(complete))
                yield from results
            left = left[~is_done[left] & (cells[left] <= _MAX_UNPRUNED_CELLS)]


def _estimates_in_beam(
    aligner: Aligner,
    model: AcousticModel,
    phones: Mixtures,
    refine: bool,
    batch: Batch,
    states: Tensor,
    scored: ScoredBand,
) -> Iterator[tuple[int, Estimate]]:
    band, model = scored.band, model.to(aligner.device)
    graphs = batch.graphs.weighted_by(model, states, _POSTERIORS.pause_cost, _POSTERIORS.scale)
    found, filled = (
        ops.forward_backward(scores * _POSTERIORS.scale, graphs, band)
        for scores in (scored.plain, scored.filled)
    )
    scores, splits = scored.plain.clone(), band.cell_offsets[band.frame_offsets]
    for place in (filled.log_likelihood > found.log_likelihood + _MIN_FILLER_GAIN).nonzero():
        cells = slice(splits[place], splits[place + 1])
        scores[cells], found.cells[cells] = scored.filled[cells], filled.cells[cells]
    best = ops.viterbi(scores, batch.graphs.weighted_by(model, states), band)
    path = best.path.maximum(band.first)
    forced = scored.plain[band.cell_offsets[:-1] + path - band.first]
    rivals, columns = base_phone_scores(aligner.corpus.frames(batch, aligner.projection), phones, model)
    fits = Fit.of_batch(forced, columns[batch.graphs.phones()[path]], rivals, batch.frame_offsets)
    paths = states[path].split(np.diff(batch.frame_offsets).tolist())
    places = np.flatnonzero(scored.is_complete)
    edges = dict(_edges(aligner, model, batch, band, found, places))
    chosen = edges if refine else dict(_edges(aligner, model, batch, band, best, places))
    for place, own in edges.items():
        yield (
            int(batch.utterances[place]),
            Estimate(chosen[place].boundaries, own.spread, fits[place], paths[place]),
        )


def _edges_in_bands(aligner: Aligner, model: AcousticModel) -> list[tuple[Aligner, dict[int, _Edges]]]:
    """For the utterances that need the aligner's filler and for the rest, their best paths and edges."""
    aligned = aligner.aligned()
    short = aligned[~aligner.is_long[aligned]]  # a long utterance has a filler either way
    filled, plain = (aligner.fork(aligner.projection, aligner.paths, weight) for weight in (None, 0.0))
    with_filler, without = _edges_around(filled, model, short), _edges_around(plain, model, aligned)
    with_filler = {
        utterance: edges
        for utterance, edges in with_filler.items()
        if edges.log_likelihood > without[utterance].log_likelihood + _MIN_FILLER_GAIN
    }
    needing = np.array(list(with_filler), np.int64)
    filled.forget(np.setdiff1d(aligned, needing))
    plain.forget(needing)
    plain.realign(model, _BAND_WIDTH, np.setdiff1d(short, needing))
    return [
        (filled, with_filler),
        (plain, {utterance: without[utterance] for utterance in plain.aligned().tolist()}),
    ]


def _edges_around(
    aligner: Aligner, model: AcousticModel, only: Array, settings: Pass = _POSTERIORS
) -> dict[int, _Edges]:
    """In bands around the aligner's paths, which stay as they are."""

    def visit(batch: AlignedBatch) -> list[tuple[int, _Edges]]:
        found = _edges(aligner, model, batch, batch.band, batch.found, range(len(batch.utterances)))
        return [(int(batch.utterances[place]), edges) for place, edges in found]

    sweep = aligner.fork(aligner.projection, aligner.paths).sweep(model, settings, visit, only)
    return dict(itertools.chain.from_iterable(sweep))


def _edges(
    aligner: Aligner, model: AcousticModel, batch: Batch, band: Band, found: Posteriors, places: Iterable[int]
) -> Iterator[tuple[int, _Edges]]:
    """Of the utterances at these places in the batch."""
    topology = build_topology(aligner.transcripts.spellings, batch.utterances, model.hmm_topology)
    occupancy, spreads = occupancy_and_spreads(found.cells.cpu().numpy(), band, topology)
    log_likelihoods = found.log_likelihood.cpu().tolist()
    for place in places:
        boundaries = expected_boundaries(topology, occupancy, slice(*batch.node_offsets[place : place + 2]))
        yield place, _Edges(boundaries, float(spreads[place]), log_likelihoods[place])


def _frame_fits(aligner: Aligner, model: AcousticModel) -> dict[int, Fit]:
    if not len(aligner.aligned()):
        return {}
    exact, phones = ExactMixtures.of(model.to(aligner.device)), phone_model(model).to(aligner.device)

    def visit(batch: AlignedBatch) -> list[tuple[int, Fit]]:
        forced = exact.score_band(batch.frames, batch.states, batch.band)
        rivals, columns = base_phone_scores(batch.frames, phones, model)
        fits = Fit.of_batch(
            forced, columns[batch.graphs.phones()[batch.band.first]], rivals, batch.frame_offsets
        )
        return list(zip(batch.utterances.tolist(), fits, strict=True))

    return dict(itertools.chain.from_iterable(aligner.sweep(model, Pass(band_width=0), visit)))
