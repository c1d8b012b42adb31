"""One pass over the denominator lattices."""

from typing import NamedTuple

import numpy as np
from torch import Tensor

from tiedstate import ops
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch
from tiedstate.lattice.cells import band_of
from tiedstate.model.acoustic import AcousticModel
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.training.discriminative.lattices import Denominators


class MmiStats(NamedTuple):
    """What the two posteriors share in a frame is in neither. The objective and likelihood are per frame."""

    numerator: MixtureStats
    denominator: MixtureStats
    objective: float
    log_likelihood: float
    frames: float


def mmi_statistics(
    aligner: Aligner, model: AcousticModel, lattices: Denominators, scale: float, drop_frames: bool
) -> MmiStats:
    """Summed over all ranks, on the aligner's device. The host takes only the sums over lattice paths."""
    mixtures = model.mixtures.to(aligner.device).without_background()

    def visit(batch: AlignedBatch) -> tuple[Tensor, ...]:
        own = [lattices[utterance] for utterance in batch.utterances.tolist()]
        states = batch.send(np.concatenate([one.cells.states for one in own]))
        band = band_of(np.concatenate([one.cells.widths for one in own]), aligner.device)
        scores = scale * ops.score(batch.frames, mixtures, states, band).cpu().double().numpy()
        parts = np.split(scores, np.cumsum([len(one.cells.states) for one in own[:-1]], dtype=np.int64))
        found = [one.objective(part, drop_frames) for one, part in zip(own, parts, strict=True)]
        gradient = batch.send(np.concatenate([gradient for _, gradient in found], dtype=np.float32))
        numerator, denominator = (
            ops.accumulate(batch.frames, mixtures, states, band, side.clamp(min=0))
            for side in (gradient, -gradient)
        )
        objective, frames = batch.send(np.array([sum(value for value, _ in found), len(batch.frames)]))
        return (
            *(numerator.gaussians.values, numerator.weights),
            *(denominator.gaussians.values, denominator.weights),
            *(objective, batch.found.log_likelihood.sum(), frames),
        )

    shapes = [(mixtures.num_gaussians, 1 + 2 * mixtures.means.shape[1]), mixtures.row_weights.shape]
    *sums, objective, log_likelihood, frames = aligner.totals(
        model, Pass(0), visit, [*shapes, *shapes, (), (), ()], lattices.utterances
    )
    return MmiStats(
        MixtureStats(GaussianStats(sums[0]), sums[1]),
        MixtureStats(GaussianStats(sums[2]), sums[3]),
        *(float(value) for value in (objective / frames, log_likelihood / frames, frames)),
    )
