"""What one stage hands to the next."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import torch
from safetensors.torch import load_file, save_file
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.align.resident import own_utterances
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.corpus.utterance import Skipped
from tiedstate.graph.bands import UNALIGNED
from tiedstate.lexicon.files import read_lexicon, write_lexicon
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import load_model, on_all_ranks, save_model


@dataclass(frozen=True)
class Checkpoint:
    """A model, with what it has learnt about the training set.

    Attributes:
        paths: the alignment that the next pass searches around, for this rank's frames. See `Aligner.paths`.
        speaker_transforms: of the training speakers, (speakers, dims, dims + 1).
        learnt: the lexicon entries whose probabilities were estimated.
    """

    model: AcousticModel
    paths: Tensor | None = None
    speaker_transforms: Tensor | None = None
    learnt: Lexicon = field(default_factory=lambda: Lexicon({}))

    def with_model(self, model: AcousticModel) -> Self:
        """With another model, and the same alignment."""
        return dataclasses.replace(self, model=model)

    def after(self, model: AcousticModel, aligner: Aligner) -> Self:
        """With another model, and the aligner's latest alignment."""
        return dataclasses.replace(self, model=model, paths=aligner.paths.clone())

    def on_all_ranks(self) -> Self:
        """With rank 0's model and speaker transforms. All ranks call this together."""
        transforms = self.speaker_transforms
        if transforms is not None and ranks.rank_count() > 1:
            transforms = ranks.all_reduce(transforms * (ranks.rank() == 0))
        return dataclasses.replace(self, model=on_all_ranks(self.model), speaker_transforms=transforms)

    def lexicon(self, given: Lexicon) -> Lexicon:
        return Lexicon({**given.entries, **self.learnt.entries}) if self.learnt.entries else given

    def save(self, folder: Path) -> None:
        save_model(self.model.to(torch.device("cpu")), folder / "model.safetensors")
        tensors = {"paths": self.paths, "speaker_transforms": self.speaker_transforms}
        present = {name: values.cpu().contiguous() for name, values in tensors.items() if values is not None}
        save_file(present, folder / "training.safetensors")
        if self.learnt.entries:
            write_lexicon(self.learnt, folder / "learnt.txt")

    @classmethod
    def load(cls, folder: Path) -> Self:
        tensors, learnt = load_file(folder / "training.safetensors"), folder / "learnt.txt"
        return cls(
            load_model(folder / "model.safetensors"),
            tensors.get("paths"),
            tensors.get("speaker_transforms"),
            read_lexicon(learnt) if learnt.exists() else Lexicon({}),
        )


def unaligned(speech: TranscribedSpeech, checkpoint: Checkpoint) -> list[Skipped]:
    """The usable utterances that training left with no path. All ranks call this together."""
    return not_aligned(speech, without_paths(speech, checkpoint))


def without_paths(speech: TranscribedSpeech, checkpoint: Checkpoint) -> Array:
    if checkpoint.paths is None:
        return speech.usable[:0]
    span, offsets = own_utterances(speech.cepstra), speech.cepstra.offsets
    own = torch.from_numpy(speech.usable[(span.start <= speech.usable) & (speech.usable < span.stop)])
    return ranks.all_gather(
        own[checkpoint.paths.cpu()[offsets[own] - offsets[span.start]] == UNALIGNED]
    ).numpy()


def not_aligned(speech: TranscribedSpeech, indices: Array) -> list[Skipped]:
    problem = "could not be aligned with its transcript. Check that the two belong together."
    utterances = (speech.cepstra.utterances[index] for index in indices)
    return [Skipped(utterance.id, f"{utterance.audio} {problem}") for utterance in utterances]
