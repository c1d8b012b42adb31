"""Monophones from nothing but transcripts."""

import dataclasses
import itertools
import logging
from dataclasses import dataclass, field
from typing import Annotated, Any

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import Batch
from tiedstate.align.long_audio.bootstrap import bootstrapped
from tiedstate.align.long_audio.coarse import LONG_FRAMES
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.settings import Settings, at_least
from tiedstate.features.protocol import AnyFrontEnd
from tiedstate.model.acoustic import AcousticModel, first_projection, transition_fields
from tiedstate.model.splitting import GrowthRule, grown
from tiedstate.model.topology import TopologySettings
from tiedstate.model.transitions import HmmTopology
from tiedstate.model.tying import FIRST_SPEECH_PHONE, SILENCE_PHONE, Tying
from tiedstate.ops import Mixtures
from tiedstate.ops.statistics import GaussianStats
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_FLAT_FRAMES = 3.0  # that the flat model counts for beside labelled frames
_log = logging.getLogger(__name__)
_FRAMES_SAMPLED = 100_000
_ENOUGH_SHORT_FRAMES = 30_000  # to start from ordinary utterances alone
_LONG_FIRST_SCALE = 0.5
_QUIET_FRACTION = 0.1
_MIN_VARIANCE = 1e-4


def blank_model(
    phones: tuple[str, ...],
    states_per_phone: int,
    front_end: AnyFrontEnd,
    topology: TopologySettings | None = None,
) -> AcousticModel:
    """What a recipe starts from: monophones that know nothing."""
    topology = topology or TopologySettings()
    transitions = topology.of_phones(phones, states_per_phone)
    hmms = HmmTopology(transitions.by_phone.shape[:2], transitions.mask)
    tying = Tying.monophones(*hmms.shape).with_state_counts(hmms.state_counts)
    if topology.transitions == "tied_state":
        transitions = transitions.for_tied_states(tying)
    ones = torch.ones(tying.num_states, len(first_projection(front_end)))
    return AcousticModel(
        phones=phones,
        tying=tying,
        mixtures=Mixtures.unshared(0 * ones, ones, ones[:, 0], ones[:, 0].long()),
        occupancy=torch.zeros(tying.num_states),
        front_end=front_end,
        **transition_fields(transitions),
    )


@dataclass(frozen=True)
class FlatStart(Settings):
    """Every speech state starts as the Gaussian of all frames, and silence as that of the quietest.

    Attributes:
        minutes: only this much speech, the shortest utterances, is used until the last pass.
        passes: with one Gaussian a state. Their acoustic scale rises to one, so no early error sticks.
        doublings: of the Gaussians afterwards, with two passes for each.
        band_width: of the later passes. The first have four times as much.
        delta_deltas: with False the model does without them. They span 0.1 s, and so blur boundaries.
        labels: a monophone state for each frame of the corpus, or -1. States then start from their frames.
    """

    minutes: Annotated[float, at_least(0.01)] = 20.0
    passes: Annotated[int, at_least(1)] = 8
    doublings: Annotated[int, at_least(0)] = 2
    first_scale: Annotated[float, at_least(0.01)] = 0.1
    band_width: Annotated[int, at_least(1)] = 12
    delta_deltas: bool = True
    labels: Any = field(default=None, compare=False, repr=False)

    changes = ("mixtures",)

    def run(self, checkpoint: Checkpoint, trainer: Trainer) -> Checkpoint:
        if not self.delta_deltas:
            checkpoint = checkpoint.with_model(_without_delta_deltas(checkpoint.model))
        aligner, generator, viterbi = trainer.aligner(checkpoint), trainer.generator(), trainer.em.viterbi
        model = _flat(checkpoint.model, _sampled_frames(aligner, checkpoint.model))
        shortest = first_utterances(trainer.speech, self.minutes, model.front_end.frame_seconds)
        long, first_scale = shortest[aligner.is_long[shortest]], self.first_scale
        if self.labels is not None:
            model, first_scale = _from_labels(model, aligner, self.labels), 1.0
            aligner.realign(model, self.band_width, shortest)
        elif len(long):
            if not model.front_end.starts_with_energy:
                raise InputError(
                    "A flat start from long recordings needs the energy in column 0. Put it there and set "
                    "features.energy=true, or add five minutes of short utterances."
                )
            model = bootstrapped(model, aligner.frames_of, aligner.transcripts.spellings, long)
            first_scale = max(first_scale, _LONG_FIRST_SCALE)
        model = model.to(trainer.device)
        for number, scale in enumerate(np.geomspace(first_scale, 1, self.passes)):
            aligner.forget(long)  # a better model finds a better coarse alignment
            # With equal speech states all paths tie, and the best one is an accident.
            band_width = max(4 * self.band_width >> number // 2, self.band_width)
            pass_settings = Pass(band_width, viterbi=viterbi and number > 0, scale=float(scale))
            model = trainer.reestimate(aligner, model, pass_settings, shortest)
        for _ in range(self.doublings):
            model = grown(model, 2 * model.mixtures.num_gaussians, GrowthRule(), generator)
            for _ in range(2):
                model = trainer.reestimate(aligner, model, Pass(self.band_width, viterbi), shortest)
        aligner.sketch(model)
        aligner.realign(model, self.band_width)
        model = trainer.reestimate(aligner, model)
        _warn_of_unseen_phones(model)
        return checkpoint.after(model, aligner)


def _from_labels(model: AcousticModel, aligner: Aligner, labels: Array) -> AcousticModel:
    """As HInit begins. A state with no frames stays flat. Every rank reads all the labelled frames."""
    flat, offsets = model.mixtures, aligner.corpus.cepstra.offsets.tolist()
    sums = torch.zeros(1 + flat.num_states, 1 + 2 * flat.means.shape[1], dtype=torch.float64)
    for utterance, (start, stop) in enumerate(itertools.pairwise(offsets)):
        if (states := torch.from_numpy(labels[start:stop]).long()).max() >= 0:
            frames = aligner.frames_of(utterance).double()
            sums.index_add_(
                0, 1 + states, torch.cat([torch.ones_like(frames[:, :1]), frames, frames**2], dim=1)
            )
    prior = torch.cat([torch.ones_like(flat.means[:, :1]), flat.means, flat.variances + flat.means**2], dim=1)
    means, variances = GaussianStats(sums[1:] + _FLAT_FRAMES * prior).fit(torch.tensor(_MIN_VARIANCE))
    return dataclasses.replace(
        model, mixtures=dataclasses.replace(flat, means=means.float(), variances=variances.float())
    )


def _without_delta_deltas(model: AcousticModel) -> AcousticModel:
    projection = first_projection(model.front_end)[: 2 * model.front_end.dims]
    means, variances = (
        values[:, : len(projection)] for values in (model.mixtures.means, model.mixtures.variances)
    )
    mixtures = dataclasses.replace(model.mixtures, means=means, variances=variances)
    return dataclasses.replace(model, projection=projection, mixtures=mixtures)


def _sampled_frames(aligner: Aligner, model: AcousticModel) -> Tensor:
    """Frames at even steps through the corpus, however many ranks hold it: (frames, dims) on the host."""
    corpus = aligner.corpus
    step, starts = 1 + len(corpus.cepstra.frames) // _FRAMES_SAMPLED, corpus.cepstra.offsets.numpy()

    def sample(batch: Batch) -> Tensor:
        shifts = batch.by_frame(starts[batch.utterances] - batch.frame_offsets[:-1])
        places = shifts + torch.arange(len(shifts), device=shifts.device)
        return corpus.frames(batch, aligner.projection)[places % step == 0].cpu()

    corpus.prepare(aligner.projection)
    samples = corpus.map(sample, model.hmm_topology, aligner.utterances)
    return ranks.all_gather(torch.cat([model.mixtures.means[:0], *samples]))


def _flat(model: AcousticModel, sample: Tensor) -> AcousticModel:
    """If no column is known to be the energy, silence starts as speech does."""
    quiet, front_end = sample, model.front_end
    if front_end.starts_with_energy:
        quiet = sample[sample[:, 0].argsort(stable=True)[: 1 + int(_QUIET_FRACTION * len(sample))]]
    if sample.var(dim=0).median() < 10 * _MIN_VARIANCE:
        _log.warning(
            "The features vary so little that the floors on variances will blur them. Scale them up, to a "
            "deviation of about 1."
        )
    means, variances = model.mixtures.means.clone(), model.mixtures.variances.clone()
    for states, frames in (
        (slice(None), sample),
        (slice(model.hmm_topology.state_counts[SILENCE_PHONE]), quiet),
    ):
        means[states], variances[states] = (
            frames.mean(dim=0),
            frames.var(dim=0, correction=0) + _MIN_VARIANCE,
        )
    return dataclasses.replace(
        model, mixtures=dataclasses.replace(model.mixtures, means=means, variances=variances)
    )


def first_utterances(speech: TranscribedSpeech, minutes: float, frame_seconds: float) -> Array:
    """The shortest. Long recordings are among them only if there is too little else."""
    counts = speech.frame_counts
    usable = speech.usable[counts[speech.usable] <= LONG_FRAMES]
    usable = usable if counts[usable].sum() >= _ENOUGH_SHORT_FRAMES else speech.usable
    by_length = usable[np.argsort(counts[usable], kind="stable")]
    return by_length[: 1 + np.searchsorted(counts[by_length].cumsum(), 60 * minutes / frame_seconds)]


def _warn_of_unseen_phones(model: AcousticModel) -> None:
    frames = (
        (model.tying.phone_states // model.tying.states_per_phone).bincount(model.occupancy.cpu()).tolist()
    )
    unseen = [
        phone
        for phone, count in list(zip(model.phones, frames, strict=True))[FIRST_SPEECH_PHONE:]
        if count < 1
    ]
    if unseen:
        _log.warning(
            "The training speech never has these phones of the lexicon: %s. Words with them will be "
            "recognised badly. Add speech that has them, or spell those words with other phones.",
            " ".join(unseen),
        )
