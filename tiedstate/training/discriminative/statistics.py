"""One pass of lattice-free MMI, on the aligner's device.

The denominator sums over all sequences of phones. Two prunings make that cheap, whatever the model's size:

- A rival phone is scored between the neighbours that the transcript has at that frame. So the graph is
  that of monophones, and it still holds the transcript's own path.
- One Gaussian for each tied state picks a frame's likeliest rivals. Only those are scored by their mixtures
  and gather statistics. The next likeliest keep that Gaussian's score, and the rest are dropped.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch
from tiedstate.graph.denominator import Denominator, rectangle
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.context_map import ContextMap
from tiedstate.model.phone_model import state_model
from tiedstate.model.tying import GARBAGE_PHONE
from tiedstate.ops.statistics import GaussianStats, MixtureStats

_KEPT = 4  # times as many states as the rivals
_NEGLIGIBLE = 0.003  # a rival's posterior


class MmiStats(NamedTuple):
    """What the two posteriors share in a frame is in neither. The objective and likelihood are per frame."""

    numerator: MixtureStats
    denominator: MixtureStats
    objective: float
    log_likelihood: float
    frames: float


def mmi_statistics(
    aligner: Aligner,
    model: AcousticModel,
    monophones: Denominator,
    scale: float,
    boost: float,
    rivals: int,
    drop_frames: bool = False,
) -> MmiStats:
    """Summed over all ranks. `monophones` has a node for each state of each phone, and is on the device."""
    mixtures, size = model.mixtures.to(aligner.device).without_background(), len(monophones.states)
    singles, context_map = state_model(mixtures), aligner.corpus.context_map(model)
    rivals, per_phone = min(rivals, size), model.tying.states_per_phone
    phones = torch.arange(size, device=aligner.device) // per_phone

    def visit(batch: AlignedBatch) -> tuple[Tensor, ...]:
        frames = batch.frames
        own, contexts = batch.graphs.nodes[batch.band.first, :2].long().split(1, dim=1)
        states = _in_contexts(context_map, contexts[:, 0])
        wide, narrow = (rectangle(batch.frame_offsets, width, frames.device) for width in (size, rivals))
        scores = ops.score(frames, singles, states.flatten(), wide).view(-1, size)
        kept = scores.scatter(1, own, math.inf).topk(min(_KEPT * rivals, size)).indices
        chosen = kept[:, :rivals]
        # Garbage stands for words whose phones are unknown, so no phone is its rival.
        counts = own // per_phone != GARBAGE_PHONE
        if drop_frames:
            counts &= (scores > scores.gather(1, own)).sum(dim=1, keepdim=True) < kept.shape[1]
        scores = torch.full_like(scores, -math.inf).scatter_(1, kept, scores.gather(1, kept))
        states = states.gather(1, chosen).flatten()
        scores.scatter_(1, chosen, ops.score(frames, mixtures, states, narrow).view(-1, rivals))
        scores = scores.sub_(scores.gather(1, own)).mul_(scale).add_(phones != own // per_phone, alpha=boost)
        found = ops.forward_backward(
            scores.flatten(), monophones.graphs, monophones.band(batch.frame_offsets)
        )

        against = found.cells.view(-1, size).gather(1, chosen) * counts
        against = against * ((chosen != own) & (against > _NEGLIGIBLE))
        numerator, denominator = (
            ops.accumulate(frames, mixtures, states, narrow, side.flatten())
            for side in ((chosen == own) * against.sum(dim=1, keepdim=True), against)
        )
        return (
            *(numerator.gaussians.values, numerator.weights),
            *(denominator.gaussians.values, denominator.weights),
            *(-found.log_likelihood.sum(), batch.found.log_likelihood.sum(), batch.found.occupancy.sum()),
        )

    shapes = [(mixtures.num_gaussians, 1 + 2 * mixtures.means.shape[1]), mixtures.row_weights.shape]
    *sums, objective, log_likelihood, frames = aligner.totals(
        model, Pass(0, further_cells=size), visit, [*shapes, *shapes, (), (), ()]
    )
    return MmiStats(
        MixtureStats(GaussianStats(sums[0]), sums[1]),
        MixtureStats(GaussianStats(sums[2]), sums[3]),
        *(float(value) for value in (objective / frames, log_likelihood / frames, frames)),
    )


def _in_contexts(context_map: ContextMap, contexts: Tensor) -> Tensor:
    """The tied state of every phone state, (frames, phone states), in each frame's context.

    A context is a left phone, a right phone and a position, as `PackedGraphs` numbers them.
    """
    phones, positions = context_map.shape[3:]
    lefts, rights = (side.flatten(0, 1).T.contiguous() for side in (context_map.lefts, context_map.rights))
    pairs = contexts // positions
    rows = lefts.index_select(0, pairs // phones).add_(rights.index_select(0, pairs % phones))
    places = rows.mul_(positions).add_((contexts % positions).int()[:, None])
    return context_map.entries.flatten().long().index_select(0, places.flatten()).view_as(places)
