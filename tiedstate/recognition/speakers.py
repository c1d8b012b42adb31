"""Speaker transforms from what a search found, with no transcript."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Annotated, Literal

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import AlignedBatch
from tiedstate.align.paths import likely_gaussians
from tiedstate.base.jit import Array
from tiedstate.base.settings import Settings, at_least
from tiedstate.features.projection import Projection
from tiedstate.features.store import Features
from tiedstate.graph.bands import UNALIGNED
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lattice.lattice import Hypothesis
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.ops.ragged import row_splits
from tiedstate.recognition.costs import fmllr_work, projection_work, transform_work
from tiedstate.training.adaptation.mllr import MllrOptions
from tiedstate.training.adaptation.speakers import FmllrOptions, first_pass_model, speaker_transforms
from tiedstate.training.adaptation.transforms import TransformStats

# The search has placed the words, so only the states inside them are left to find.
_WITHIN_WORDS = Pass(band_width=16, viterbi=True)


@dataclass(frozen=True)
class SpeakerOptions(Settings):
    """What decoding does about speakers, if the model is speaker-adaptive or has genders.

    Attributes:
        first_beams: the first pass's beams and roadmap Gaussians, as a share of the real search's.
        rescore: estimate the transforms again from the real search, and rescore its lattices under them.
        gender: for what the likelier gender is chosen.
        session_prior: the frames that hold a session's transform near that of all its speaker's sessions.
        frame_step: fMLLR on lattices takes one frame in so many, which then counts for all of them.
    """

    first_beams: Annotated[float, at_least(0.1)] = 0.7
    rescore: bool = True
    fmllr: FmllrOptions = field(default_factory=FmllrOptions)
    gender: Literal["speaker", "utterance"] = "speaker"
    session_prior: Annotated[float, at_least(1)] = 3000.0
    mllr: MllrOptions = field(default_factory=MllrOptions)
    frame_step: Annotated[int, at_least(1)] = 1


def whole_speakers(features: Features) -> Array:
    """A number for each utterance's speaker, whose sessions all have the same: (utterances,)."""
    return np.unique([utterance.speaker for utterance in features.utterances], return_inverse=True)[1]


@dataclass(frozen=True)
class Adapted:
    """`transforms` is (speakers, dims, dims + 1), and the rest is what they cost this rank."""

    transforms: Tensor
    work: Work
    cpu_seconds: float


@dataclass(frozen=True)
class Adapter:
    """Fits the speakers of `cepstra` to a speaker-adaptive model. All ranks use one together."""

    model: AcousticModel
    lexicon: Lexicon
    cepstra: Features
    device: torch.device
    options: FmllrOptions

    def adapt(self, hypotheses: Mapping[int, Hypothesis], start: Tensor | None = None) -> Adapted:
        """From this rank's hypotheses by utterance, which were found under the transforms `start`."""
        spoken = {utterance: found for utterance, found in hypotheses.items() if found.words}
        model = first_pass_model(self.model) if start is None else self.model
        if spoken:
            self._warm_up(model, *min(spoken.items(), key=lambda pair: pair[1].words[-1].end))
        started = time.process_time()
        aligner = self._aligner(spoken, self.model.projector(start))
        costs = list(aligner.sweep(model, _WITHIN_WORDS, self._gaussians))
        aligner = aligner.fork(self.model.projector(), aligner.paths)
        transforms = speaker_transforms(
            aligner, self.model, self.options, start=start, frame_weights=self._confidences(spoken)
        )
        gaussians = sum(map(int, costs))
        frames = int(self.cepstra.offsets.diff()[list(spoken)].sum())
        dims, rounds = model.mixtures.means.shape[1], self.options.rounds
        work = Work.of_mixtures(gaussians, dims) + projection_work(model, (1 + rounds) * frames)
        work += transform_work(dims, (rounds - (start is None)) * frames) + fmllr_work(dims, rounds * frames)
        return Adapted(transforms, work, time.process_time() - started)

    def _warm_up(self, model: AcousticModel, utterance: int, found: Hypothesis) -> None:
        """Use every kernel once, so that compiling is not timed."""
        aligner = self._aligner({utterance: found}, model.projector())
        list(aligner.sweep(model, _WITHIN_WORDS, lambda _: None))
        mixtures = model.mixtures
        likely_gaussians(mixtures.means[:1], mixtures, torch.zeros(1, dtype=torch.int64))
        TransformStats(*(torch.ones((1,) * axes, dtype=torch.float64) for axes in (0, 2, 3))).improved(
            torch.eye(1), 1
        )

    def _aligner(self, spoken: Mapping[int, Hypothesis], projection: Projection) -> Aligner:
        sentences = [
            [word.word for word in spoken[utterance].words] if utterance in spoken else []
            for utterance in range(len(self.cepstra.utterances))
        ]
        transcripts = Transcripts.of(sentences, self.lexicon, self.model.phones)
        offsets, paths = self.cepstra.offsets.tolist(), np.full(len(self.cepstra.frames), UNALIGNED, np.int32)
        for utterance, found in spoken.items():
            topology = build_topology(transcripts.spellings, np.array([utterance]), self.model.hmm_topology)
            start, stop = offsets[utterance : utterance + 2]
            paths[start:stop] = _through_words(found, topology.tokens, stop - start)
        utterances = np.array(list(spoken), np.int64)
        return Aligner(self.cepstra, transcripts, utterances, self.device, all_own=True).fork(
            projection, paths
        )

    def _gaussians(self, batch: AlignedBatch) -> Tensor:
        """Those scored over the band, and then along the path in each round."""
        sizes = batch.send(self._row_sizes)[batch.states]
        before, band = row_splits(sizes), batch.band
        in_band = before[band.first + band.cell_offsets.diff()] - before[band.first]
        return in_band.sum() + self.options.rounds * sizes[batch.found.path].sum()

    @cached_property
    def _row_sizes(self) -> Array:
        return self.model.mixtures.packed.row_offsets.diff().numpy()

    def _confidences(self, spoken: Mapping[int, Hypothesis]) -> Tensor:
        """Each frame counts for as much as its word is trusted: (frames,)."""
        weights, offsets = np.ones(len(self.cepstra.frames), np.float32), self.cepstra.offsets.tolist()
        for utterance, found in spoken.items():
            for word in found.words:
                if word.confidence is not None:
                    weights[offsets[utterance] + word.start : offsets[utterance] + word.end] = word.confidence
        return torch.from_numpy(weights)


def _through_words(found: Hypothesis, tokens: Array, frames: int) -> Array:
    """A node for each frame, moving evenly through each word's nodes in that word's time."""
    in_words = np.flatnonzero(tokens != NONE)
    numbers = np.arange(len(found.words))
    firsts = in_words[np.searchsorted(tokens[in_words], numbers)]
    lasts = in_words[np.searchsorted(tokens[in_words], numbers, side="right") - 1]
    times = [time for word in found.words for time in (word.start, word.end - 1)]
    nodes: Array = np.interp(np.arange(frames), times, np.column_stack([firsts, lasts]).ravel())
    return nodes
