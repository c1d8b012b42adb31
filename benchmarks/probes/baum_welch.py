"""One unpruned E-step of the same HMM on the same frames, by `tiedstate.ops` and by hmmlearn."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import torch
from torch import Tensor

from benchmarks.measuring import timed
from benchmarks.rows import US, Row
from tiedstate import ops
from tiedstate.corpus.layouts import read_corpus
from tiedstate.features.extract import extract
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.projection import delta_projection, project
from tiedstate.ops.ragged import row_splits

LIKELIHOOD = "log-likelihood a frame"

_STATES, _SELF_LOOP = 32, 0.9
_CHAIN = torch.eye(_STATES).roll(1, dims=1)
TOPOLOGIES = {
    f"{_STATES} states in a ring": _SELF_LOOP * torch.eye(_STATES) + (1 - _SELF_LOOP) * _CHAIN,
    f"{_STATES} states, fully connected": _SELF_LOOP * torch.eye(_STATES) + (1 - _SELF_LOOP) / _STATES,
}


@dataclass(frozen=True)
class _Problem:
    """`frames` is (frames, dims), `lengths` (utterances,), and `means` and `variances` (states, dims)."""

    frames: Tensor
    lengths: Tensor
    means: Tensor
    variances: Tensor

    @classmethod
    def of(cls, corpus: str) -> Self:
        speech = read_corpus(Path(corpus))
        front_end = FrontEnd().resolved_for(speech)
        features = project(extract(speech, front_end, None), delta_projection(front_end.cepstra), None)
        frames = features.frames.clone()
        means = frames[torch.linspace(0, len(frames) - 1, _STATES).long()]
        return cls(frames, features.offsets.diff(), means, frames.var(dim=0).expand_as(means).contiguous())


def with_tiedstate(corpus: str, device: str) -> Iterator[Row]:
    problem = _Problem.of(corpus)
    for name, transitions in TOPOLOGIES.items():
        _expect(problem, transitions, device)
        total, cost = timed(lambda transitions=transitions: _expect(problem, transitions, device))
        yield Row(name, US, cost, figures={LIKELIHOOD: f"{total / len(problem.frames):.4f}"})


def with_hmmlearn(corpus: str) -> Iterator[Row]:
    from hmmlearn.hmm import GaussianHMM

    problem = _Problem.of(corpus)
    frames, lengths = problem.frames.double().numpy(), problem.lengths.numpy()
    for name, transitions in TOPOLOGIES.items():
        # Scaling is the faster of its two recursions.
        hmm = GaussianHMM(_STATES, n_iter=1, params="mc", init_params="", implementation="scaling")
        hmm.startprob_ = torch.full((_STATES,), 1 / _STATES).double().numpy()
        hmm.transmat_ = (transitions.double() / transitions.double().sum(dim=1, keepdim=True)).numpy()
        hmm.means_, hmm.covars_ = problem.means.double().numpy(), problem.variances.double().numpy()
        _, cost = timed(lambda hmm=hmm: hmm.fit(frames, lengths))
        yield Row(
            name, "hmmlearn", cost, figures={LIKELIHOOD: f"{hmm.monitor_.history[0] / len(frames):.4f}"}
        )


def _expect(problem: _Problem, transitions: Tensor, device: str) -> float:
    """Gather the statistics, and return the log-likelihood."""
    count, ones = len(problem.lengths), torch.ones(_STATES)
    targets, sources = (transitions - transitions.diag().diag()).T.nonzero().T
    graphs = ops.Graphs(
        start=(ones / _STATES).log().repeat(count),
        final=torch.zeros(count * _STATES),
        loop=transitions.diag().log().repeat(count),
        arc_offsets=row_splits(targets.bincount().repeat(count)),
        arc_sources=(sources + _STATES * torch.arange(count).unsqueeze(1)).flatten(),
        arc_weights=transitions[sources, targets].log().repeat(count),
    )
    graphs = graphs._make(tensor.to(device) for tensor in graphs)
    band = ops.Band.full(problem.lengths.to(device), torch.full((count,), _STATES, device=device))
    mixtures = ops.Mixtures.unshared(problem.means, problem.variances, ones, ones.long()).to(device)
    frames, states = problem.frames.to(device), torch.arange(_STATES, device=device).repeat(count)
    found = ops.forward_backward(ops.score(frames, mixtures, states, band), graphs, band)
    ops.accumulate(frames, mixtures, states, band, found.cells)
    return float(found.log_likelihood.sum())
