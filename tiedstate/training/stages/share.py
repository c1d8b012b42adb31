"""From Gaussians that belong to one state each, to codebooks that states share."""

import dataclasses
import logging
from dataclasses import dataclass, field
from typing import Annotated, Literal

import torch
from torch import Tensor

from tiedstate.align.aligner import Pass
from tiedstate.base.errors import InputError
from tiedstate.base.settings import SettingError, Settings, at_least
from tiedstate.base.transfers import fetch
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.splitting import share_budget
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.sharing.clustering import entropy_merges
from tiedstate.training.sharing.counts import Counts, phones_of
from tiedstate.training.sharing.pooling import pooled
from tiedstate.training.trainer import Trainer

_log = logging.getLogger(__name__)
_MIN_FRAMES = 20  # of a Gaussian
_INITIAL_WEIGHTS = 128  # of a state, before any are estimated
_PROBE_SIZE = 32  # of the codebooks over which a phone's variability is measured


@dataclass(frozen=True, kw_only=True)
class Variability(Settings):
    """SRI's rule: a phone gets Gaussians by how many clusters its states form.

    Attributes:
        threshold: states merge while the distance is under this multiple of the mean distance of all merges.
        min_gaussians: of the least variable phone.
        max_gaussians: of the most variable phone. None fits it to the total.
    """

    threshold: Annotated[float, at_least(0)] = 1.0
    min_gaussians: Annotated[int, at_least(1)] = 32
    max_gaussians: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.max_gaussians is not None and self.max_gaussians < self.min_gaussians:
            raise SettingError(self, "max_gaussians", f"{self.min_gaussians} or more")

    def sizes(self, ptm: AcousticModel, total: int) -> Tensor:
        """(phones,), from a model with a codebook for each phone."""
        merges, codebooks = entropy_merges(ptm), ptm.mixtures.state_codebooks.cpu()
        made = merges.pairs[
            merges.distances <= self.threshold * merges.distances.sum() / max(len(merges.pairs), 1)
        ]
        clusters = (
            torch.bincount(codebooks)
            - torch.bincount(codebooks[made[:, 0]], minlength=ptm.mixtures.num_codebooks)
        ).double()
        excess = clusters - clusters.min() if clusters.max() > clusters.min() else torch.ones_like(clusters)
        if self.max_gaussians:
            return (
                (self.min_gaussians + (self.max_gaussians - self.min_gaussians) * excess / excess.max())
                .round()
                .long()
            )
        floor = min(self.min_gaussians, max(total // len(excess), 1))
        return (floor + max(total - floor * len(excess), 0) * excess / excess.sum()).round().long()


@dataclass(frozen=True, kw_only=True)
class Share(Settings):
    """Pool the Gaussians of each phone (PTM), or of the whole model (SC-HMM). The tying stays as it is.

    Attributes:
        gaussians: in all. None keeps as many as the model has.
        sizes: of the phones' codebooks: "equal", as "inherited" from their states, or by "variability".
    """

    among: Literal["phone", "all"] = "phone"
    gaussians: Annotated[int | None, at_least(1)] = None
    sizes: Literal["equal", "inherited", "variability"] = "inherited"
    variability: Variability = field(default_factory=Variability)

    changes = ("mixtures",)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.among == "all" and self.sizes == "variability":
            raise InputError(
                "sizes=variability divides Gaussians among phones, and an SC-HMM has one codebook."
            )

    @property
    def takes_streams(self) -> bool:
        return self.sizes != "variability"

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        model = checkpoint.model.to(trainer.device)
        total = (self.gaussians or model.num_gaussians) // len(model.streams)
        return checkpoint.with_model(
            model.for_each_stream(lambda one: self._pooled(one, total, checkpoint, trainer))
        )

    def _pooled(
        self, model: AcousticModel, total: int, checkpoint: Checkpoint, trainer: Trainer
    ) -> AcousticModel:
        generator = trainer.generator()
        groups = phones_of(model.tying).unique(return_inverse=True)[1] * (self.among == "phone")
        occupancy, owned = fetch(model.occupancy, _gaussians_owned(model))
        max_sizes = _max_sizes(occupancy, groups)
        if self.sizes == "variability":
            probe = pooled(model, groups, max_sizes.clamp(max=_PROBE_SIZE), _INITIAL_WEIGHTS, generator)
            probe = trainer.reestimate(trainer.aligner(checkpoint), probe, Pass(0))
            sizes = self.variability.sizes(probe, total).minimum(max_sizes)
        else:
            claims = (
                torch.bincount(groups, owned) if self.sizes == "inherited" else torch.ones(len(max_sizes))
            )
            sizes = share_budget(total, claims, max_sizes, keep_ties=self.sizes == "equal")
        _warn_if_reduced(total, max_sizes)
        return pooled(model, groups, sizes, _INITIAL_WEIGHTS, generator)


@dataclass(frozen=True, kw_only=True)
class Genones(Settings):
    """Cluster a PTM's states by entropy distance, and give each cluster a codebook of `size` Gaussians.

    Attributes:
        gaussians: in all, which sets the number of clusters. None keeps as many as the model has.
    """

    size: Annotated[int, at_least(1)] = 64
    gaussians: Annotated[int | None, at_least(1)] = None

    changes = ("mixtures",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        model, mixtures = checkpoint.model, checkpoint.model.mixtures
        asked = round((self.gaussians or mixtures.num_gaussians) / self.size)
        count = min(max(asked, mixtures.num_codebooks), mixtures.num_states)
        if count != asked:
            _log.warning(
                "Genones number from one a codebook (%d) to one a state (%d), so there are %d, not %d.",
                *(mixtures.num_codebooks, mixtures.num_states, count, asked),
            )
        groups = entropy_merges(model).clusters(mixtures.num_states, mixtures.num_states - count)
        sizes = _max_sizes(model.occupancy.cpu(), groups).clamp(max=self.size)
        _warn_if_reduced(count * self.size, sizes)
        model = pooled(model.to(trainer.device), groups, sizes, _INITIAL_WEIGHTS, trainer.generator())
        return checkpoint.with_model(model)


def _max_sizes(occupancy: Tensor, groups: Tensor) -> Tensor:
    """The most Gaussians that each group's frames can train: (groups,), from two of (states,) on the host."""
    return (torch.bincount(groups, occupancy) / _MIN_FRAMES).long().clamp(min=1)


def _gaussians_owned(model: AcousticModel) -> Tensor:
    """Each state's part in the pool, (states,): a shared Gaussian is divided by use."""
    counts = Counts.of(model.mixtures, model.occupancy.clamp(min=1))
    totals = counts.frames.new_zeros(counts.pool.num_gaussians).index_add_(0, counts.gaussians, counts.frames)
    return dataclasses.replace(counts, frames=counts.frames / totals[counts.gaussians]).occupancy()


def _warn_if_reduced(asked: int, max_sizes: Tensor) -> None:
    if max_sizes.sum() < 0.95 * asked:
        _log.warning(
            "The speech can train %d Gaussians at %d frames each, so the %d asked for are reduced to that.",
            *(max_sizes.sum(), _MIN_FRAMES, asked),
        )
