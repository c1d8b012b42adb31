"""Decoding a corpus, on threads and over ranks."""

import dataclasses
import functools
import itertools
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import torch
from numpy.lib.recfunctions import structured_to_unstructured
from torch import Tensor

from tiedstate.base import ranks
from tiedstate.base.progress import track
from tiedstate.base.threads import parallel_map
from tiedstate.features.silence import with_room_noise
from tiedstate.features.store import Features, Spans
from tiedstate.lattice.calibration import Calibration
from tiedstate.lattice.joining import Part
from tiedstate.lattice.lattice import Hypothesis, Lattice
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import Work
from tiedstate.recognition.costs import projection_work
from tiedstate.recognition.lattice_adaptation import LatticeAdapter
from tiedstate.recognition.segmentation import Segmenter
from tiedstate.recognition.speakers import Adapted, Adapter, SpeakerOptions, whole_speakers
from tiedstate.search.decoder import Decoder
from tiedstate.search.rescoring import Rescorer
from tiedstate.search.settings import SearchSettings
from tiedstate.training.adaptation.speakers import first_pass_model

_WARM_UP_FRAMES = 20
CPU = torch.device("cpu")


class System(Protocol):
    @property
    def model(self) -> AcousticModel: ...
    @property
    def decoded_lexicon(self) -> Lexicon: ...
    @property
    def decoder(self) -> Decoder: ...


class Counting(NamedTuple):
    """A `System` with another decoder."""

    model: AcousticModel
    decoded_lexicon: Lexicon
    decoder: Decoder


@dataclass(frozen=True)
class Decoded:
    """This rank's hypotheses by utterance, and the cost of every search that led to them.

    Attributes:
        settings: those of the search, if the hypotheses were then chosen from its lattices under others.
        searches: each utterance's result, with no words, in every beam search that was made of it.
        without_speech: the utterances of all ranks in which no speech was found.
    """

    hypotheses: dict[int, Hypothesis]
    work: Work
    cpu_seconds: float
    settings: SearchSettings | None = None
    searches: tuple[tuple[int, Hypothesis], ...] = ()
    without_speech: tuple[int, ...] = ()

    def lattices(self) -> dict[int, Lattice]:
        return {utterance: best.lattice for utterance, best in self.hypotheses.items() if best.lattice}

    def complete_lattices(self) -> dict[int, Lattice]:
        """The others stop inside a word, which a second pass would have to finish."""
        return {utterance: lattice for utterance, lattice in self.lattices().items() if lattice.complete}

    def updated(self, hypotheses: dict[int, Hypothesis], cpu_seconds: float) -> "Decoded":
        """With the hypotheses of a later pass in place of some, and with its cost added."""
        work = sum((hypothesis.work for hypothesis in hypotheses.values()), Work())
        with_cost = self.with_cost_of(Decoded({}, work, cpu_seconds))
        return dataclasses.replace(with_cost, hypotheses=self.hypotheses | hypotheses)

    def calibrated(self, calibration: Calibration | None) -> "Decoded":
        hypotheses = {index: found.calibrated(calibration) for index, found in self.hypotheses.items()}
        return dataclasses.replace(self, hypotheses=hypotheses)

    def projected_by(self, model: AcousticModel) -> "Decoded":
        """Add the cost of making a model's features for one pass."""
        return dataclasses.replace(self, work=self.work + projection_work(model, self.work.frames))

    def with_cost_of(self, other: "Decoded | Adapted") -> "Decoded":
        """Add the cost of another pass over the same frames."""
        work = self.work + dataclasses.replace(other.work, frames=0)
        searches = self.searches + (other.searches if isinstance(other, Decoded) else ())
        seconds = self.cpu_seconds + other.cpu_seconds
        return dataclasses.replace(self, work=work, cpu_seconds=seconds, settings=None, searches=searches)

    def with_whole_work(self) -> dict[int, Hypothesis]:
        """The hypotheses, whose work now adds up to that of all passes.

        Each has its own searches. The rest, such as fitting a speaker, is shared out by frames.
        """
        own: dict[int, list[Hypothesis]] = {utterance: [] for utterance in self.hypotheses}
        for utterance, found in self.searches:
            own[utterance].append(found)
        frames = np.array([searches[0].work.frames for searches in own.values()])
        counts = np.array([sum(found.work.counts for found in searches) for searches in own.values()])
        rest = (self.work.counts - counts.sum(axis=0)) / max(frames.sum(), 1)
        counts += frames[:, None] * rest
        counts[:, 0] = frames
        whole = np.diff(counts.cumsum(axis=0).round(), axis=0, prepend=0).astype(np.int64).tolist()
        results = {}
        for (utterance, searches), row, exact in zip(own.items(), whole, counts, strict=True):
            traces = [
                structured_to_unstructured(t) for one in searches if (t := one.work_by_frame) is not None
            ]
            by_frame = Work.records(rest + np.sum(traces, axis=0)) if traces else None
            work = dataclasses.replace(Work(*row), overhead=float(Work.records(exact[None])["overhead"][0]))
            results[utterance] = dataclasses.replace(
                self.hypotheses[utterance], work=work, work_by_frame=by_frame
            )
        return results


def decode_corpus(
    system: System,
    cepstra: Features,
    device: torch.device,
    lattices: bool = False,
    options: SpeakerOptions | None = None,
) -> Decoded:
    """Every search that the model calls for, of the speech alone. All ranks call this together.

    It runs on CPU threads whatever the `device` is, so that the words and counts are the same everywhere.
    """
    options = options or SpeakerOptions()
    cepstra = with_room_noise(cepstra, system.model.front_end.frame_seconds)
    spans, work = _sentences(system.model, cepstra)
    counts = cepstra.offsets.diff().tolist()
    if spans == [((0, count),) for count in counts]:
        return _decode_whole(system, cepstra, lattices, options).with_cost_of(Decoded({}, work, 0.0))
    owners = [utterance for utterance, own in enumerate(spans) for _ in own]
    flat = tuple(itertools.chain(*spans))
    decoded = Decoded({}, Work(), 0.0)
    if flat:
        decoded = _decode_whole(
            system, cepstra.excerpts(owners, [np.arange(*span) for span in flat]), lattices, options
        )

    without = tuple(utterance for utterance, own in enumerate(spans) if not own)
    results: dict[int, list[list[Part]]] = {utterance: [] for utterance in without if ranks.rank() == 0}
    by_sentence = {sentence: [found] for sentence, found in sorted(decoded.hypotheses.items())}
    for sentence, found in decoded.searches:
        by_sentence[sentence].append(found)
    for sentence, passes in by_sentence.items():
        results.setdefault(owners[sentence], []).append([Part(*flat[sentence], found) for found in passes])
    hypotheses, searches = {}, []
    for utterance, own in sorted(results.items()):
        best, *others = list(zip(*own, strict=True)) or [(), ()]
        hypotheses[utterance] = system.decoder.joined(best, counts[utterance], lattices)
        searches += [(utterance, system.decoder.joined(parts, counts[utterance])) for parts in others]
    work = dataclasses.replace(work + decoded.work, frames=sum(counts[utterance] for utterance in results))
    return Decoded(hypotheses, work, decoded.cpu_seconds, searches=tuple(searches), without_speech=without)


def _sentences(model: AcousticModel, cepstra: Features) -> tuple[list[Spans], Work]:
    """The parts of each utterance to search, and what finding them cost, which the first rank reports."""
    counts, segmenter = cepstra.offsets.diff().tolist(), Segmenter(model.to(CPU))
    if cepstra.sounds is None or cepstra.cuts:
        return [((0, count),) for count in counts], Work()
    found = [segmenter.speech_in(sounds, cepstra.of(index)) for index, sounds in enumerate(cepstra.sounds)]
    work = sum((cost for _, cost in found if ranks.rank() == 0), Work())
    return [
        segmenter.sentences(speech, count) for (speech, _), count in zip(found, counts, strict=True)
    ], work


def _decode_whole(system: System, cepstra: Features, lattices: bool, options: SpeakerOptions) -> Decoded:
    if system.model.unadapted is not None:
        return _speaker_adaptive(system, cepstra, lattices, options)
    return _by_gender(system, system.model.features(cepstra), lattices, options)[0]


def decoding_features(system: System, cepstra: Features) -> Features:
    """The frames that the main search scores. A speaker-adaptive model is first fitted to each speaker."""
    model, options = system.model.to(CPU), SpeakerOptions()
    cepstra = with_room_noise(cepstra, model.front_end.frame_seconds)
    if model.unadapted is None:
        return model.features(cepstra)
    return model.features(cepstra, _first_pass(system, cepstra, options)[1].transforms)


def _first_pass(system: System, cepstra: Features, options: SpeakerOptions) -> tuple[Decoded, Adapted]:
    """A narrow search of frames that have no speaker transform, and the transforms that it leads to."""
    model, settings = system.model.to(CPU), system.decoder.settings
    narrow = system.decoder.with_mixtures(first_pass_model(model).mixtures).with_settings(
        settings.narrowed(options.first_beams)
    )
    first = search(narrow, model.features(cepstra), own_utterances(cepstra), lattices=True).projected_by(
        model
    )
    if settings.adaptation_rounds:
        return first, LatticeAdapter(model, cepstra, settings, options).adapt(first.complete_lattices())
    return first, Adapter(model, system.decoded_lexicon, cepstra, CPU, options.fmllr).adapt(first.hypotheses)


def _speaker_adaptive(system: System, cepstra: Features, lattices: bool, options: SpeakerOptions) -> Decoded:
    first, adapted = _first_pass(system, cepstra, options)
    features = system.model.features(cepstra, adapted.transforms)
    decoded, chosen = _by_gender(system, features, lattices or options.rescore, options)
    decoded = decoded.with_cost_of(first).with_cost_of(adapted)
    if not options.rescore:
        return decoded
    last_pass = _adapt_to_lattices if system.decoder.settings.adaptation_rounds else _adapt_to_best_paths
    decoded = last_pass(system, cepstra, decoded, adapted.transforms, chosen, options)
    if lattices:
        return decoded
    bare = {
        utterance: dataclasses.replace(found, lattice=None) for utterance, found in decoded.hypotheses.items()
    }
    return dataclasses.replace(decoded, hypotheses=bare)


def _adapt_to_best_paths(
    system: System,
    cepstra: Features,
    decoded: Decoded,
    transforms: Tensor,
    chosen: dict[int, int],
    options: SpeakerOptions,
) -> Decoded:
    model = system.model.to(CPU)
    adapted = Adapter(model, system.decoded_lexicon, cepstra, CPU, options.fmllr).adapt(
        decoded.hypotheses, transforms
    )
    rescorers = [Rescorer(candidate, system.decoder.settings) for candidate in _candidates(model)]
    return rescore(
        decoded.with_cost_of(adapted).projected_by(model),
        lambda utterance: rescorers[chosen[utterance]],
        model.features(cepstra, adapted.transforms),
    )


def _adapt_to_lattices(
    system: System,
    cepstra: Features,
    decoded: Decoded,
    transforms: Tensor,
    chosen: dict[int, int],
    options: SpeakerOptions,
) -> Decoded:
    lattices = decoded.complete_lattices()
    for number, candidate in enumerate(_candidates(system.model.to(CPU))):
        own = {utterance: lattice for utterance, lattice in lattices.items() if chosen[utterance] == number}
        adapter = LatticeAdapter(candidate, cepstra, system.decoder.settings, options)
        decoded = decoded.updated(*adapter.rescore(own, transforms))
    return decoded


def _candidates(model: AcousticModel) -> list[AcousticModel]:
    return [dataclasses.replace(model, mixtures=mixtures) for mixtures in model.genders.values()] or [model]


def _by_gender(
    system: System, features: Features, lattices: bool, options: SpeakerOptions
) -> tuple[Decoded, dict[int, int]]:
    """Search with each of the model's `_candidates` and keep the likeliest, whose number is also returned."""
    utterances, model = own_utterances(features), system.model
    decoders = list(map(system.decoder.with_mixtures, model.genders.values())) or [system.decoder]
    searches = [search(decoder, features, utterances, lattices) for decoder in decoders]
    groups = (
        features.speaker_indices.numpy()[utterances] if options.gender == "speaker" else np.array(utterances)
    )
    scores = [[found.hypotheses[utterance].score for utterance in utterances] for found in searches]
    totals = np.stack([np.bincount(groups.astype(np.int64), row) for row in scores])
    chosen = {
        utterance: int(totals[:, group].argmax()) for utterance, group in zip(utterances, groups, strict=True)
    }
    decoded = functools.reduce(Decoded.with_cost_of, searches).projected_by(model)
    best = {utterance: searches[number].hypotheses[utterance] for utterance, number in chosen.items()}
    return dataclasses.replace(decoded, hypotheses=best), chosen


def own_utterances(features: Features) -> list[int]:
    """This rank's utterances: whole speakers, since some choices are made per speaker."""
    return [
        utterance
        for utterance, speaker in enumerate(whole_speakers(features).tolist())
        if speaker % ranks.rank_count() == ranks.rank()
    ]


def search(decoder: Decoder, features: Features, utterances: Sequence[int], lattices: bool) -> Decoded:
    """One search of each utterance."""
    decoder.decode(features.frames[:_WARM_UP_FRAMES], lattices)  # so that compiling is not timed
    started = time.process_time()
    found = parallel_map(lambda utterance: decoder.decode(features.of(utterance), lattices), utterances)
    hypotheses = dict(zip(utterances, track(found, "Decoding", len(utterances)), strict=True))
    work = sum((hypothesis.work for hypothesis in hypotheses.values()), Work())
    costs = tuple(
        (index, dataclasses.replace(one, words=(), lattice=None)) for index, one in hypotheses.items()
    )
    return Decoded(hypotheses, work, time.process_time() - started, searches=costs)


def rescore(decoded: Decoded, rescorer_for: Callable[[int], Rescorer], features: Features) -> Decoded:
    """The best paths after each utterance's lattice is rescored, with the cost of that added."""
    lattices = decoded.complete_lattices()

    def rescored(utterance: int) -> Hypothesis:
        return rescorer_for(utterance).rescore(lattices[utterance], features.of(utterance))

    if lattices:  # one goes ahead, so that compiling is not timed
        rescored(min(lattices, key=lambda utterance: len(lattices[utterance].arcs)))
    started = time.process_time()
    found = track(parallel_map(rescored, lattices), "Rescoring", len(lattices))
    hypotheses = dict(zip(lattices, found, strict=True))
    return decoded.updated(hypotheses, time.process_time() - started)
