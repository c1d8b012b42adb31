"""Transcribed speech with its long utterances in segments, and the way back from those."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from tiedstate.align.boundaries import Boundaries
from tiedstate.align.estimates import Estimate
from tiedstate.align.fit import Fit
from tiedstate.align.long_audio.coarse import LONG_FRAMES
from tiedstate.align.long_audio.segments import MAX_WORDS, Segment, segments_of
from tiedstate.align.resident import own_utterances
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.features.store import Features
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import phone_model


@dataclass(frozen=True)
class SegmentedSpeech:
    """An utterance that is not long is one segment. `cepstra` and `sentences` have an entry for each segment.

    Attributes:
        owners: each segment's utterance in `whole`, ascending.
        parts: the segments that were cut from long utterances, by their index.
    """

    whole: TranscribedSpeech
    cepstra: Features
    sentences: Sequence[Sequence[str]]
    owners: Array
    parts: Mapping[int, Segment]

    @classmethod
    def of(cls, speech: TranscribedSpeech, lexicon: Lexicon, model: AcousticModel) -> Self:
        """All ranks call this together. The `model` is on the CPU, and takes no speaker transforms."""
        counts, sentences = speech.frame_counts, speech.sentences
        wanted = sorted([*speech.usable.tolist(), *speech.too_short])
        long = [index for index in wanted if counts[index] > LONG_FRAMES or len(sentences[index]) > MAX_WORDS]
        if not long:
            return cls(speech, speech.cepstra, sentences, np.arange(len(sentences)), {})
        found = _segments(speech, long, lexicon, model)
        parts: dict[int, Segment] = {}
        every: list[tuple[int, Segment]] = []
        for index, count in enumerate(counts):
            own = found.get(index, [Segment(np.arange(count), np.arange(len(sentences[index])))])
            parts |= dict(enumerate(found.get(index, ()), len(every)))
            # One with no segment still keeps its speaker's place.
            every += [(index, segment) for segment in own or [Segment(np.arange(1), np.arange(0))]]
        owners = [owner for owner, _ in every]
        cepstra = speech.cepstra.excerpts(owners, [segment.frames for _, segment in every])
        words = [[sentences[owner][token] for token in segment.tokens] for owner, segment in every]
        return cls(speech, cepstra, words, np.array(owners), parts)

    @property
    def is_cut(self) -> bool:
        return self.cepstra is not self.whole.cepstra

    def is_part(self, segment: int) -> bool:
        return segment in self.parts

    @property
    def sure(self) -> Array:
        """This rank's segments in which every word may have been said."""
        is_usable = np.isin(self.owners, self.whole.usable)
        sure = [
            index
            for index in self._own()
            if (not self.parts[index].has_unsaid_words if index in self.parts else is_usable[index])
        ]
        return np.array(sure, np.int64)

    @property
    def refinable(self) -> list[int]:
        """This rank's segments that are small enough for `said_tokens`."""
        counts = self.cepstra.offsets.diff().tolist()
        return [i for i in self._own() if counts[i] <= LONG_FRAMES and len(self.sentences[i]) <= MAX_WORDS]

    def _own(self) -> list[int]:
        span = own_utterances(self.whole.cepstra)
        wanted = [index for index in (*self.whole.usable.tolist(), *self.whole.too_short) if index in span]
        return [
            index for index in np.flatnonzero(np.isin(self.owners, wanted)).tolist() if self.sentences[index]
        ]

    def joined(self, estimates: Mapping[int, Estimate], pause_state: int) -> dict[int, Estimate]:
        """From the estimates of segments to those of the utterances."""
        found = {}
        for owner, group in itertools.groupby(sorted(estimates), lambda index: int(self.owners[index])):
            own = list(group)
            if own[0] in self.parts:
                pairs = [(self.parts[index], estimates[index]) for index in own]
                found[owner] = _joined(pairs, self.whole.frame_counts[owner], pause_state)
            else:
                found[owner] = estimates[own[0]]
        return {owner: estimate for owner, estimate in found.items() if len(estimate.boundaries.tokens)}


def _segments(
    speech: TranscribedSpeech, long: list[int], lexicon: Lexicon, model: AcousticModel
) -> dict[int, list[Segment]]:
    own, phones = ranks.own_share(long), phone_model(model)
    spellings = Transcripts.of([speech.sentences[index] for index in own], lexicon, model.phones).spellings

    def cut(place: int) -> list[Segment]:
        frames = model.projector().to_file(speech.cepstra, range(own[place], own[place] + 1))
        return segments_of(frames, spellings, place, model, phones)

    found = list(track(parallel_map(cut, range(len(own))), "Cutting long recordings", len(own)))
    if ranks.rank_count() > 1:
        plain = [[(one.frames.tolist(), one.tokens.tolist(), one[2]) for one in cuts] for cuts in found]
        found = [
            [Segment(np.array(frames), np.array(tokens), unsaid) for frames, tokens, unsaid in cuts]
            for cuts in ranks.all_gather_shares(plain)
        ]
    return dict(zip(long, found, strict=True))


def _joined(pairs: Sequence[tuple[Segment, Estimate]], frames: int, pause_state: int) -> Estimate:
    """The frames outside every segment are a pause."""
    table, states = np.zeros((len(Fit._fields), frames), np.float32), torch.full((frames,), pause_state)
    boundaries = []
    for segment, ((tokens, phones, starts, ends), _, fit, own_states) in pairs:
        table[:, segment.frames], states[segment.frames] = fit, own_states
        delays = segment.frames - np.arange(len(segment.frames))
        starts, ends = (
            times + delays[times.astype(int).clip(0, len(delays) - 1)] for times in (starts, ends)
        )
        boundaries.append((segment.tokens[tokens], phones, starts, ends))
    spreads, weights = zip(
        *((estimate.spread, len(segment.tokens)) for segment, estimate in pairs), strict=True
    )
    whole = Boundaries(*map(np.concatenate, zip(*boundaries, strict=True)))
    return Estimate(whole, float(np.average(spreads, weights=weights)), Fit(*table), states)
