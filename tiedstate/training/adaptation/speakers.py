"""fMLLR: an affine map of each speaker's frames, under which the model likes them best.

Two priors make the estimate follow the amount of speech, with no threshold. Both are frames that the model
itself would produce. A few hold a scale and shift of each feature near the identity, and many more hold the
full matrix near that scale and shift.
"""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Annotated, cast

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.paths import Paths, likely_gaussians, visit_paths
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.base.settings import Settings, at_least
from tiedstate.base.transfers import send
from tiedstate.features.projection import SpeakerTiles
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import gaussian_occupancy
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.mixtures import Mixtures
from tiedstate.training.adaptation.transforms import (
    TransformStats,
    homogeneous,
    scatter_by_group,
    sum_of_products,
    weighted_scatter,
)

_SPEAKERS_AT_ONCE = {"cpu": 32, "cuda": 256}  # each has half a megabyte of statistics, in several copies
_SWEEPS = 15


@dataclass(frozen=True)
class FmllrOptions(Settings):
    """How speaker transforms are estimated.

    Attributes:
        silence_weight: what a frame of silence or garbage counts for.
        diagonal_prior: the frames that hold the scales and shifts near the identity.
        full_prior: the frames that hold the full matrix near those.
        rounds: each shares the frames among their states' Gaussians anew, under the transforms so far.
        enough_frames: of a speaker with twice as many or more, only every second, third... utterance is used.
    """

    silence_weight: Annotated[float, at_least(0)] = 0.01
    diagonal_prior: Annotated[float, at_least(1)] = 30.0
    full_prior: Annotated[float, at_least(1)] = 300.0
    rounds: Annotated[int, at_least(1)] = 2
    enough_frames: Annotated[int, at_least(1)] = 20_000


def speaker_transforms(
    aligner: Aligner,
    model: AcousticModel,
    options: FmllrOptions | None = None,
    *,
    start: Tensor | None = None,
    frame_weights: Tensor | None = None,
) -> Tensor:
    """Fit each speaker to `model.mixtures`, along the aligner's paths. All ranks call this together.

    Args:
        aligner: over features that have no speaker transform.
        start: earlier transforms to go on from.
        frame_weights: what each of the aligner's frames counts for, (frames,).

    Returns:
        (speakers, dims, dims + 1), on the host. A speaker with no aligned speech gets the identity.
    """
    estimator = _Estimator(aligner, model, options or FmllrOptions(), frame_weights)
    return estimator.transforms(aligner.corpus.cepstra.speaker_indices.numpy(), start)


def shared_transform(aligner: Aligner, model: AcousticModel, options: FmllrOptions) -> Tensor:
    """One transform for all the speakers: (dims, dims + 1)."""
    everyone = np.zeros(len(aligner.corpus.frame_counts), np.int64)
    return _Estimator(aligner, model, options, None).transforms(everyone, None)[0]


def first_pass_model(model: AcousticModel) -> AcousticModel:
    """The model for frames that have no speaker transform."""
    return dataclasses.replace(model, mixtures=model.unadapted or model.mixtures, unadapted=None, genders={})


def frame_statistics(frames: Tensor, mixtures: Mixtures, gaussians: Tensor, counts: Tensor) -> TransformStats:
    """Of `frames` (frames, dims), each shared among `gaussians` by `counts`, both (frames, few)."""
    precisions, pulls = _precisions_and_pulls(mixtures, gaussians, counts)
    extended = torch.nn.functional.pad(frames, (0, 1), value=1.0)
    return TransformStats(
        counts.double().sum(), sum_of_products(pulls, extended), weighted_scatter(precisions, extended)
    )


def _precisions_and_pulls(mixtures: Mixtures, gaussians: Tensor, counts: Tensor) -> list[Tensor]:
    """Each frame's sums of count / variance and of count × mean / variance, both (frames, dims)."""
    return [
        torch.nn.functional.embedding_bag(gaussians, table, per_sample_weights=counts, mode="sum")
        for table in (1 / mixtures.variances, mixtures.means / mixtures.variances)
    ]


def expected_statistics(mixtures: Mixtures, occupancy: Tensor) -> TransformStats:
    """Of one frame drawn from the Gaussians in proportion to `occupancy`. The identity suits it best."""
    shares = (occupancy / occupancy.sum()).unsqueeze(1)
    gaussians = torch.arange(len(shares), device=shares.device).unsqueeze(1)
    at_means = frame_statistics(mixtures.means, mixtures, gaussians, shares)
    spread = (shares / mixtures.variances).T @ torch.nn.functional.pad(mixtures.variances, (0, 1))
    return TransformStats(at_means.occupancy, at_means.linear, at_means.quadratic + spread.diag_embed())


def smoothed_transforms(
    stats: TransformStats, prior: TransformStats, options: FmllrOptions, start: Tensor | None = None
) -> Tensor:
    """The best transforms (..., dims, dims + 1) under both priors, given `expected_statistics`."""
    diagonal = (stats + prior.scaled(options.diagonal_prior)).best_diagonal().cpu()
    return transforms_near(diagonal, stats, prior.scaled(options.full_prior), start)


def transforms_near(
    centre: Tensor, stats: TransformStats, prior: TransformStats, start: Tensor | None = None
) -> Tensor:
    """The best transforms when the frames of `prior`, which the identity suits, are made to suit `centre`."""
    undoing = send(torch.linalg.inv(homogeneous(centre.double())), prior.linear.device)
    return (stats + prior.mapped(undoing)).improved(centre if start is None else start, _SWEEPS).float()


def state_weights(model: AcousticModel, options: FmllrOptions) -> Tensor:
    """What a frame of each tied state counts for: (states,), on the host."""
    weights = torch.ones(model.mixtures.num_states)
    weights[model.tying.members[: FIRST_SPEECH_PHONE * model.tying.states_per_phone].any(dim=0)] = (
        options.silence_weight
    )
    return weights


class _Estimator:
    def __init__(
        self, aligner: Aligner, model: AcousticModel, options: FmllrOptions, frame_weights: Tensor | None
    ) -> None:
        model = model.to(aligner.device)
        self._aligner, self._model, self._options = aligner, model, options
        self._frame_weights = None if frame_weights is None else send(frame_weights, aligner.device)
        # The first-pass mixtures are the same Gaussians, fitted to frames that have no transform yet.
        self._unadapted = first_pass_model(model).mixtures
        weights = send(state_weights(model, options), aligner.device)
        occupancy = gaussian_occupancy(model.mixtures, (model.occupancy + 1) * weights)
        self._prior = expected_statistics(model.mixtures, occupancy)

    def transforms(self, speakers: Array, start: Tensor | None) -> Tensor:
        """`speakers` is (utterances,)."""
        found, spoken = [], np.split(speakers.argsort(kind="stable"), np.bincount(speakers).cumsum()[:-1])
        for some in torch.arange(len(spoken)).split(_SPEAKERS_AT_ONCE[self._aligner.device.type]):
            used = np.concatenate([self._enough(spoken[one]) for one in some.tolist()])
            transforms = None if start is None else start[some]
            for _ in range(self._options.rounds):
                stats = self._statistics(used, speakers - int(some[0]), len(some), transforms)
                transforms = smoothed_transforms(stats, self._prior, self._options, transforms)
            found.append(cast(Tensor, transforms))
        return torch.cat(found)

    def _enough(self, utterances: Array) -> Array:
        frames = self._aligner.corpus.frame_counts[utterances].sum()
        return utterances[:: max(1, frames // self._options.enough_frames)]

    def _statistics(
        self, utterances: Array, speakers: Array, count: int, transforms: Tensor | None
    ) -> TransformStats:
        """For each of `count` speakers, summed over their `utterances` on all ranks."""
        device = self._aligner.device
        transforms = None if transforms is None else send(transforms, device)
        totals = [
            torch.zeros(count, *part.shape, dtype=torch.float64, device=device)
            for part in vars(self._prior).values()
        ]
        visit = functools.partial(self._visit, speakers, transforms)
        for present, stats in visit_paths(self._aligner, self._model, visit, utterances):
            for total, part in zip(totals, vars(stats).values(), strict=True):
                total.index_add_(0, present, part)
        return TransformStats(*map(ranks.all_reduce, totals))

    def _visit(
        self, speakers: Array, transforms: Tensor | None, paths: Paths
    ) -> tuple[Tensor, TransformStats]:
        """The speakers of a batch, and the statistics of each."""
        frames, mixtures = self._aligner.corpus.frames(paths, self._aligner.projection), self._model.mixtures
        numbers, places = np.unique(speakers[paths.utterances], return_inverse=True)
        tiles, present = SpeakerTiles.of(paths.frame_offsets, places, frames.device), paths.send(numbers)
        if transforms is None:
            gaussians, posteriors = likely_gaussians(frames, self._unadapted, paths.states)
        else:
            adapted = tiles.transformed(frames, transforms[present])
            gaussians, posteriors = likely_gaussians(adapted, mixtures, paths.states)
        weights = torch.where(paths.is_speech, 1.0, self._options.silence_weight)
        if self._frame_weights is not None:
            weights *= paths.take(self._frame_weights)
        counts = posteriors * weights.unsqueeze(1)
        precisions, pulls = (own[tiles.rows] for own in _precisions_and_pulls(mixtures, gaussians, counts))
        extended = torch.nn.functional.pad(frames, (0, 1), value=1.0)[tiles.rows] * tiles.is_real[..., None]
        by_tile = (weights[tiles.rows] * tiles.is_real).sum(dim=1), pulls.mT @ extended
        occupancy, linear = (
            own.new_zeros(len(present), *own.shape[1:], dtype=torch.float64).index_add_(
                0, tiles.speakers, own.double()
            )
            for own in by_tile
        )
        return present, TransformStats(
            occupancy, linear, scatter_by_group(precisions, extended, tiles.speakers, len(present))
        )
