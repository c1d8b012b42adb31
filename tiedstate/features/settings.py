"""The settings that turn a waveform into cepstra or filter-bank energies, which a model keeps."""

from dataclasses import dataclass, field
from typing import Annotated, Literal

from tiedstate.base.settings import SettingError, Settings, above, at_least, within
from tiedstate.corpus.audio import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE
from tiedstate.corpus.utterance import Seconds


@dataclass(frozen=True)
class SpectralSettings(Settings):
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
        normalise_on: the frames that count toward the mean and variance. With "all", pauses do too.
        normalise_variance: None leaves the choice to `resolved_for`.
        typical_deviations: of each cepstrum in the training speech, which `resolved_for` measures. Those of a
            short recording are drawn toward them.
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
    normalise_on: Literal["speech", "all"] = "speech"
    typical_deviations: tuple[float, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "typical_deviations", tuple(self.typical_deviations))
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

    @property
    def dims(self) -> int:
        return self.cepstra

    @property
    def frame_seconds(self) -> Seconds:
        """The time from one frame to the next, which is a whole number of samples."""
        if self.sample_rate is None:
            return self.hop_seconds
        return round(self.hop_seconds * self.sample_rate) / self.sample_rate
