"""The settings that turn a waveform into cepstra or filter-bank energies, which a model keeps."""

import dataclasses
import logging
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Literal

import torch

from tiedstate.base.errors import InputError
from tiedstate.base.settings import SettingError, Settings, above, at_least, within
from tiedstate.corpus.audio import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, Opener, duration, sample_rate
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.features.analysis import Analysis, analyse
from tiedstate.features.mfcc import Mfcc

_HIGHEST_CHOSEN_RATE = 16_000
_RARE_FRACTION = 0.1
_FILES_SAMPLED = 200
_SENTENCE_SECONDS = (5.0, 60.0)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FrontEnd(Settings):
    """Cepstra or filter-bank energies. Frame t is centred on the middle of the hop from t to t + 1.

    Attributes:
        kind: mfcc, lfcc for the cepstra of evenly spaced filters, or fbank for the frame's log energy and
            then that of each mel bin. With fbank, `cepstra` counts those columns.
        sample_rate: in Hz. Audio is resampled to it. None leaves the choice to `resolved_for`.
        high_frequency: None is half the sample rate.
        lifter: 0 turns liftering off.
        energy: whether the frame's log energy replaces the zeroth cepstrum.
        dither: the deviation of added noise, in steps of 16-bit audio.
        normalise: over what the cepstral mean is taken, "speaker" or "utterance".
        normalise_variance: None leaves the choice to `resolved_for`.
    """

    sample_rate: Annotated[int | None, within(MIN_SAMPLE_RATE, MAX_SAMPLE_RATE)] = None
    cepstra: Annotated[int, at_least(1)] = 13
    mel_bins: Annotated[int, within(4, 256)] = 23
    low_frequency: Annotated[float, at_least(0)] = 20.0
    high_frequency: Annotated[float | None, above(0)] = None
    window: Literal["povey", "hamming", "hann"] = "povey"
    window_seconds: Annotated[Seconds, within(0.001, 0.2)] = 0.025
    hop_seconds: Annotated[Seconds, within(0.001, 0.1)] = 0.010
    pre_emphasis: Annotated[float, within(0, 1)] = 0.97
    lifter: Annotated[float, within(0, 1000)] = 22.0
    energy: bool = False
    dither: Annotated[float, within(0, 1000)] = 1.0
    normalise: Literal["speaker", "utterance"] = "speaker"
    normalise_variance: bool | None = False
    kind: Literal["mfcc", "fbank", "lfcc"] = "mfcc"

    deltas = starts_with_energy = is_repeatable = True

    def __post_init__(self) -> None:
        super().__post_init__()
        highest = (self.sample_rate or MAX_SAMPLE_RATE) / 2
        if self.kind == "fbank":
            object.__setattr__(self, "cepstra", 1 + self.mel_bins)
            object.__setattr__(self, "energy", True)
        elif self.cepstra > self.mel_bins:
            raise SettingError(self, "cepstra", f"from 1 to mel_bins ({self.mel_bins})")
        if (high := self.high_frequency or highest) > highest:
            raise SettingError(self, "high_frequency", f"at most half the sample rate, {highest:g} Hz")
        if self.low_frequency >= high:
            raise SettingError(self, "low_frequency", f"below {high:g} Hz")
        if self.window_seconds < self.hop_seconds:
            raise SettingError(self, "window_seconds", "hop_seconds or more")

    def resolved_for(self, corpus: Corpus) -> "FrontEnd":
        """A copy in which the corpus decides the sample rate and `normalise_variance`, if they are None."""
        if corpus.has_only_features:
            raise InputError(
                "holds features, and this model computes its own from audio. Give it the recordings, or "
                "train a model on these features.",
                corpus.utterances[0].audio,
            )
        rate, variance = self.sample_rate, self.normalise_variance
        return dataclasses.replace(
            self,
            sample_rate=_lowest_common_rate(corpus) if rate is None else rate,
            normalise_variance=_holds_sentences(corpus) if variance is None else variance,
        )

    @property
    def dims(self) -> int:
        return self.cepstra

    @property
    def frame_seconds(self) -> Seconds:
        """The time from one frame to the next, which is a whole number of samples."""
        if self.sample_rate is None:
            return self.hop_seconds
        return round(self.hop_seconds * self.sample_rate) / self.sample_rate

    def boundary_seconds(self, frame: int) -> Seconds:
        """The time, from the utterance's start, halfway between the centres of a frame and the one before."""
        return round(frame * self.frame_seconds, 9)

    def for_audio(self) -> "FrontEnd":
        return self

    def source_of(self, utterance: Utterance) -> Path:
        return utterance.audio

    def analyse(
        self, utterances: Sequence[Utterance], device: torch.device, opener: Opener
    ) -> Iterator[Analysis]:
        return analyse(utterances, Mfcc(self), device, opener)

    def warn_of_rates(self, rates: Sequence[tuple[Path, int]]) -> None:
        needed = 2 * (self.high_frequency or (self.sample_rate or 0) / 2)
        if low := [(audio, rate) for audio, rate in rates if rate < needed]:
            _log.warning(
                "%s is sampled at %d Hz, and the model listens at %d Hz (%d utterances are below that). "
                "They lack its upper frequencies, so expect more errors, or train a model at their rate.",
                *low[0],
                self.sample_rate,
                len(low),
            )

    def stored(self) -> dict[str, dict[str, object]]:
        return {"front_end": dataclasses.asdict(self)}


def _lowest_common_rate(corpus: Corpus) -> int:
    """Up to 16 kHz. A rate that under a tenth of the files have does not cost the rest their treble."""
    files = list(dict.fromkeys(utterance.audio for utterance in corpus.utterances))
    rates = sorted(filter(None, map(sample_rate, files[:: 1 + len(files) // _FILES_SAMPLED])))
    lowest_common = rates[int(_RARE_FRACTION * len(rates))] if rates else _HIGHEST_CHOSEN_RATE
    return min(lowest_common, _HIGHEST_CHOSEN_RATE)


def _holds_sentences(corpus: Corpus) -> bool:
    """The variance of a few words, or of an uncut recording, tells more of its silence than of its voice."""
    sampled = corpus.utterances[:: 1 + len(corpus.utterances) // _FILES_SAMPLED]
    shortest, longest = _SENTENCE_SECONDS
    return bool(sampled) and shortest <= statistics.median(map(duration, sampled)) <= longest
