"""Passes over transcribed speech, each searching a band around the alignment of the pass before."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.batches import AlignedBatch, Batch
from tiedstate.align.long_audio.coarse import LONG_FRAMES, coarse_alignment
from tiedstate.align.resident import ResidentCorpus, own_utterances
from tiedstate.align.sketch import phone_mixtures, sketched_paths
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.base.progress import progress
from tiedstate.base.threads import parallel_map
from tiedstate.base.transfers import fetch, send
from tiedstate.features.projection import Projection
from tiedstate.features.store import Features
from tiedstate.graph.bands import UNALIGNED, band_around, band_capacity, frames_near_edge
from tiedstate.graph.transcripts import Transcripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.emissions import BandEmissions, ExactMixtures
from tiedstate.model.phone_model import FILLER_WEIGHT, phone_model, with_filler
from tiedstate.ops import Mixtures

Result = TypeVar("Result")

_FIRST_BAND_WIDTH = 128  # frames around the diagonal
_MAX_BAND_WIDTH = 4096
_LONG_BAND_WIDTH = 32  # the most for a long utterance, which bounds the memory that an hour takes
_MAX_NEAR_EDGE = 0.02  # of a path's frames; with more, the next pass looks twice as wide
_CPU = torch.device("cpu")


@dataclass(frozen=True)
class Pass:
    """How one pass aligns.

    Attributes:
        band_width: the frames by which a path may run ahead of the last one, or behind. Zero keeps that one.
        viterbi: take the best path alone.
        scale: multiplies the acoustic scores. Under one, it spreads the posteriors.
        pause_cost: taken off the log probability of each pause between two words.
        counts_arcs: whether the batches need `arcs`.
        further_cells: those that a visit makes for each frame, which a batch must leave room for.
    """

    band_width: int
    viterbi: bool = False
    scale: float = 1.0
    pause_cost: float = 0.0
    counts_arcs: bool = False
    further_cells: int = 0


class _Outcome(NamedTuple):
    """How a batch fared. Each is (utterances,), and the tensors are still on the device."""

    utterances: Array
    band_widths: Array
    frames_near_edge: Tensor
    has_path: Tensor


class Aligner:
    """Holds a corpus's current alignment on a device. Under torchrun, each rank holds its own share.

    Attributes:
        projection: makes the frames that the model scores. With None, the corpus has them already.
        emissions: scores the frames. With None, the mixtures of each pass's model do.
        filler_weight: above zero, a pause in any utterance may hold untranscribed speech. See `with_filler`.
            In a long utterance it may even with zero, which then stands for the usual weight.
        paths: for each of this rank's frames, a node of its utterance's topology or UNALIGNED, (frames,).
        is_long: whether an utterance starts from a coarse alignment and may hold untranscribed speech,
            (utterances,).
    """

    def __init__(
        self,
        features: Features,
        transcripts: Transcripts,
        utterances: Array,
        device: torch.device,
        paths: Tensor | Array | None = None,
        *,
        all_own: bool = False,
        emissions: BandEmissions | None = None,
    ) -> None:
        """The ranks divide `utterances` among them, unless they are `all_own`: this rank's already."""
        span = range(len(features.utterances)) if all_own else own_utterances(features)
        self.corpus = ResidentCorpus(features, transcripts, utterances, span, device)
        self.projection: Projection | None = None
        self.emissions = emissions
        self.filler_weight = 0.0
        # The coarse alignment needs the model's own Gaussians.
        self.is_long: Array = (self.corpus.frame_counts > LONG_FRAMES) & (emissions is None)
        self._start_from(paths)

    def fork(
        self,
        projection: Projection | None,
        paths: Tensor | Array | None = None,
        filler_weight: float | None = None,
    ) -> Self:
        """An aligner with a copy of `paths`, which shares the frames and graphs on the device."""
        other = copy.copy(self)
        other.projection = projection
        other.filler_weight = self.filler_weight if filler_weight is None else filler_weight
        other._start_from(paths)
        return other

    def _start_from(self, paths: Tensor | Array | None) -> None:
        corpus = self.corpus
        self._has_path = np.zeros(len(corpus.frame_counts), bool)
        self._near_edge = np.zeros(len(self._has_path))  # as a fraction of the frames
        self.band_widths = np.zeros(len(self._has_path), np.int64)  # the least that each wants next time
        self._outcomes: list[_Outcome] = []
        if paths is None:
            self.paths = torch.full((corpus.num_frames,), UNALIGNED, dtype=torch.int32, device=self.device)
            return
        paths = torch.as_tensor(paths).int()
        if len(paths) == len(corpus.cepstra.frames):  # those of all ranks
            paths = paths[int(corpus.cepstra.offsets[corpus.span.start]) :][: corpus.num_frames]
        if paths.shape != (corpus.num_frames,):
            raise ValueError(
                f"expected a node for each of {corpus.num_frames} frames, not {tuple(paths.shape)}"
            )
        firsts = paths[send(corpus.offsets[self.utterances], paths.device)]
        self._has_path[self.utterances] = (firsts != UNALIGNED).cpu().numpy()
        self.paths = send(paths.clone(), self.device)

    def restore(self, paths: Tensor, band_widths: Array) -> None:
        """Go on from the `paths` and `band_widths` that an aligner of the same corpus had."""
        self._start_from(paths)
        self.band_widths = band_widths

    @property
    def device(self) -> torch.device:
        return self.corpus.device

    @property
    def utterances(self) -> Array:
        """This rank's."""
        return self.corpus.utterances

    @property
    def transcripts(self) -> Transcripts:
        return self.corpus.transcripts

    @property
    def features(self) -> Features:
        """The frames of the whole corpus, on the host."""
        return self.projection.of_corpus(self.corpus.cepstra) if self.projection else self.corpus.cepstra

    def frames_of(self, utterance: int) -> Tensor:
        """(frames, dims) on the host."""
        cepstra = self.corpus.cepstra
        one = range(utterance, utterance + 1)
        return self.projection.to_file(cepstra, one) if self.projection else cepstra.of(utterance)

    def mixtures_of(self, model: AcousticModel) -> Mixtures:
        """What scores the utterances that are not long, for a model of one stream."""
        return with_filler(model, self.filler_weight) if self.filler_weight else model.mixtures

    def aligned(self) -> Array:
        """This rank's utterances that have a path."""
        return np.flatnonzero(self._has_path)

    def path_of(self, utterance: int) -> Tensor:
        return self.paths[self.corpus.offsets[utterance] : self.corpus.offsets[utterance + 1]]

    def forget(self, utterances: Array) -> None:
        """Have the next pass align these from nothing."""
        for utterance in np.intersect1d(utterances, self.utterances):
            self.path_of(utterance).fill_(UNALIGNED)
        self._has_path[utterances] = False

    def sweep(
        self,
        model: AcousticModel,
        pass_settings: Pass,
        visit: Callable[[AlignedBatch], Result],
        only: Array | None = None,
    ) -> Iterator[Result]:
        """Align batch after batch, and yield what `visit` makes of each, in an order that is fixed.

        The host waits for the device once, at the end. `only` picks some utterances.
        """
        yield from self._sweep(model, pass_settings, visit, only)
        self._read_outcomes()

    def totals(
        self,
        model: AcousticModel,
        pass_settings: Pass,
        visit: Callable[[AlignedBatch], Sequence[Tensor]],
        shapes: Sequence[Sequence[int]],
        only: Array | None = None,
    ) -> list[Tensor]:
        """The sums of the tensors that `visit` gives, over all batches and ranks, in float64.

        They stay on the device, but for those of shape (), which come to the host in the pass's one wait.
        """
        sizes = [math.prod(shape) for shape in shapes]
        joined = torch.zeros(sum(sizes), dtype=torch.float64, device=self.device)
        totals = [part.view(tuple(shape)) for part, shape in zip(joined.split(sizes), shapes, strict=True)]
        for values in self._sweep(model, pass_settings, visit, only):
            for total, value in zip(totals, values, strict=True):
                total += value
        ranks.all_reduce(joined)
        scalars = iter(self._read_outcomes(*(total for total in totals if not total.dim())))
        return [total if total.dim() else next(scalars) for total in totals]

    def sketch(self, model: AcousticModel) -> None:
        """Give each short utterance that has no path a rough one. `realign` must follow."""
        corpus, phones = self.corpus, phone_mixtures(model.to(_CPU)).to(self.device)
        wanted = self.utterances[~(self._has_path | self.is_long)[self.utterances]]

        def work(batch: Batch) -> None:
            frames = corpus.frames(batch, self.projection)
            batch.put(self.paths, sketched_paths(batch, frames, self.transcripts.spellings, phones))

        corpus.prepare(self.projection)
        list(corpus.map(work, model.hmm_topology, wanted))
        self._has_path[wanted] = True

    def realign(self, model: AcousticModel, band_width: int, only: Array | None = None) -> None:
        """Find best paths, and widen each band until its path stays clear of the edge."""
        left = self.utterances if only is None else np.intersect1d(self.utterances, only)
        model = model.to(self.device)
        while len(left) and band_width <= _MAX_BAND_WIDTH:
            list(self.sweep(model, Pass(band_width, viterbi=True), lambda _: None, left))
            can_widen = ~self.is_long[left] | (band_width < 2 * _LONG_BAND_WIDTH)
            left, band_width = left[(self._near_edge[left] > 0) & can_widen], 2 * band_width
        self.band_widths[:] = 0

    def _sweep(
        self,
        model: AcousticModel,
        pass_settings: Pass,
        visit: Callable[[AlignedBatch], Result],
        only: Array | None,
    ) -> Iterator[Result]:
        self._read_outcomes()  # of a sweep that its caller left early
        corpus, model = self.corpus, model.to(self.device)
        utterances = self.utterances if pass_settings.band_width else self.aligned()
        utterances = utterances if only is None else np.intersect1d(utterances, only)
        widths = np.maximum(
            self.band_widths, np.maximum(~self._has_path * _FIRST_BAND_WIDTH, pass_settings.band_width)
        )
        widths = np.where(self.is_long, widths.clip(max=_LONG_BAND_WIDTH), widths) * (
            pass_settings.band_width > 0
        )
        long = utterances[self.is_long[utterances]]
        groups: list[tuple[Array, BandEmissions]] = []
        if len(long):
            self._align_coarsely(model, long[~self._has_path[long]])
            groups.append((long, ExactMixtures.of(model, self.filler_weight or FILLER_WEIGHT)))
        short = utterances[~self.is_long[utterances]]
        groups.append((short, self.emissions or ExactMixtures.of(model, self.filler_weight)))

        corpus.prepare(self.projection)
        corpus.context_map(model)  # sent now, and not by each thread
        stored = corpus.graphs(model.hmm_topology)
        cells = band_capacity(widths, corpus.frame_counts, np.diff(stored.node_splits), stored.fall)
        cells += pass_settings.further_cells * corpus.frame_counts
        with progress("aligning", len(utterances)) as advance:
            for group, emissions in groups:

                def work(batch: Batch, emissions: BandEmissions = emissions) -> tuple[Result, int]:
                    aligned = self._align(batch, model, emissions, pass_settings, widths[batch.utterances])
                    result = visit(aligned)
                    if pass_settings.band_width:
                        self._keep_paths(aligned, widths[batch.utterances], stored.fall)
                    return result, len(batch.utterances)

                for result, done in corpus.map(work, stored.hmms, group, cells[group]):
                    advance(done)
                    yield result

    def _align_coarsely(self, model: AcousticModel, utterances: Array) -> None:
        if not len(utterances):
            return
        model = model.to(_CPU)
        phones = phone_model(model)

        def align(utterance: int) -> Array:
            frames = self.frames_of(utterance)
            return coarse_alignment(frames, self.transcripts.spellings, utterance, model, phones)

        for utterance, path in zip(utterances, parallel_map(align, utterances), strict=True):
            self.path_of(utterance).copy_(send(path, self.device))

    def _align(
        self,
        batch: Batch,
        model: AcousticModel,
        emissions: BandEmissions,
        pass_settings: Pass,
        band_widths: Array,
    ) -> AlignedBatch:
        frames, states = (
            self.corpus.frames(batch, self.projection),
            batch.graphs.states(self.corpus.context_map(model)),
        )
        fall = self.corpus.graphs(model.hmm_topology).fall
        band = band_around(batch.take(self.paths), band_widths, batch.frame_offsets, batch.node_offsets, fall)
        scores = emissions.score_band(frames, states, band)
        graphs = batch.graphs.weighted_by(model, states, pass_settings.pause_cost, pass_settings.scale)
        scaled, arcs = scores if pass_settings.scale == 1 else scores * pass_settings.scale, None
        if pass_settings.viterbi or not pass_settings.band_width:
            found = ops.viterbi(scaled, graphs, band)
            if pass_settings.counts_arcs:
                taken, count = batch.graphs.arcs_along(found.path), len(graphs.arc_sources)
                arcs = scores.new_zeros(count + 1).index_add_(0, taken, scores.new_ones(len(taken)))[:-1]
        elif pass_settings.counts_arcs:
            found, arcs = ops.count_arcs(scaled, graphs, band)
        else:
            found = ops.forward_backward(scaled, graphs, band)
        has_filler = not self.emissions and bool(self.filler_weight or self.is_long[batch.utterances[0]])
        filled = (emissions, scores) if isinstance(emissions, ExactMixtures) and has_filler else None
        return AlignedBatch(
            **vars(batch), frames=frames, states=states, band=band, found=found, filled=filled, arcs=arcs
        )

    def _keep_paths(self, batch: AlignedBatch, band_widths: Array, fall: int) -> None:
        found, offsets = batch.found, (batch.frame_offsets, batch.node_offsets)
        near_edge = frames_near_edge(found.path, batch.take(self.paths), band_widths, *offsets, fall)
        outcome = _Outcome(batch.utterances, band_widths, near_edge, found.log_likelihood > -math.inf)
        batch.put(self.paths, batch.own_nodes(found.path))
        self._outcomes.append(outcome)

    def _read_outcomes(self, *others: Tensor) -> list[Tensor]:
        """Learn how the last sweep went, and bring `others` to the host in the same wait."""
        outcomes, self._outcomes = self._outcomes, []
        if not outcomes:
            return fetch(*others) if others else []
        utterances, widths, *on_device = zip(*outcomes, strict=True)
        near_edge, has_path, *fetched = fetch(*map(torch.cat, on_device), *others)
        visited, used = np.concatenate(utterances), np.concatenate(widths)
        self._has_path[visited] = has_path.numpy()
        self._near_edge[visited] = near_edge.numpy() / self.corpus.frame_counts[visited]
        wider = np.minimum(2 * used, _FIRST_BAND_WIDTH)
        self.band_widths[visited] = np.where(self._near_edge[visited] > _MAX_NEAR_EDGE, wider, used // 4)
        return fetched
