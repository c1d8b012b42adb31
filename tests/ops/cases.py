"""Small random problems for the operations."""

import math

import torch

from tiedstate.ops import Band, Graphs, Mixtures
from tiedstate.ops.ragged import row_splits


def random_mixtures(states=7, codebooks=3, dims=5, largest=9, background=False):
    """Sparse rows over shared codebooks of unequal sizes."""
    sizes = torch.randint(1, largest + 1, (codebooks,))
    codebook_offsets = row_splits(sizes)
    state_codebooks = torch.arange(states) % codebooks
    rows, weights, backgrounds = [], [], []
    for codebook in state_codebooks:
        size = int(sizes[codebook])
        kept = int(torch.randint(1, size + 1, ()))
        rows.append(torch.randperm(size)[:kept].sort().values + codebook_offsets[codebook])
        values, rest = torch.rand(kept) + 0.1, 0.05 * (background and kept < size)
        total = values.sum() + rest * (size - kept)
        weights.append(values / total)
        backgrounds.append(rest / total)
    return Mixtures(
        means=torch.randn(int(sizes.sum()), dims),
        variances=torch.rand(int(sizes.sum()), dims) + 0.3,
        codebook_offsets=codebook_offsets,
        state_codebooks=state_codebooks,
        row_offsets=row_splits(torch.tensor([len(row) for row in rows])),
        row_gaussians=torch.cat(rows),
        row_weights=torch.cat(weights),
        background=torch.stack(backgrounds),
    )


def random_graphs(node_counts, reach=3):
    """Chains with random skips of up to `reach` nodes, and a few ways to start and to end."""
    start, final, sources = [], [], []
    for base, count in zip(row_splits(torch.tensor(node_counts)).tolist(), node_counts, strict=False):
        for node in range(count):
            start.append(node < 2)
            final.append(node >= count - 2)
            before = range(max(0, node - reach), node)
            sources.append([base + source for source in before if source == node - 1 or torch.rand(()) < 0.5])
    arc_sources = torch.tensor([source for row in sources for source in row], dtype=torch.int64)
    return Graphs(
        start=torch.where(torch.tensor(start), -torch.rand(len(start)), -math.inf),
        final=torch.where(torch.tensor(final), -torch.rand(len(start)), -math.inf),
        loop=-torch.rand(len(start)),
        arc_offsets=row_splits(torch.tensor([len(row) for row in sources])),
        arc_sources=arc_sources,
        arc_weights=-2 * torch.rand(len(arc_sources)),
    )


def diagonal_band(frame_counts, node_counts, margin):
    """A band of ragged width along each diagonal."""
    first, widths = [], []
    bases = row_splits(torch.tensor(node_counts)).tolist()
    for frames, nodes, base in zip(frame_counts, node_counts, bases, strict=False):
        centre = torch.linspace(0, nodes - 1, frames).round().long()
        low = (centre - margin - torch.randint(2, (frames,))).clamp(min=0)
        first.append(base + low)
        widths.append((centre + margin + torch.randint(2, (frames,))).clamp(max=nodes - 1) - low + 1)
    return Band.of(row_splits(torch.tensor(frame_counts)), torch.cat(first), torch.cat(widths))
