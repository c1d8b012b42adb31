"""Statistics along an aligner's current paths, which need no trellis."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.batches import Batch
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.functional import best_gaussians
from tiedstate.ops.mixtures import Mixtures

Result = TypeVar("Result")

_GAUSSIANS_PER_FRAME = 4
_MIN_POSTERIOR = 0.02


@dataclass(frozen=True)
class Paths(Batch):
    """A batch, with its paths end to end.

    Attributes:
        nodes: each frame's node of `graphs`, (frames,).
        states: each frame's tied state, (frames,).
        is_speech: False for silence and garbage, (frames,).
    """

    nodes: Tensor
    states: Tensor
    is_speech: Tensor


def visit_paths(
    aligner: Aligner, model: AcousticModel, visit: Callable[[Paths], Result], only: Array | None = None
) -> Iterator[Result]:
    """What `visit` makes of each batch of this rank's aligned utterances, in order."""
    aligner.corpus.prepare(aligner.projection)
    context_map = aligner.corpus.context_map(model)

    def work(batch: Batch) -> Result:
        nodes = batch.take(aligner.paths) + batch.by_frame(batch.node_offsets[:-1])
        states, is_speech = batch.graphs.states(context_map), batch.graphs.phones() >= FIRST_SPEECH_PHONE
        return visit(Paths(**vars(batch), nodes=nodes, states=states[nodes], is_speech=is_speech[nodes]))

    utterances = aligner.aligned() if only is None else np.intersect1d(aligner.aligned(), only)
    return aligner.corpus.map(work, model.hmm_topology, utterances)


def path_states(aligner: Aligner, model: AcousticModel) -> dict[int, Tensor]:
    """The tied states along each of this rank's paths, on the host: (frames,)."""

    def visit(paths: Paths) -> list[tuple[int, Tensor]]:
        states = paths.states.cpu().split(np.diff(paths.frame_offsets).tolist())
        return list(zip(paths.utterances.tolist(), states, strict=True))

    return dict(itertools.chain.from_iterable(visit_paths(aligner, model, visit)))


def path_total(
    aligner: Aligner,
    model: AcousticModel,
    visit: Callable[[Paths], Tensor],
    shape: Sequence[int],
    only: Array | None = None,
) -> Tensor:
    """The sum of `visit` over all aligned utterances and all ranks, in float64 on the device."""
    total = torch.zeros(*shape, dtype=torch.float64, device=aligner.device)
    for values in visit_paths(aligner, model, visit, only):
        total += values
    return ranks.all_reduce(total)


def likely_gaussians(frames: Tensor, mixtures: Mixtures, states: Tensor) -> tuple[Tensor, Tensor]:
    """The Gaussians that account for each frame in its state, and their posteriors, each (frames, few)."""
    gaussians, posteriors = best_gaussians(frames, mixtures, states, _GAUSSIANS_PER_FRAME)
    posteriors = posteriors * (posteriors > _MIN_POSTERIOR)
    return gaussians, posteriors / posteriors.sum(dim=1, keepdim=True)


def likely_pairs(frames: Tensor, mixtures: Mixtures, states: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """`likely_gaussians` as a list: a frame's number, a Gaussian and its posterior, each (pairs,)."""
    gaussians, posteriors = likely_gaussians(frames, mixtures, states)
    rows, columns = posteriors.nonzero(as_tuple=True)
    return rows, gaussians[rows, columns], posteriors[rows, columns]
