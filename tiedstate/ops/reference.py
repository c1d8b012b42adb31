"""The operations in plain float64 torch: slow, differentiable, and what the kernels are tested against."""

import math

import torch
from torch import Tensor

from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_ids
from tiedstate.ops.statistics import GaussianStats, MixtureStats
from tiedstate.ops.trellis import Band, Graphs, Posteriors


def joint_log_densities(frames: Tensor, mixtures: Mixtures) -> Tensor:
    """log w[s,g] + log N_g(x_t): (frames, states, gaussians)."""
    means, variances = mixtures.means.double(), mixtures.variances.double()
    deviations = frames.double().unsqueeze(1) - means
    densities = -0.5 * (deviations**2 / variances + (2 * math.pi * variances).log()).sum(dim=2)
    in_codebook = mixtures.state_codebooks.unsqueeze(1) == row_ids(mixtures.codebook_offsets)
    weights = in_codebook * mixtures.background.double().unsqueeze(1)
    weights[row_ids(mixtures.row_offsets), mixtures.row_gaussians] = mixtures.row_weights.double()
    return densities.unsqueeze(1) + weights.log()


def score(frames: Tensor, mixtures: Mixtures, node_states: Tensor, band: Band) -> Tensor:
    cell_frames, cell_nodes = band.coordinates()
    return joint_log_densities(frames, mixtures).logsumexp(dim=2)[cell_frames, node_states[cell_nodes]]


def accumulate(
    frames: Tensor, mixtures: Mixtures, node_states: Tensor, band: Band, posteriors: Tensor
) -> MixtureStats:
    cell_frames, cell_nodes = _without_spare_cells(band).coordinates()
    frames, posteriors = frames.double(), posteriors[: len(cell_frames)]
    by_state = frames.new_zeros(len(frames), mixtures.num_states)
    by_state.index_put_((cell_frames, node_states[cell_nodes]), posteriors.double(), accumulate=True)
    joint = by_state.unsqueeze(2) * joint_log_densities(frames, mixtures).softmax(dim=2)
    moments = torch.cat([torch.ones_like(frames[:, :1]), frames, frames**2], dim=1)
    rows = mixtures.without_background()
    weights = joint.sum(dim=0)[row_ids(rows.row_offsets), rows.row_gaussians]
    return MixtureStats(GaussianStats(joint.sum(dim=1).T @ moments), weights)


def traverse(scores: Tensor, graphs: Graphs, band: Band, best_only: bool) -> Posteriors:
    """Forward-backward by the textbook's α and β, or Viterbi if `best_only`."""
    nodes, (cell_frames, cell_nodes) = len(graphs.loop), _without_spare_cells(band).coordinates()
    emissions = scores.new_full((len(band.first), nodes), -math.inf, dtype=torch.float64)
    emissions[cell_frames, cell_nodes] = scores[: len(cell_frames)].double()
    arcs = torch.diag_embed(graphs.loop.double().exp())  # (source, target)
    arcs.index_put_(
        (graphs.arc_sources, row_ids(graphs.arc_offsets)), graphs.arc_weights.double().exp(), True
    )
    sequences = emissions.split(band.frame_offsets.diff().tolist())
    found = [_traverse_one(sequence, arcs.log(), graphs, best_only) for sequence in sequences]
    totals, posteriors, loops, paths = zip(*found, strict=True)
    dense = torch.cat(posteriors)
    return Posteriors(
        torch.stack(totals),
        torch.nn.functional.pad(dense[cell_frames, cell_nodes], (0, band.cells - len(cell_frames))),
        dense.sum(0),
        torch.stack(loops).sum(0),
        torch.cat(paths),
    )


def _without_spare_cells(band: Band) -> Band:
    return band._replace(cells=int(band.cell_offsets[-1]))


def _traverse_one(
    emissions: Tensor, arcs: Tensor, graphs: Graphs, best_only: bool
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """One sequence's log-likelihood, posteriors (frames, nodes), self-loops (nodes,) and path (frames,)."""
    combine = torch.amax if best_only else _logsumexp
    forward, backward = [graphs.start + emissions[0]], [graphs.final.double()]
    for early, late in zip(emissions[1:], emissions[1:].flip(0), strict=True):
        forward.append(combine(forward[-1].unsqueeze(1) + arcs, 0) + early)
        backward.insert(0, combine(arcs + late + backward[0], 1))
    alpha, beta = torch.stack(forward), torch.stack(backward)
    total = combine(alpha[-1] + graphs.final, 0)

    steps = [(alpha[-1] + graphs.final).argmax()]
    for row in alpha[:-1].flip(0):
        steps.insert(0, (row + arcs[:, steps[0]]).argmax())
    path = torch.stack(steps)
    if total == -math.inf:
        return total, torch.zeros_like(alpha), torch.zeros_like(alpha[0]), torch.full_like(path, -1)
    if best_only:
        on_path = torch.nn.functional.one_hot(path, len(arcs)).double()
        return total, on_path, (on_path[1:] * on_path[:-1]).sum(dim=0), path
    loops = (alpha[:-1] + graphs.loop + emissions[1:] + beta[1:] - total).exp().sum(dim=0)
    return total, (alpha + beta - total).exp(), loops, path


def _logsumexp(values: Tensor, dim: int) -> Tensor:
    """Torch's own has a gradient of NaN where every term is log zero."""
    impossible = (values == -math.inf).all(dim, keepdim=True)
    return values.masked_fill(impossible, 0).logsumexp(dim).masked_fill(impossible.squeeze(dim), -math.inf)
