"""Statistics along an aligner's current paths, which need no trellis."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.batches import plan_batches, send
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.base.threads import parallel_map
from tiedstate.features.store import Features
from tiedstate.graph.topology import Topology, build_topology
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.functional import best_gaussians
from tiedstate.ops.mixtures import Mixtures

Result = TypeVar("Result")

_GAUSSIANS_PER_FRAME = 4
_MIN_POSTERIOR = 0.02


@dataclass(frozen=True)
class Paths:
    """The paths of some utterances, end to end. Tensors are on the device, and arrays on the host.

    Attributes:
        nodes: each frame's node of `topology`, (frames,).
        states: each frame's tied state, (frames,).
        is_speech: False for silence and garbage, (frames,).
    """

    utterances: Array
    topology: Topology
    nodes: Array
    states: Tensor
    is_speech: Tensor

    def joined(self, of_utterance: Callable[[int], Tensor]) -> Tensor:
        return send(torch.cat([of_utterance(each) for each in self.utterances]), self.states.device)

    def frames(self, features: Features) -> Tensor:
        return self.joined(features.of)


def batches_of(aligner: Aligner, utterances: Array) -> list[Array]:
    lengths = aligner.features.offsets.diff().numpy()[utterances]
    return [utterances[each] for each in plan_batches(lengths, np.zeros_like(lengths), aligner.device)]


def visit_paths(
    aligner: Aligner, model: AcousticModel, visit: Callable[[Paths], Result], batches: Sequence[Array]
) -> Iterator[Result]:
    """What `visit` makes of each batch of aligned utterances, in order."""
    device, table = aligner.device, model.tying.table.numpy()

    def visit_batch(batch: Array) -> Result:
        topology = build_topology(aligner.transcripts.spellings, batch, model.tying.states_per_phone)
        bases = zip(batch, topology.node_offsets, strict=False)
        nodes = np.concatenate([aligner.path_of(each) + base for each, base in bases])
        contexts = topology.contexts[nodes]
        with torch.cuda.device(device) if device.type == "cuda" else contextlib.nullcontext():
            states = send(torch.from_numpy(table[tuple(contexts.T)]).long(), device)
            is_speech = send(torch.from_numpy(contexts[:, 0] >= FIRST_SPEECH_PHONE), device)
            return visit(Paths(batch, topology, nodes, states, is_speech))

    return parallel_map(visit_batch, batches)


def path_total(
    aligner: Aligner,
    model: AcousticModel,
    visit: Callable[[Paths], Tensor],
    shape: Sequence[int],
    only: Array | None = None,
) -> Tensor:
    """The sum of `visit` over all aligned utterances and all ranks, in float64 on the CPU."""
    utterances = aligner.aligned() if only is None else np.intersect1d(aligner.aligned(), only)
    total = torch.zeros(*shape, dtype=torch.float64, device=aligner.device)
    for values in visit_paths(aligner, model, visit, batches_of(aligner, utterances)):
        total += values
    return ranks.all_reduce(total).cpu()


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
