"""Small real launches, checked against the reference, which show whether the kernels work on a device."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import torch
from torch import Tensor

from tiedstate.ops import functional, reference
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.ops.trellis import Band, Graphs

_TOLERANCE = 1e-3


def require_close(name: str, found: Tensor, expected: Tensor, tolerance: float = _TOLERANCE) -> float:
    """The largest difference, which is an error beyond `tolerance`. A NaN is beyond any."""
    difference = (
        float((found.cpu().double() - expected).abs().max()) if found.shape == expected.shape else math.inf
    )
    if not difference <= tolerance:
        raise RuntimeError(f"the {name} are off by {difference:.2g}, and should be within {tolerance:g}")
    return difference


def try_device(device: torch.device) -> None:
    """Score a few frames on `device`. It raises if that fails, or if the scores are wrong."""
    means = torch.linspace(-1, 1, 12).view(4, 3)
    mixtures = Mixtures.unshared(means, means.exp(), torch.full((4,), 0.5), torch.tensor([2, 2]))
    frames, states = means.flip(0), torch.tensor([0, 1, 1, 0])
    expected = reference.score(frames, mixtures, states, Band.along(torch.arange(4)))
    band = Band.along(torch.arange(4, device=device))
    scores = functional.score(frames.to(device), mixtures.to(device), states.to(device), band)
    require_close("scores", scores, expected)


class _Problem(NamedTuple):
    frames: Tensor
    mixtures: Mixtures
    node_states: Tensor
    band: Band
    graphs: Graphs

    @classmethod
    def drawn(cls, states_per_codebook: int, codebook_size: int, band_width: int) -> Self:
        """Two sequences of 60 frames, each through a chain of 40 nodes in which a node may be skipped."""
        generator, states, dims, length, nodes = torch.Generator().manual_seed(0), 6, 39, 60, 40

        def uniform(*shape: int) -> Tensor:
            return torch.rand(shape, generator=generator)

        codebook_offsets = torch.arange(states // states_per_codebook + 1) * codebook_size
        codebooks, sizes = (
            torch.arange(states) // states_per_codebook,
            codebook_size - torch.arange(states) % 3,
        )
        mixtures = Mixtures(
            means=uniform(int(codebook_offsets[-1]), dims) - 0.5,
            variances=uniform(int(codebook_offsets[-1]), dims) + 0.7,
            codebook_offsets=codebook_offsets,
            state_codebooks=codebooks,
            row_offsets=row_splits(sizes),
            row_gaussians=ranges(codebook_offsets[codebooks], sizes),
            row_weights=(uniform(int(sizes.sum())) + 0.5) / codebook_size,
            background=torch.zeros(states),
        )
        places = torch.arange(2 * nodes) % nodes
        arc_counts = places.clamp(max=2)
        graphs = Graphs(
            start=(places == 0).float().log(),
            final=(places == nodes - 1).float().log(),
            loop=-uniform(2 * nodes),
            arc_offsets=row_splits(arc_counts),
            arc_sources=ranges(torch.arange(2 * nodes) - arc_counts, arc_counts),
            arc_weights=-uniform(int(arc_counts.sum())),
        )
        first = torch.linspace(0, nodes - band_width, length).round().long()
        widths = torch.full((2 * length,), band_width)
        band = Band.of(torch.arange(3) * length, torch.cat([first, nodes + first]), widths)
        return cls(4 * uniform(2 * length, dims) - 2, mixtures, places % states, band, graphs)

    def to(self, device: torch.device) -> "_Problem":
        band = Band._make(part.to(device) if isinstance(part, Tensor) else part for part in self.band)
        graphs = Graphs._make(part.to(device) for part in self.graphs)
        return _Problem(
            self.frames.to(device), self.mixtures.to(device), self.node_states.to(device), band, graphs
        )

    @property
    def cells(self) -> tuple[Tensor, Mixtures, Tensor, Band]:
        """The first arguments of `score` and `accumulate`."""
        return self.frames, self.mixtures, self.node_states, self.band


Comparisons = dict[str, tuple[Tensor, Tensor]]  # by name: the device's values, and the reference's


def _score(host: _Problem, sent: _Problem) -> Comparisons:
    return {"scores": (functional.score(*sent.cells), reference.score(*host.cells))}


def _score_states(host: _Problem, sent: _Problem) -> Comparisons:
    expected = reference.joint_log_densities(host.frames, host.mixtures).logsumexp(dim=2)
    return {"scores": (functional.score_states(sent.frames, sent.mixtures), expected)}


def _traverse(host: _Problem, sent: _Problem, best_only: bool) -> Comparisons:
    scores = reference.score(*host.cells).float()
    operation = functional.viterbi if best_only else functional.forward_backward
    found = operation(scores.to(sent.frames.device), sent.graphs, sent.band)
    expected = reference.traverse(scores, host.graphs, host.band, best_only)
    frames = len(host.frames)
    return {
        "log-likelihoods per frame": (found.log_likelihood / frames, expected.log_likelihood / frames),
        "posteriors": (found.cells, expected.cells),
        "occupancies": (found.occupancy, expected.occupancy),
        "self-loop counts": (found.loops, expected.loops),
    } | ({"paths": (found.path, expected.path)} if best_only else {})


def _accumulate(host: _Problem, sent: _Problem) -> Comparisons:
    posteriors = (torch.arange(host.band.cells) % 3) / host.band.width
    found = functional.accumulate(*sent.cells, posteriors.to(sent.frames.device))
    expected = reference.accumulate(*host.cells, posteriors)
    return {
        "Gaussians' statistics": (found.gaussians.values, expected.gaussians.values),
        "weights' counts": (found.weights, expected.weights),
    }


def _best_gaussians(host: _Problem, sent: _Problem) -> Comparisons:
    frames = torch.arange(len(host.frames))
    states = frames % host.mixtures.num_states
    joint = reference.joint_log_densities(host.frames, host.mixtures)[frames, states]
    gaussians, posteriors = functional.best_gaussians(
        sent.frames, sent.mixtures, states.to(sent.frames.device), 2
    )
    best = joint.topk(2).values
    # Two Gaussians may tie to within rounding, so their densities are compared and not their numbers.
    return {
        "chosen Gaussians' log densities": (joint.gather(1, gaussians.cpu()), best),
        "posteriors": (posteriors, best.softmax(dim=1)),
    }


OPERATIONS: dict[str, Callable[[_Problem, _Problem], Comparisons]] = {
    "score": _score,
    "score_states": _score_states,
    "forward_backward": lambda host, sent: _traverse(host, sent, best_only=False),
    "viterbi": lambda host, sent: _traverse(host, sent, best_only=True),
    "accumulate": _accumulate,
    "best_gaussians": _best_gaussians,
}


def check_operation(name: str, device: torch.device) -> float:
    """One of OPERATIONS, on short rows in a narrow band and on shared codebooks in a wide one.

    Returns:
        Its largest difference from the reference. Too large a one raises.
    """
    problems = _Problem.drawn(1, 5, band_width=4), _Problem.drawn(3, 70, band_width=40)
    return max(
        require_close(values, found, expected)
        for problem in problems
        for values, (found, expected) in OPERATIONS[name](problem, problem.to(device)).items()
    )
