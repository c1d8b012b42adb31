"""CPU time of every way of tying, on a corpus's statistics and on a synthetic tenfold copy of them."""

import time
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import torch

from tiedstate.base.threads import use_threads
from tiedstate.model.forest import Axis
from tiedstate.model.tying import FIRST_SPEECH_PHONE, Position
from tiedstate.ops.ragged import ranges, row_splits
from tiedstate.ops.statistics import GaussianStats
from tiedstate.tying.baselines import Monophones, TransitionUnits, UntiedTriphones
from tiedstate.tying.bottom_up import BottomUpTying
from tiedstate.tying.choices import Greedy, Lookahead
from tiedstate.tying.codebook_criteria import Entropy, Overlap
from tiedstate.tying.criteria import Likelihood
from tiedstate.tying.held_out import HeldOutBottomUp, HeldOutTopDown
from tiedstate.tying.methods import TyingMethod
from tiedstate.tying.statistics import ContextStats
from tiedstate.tying.stopping import AIC, MDL, Budget, Distance, Thresholds
from tiedstate.tying.tree import TreeTying

METHODS: Mapping[str, TyingMethod] = {
    "tree, MDL": TreeTying(),
    "tree, AIC": TreeTying(stop=AIC()),
    "tree, thresholds": TreeTying(stop=Thresholds()),
    "tree, budget": TreeTying(stop=Budget()),
    "tree, held out top-down": TreeTying(stop=HeldOutTopDown()),
    "tree, held out bottom-up": TreeTying(stop=HeldOutBottomUp()),
    "tree, a priori sides": TreeTying(choice=Greedy(a_priori=True)),
    "tree, lookahead": TreeTying(choice=Lookahead()),
    "tree, weighted lookahead": TreeTying(choice=Lookahead(weighted=True)),
    "tree, clustered questions": TreeTying(questions="clustered"),
    "tree, entropy": TreeTying(criterion=Entropy(), stop=Budget()),
    "tree, overlap": TreeTying(criterion=Overlap(), stop=Budget()),
    "global tree, likelihood": TreeTying(roots="global", stop=Budget()),
    "global tree, entropy": TreeTying(roots="global", criterion=Entropy(), stop=Budget()),
    "global tree, overlap": TreeTying(roots="global", criterion=Overlap(), stop=Budget()),
    "bottom-up, knee": BottomUpTying(),
    "bottom-up, a priori": BottomUpTying(a_priori=True),
    "bottom-up, distance": BottomUpTying(stop=Distance()),
    "bottom-up, budget": BottomUpTying(stop=Budget()),
    "bottom-up, MDL": BottomUpTying(stop=MDL()),
    "model-based": TreeTying(roots="phone"),
    "transition units": TransitionUnits(),
    "untied triphones": UntiedTriphones(),
    "monophones": Monophones(),
}
_COPIES = 10


@dataclass(frozen=True)
class Timing:
    """CPU seconds on one thread. The tenfold figures are None where they were not asked for."""

    method: str
    states: int
    seconds: float
    tenfold_states: int | None = None
    tenfold_seconds: float | None = None


def time_methods(
    stats: ContextStats, names: Collection[str] = tuple(METHODS), *, with_tenfold: bool = True
) -> Iterator[Timing]:
    """Time the methods in turn, less those that need a codebook if `stats` has none."""
    with use_threads(1):  # compiles the kernels
        BottomUpTying().tie(stats)
        for criterion in [Likelihood()] if stats.codebook is None else [Likelihood(), Entropy()]:
            TreeTying(criterion=criterion, stop=Budget(states=stats.num_phone_states + 1)).tie(stats)
    larger = tenfold(stats) if with_tenfold else None
    for name in names:
        method = METHODS[name]
        if stats.codebook is not None or not method.needs_codebook:
            yield Timing(name, *_time(method, stats), *(_time(method, larger) if larger else ()))


def _time(method: TyingMethod, stats: ContextStats) -> tuple[int, float]:
    with use_threads(1):
        start = time.process_time()
        tying = method.tie(stats)
        return tying.num_states, time.process_time() - start


def tenfold(stats: ContextStats, frames_per_copy: float = 1 / _COPIES) -> ContextStats:
    """Synthetic statistics with ten times the contexts of speech.

    One phone set has too few triphones for that, so each phone gets a twin. The new rows are drawn from
    the seen triphones with any of their phones swapped for its twin, at any position in the word.

    By default the frames are shared out, so that methods find about as many states as before. With
    `frames_per_copy=1` each copy repeats its row's noise too, which a threshold takes for signal.
    """
    contexts, twin_offset = stats.contexts, len(stats.phones) - FIRST_SPEECH_PHONE
    is_speech = contexts[:, Axis.PHONE] >= FIRST_SPEECH_PHONE
    variants = torch.ones(2, 2, 2, len(Position)).nonzero()
    pairs = torch.cartesian_prod(is_speech.nonzero()[:, 0], torch.arange(len(variants)))
    pairs = pairs[torch.randperm(len(pairs), generator=torch.Generator().manual_seed(0))]
    copies, variants = contexts[pairs[:, 0]], variants[pairs[:, 1]]
    sides = [Axis.PHONE, Axis.LEFT, Axis.RIGHT]
    copies[:, sides] += twin_offset * variants[:, :3] * (copies[:, sides] >= FIRST_SPEECH_PHONE)
    copies[:, Axis.POSITION] = variants[:, 3]

    keys = (copies * (2 * max(stats.table_shape)) ** torch.arange(len(Axis))).sum(dim=1)
    firsts = torch.from_numpy(np.sort(np.unique(keys.numpy(), return_index=True)[1]))
    chosen = firsts[: _COPIES * int(is_speech.sum())]
    sources = torch.cat([(~is_speech).nonzero()[:, 0], pairs[chosen, 0]])

    # A lower-case twin keeps an ARPAbet set ARPAbet.
    twins = tuple(
        name.swapcase() if name.swapcase() not in stats.phones else f"{name}'" for name in stats.phones
    )
    return ContextStats(
        phones=stats.phones + twins[FIRST_SPEECH_PHONE:],
        states_per_phone=stats.states_per_phone,
        contexts=torch.cat([contexts[~is_speech], copies[chosen]]),
        halves=GaussianStats(stats.halves.values[:, sources].mul_(frames_per_copy)),
        variance_floor=stats.variance_floor,
        counts=None if stats.counts is None else _copied_rows(stats.counts, sources) * frames_per_copy,
        codebook=stats.codebook,
    )


def _copied_rows(counts: torch.Tensor, sources: torch.Tensor) -> torch.Tensor:
    """counts[:, sources], which is slow as a sparse tensor's own index_select."""
    (halves, rows, gaussians), (_, height, width) = counts.indices(), counts.shape
    lengths = (halves * height + rows).bincount(minlength=2 * height)
    wanted = torch.cat([sources, height + sources])
    entries = ranges(row_splits(lengths)[wanted], lengths[wanted])
    new_rows = torch.repeat_interleave(lengths[wanted]) % len(sources)
    indices = torch.stack([halves[entries], new_rows, gaussians[entries]])
    return torch.sparse_coo_tensor(
        indices, counts.values()[entries], (2, len(sources), width), is_coalesced=True, check_invariants=False
    )
