"""Boundaries from the posteriors of all paths, with a filler in the pauses only where one is needed.

The filler lets a pause hold speech and noise that the transcript leaves out. But where a model suits the
speech badly, it also takes the edges of words. So an utterance keeps it only if that is much likelier.
"""

import itertools
from typing import NamedTuple

import numpy as np

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch
from tiedstate.align.boundaries import Boundaries, exact_occupancy, expected_boundaries, word_spreads
from tiedstate.base.jit import Array
from tiedstate.graph.topology import build_topology
from tiedstate.model.acoustic import AcousticModel

FILLER_WEIGHT = 0.3

# Neighbouring frames overlap and share their deltas, so at full weight the posteriors would be far too sharp.
_POSTERIORS = Pass(band_width=64, scale=0.1, pause_cost=2.0)
_MIN_FILLER_GAIN = 25.0  # in log-likelihood, at that scale
_BAND_WIDTH = 32


class Estimate(NamedTuple):
    """Of one utterance. `spread` is about the frames by which a word's edges are uncertain, on average."""

    boundaries: Boundaries
    spread: float
    log_likelihood: float


def estimates(aligner: Aligner, model: AcousticModel) -> list[tuple[Aligner, dict[int, Estimate]]]:
    """For the utterances that need the aligner's filler and for the rest, their best paths and estimates."""
    aligned = aligner.aligned()
    short = aligned[~aligner.is_long[aligned]]  # a long utterance has a filler either way
    filled, plain = (aligner.fork(aligner.projection, aligner.paths) for _ in range(2))
    plain.filler_weight = 0.0
    with_filler, without = _estimates(filled, model, short), _estimates(plain, model, aligned)
    with_filler = {
        utterance: estimate
        for utterance, estimate in with_filler.items()
        if estimate.log_likelihood > without[utterance].log_likelihood + _MIN_FILLER_GAIN
    }
    needing = np.array(list(with_filler), np.int64)
    filled.forget(np.setdiff1d(aligned, needing))
    plain.forget(needing)
    plain.realign(model, _BAND_WIDTH, np.setdiff1d(short, needing))
    return [
        (filled, with_filler),
        (plain, {utterance: without[utterance] for utterance in plain.aligned().tolist()}),
    ]


def _estimates(aligner: Aligner, model: AcousticModel, only: Array) -> dict[int, Estimate]:
    """The aligner's paths stay as they are."""

    def visit(batch: AlignedBatch) -> list[tuple[int, Estimate]]:
        spellings, states_per_phone = aligner.transcripts.spellings, model.tying.states_per_phone
        topology = build_topology(spellings, batch.utterances, states_per_phone)
        cells = batch.found.cells.cpu().numpy()
        occupancy = exact_occupancy(cells, batch.band, len(batch.states))
        boundaries = (
            expected_boundaries(topology, occupancy, slice(*nodes))
            for nodes in itertools.pairwise(batch.node_offsets)
        )
        spreads = word_spreads(cells, batch.band, topology).tolist()
        found = map(Estimate, boundaries, spreads, batch.found.log_likelihood.cpu().tolist())
        return list(zip(batch.utterances.tolist(), found, strict=True))

    sweep = aligner.fork(aligner.projection, aligner.paths).sweep(model, _POSTERIORS, visit, only)
    return dict(itertools.chain.from_iterable(sweep))
