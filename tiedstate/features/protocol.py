"""What the rest of the package knows of a front end."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Protocol, Self

import torch

from tiedstate.corpus.audio import Opener
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.features.analysis import Analysis
from tiedstate.features.store import Features


class AnyFrontEnd(Protocol):
    """Makes frames of utterances. It is a frozen dataclass, which a model keeps."""

    @property
    def dims(self) -> int: ...
    @property
    def frame_seconds(self) -> Seconds: ...
    @property
    def window_seconds(self) -> Seconds: ...
    @property
    def normalise(self) -> str | None: ...
    @property
    def normalise_variance(self) -> bool | None: ...
    @property
    def typical_deviations(self) -> tuple[float, ...]: ...
    @property
    def deltas(self) -> bool | None: ...

    @property
    def starts_with_energy(self) -> bool:
        """Whether column 0 follows the frame's log energy, by which silence is first found."""

    @property
    def is_repeatable(self) -> bool:
        """Whether `stored` tells all that the frames depend on, so that they can be cached."""

    def boundary_seconds(self, frame: int) -> Seconds: ...

    def resolved_for(self, corpus: Corpus) -> Self:
        """A copy in which the corpus has decided what was left open. It refuses one that does not fit."""

    def for_audio(self) -> Self:
        """Ready for waveforms that are in no corpus. It refuses if it cannot take them."""

    def source_of(self, utterance: Utterance) -> Path:
        """The file that the utterance's frames come from."""

    def analyse(
        self, utterances: Sequence[Utterance], device: torch.device, opener: Opener
    ) -> Iterator[Analysis]:
        """The frames of each utterance in order, before normalisation and on the host."""

    def warn_of_rates(self, rates: Sequence[tuple[Path, int]]) -> None:
        """It is given the sample rate of each utterance's file."""

    def warn_of_pauses(self, cepstra: Features) -> None:
        """It is given the frames that it made."""

    def stored(self) -> dict[str, dict[str, object]]:
        """Its entry in the header of a model's file, which holds no code."""
