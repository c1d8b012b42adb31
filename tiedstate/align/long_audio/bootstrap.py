"""First phone models from nothing but long recordings.

A flat start learns from the ends of utterances, where the place in the transcript is known, and long
recordings have too few. Here vowels start out as the loud frames, and annealed Baum-Welch over chains, in a
wide band, does the rest.
"""

import dataclasses
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.long_audio.chain import Chain, in_steps
from tiedstate.base.jit import Array
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.graph.transcripts import FlatTranscripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import single_gaussians
from tiedstate.model.tying import FIRST_SPEECH_PHONE, SILENCE_PHONE
from tiedstate.ops import Band, Graphs, Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.ops.statistics import GaussianStats

_STRIDE = 3
_MAX_STEPS = 40_000  # of all openings together
_MAX_OPENINGS = 12
_REACH = 250  # states on either side of the diagonal
_SCALES = np.geomspace(0.3, 1.0, 20)
_QUIET_FRACTION, _VOWEL_FRACTION = 0.15, 0.4
_PAUSE, _SELF_LOOP_IN_PAUSE = 0.15, 0.9
_PRIOR_STEPS = 20.0
_MIN_VARIANCE = 1e-4


class _Trellis(NamedTuple):
    steps: Tensor
    phones: Tensor
    graphs: Graphs
    band: Band


def bootstrapped(
    model: AcousticModel, frames_of: Callable[[int], Tensor], spellings: FlatTranscripts, utterances: Array
) -> AcousticModel:
    """The monophones `model`, with one Gaussian for each phone, learnt from the openings of `utterances`."""
    utterances = utterances[:: 1 + (len(utterances) - 1) // _MAX_OPENINGS]
    chains = [Chain.of(spellings, utterance) for utterance in utterances]
    trellises = [
        _trellis(in_steps(frames_of(utterance), _STRIDE), chain, _MAX_STEPS // len(utterances))
        for utterance, chain in zip(utterances, chains, strict=True)
    ]
    stats = _first_statistics(
        torch.cat([trellis.steps for trellis in trellises]), vowels(chains, len(model.phones))
    )
    for scale in track(_SCALES, "Finding the phones", len(_SCALES)):
        stats = _expect(trellises, _fitted(stats), float(scale))
    phones, owners = _fitted(stats), model.tying.phone_states // model.tying.states_per_phone
    return dataclasses.replace(
        model, mixtures=single_gaussians(phones.means[owners], phones.variances[owners])
    )


def vowels(chains: Sequence[Chain], phones: int) -> Array:
    """Which phones seem to be vowels, in any language or alphabet: (phones,).

    Vowels and consonants tend to alternate, so the last eigenvector of the graph of neighbours parts them.
    The vowels are the side that fewer words lack.
    """
    states = np.concatenate([chain.phones for chain in chains])
    spoken, counts = states >= FIRST_SPEECH_PHONE, np.zeros((phones, phones))
    np.add.at(counts, (states[:-1], states[1:]), spoken[:-1] & spoken[1:] & (states[:-1] != states[1:]))
    counts += counts.T
    scales = (counts.sum(axis=1) + counts.sum() / phones + 1) ** -0.5  # damped, or a rare pair would win
    sides = np.sign(np.linalg.eigh(scales[:, None] * counts * scales)[1][:, 0]) * counts.any(axis=1)
    words = (states == SILENCE_PHONE).cumsum()
    chosen: Array = sides == max((1, -1), key=lambda side: len(np.unique(words[sides[states] == side])))
    return chosen


def _first_statistics(steps: Tensor, is_vowel: Array) -> GaussianStats:
    """The quietest steps are silence, the loudest are every vowel, and the rest every other phone."""
    ordered = steps[steps[:, 0].argsort(stable=True)].double()
    moments = torch.cat([torch.ones_like(ordered[:, :1]), ordered, ordered**2], dim=1)
    cuts = [round(fraction * len(steps)) for fraction in (_QUIET_FRACTION, 1 - _VOWEL_FRACTION)]
    quiet, middle, loud = (part.sum(dim=0) for part in moments.tensor_split(cuts))
    values = torch.where(torch.from_numpy(is_vowel)[:, None], 3 * loud + middle, 3 * middle + loud)
    values[SILENCE_PHONE] = quiet
    return GaussianStats(values)


def _fitted(stats: GaussianStats) -> Mixtures:
    """Speech phones share their variances, so that none can become a sink for whatever does not fit."""
    total = stats.values.sum(dim=0)
    smoothed = GaussianStats(stats.values + total * _PRIOR_STEPS / total[0])
    means, variances = smoothed.fit(total.new_tensor(_MIN_VARIANCE))
    weights = smoothed.occupancy[FIRST_SPEECH_PHONE:]
    variances[FIRST_SPEECH_PHONE:] = weights @ variances[FIRST_SPEECH_PHONE:] / weights.sum()
    return single_gaussians(means, variances)


def _expect(trellises: Sequence[_Trellis], mixtures: Mixtures, scale: float) -> GaussianStats:
    def visit(trellis: _Trellis) -> Tensor:
        scores = ops.score(trellis.steps, mixtures, trellis.phones, trellis.band)
        found = ops.forward_backward(scale * scores, trellis.graphs, trellis.band)
        return ops.accumulate(
            trellis.steps, mixtures, trellis.phones, trellis.band, found.cells
        ).gaussians.values

    return GaussianStats(torch.stack(list(parallel_map(visit, trellises))).sum(dim=0))


def _trellis(steps: Tensor, chain: Chain, opening: int) -> _Trellis:
    """The opening of a recording, in a band around the diagonal of the time in which there is sound."""
    loudness, states = steps[:, 0].numpy(), len(chain.phones)
    sounding = (loudness >= np.quantile(loudness, (0.02, 0.9)) @ (0.7, 0.3)).cumsum()
    middles = (sounding * states // sounding[-1])[:opening]
    first, stop = (torch.from_numpy((middles + side).clip(0, states)) for side in (-_REACH, _REACH))
    band = Band.of(torch.tensor([0, len(first)]), first, stop - first)
    self_loop = np.clip(1 - (states - len(chain.pauses)) / sounding[-1], 0.1, 0.9)
    graphs = _graphs(chain, self_loop, is_whole=len(steps) <= opening)
    return _Trellis(steps[:opening], torch.from_numpy(chain.phones), graphs, band)


def _graphs(chain: Chain, self_loop_in_phone: float, is_whole: bool) -> Graphs:
    states = np.arange(len(chain.phones))
    is_pause = np.isin(states, chain.pauses)
    self_loop = np.where(is_pause, _SELF_LOOP_IN_PAUSE, self_loop_in_phone)
    sources = states[:, None] - (2, 1)
    weights = np.stack([chain.skips() + np.log(1 - _PAUSE), is_pause * np.log(_PAUSE)], axis=1)
    weights += np.log1p(-self_loop)[sources]
    present = (sources >= 0) & np.isfinite(weights)
    return Graphs(
        start=torch.from_numpy(states < 2).float().log(),
        final=torch.from_numpy((states >= len(states) - 2) | (not is_whole)).float().log(),
        loop=torch.from_numpy(self_loop).float().log(),
        arc_offsets=row_splits(torch.from_numpy(present.sum(axis=1))),
        arc_sources=torch.from_numpy(sources[present]),
        arc_weights=torch.from_numpy(weights[present]).float(),
    )
