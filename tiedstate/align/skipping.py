"""Finding the passages of a short transcript that were never said.

The utterance's graph gains an arc from the middle of every pause to that of every later one, and is searched
whole. A word that nobody said must take frames that it does not fit, and a few such words cost more than the
arc does.
"""

import itertools
import math

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.boundaries import Boundaries
from tiedstate.align.estimates import Estimate
from tiedstate.align.fit import Fit
from tiedstate.base.jit import Array
from tiedstate.graph.labels import node_states, weighted_graphs
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import ExactMixtures
from tiedstate.ops import Band, Graphs
from tiedstate.ops.ragged import row_ids, row_splits

# In log-likelihood, for a model whose `Fit.range` is the usual one or less.
_PASSAGE_COST, _WORD_COST, _USUAL_RANGE = 300.0, 25.0, 12.0
_WORDS_PAID = 8
_BAD_FIT, _BAD_STRETCH = -5.0, 120.0


def may_hold_unsaid_words(fit: Fit) -> bool:
    """Whether some stretch fits so badly that leaving words out might pay."""
    deficits = np.append(0, ((_BAD_FIT - fit.to_best) * fit.in_word).cumsum())
    return bool((deficits - np.minimum.accumulate(deficits)).max() > _BAD_STRETCH) or fit.is_mismatched


def said_tokens(
    frames: Tensor,
    spellings: FlatTranscripts,
    utterance: int,
    model: AcousticModel,
    filled: ExactMixtures,
    fit_range: float,
) -> Array:
    """The places in the transcript of the words on the best path, ascending.

    Args:
        frames: (frames, dims)
        filled: the model's mixtures with the filler.
    """
    topology = build_topology(spellings, np.array([utterance]), model.hmm_topology)
    states = node_states(topology, model)
    pauses = torch.from_numpy((topology.tokens == NONE) & (states.numpy() == model.tying.pause_state))
    pauses = pauses.nonzero()[:, 0]
    tokens = torch.from_numpy(np.maximum.accumulate(topology.tokens))[pauses]
    pairs = (tokens[:, None] < tokens).nonzero().T
    words = tokens[pairs].diff(dim=0)[0]
    costs = (_PASSAGE_COST + _WORD_COST * words.clamp(max=_WORDS_PAID)) * max(fit_range / _USUAL_RANGE, 1)
    graphs = _with_arcs(weighted_graphs(topology, model), pauses[pairs[0]], pauses[pairs[1]], -costs)
    band = Band.full(torch.tensor([len(frames)]), torch.tensor([len(states)]))
    path = ops.viterbi(filled.score_band(frames, states, band), graphs, band).path.numpy()
    return np.setdiff1d(topology.tokens[path[path >= 0]], [NONE])


def without_wrong_runs(estimate: Estimate, pause_state: int) -> Estimate:
    """Of the runs of words between skipped passages, some may only have found other speech to lie on."""
    found, fit, states = estimate.boundaries, Fit(*np.array(estimate.fit)), estimate.states.clone()
    is_kept = np.ones(len(found.tokens), bool)
    for first, stop in itertools.pairwise(
        [0, *(1 + np.flatnonzero(np.diff(found.tokens) > 1)), len(is_kept)]
    ):
        frames = slice(int(found.starts[first]), math.ceil(found.ends[stop - 1]))
        if Fit(*(values[frames] for values in fit)).is_mismatched:
            is_kept[first:stop], fit.in_word[frames], states[frames] = False, 0, pause_state
    return Estimate(Boundaries(*(values[is_kept] for values in found)), estimate.spread, fit, states)


def _with_arcs(graphs: Graphs, sources: Tensor, targets: Tensor, weights: Tensor) -> Graphs:
    targets = torch.cat([row_ids(graphs.arc_offsets), targets])
    order = targets.argsort(stable=True)
    return graphs._replace(
        arc_offsets=row_splits(targets.bincount(minlength=len(graphs.loop))),
        arc_sources=torch.cat([graphs.arc_sources, sources])[order],
        arc_weights=torch.cat([graphs.arc_weights, weights.float()])[order],
    )
