"""Our own front end, and what a corpus decides about it."""

import dataclasses
import logging
import statistics
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import torch

from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.corpus.audio import Opener, duration, sample_rate
from tiedstate.corpus.utterance import Corpus, Seconds, Utterance
from tiedstate.features.activity import BACKGROUND
from tiedstate.features.analysis import Analysis, analyse, means_and_deviations
from tiedstate.features.mfcc import Mfcc
from tiedstate.features.settings import SpectralSettings
from tiedstate.features.store import Features

_HIGHEST_CHOSEN_RATE = 16_000
_RARE_FRACTION = 0.1
_FILES_SAMPLED = 200
_UTTERANCES_ANALYSED = 32
_SENTENCE_SECONDS = (5.0, 60.0)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FrontEnd(SpectralSettings):
    """The front end that computes MFCCs, LFCCs or filter-bank energies. See `AnyFrontEnd` for its methods."""

    deltas = starts_with_energy = is_repeatable = True

    def resolved_for(self, corpus: Corpus) -> Self:
        """A copy in which the corpus decides the sample rate and `normalise_variance`, if they are None."""
        if corpus.has_only_features:
            raise InputError(
                "holds features, and this model computes its own from audio. Give it the recordings, or "
                "train a model on these features.",
                corpus.utterances[0].audio,
            )
        rate, variance = self.sample_rate, self.normalise_variance
        resolved = dataclasses.replace(
            self,
            sample_rate=_lowest_common_rate(corpus) if rate is None else rate,
            normalise_variance=_holds_sentences(corpus) if variance is None else variance,
        )
        if variance is None and resolved.normalise_variance and self.normalise_on == "speech":
            return dataclasses.replace(resolved, typical_deviations=_typical_deviations(resolved, corpus))
        return resolved

    def boundary_seconds(self, frame: int) -> Seconds:
        """The time, from the utterance's start, halfway between the centres of a frame and the one before."""
        return round(frame * self.frame_seconds, 9)

    def mfcc(self) -> Mfcc:
        return Mfcc(self)

    def for_audio(self) -> Self:
        return self

    def source_of(self, utterance: Utterance) -> Path:
        return utterance.audio

    def analyse(
        self, utterances: Sequence[Utterance], device: torch.device, opener: Opener
    ) -> Iterator[Analysis]:
        return analyse(utterances, self.mfcc(), device, opener)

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

    def warn_of_pauses(self, cepstra: Features) -> None:
        if self.normalise_on == "speech" or not (self.normalise and cepstra.sounds):
            return
        sound = np.array([sum(stop - start for start, stop, _ in own) for own in cepstra.sounds])
        silence = [
            sum(stop - start for start, stop in cepstra.silences.get(index, ()))
            for index in range(len(sound))
        ]
        pause = cepstra.offsets.diff().numpy() - sound - silence
        if len(mostly := np.flatnonzero((pause > sound) & (pause * self.frame_seconds > BACKGROUND))):
            _log.warning(
                "%s is mostly pause (%d utterances are), and this model takes the cepstral mean over pauses "
                "too. Expect wrong words and times. Cut the pauses off, or train with "
                "front_end.normalise_on=speech, or import with normalise_on=speech.",
                *(cepstra.utterances[mostly[0]].audio, len(mostly)),
            )

    def stored(self) -> dict[str, dict[str, object]]:
        return {"front_end": dataclasses.asdict(self)}


def _lowest_common_rate(corpus: Corpus) -> int:
    """Up to 16 kHz. A rate that under a tenth of the files have does not cost the rest their treble."""
    files = list(dict.fromkeys(utterance.audio for utterance in corpus.utterances))
    rates = sorted(filter(None, map(sample_rate, files[:: 1 + len(files) // _FILES_SAMPLED])))
    lowest_common = rates[int(_RARE_FRACTION * len(rates))] if rates else _HIGHEST_CHOSEN_RATE
    if higher := sum(rate > lowest_common for rate in rates) * (lowest_common < _HIGHEST_CHOSEN_RATE):
        _log.warning(
            "The corpus mixes sample rates, and the model listens at %d Hz. So about %.0f%% of the files "
            "lose their upper frequencies. To choose another rate, set front_end.sample_rate.",
            *(lowest_common, 100 * higher / len(rates)),
        )
    return min(lowest_common, _HIGHEST_CHOSEN_RATE)


def _holds_sentences(corpus: Corpus) -> bool:
    """The variance of a few words, or of an uncut recording, tells more of its silence than of its voice."""
    sampled = corpus.utterances[:: 1 + len(corpus.utterances) // _FILES_SAMPLED]
    shortest, longest = _SENTENCE_SECONDS
    return bool(sampled) and shortest <= statistics.median(map(duration, sampled)) <= longest


def _typical_deviations(front_end: FrontEnd, corpus: Corpus) -> tuple[float, ...]:
    sampled = corpus.utterances[:: 1 + len(corpus.utterances) // _UTTERANCES_ANALYSED]
    moments = [found.moments for found in analyse(sampled, front_end.mfcc(), CPU) if found.moments[0, 0] >= 1]
    if not moments:
        return ()
    deviations = np.exp(np.log(means_and_deviations(np.array(moments))[1]).mean(axis=0))
    return tuple(float(f"{deviation:.3g}") for deviation in deviations)
