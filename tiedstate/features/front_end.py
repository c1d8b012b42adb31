"""The settings that turn a waveform into cepstra. A model keeps those it was trained with."""

import dataclasses
import statistics
from dataclasses import dataclass

from tiedstate.base.errors import InputError
from tiedstate.corpus.audio import MAX_SAMPLE_RATE, MIN_SAMPLE_RATE, duration, sample_rate
from tiedstate.corpus.utterance import Corpus, Seconds

_HIGHEST_CHOSEN_RATE = 16_000
_RARE_FRACTION = 0.1
_FILES_SAMPLED = 200
_SENTENCE_SECONDS = (5.0, 60.0)
_WINDOWS = ("povey", "hamming", "hann")
_NORMALISATIONS = ("speaker", "utterance")


@dataclass(frozen=True)
class FrontEnd:
    """Mel-frequency cepstra. Frame t is centred on the middle of the hop from t to t + 1.

    Attributes:
        sample_rate: in Hz. Audio is resampled to it. None leaves the choice to `resolved_for`.
        high_frequency: None is half the sample rate.
        lifter: 0 turns liftering off.
        energy: whether the frame's log energy replaces the zeroth cepstrum.
        dither: the deviation of added noise, in steps of 16-bit audio.
        normalise: over what the cepstral mean is taken, "speaker" or "utterance".
        normalise_variance: None leaves the choice to `resolved_for`.
    """

    sample_rate: int | None = None
    cepstra: int = 13
    mel_bins: int = 23
    low_frequency: float = 20.0
    high_frequency: float | None = None
    window: str = "povey"
    window_seconds: Seconds = 0.025
    hop_seconds: Seconds = 0.010
    pre_emphasis: float = 0.97
    lifter: float = 22.0
    energy: bool = False
    dither: float = 1.0
    normalise: str = "speaker"
    normalise_variance: bool | None = False

    def __post_init__(self) -> None:
        rate = MAX_SAMPLE_RATE if self.sample_rate is None else self.sample_rate
        high = rate / 2 if self.high_frequency is None else self.high_frequency
        rules = (
            ("sample_rate", MIN_SAMPLE_RATE <= rate <= MAX_SAMPLE_RATE, "in Hz, such as 16000"),
            ("mel_bins", 4 <= self.mel_bins <= 256, "from 4 to 256"),
            ("cepstra", 1 <= self.cepstra <= self.mel_bins, f"from 1 to mel_bins ({self.mel_bins})"),
            ("high_frequency", 0 < high <= rate / 2, f"above 0 and at most half the sample rate ({rate} Hz)"),
            ("low_frequency", 0 <= self.low_frequency < high, f"from 0 to below {high:g} Hz"),
            ("window", self.window in _WINDOWS, f"one of {', '.join(_WINDOWS)}"),
            ("hop_seconds", 0.001 <= self.hop_seconds <= 0.1, "from 0.001 to 0.1"),
            ("window_seconds", self.hop_seconds <= self.window_seconds <= 0.2, "from hop_seconds to 0.2"),
            ("pre_emphasis", 0 <= self.pre_emphasis <= 1, "from 0 to 1"),
            ("lifter", 0 <= self.lifter <= 1000, "from 0 to 1000"),
            ("dither", 0 <= self.dither <= 1000, "from 0 to 1000"),
            ("normalise", self.normalise in _NORMALISATIONS, " or ".join(_NORMALISATIONS)),
        )
        for name, holds, requirement in rules:
            if not holds:
                raise InputError(
                    f"The front end's {name} must be {requirement}, not {getattr(self, name)!r}."
                )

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
