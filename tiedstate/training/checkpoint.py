"""What one stage hands to the next."""

import dataclasses
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

import torch
from safetensors.torch import load_file, save_file
from torch import Tensor

from tiedstate.align.aligner import Aligner
from tiedstate.lexicon.files import read_lexicon, write_lexicon
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.storage import load_model, save_model


@dataclass(frozen=True)
class Checkpoint:
    """A model, with what it has learnt about the training set.

    Attributes:
        paths: the alignment that the next pass searches around, (frames,). See `Aligner.paths`.
        speaker_transforms: of the training speakers, (speakers, dims, dims + 1).
        learnt: the lexicon entries whose probabilities were estimated.
    """

    model: AcousticModel
    paths: Tensor | None = None
    speaker_transforms: Tensor | None = None
    learnt: Lexicon = field(default_factory=lambda: Lexicon({}))

    def with_model(self, model: AcousticModel) -> Self:
        return dataclasses.replace(self, model=model)

    def after(self, model: AcousticModel, aligner: Aligner) -> Self:
        return dataclasses.replace(self, model=model, paths=torch.from_numpy(aligner.shared_paths()))

    def lexicon(self, given: Lexicon) -> Lexicon:
        return Lexicon({**given.entries, **self.learnt.entries}) if self.learnt.entries else given

    def save(self, folder: Path) -> None:
        save_model(self.model, folder / "model.safetensors")
        tensors = {"paths": self.paths, "speaker_transforms": self.speaker_transforms}
        present = {name: each.contiguous() for name, each in tensors.items() if each is not None}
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
