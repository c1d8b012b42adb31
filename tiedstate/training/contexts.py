"""The statistics of every triphone state, untied."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.base.transfers import send
from tiedstate.features.store import Features
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.transitions import HmmTopology
from tiedstate.ops.functional import best_gaussians
from tiedstate.ops.moments import moment_adder
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.em import EmOptions
from tiedstate.tying.statistics import ContextStats

_MIN_OCCUPANCY = 0.01
_GAUSSIANS_PER_FRAME, _MIN_POSTERIOR = 4, 0.03
_MAX_UNMERGED = 2**23  # counts that are held before those of one pair are added up
_NODES_AT_ONCE = 2**20


def context_statistics(
    aligner: Aligner, model: AcousticModel, pass_settings: Pass, options: EmOptions, with_counts: bool
) -> ContextStats:
    """Clone the model into every triphone, and keep each state's statistics from one pass.

    `with_counts` also counts, along the best path, how often each context uses each of the model's Gaussians.
    """
    model, device, shape = model.to(aligner.device), aligner.device, model.tying.shape
    mixtures, keys = model.mixtures, send(_possible_contexts(aligner, model.hmm_topology), device)
    halves = _halves(aligner.corpus.cepstra)

    def visit(batch: AlignedBatch) -> tuple[Callable[[Tensor], object], tuple[Tensor, Tensor] | None]:
        if (shares := batch.own_shares(model)) is not None:
            batch.found.cells.mul_(shares)
        rows = torch.searchsorted(keys, batch.graphs.contexts) + len(keys) * batch.by_node(
            halves[batch.utterances]
        )
        add = moment_adder(rows, batch.frames, batch.band, batch.found.cells)
        if not with_counts:
            return add, None
        path, found = batch.found.path.clamp(min=0), batch.found.path.unsqueeze(1) >= 0
        gaussians, posteriors = best_gaussians(
            batch.frames, mixtures, batch.states[path], _GAUSSIANS_PER_FRAME
        )
        if shares is not None:
            cells = batch.band.cell_offsets[:-1] + (path - batch.band.first).clamp(min=0)
            posteriors = posteriors * shares[cells].unsqueeze(1)
        pairs = rows[path].unsqueeze(1) * mixtures.num_gaussians + gaussians
        return add, (pairs.flatten(), (posteriors * (found & (posteriors > _MIN_POSTERIOR))).flatten())

    columns = 1 + 2 * model.dims
    sums = aligner.corpus.making_room(
        lambda: torch.zeros(2 * len(keys), columns, dtype=torch.float64, device=device)
    )
    uses = [(keys[:0], sums[:0, 0])]
    for add, used in aligner.sweep(model, pass_settings, visit):
        add(sums)
        uses += [used] if used else []
        if sum(len(pairs) for pairs, _ in uses[1:]) > _MAX_UNMERGED:
            uses = [_merged(uses)]
    by_half = GaussianStats(ranks.all_reduce(sums).view(2, len(keys), -1))
    is_seen = by_half.occupancy.sum(dim=0) >= _MIN_OCCUPANCY
    seen = is_seen.nonzero()[:, 0]
    strides = send(np.cumprod([1, *shape[:0:-1]])[::-1].copy(), device)
    return ContextStats(
        phones=model.phones,
        states_per_phone=shape[1],
        contexts=keys[seen].unsqueeze(1) // strides % send(np.array(shape), device),
        halves=GaussianStats(aligner.corpus.making_room(lambda: by_half.values.index_select(1, seen))),
        variance_floor=options.floor_for(by_half),
        counts=_count_matrix(uses, is_seen, (2, len(seen), mixtures.num_gaussians)) if with_counts else None,
        codebook=mixtures if with_counts else None,
    )


def _possible_contexts(aligner: Aligner, hmms: HmmTopology) -> Array:
    """The contexts that the graphs of any rank have, ascending. See `PackedGraphs.contexts`."""
    graphs = aligner.corpus.graphs(hmms).graphs
    parts = (graphs._replace(nodes=nodes).contexts.numpy() for nodes in graphs.nodes.split(_NODES_AT_ONCE))
    own = torch.from_numpy(np.unique(np.concatenate([*map(np.unique, parts)])))
    return np.unique(ranks.all_gather(own).numpy())


def _halves(cepstra: Features) -> Array:
    """0 or 1 for each utterance: by speaker, the most talkative dealt out first, unless there is only one."""
    speakers = np.unique([utterance.speaker for utterance in cepstra.utterances], return_inverse=True)[1]
    if speakers.max() == 0:
        return np.arange(len(speakers)) % 2
    places = (-np.bincount(speakers, cepstra.offsets.diff().numpy())).argsort(kind="stable").argsort()
    halves: Array = ((places + 1) // 2 % 2)[speakers]
    return halves


def _merged(uses: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """The distinct pairs of context and Gaussian, ascending, and the frames of each."""
    pairs, counts = (torch.cat(column) for column in zip(*uses, strict=True))
    used = counts.nonzero()[:, 0]
    distinct, slots = torch.unique(pairs[used], return_inverse=True)
    return distinct, counts.new_zeros(len(distinct)).index_add_(0, slots, counts[used])


def _count_matrix(uses: list[tuple[Tensor, Tensor]], is_seen: Tensor, size: tuple[int, int, int]) -> Tensor:
    """Sparse (2, contexts seen, gaussians)."""
    pairs, counts = _merged(uses)
    if ranks.rank_count() > 1:
        pairs, counts = (send(ranks.all_gather(column.cpu()), is_seen.device) for column in (pairs, counts))
        pairs, counts = _merged([(pairs, counts)])
    rows, gaussian = pairs // size[2], pairs % size[2]
    half, context = rows // len(is_seen), rows % len(is_seen)
    kept = is_seen[context].nonzero()[:, 0]
    indices = torch.stack([half, (is_seen.cumsum(0) - 1)[context], gaussian])[:, kept]
    return torch.sparse_coo_tensor(indices, counts[kept], size, is_coalesced=True, check_invariants=False)
