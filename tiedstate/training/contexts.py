"""The statistics of every triphone state, untied."""

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import Batch, plan_batches
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.graph.topology import Topology, build_topology
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.functional import best_gaussians
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.em import EmOptions
from tiedstate.tying.statistics import ContextStats

_MIN_OCCUPANCY = 0.01
_GAUSSIANS_PER_FRAME, _MIN_POSTERIOR = 4, 0.03


def context_statistics(
    aligner: Aligner, model: AcousticModel, how: Pass, options: EmOptions, with_counts: bool
) -> ContextStats:
    """Clone the model into every triphone, and keep each state's statistics from one pass.

    `with_counts` also counts, along the best path, how often each context uses each of the model's Gaussians.
    """
    shape, dims = model.tying.table.shape, model.mixtures.means.shape[1]
    keys = _possible_contexts(aligner, model)
    numbers = np.zeros(shape.numel(), np.int32)
    numbers[keys] = np.arange(len(keys))
    halves, mixtures = _halves(aligner), model.mixtures.to(aligner.device)

    def visit(batch: Batch) -> tuple[Tensor, Tensor, tuple[Tensor, Tensor] | None]:
        rows = numbers[_keys(batch.topology, shape)] + len(keys) * batch.by_node(halves[batch.utterances])
        present, labels = np.unique(rows, return_inverse=True)
        # A state of one Gaussian, whatever its shape, takes all that its cells are given.
        blank = _one_gaussian_each(len(present), dims, aligner.device)
        stats = ops.accumulate(batch.frames, blank, batch.send(labels), batch.band, batch.found.cells)
        if not with_counts:
            return batch.send(present), stats.gaussians.values, None
        path, found = batch.found.path.clamp(min=0), batch.found.path >= 0
        gaussians, posteriors = best_gaussians(
            batch.frames, mixtures, batch.states[path], _GAUSSIANS_PER_FRAME
        )
        pairs = batch.send(rows)[path].unsqueeze(1) * mixtures.num_gaussians + gaussians
        return batch.send(present), stats.gaussians.values, (pairs, posteriors * found.unsqueeze(1))

    sums = torch.zeros(2 * len(keys), 1 + 2 * dims, dtype=torch.float64, device=aligner.device)
    uses = [(torch.zeros(0, dtype=torch.int64), torch.zeros(0, dtype=torch.float64))]
    for present, values, used in aligner.sweep(model, how, visit):
        sums.index_add_(0, present, values)
        if used is not None:
            pairs, posteriors = (each[used[1] > _MIN_POSTERIOR].cpu() for each in used)
            uses.append(_merged(pairs, posteriors.double()))
    by_half = GaussianStats(ranks.all_reduce(sums).view(2, len(keys), -1))
    seen = (by_half.occupancy.sum(dim=0) >= _MIN_OCCUPANCY).cpu()
    return ContextStats(
        phones=model.phones,
        states_per_phone=shape[1],
        contexts=torch.from_numpy(np.stack(np.unravel_index(keys, shape), axis=1))[seen].to(aligner.device),
        halves=by_half[:, seen],
        variance_floor=options.floor_for(by_half),
        counts=_count_matrix(uses, seen, mixtures.num_gaussians).to(aligner.device) if with_counts else None,
        codebook=mixtures if with_counts else None,
    )


def _keys(topology: Topology, shape: torch.Size) -> Array:
    """Each node's place in the flattened table. Silence and garbage have one context only."""
    phone, state, *context = topology.contexts.T
    is_speech = phone >= FIRST_SPEECH_PHONE
    return np.asarray(
        np.ravel_multi_index((phone, state, *(each * is_speech for each in context)), tuple(shape))
    )


def _possible_contexts(aligner: Aligner, model: AcousticModel) -> Array:
    shape, lengths = model.tying.table.shape, aligner.features.offsets.diff().numpy()[aligner.utterances]
    possible = torch.zeros(shape.numel(), dtype=torch.int32)
    for batch in plan_batches(lengths, np.zeros_like(lengths), torch.device("cpu")):
        possible.numpy()[
            _keys(build_topology(aligner.transcripts.spellings, aligner.utterances[batch], shape[1]), shape)
        ] = 1
    return np.flatnonzero(ranks.all_reduce(possible).numpy())


def _halves(aligner: Aligner) -> Array:
    """0 or 1 for each utterance: by speaker, the most talkative dealt out first, unless there is only one."""
    names = [each.speaker for each in aligner.features.utterances]
    speakers = torch.from_numpy(np.unique(names, return_inverse=True)[1])
    if speakers.max() == 0:
        return np.arange(len(speakers)) % 2
    places = (
        torch.bincount(speakers, aligner.features.offsets.diff())
        .argsort(descending=True, stable=True)
        .argsort()
    )
    return ((places + 1) // 2 % 2)[speakers].numpy()


def _one_gaussian_each(states: int, dims: int, device: torch.device) -> ops.Mixtures:
    ones = torch.ones(states, dims)
    return ops.Mixtures.unshared(ones, ones, ones[:, 0], ones[:, 0].long()).to(device)


def _merged(pairs: Tensor, counts: Tensor) -> tuple[Tensor, Tensor]:
    distinct, slots = torch.unique(pairs, return_inverse=True)
    return distinct, counts.new_zeros(len(distinct)).index_add_(0, slots, counts)


def _count_matrix(uses: list[tuple[Tensor, Tensor]], seen: Tensor, gaussians: int) -> Tensor:
    """Sparse (2, contexts seen, gaussians)."""
    pairs, counts = _merged(*(ranks.all_gather(torch.cat(each)) for each in zip(*uses, strict=True)))
    half, context, gaussian = (
        pairs // gaussians // len(seen),
        pairs // gaussians % len(seen),
        pairs % gaussians,
    )
    indices = torch.stack([half, (seen.cumsum(0) - 1)[context], gaussian])[:, seen[context]]
    size = (2, int(seen.sum()), gaussians)
    return torch.sparse_coo_tensor(
        indices, counts[seen[context]], size, is_coalesced=True, check_invariants=False
    )
