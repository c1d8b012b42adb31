"""The hot tensor operations. They know tensors and nothing of speech, and work in anyone's PyTorch code."""

from tiedstate.ops.functional import accumulate, count_arcs, forward_backward, score, score_states, viterbi
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.trellis import Band, Graphs, Posteriors

__all__ = [
    "Band",
    "Graphs",
    "Mixtures",
    "Posteriors",
    "accumulate",
    "count_arcs",
    "forward_backward",
    "score",
    "score_states",
    "viterbi",
]
