"""Speaker transforms from what a search found, with no transcript."""

import time
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.batches import Batch
from tiedstate.base.errors import require_at_least
from tiedstate.base.jit import Array
from tiedstate.features.store import Features
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lattice.lattice import Hypothesis
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.ops.ragged import row_splits
from tiedstate.training.adaptation.paths import likely_gaussians
from tiedstate.training.adaptation.speakers import FmllrOptions, first_pass_model, speaker_transforms

# The search has placed the words, so only the states inside them are left to find.
_WITHIN_WORDS = Pass(margin=16, viterbi=True)


@dataclass(frozen=True)
class SpeakerOptions:
    """What decoding does about speakers, if the model is speaker-adaptive or has genders.

    Attributes:
        first_beams: the beams of the first pass, as a share of the real search's.
        rescore: estimate the transforms again from the real search, and rescore its lattices under them.
        gender: for what the likelier gender is chosen.
    """

    first_beams: float = 0.7
    rescore: bool = True
    fmllr: FmllrOptions = field(default_factory=FmllrOptions)
    gender: Literal["speaker", "utterance"] = "speaker"

    def __post_init__(self) -> None:
        require_at_least(0.1, self, "first_beams")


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
        spoken = {each: found for each, found in hypotheses.items() if found.words}
        plain = self.model.features(self.cepstra)
        features = plain if start is None else self.model.features(self.cepstra, start)
        model = first_pass_model(self.model) if start is None else self.model
        if spoken:
            self._warm_up(features, model, *min(spoken.items(), key=lambda pair: pair[1].words[-1].end))
        started = time.process_time()
        aligner = self._aligner(features, spoken)
        costs = list(aligner.sweep(model, _WITHIN_WORDS, self._gaussians))
        aligner.features = plain
        transforms = speaker_transforms(
            aligner, self.model, self.options, start=start, frame_weights=self._confidences(spoken)
        )
        gaussians = sum(map(int, costs))
        work = Work(gaussians=gaussians, components=gaussians * plain.frames.shape[1])
        return Adapted(transforms, work, time.process_time() - started)

    def _warm_up(self, features: Features, model: AcousticModel, utterance: int, found: Hypothesis) -> None:
        """Use every kernel once, so that compiling is not timed."""
        mixtures = model.mixtures.to(self.device)

        def visit(batch: Batch) -> None:
            likely_gaussians(batch.frames[:1], mixtures, batch.states[:1])

        list(self._aligner(features, {utterance: found}).sweep(model, _WITHIN_WORDS, visit))

    def _aligner(self, features: Features, spoken: Mapping[int, Hypothesis]) -> Aligner:
        sentences = [
            [word.word for word in spoken[each].words] if each in spoken else []
            for each in range(len(features.utterances))
        ]
        transcripts = Transcripts.of(sentences, self.lexicon, self.model.phones)
        aligner = Aligner(features, transcripts, np.empty(0, np.int64), self.device)
        aligner.utterances = np.array(sorted(spoken), np.int64)  # which are one rank's share already
        for each, found in spoken.items():
            topology = build_topology(transcripts.spellings, np.array([each]), self.model.self_loop.shape[1])
            aligner.path_of(each)[:] = _through_words(found, topology.tokens, len(aligner.path_of(each)))
        return aligner

    def _gaussians(self, batch: Batch) -> Tensor:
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
        for each, found in spoken.items():
            for word in found.words:
                if word.confidence is not None:
                    weights[offsets[each] + word.start : offsets[each] + word.end] = word.confidence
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
