"""Decoding a corpus, on threads and over ranks."""

import dataclasses
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import torch

from tiedstate.base import ranks
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.corpus.lexicon import Lexicon
from tiedstate.features.store import Features
from tiedstate.model.acoustic import AcousticModel
from tiedstate.search.decoder import Decoder
from tiedstate.search.hypothesis import Hypothesis, Work

_WARM_UP_FRAMES = 20


class System(Protocol):
    @property
    def model(self) -> AcousticModel: ...
    @property
    def lexicon(self) -> Lexicon: ...
    @property
    def decoder(self) -> Decoder: ...


@dataclass(frozen=True)
class Decoded:
    """This rank's hypotheses by utterance, and the cost of every search that led to them."""

    hypotheses: dict[int, Hypothesis]
    work: Work
    cpu_seconds: float

    def paying_for(self, other: "Decoded") -> "Decoded":
        """Add the cost of another search over the same frames."""
        work = self.work + dataclasses.replace(other.work, frames=0)
        return Decoded(self.hypotheses, work, self.cpu_seconds + other.cpu_seconds)


def decode_corpus(system: System, cepstra: Features, device: torch.device, lattices: bool = False) -> Decoded:
    model, utterances = system.model, own_utterances(cepstra)
    features = model.features(cepstra)
    if not model.genders:
        return search(system.decoder, features, utterances, device, lattices)
    decoders = [system.decoder.with_mixtures(mixtures) for mixtures in model.genders.values()]
    return _likeliest([search(each, features, utterances, device, lattices) for each in decoders], features)


def own_utterances(features: Features) -> list[int]:
    """This rank's share: whole speakers, since some choices are made per speaker."""
    return [
        each
        for each, speaker in enumerate(features.speaker_indices.tolist())
        if speaker % ranks.rank_count() == ranks.rank()
    ]


def search(
    decoder: Decoder, features: Features, utterances: Sequence[int], device: torch.device, lattices: bool
) -> Decoded:
    """One search of each utterance."""
    decoder.decode(features.frames[:_WARM_UP_FRAMES].to(device), lattices)  # so that compiling is not timed
    started = time.process_time()
    found = parallel_map(lambda each: decoder.decode(features.of(each).to(device), lattices), utterances)
    hypotheses = dict(zip(utterances, track(found, "Decoding", len(utterances)), strict=True))
    work = sum((each.work for each in hypotheses.values()), Work())
    return Decoded(hypotheses, work, time.process_time() - started)


def _likeliest(candidates: Sequence[Decoded], features: Features) -> Decoded:
    """For each speaker, the hypotheses of the model that scored that speaker best."""
    scores: defaultdict[str, list[float]] = defaultdict(lambda: [0.0] * len(candidates))
    for number, candidate in enumerate(candidates):
        for utterance, hypothesis in candidate.hypotheses.items():
            scores[features.utterances[utterance].speaker][number] += hypothesis.score
    best = {speaker: candidates[totals.index(max(totals))] for speaker, totals in scores.items()}
    chosen = {
        each: best[features.utterances[each].speaker].hypotheses[each] for each in candidates[0].hypotheses
    }
    result = dataclasses.replace(candidates[0], hypotheses=chosen)
    for other in candidates[1:]:
        result = result.paying_for(other)
    return result
