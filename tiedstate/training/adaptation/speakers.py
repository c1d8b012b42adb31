"""fMLLR: an affine map of each speaker's frames, under which the model likes them best.

Two priors make the estimate follow the amount of speech, with no threshold. Both are frames that the model
itself would produce. A few hold a scale and shift of each feature near the identity, and many more hold the
full matrix near that scale and shift.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.base import ranks
from tiedstate.base.errors import require_at_least
from tiedstate.base.jit import Array
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.rows import gaussian_occupancy
from tiedstate.model.tying import FIRST_SPEECH_PHONE
from tiedstate.ops.mixtures import Mixtures
from tiedstate.training.adaptation.paths import Paths, batches_of, likely_gaussians, visit_paths
from tiedstate.training.adaptation.transforms import TransformStats, homogeneous, weighted_scatter

_SPEAKERS_AT_ONCE = 32  # each has half a megabyte of statistics
_SWEEPS = 15


@dataclass(frozen=True)
class FmllrOptions:
    """How speaker transforms are estimated.

    Attributes:
        silence_weight: what a frame of silence or garbage counts for.
        diagonal_prior: the frames that hold the scales and shifts near the identity.
        full_prior: the frames that hold the full matrix near those.
        rounds: each shares the frames among their states' Gaussians anew, under the transforms so far.
        enough_frames: of a speaker with twice as many or more, only every second, third... utterance is used.
    """

    silence_weight: float = 0.01
    diagonal_prior: float = 30.0
    full_prior: float = 300.0
    rounds: int = 2
    enough_frames: int = 20_000

    def __post_init__(self) -> None:
        require_at_least(0, self, "silence_weight")
        require_at_least(1, self, "diagonal_prior", "full_prior", "rounds", "enough_frames")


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
        frame_weights: what each frame of the corpus counts for, (frames,).

    Returns:
        (speakers, dims, dims + 1). A speaker with no aligned speech gets the identity.
    """
    estimator = _Estimator(aligner, model, options or FmllrOptions(), frame_weights)
    return estimator.transforms(aligner.features.speaker_indices.numpy(), start)


def shared_transform(aligner: Aligner, model: AcousticModel, options: FmllrOptions) -> Tensor:
    """One transform for all the speakers: (dims, dims + 1)."""
    everyone = np.zeros(len(aligner.features.utterances), np.int64)
    return _Estimator(aligner, model, options, None).transforms(everyone, None)[0]


def first_pass_model(model: AcousticModel) -> AcousticModel:
    """The model for frames that have no speaker transform."""
    return dataclasses.replace(model, mixtures=model.unadapted or model.mixtures, unadapted=None, genders={})


def frame_statistics(frames: Tensor, mixtures: Mixtures, gaussians: Tensor, counts: Tensor) -> TransformStats:
    """Of `frames` (frames, dims), each shared among `gaussians` by `counts`, both (frames, few)."""
    precisions, pulls = (
        torch.nn.functional.embedding_bag(gaussians, each, per_sample_weights=counts, mode="sum")
        for each in (1 / mixtures.variances, mixtures.means / mixtures.variances)
    )
    extended = torch.nn.functional.pad(frames, (0, 1), value=1.0)
    return TransformStats(
        counts.double().sum(), (pulls.T @ extended).double(), weighted_scatter(precisions, extended)
    )


def expected_statistics(mixtures: Mixtures, occupancy: Tensor) -> TransformStats:
    """Of one frame drawn from the Gaussians in proportion to `occupancy`. The identity suits it best."""
    shares = (occupancy / occupancy.sum()).unsqueeze(1)
    at_means = frame_statistics(mixtures.means, mixtures, torch.arange(len(shares)).unsqueeze(1), shares)
    spread = (shares / mixtures.variances).T @ torch.nn.functional.pad(mixtures.variances, (0, 1))
    return TransformStats(at_means.occupancy, at_means.linear, at_means.quadratic + spread.diag_embed())


def smoothed_transforms(
    stats: TransformStats, prior: TransformStats, options: FmllrOptions, start: Tensor | None = None
) -> Tensor:
    """The best transforms (..., dims, dims + 1) under both priors, given `expected_statistics`."""
    identity = torch.eye(*stats.linear.shape[-2:])
    diagonal = (stats + prior.scaled(options.diagonal_prior)).diagonal().improved(identity, sweeps=1)
    near_diagonal = prior.scaled(options.full_prior).mapped(torch.linalg.inv(homogeneous(diagonal)))
    return (stats + near_diagonal).improved(diagonal if start is None else start, _SWEEPS).float()


class _Estimator:
    def __init__(
        self, aligner: Aligner, model: AcousticModel, options: FmllrOptions, frame_weights: Tensor | None
    ) -> None:
        self._aligner, self._model, self._options, self._frame_weights = (
            aligner,
            model,
            options,
            frame_weights,
        )
        self._mixtures = model.mixtures.to(aligner.device)
        # The first-pass mixtures are the same Gaussians, fitted to frames that have no transform yet.
        self._unadapted = first_pass_model(model).mixtures.to(aligner.device)
        occupancy = model.occupancy + 1
        occupancy[model.tying.table[:FIRST_SPEECH_PHONE].unique()] *= options.silence_weight
        self._prior = expected_statistics(model.mixtures, gaussian_occupancy(model.mixtures, occupancy))

    def transforms(self, speakers: Array, start: Tensor | None) -> Tensor:
        """`speakers` is (utterances,)."""
        aligned, found = self._aligner.aligned(), []
        for some in torch.arange(int(speakers.max()) + 1).split(_SPEAKERS_AT_ONCE):
            own = [
                np.intersect1d(aligned, self._enough(np.flatnonzero(speakers == each)))
                for each in some.tolist()
            ]
            transforms = None if start is None else start[some]
            for _ in range(self._options.rounds):
                stats = self._statistics(own, transforms)
                transforms = smoothed_transforms(stats, self._prior, self._options, transforms)
            found.append(transforms)
        return torch.cat([each for each in found if each is not None])

    def _enough(self, utterances: Array) -> Array:
        frames = int(self._aligner.features.offsets.diff()[utterances].sum())
        return utterances[:: max(1, frames // self._options.enough_frames)]

    def _statistics(self, utterances: list[Array], transforms: Tensor | None) -> TransformStats:
        """For each speaker's `utterances`, summed over the ranks."""
        aligner = self._aligner
        owners = {each: speaker for speaker, own in enumerate(utterances) for each in own.tolist()}

        def visit(paths: Paths) -> tuple[int, TransformStats]:
            speaker = owners[paths.utterances[0]]
            return speaker, self._visit(paths, None if transforms is None else transforms[speaker])

        totals = [
            torch.zeros(len(utterances), *each.shape, dtype=torch.float64, device=aligner.device)
            for each in vars(self._prior).values()
        ]
        batches = [batch for own in utterances for batch in batches_of(aligner, own)]
        for speaker, stats in visit_paths(aligner, self._model, visit, batches):
            for total, each in zip(totals, vars(stats).values(), strict=True):
                total[speaker] += each
        return TransformStats(*(ranks.all_reduce(each).cpu() for each in totals))

    def _visit(self, paths: Paths, transform: Tensor | None) -> TransformStats:
        features = self._aligner.features
        frames = paths.frames(features)
        if transform is None:
            gaussians, posteriors = likely_gaussians(frames, self._unadapted, paths.states)
        else:
            transform = transform.to(frames.device)
            adapted = torch.addmm(transform[:, -1], frames, transform[:, :-1].T)
            gaussians, posteriors = likely_gaussians(adapted, self._mixtures, paths.states)
        weights = torch.where(paths.is_speech, 1.0, self._options.silence_weight)
        if (given := self._frame_weights) is not None:
            weights *= paths.joined(lambda each: given[features.offsets[each] : features.offsets[each + 1]])
        return frame_statistics(frames, self._mixtures, gaussians, posteriors * weights.unsqueeze(1))
