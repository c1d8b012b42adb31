"""Passes over transcribed speech, each searching a band around the alignment of the pass before."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate import ops
from tiedstate.align.batches import Batch, plan_batches, send, send_record
from tiedstate.align.long_audio.coarse import LONG_FRAMES, coarse_alignment
from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.base.progress import progress
from tiedstate.base.threads import parallel_map
from tiedstate.features.store import Features
from tiedstate.graph.bands import UNALIGNED, band_around, share_near_edge
from tiedstate.graph.labels import node_states, weighted_graphs
from tiedstate.graph.topology import build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.phone_model import phone_model, with_filler

Result = TypeVar("Result")

_FIRST_MARGIN = 128  # frames around the diagonal
_WIDEST_MARGIN = 4096
_LONG_MARGIN = 32  # the most around a long utterance's guide, which bounds the memory that an hour takes
_SHARE_AT_EDGE = 0.02  # more than this, and the next pass looks twice as wide


@dataclass(frozen=True)
class Pass:
    """How one pass aligns.

    Attributes:
        margin: the frames by which a path may run ahead of the last one, or behind. Zero keeps the last one.
        viterbi: take the best path alone.
        scale: multiplies the acoustic scores. Under one, it spreads the posteriors.
    """

    margin: int
    viterbi: bool = False
    scale: float = 1.0


class _Visit(NamedTuple, Generic[Result]):
    result: Result
    utterances: Array
    frame_offsets: Array
    node_offsets: Array
    path: Tensor


class Aligner:
    """Holds a corpus's current alignment. Under torchrun, each rank works on its own share of `utterances`.

    Attributes:
        paths: for each frame, a node of its utterance's topology or UNALIGNED, (frames,).
        is_long: whether an utterance starts from a guide and may hold untranscribed speech, (utterances,).
    """

    def __init__(
        self,
        features: Features,
        transcripts: Transcripts,
        utterances: Array,
        device: torch.device,
        paths: Array | None = None,
    ) -> None:
        self.features, self.transcripts, self.device = features, transcripts, device
        self.utterances: Array = ranks.own_share(utterances)
        self.paths = np.full(len(features.frames), UNALIGNED, np.int32) if paths is None else paths.copy()
        self._offsets = features.offsets.numpy()
        self.is_long: Array = np.diff(self._offsets) > LONG_FRAMES
        self._margins = np.zeros(len(features.utterances), np.int64)  # the least that each wants next time
        self._at_edge = np.zeros(len(features.utterances))

    def aligned(self) -> Array:
        """This rank's utterances that have a path."""
        found: Array = self.utterances[self.paths[self._offsets[self.utterances]] != UNALIGNED]
        return found

    def path_of(self, utterance: int) -> Array:
        return self.paths[self._offsets[utterance] : self._offsets[utterance + 1]]

    def shared_paths(self) -> Array:
        """`paths` with every rank's work in it."""
        owned = np.zeros(len(self._margins), bool)
        owned[self.utterances] = True
        counted_from_one = np.where(owned.repeat(np.diff(self._offsets)), self.paths - UNALIGNED, 0)
        return (ranks.all_reduce(torch.from_numpy(counted_from_one)) + UNALIGNED).numpy()

    def sweep(
        self, model: AcousticModel, how: Pass, visit: Callable[[Batch], Result], only: Array | None = None
    ) -> Iterator[Result]:
        """Align batch after batch, and yield what `visit` makes of each, in an order that is fixed.

        Nothing returns to the host until the last batch is under way. `only` picks some utterances.
        """
        utterances = self.utterances if how.margin else self.aligned()
        utterances = utterances if only is None else np.intersect1d(utterances, only)
        fresh = self.paths[self._offsets[:-1]] == UNALIGNED
        margins = np.maximum(self._margins, np.maximum(fresh * _FIRST_MARGIN, how.margin)) * (how.margin > 0)
        mixtures = filled = model.mixtures.to(self.device)
        short, long = utterances[~self.is_long[utterances]], utterances[self.is_long[utterances]]
        if len(long):
            margins[long] = np.minimum(margins[long], _LONG_MARGIN)
            filled = with_filler(model).to(self.device)
            self._guide(model, long[fresh[long]])

        def visit_batch(batch: Array) -> list[_Visit[Result]]:
            try:
                with (
                    torch.cuda.device(self.device) if self.device.type == "cuda" else contextlib.nullcontext()
                ):
                    scorer = filled if self.is_long[batch[0]] else mixtures
                    aligned = self._align(batch, model, scorer, how, margins[batch])
                    offsets = (aligned.frame_offsets, aligned.topology.node_offsets)
                    return [_Visit(visit(aligned), batch, *offsets, aligned.found.path)]
            except torch.OutOfMemoryError:
                if len(batch) == 1:
                    raise
            return [each for half in np.array_split(batch, 2) for each in visit_batch(half)]

        lengths, finished = np.diff(self._offsets), []
        batches = [
            group[each]
            for group in (long, short)
            for each in plan_batches(lengths[group], margins[group], self.device)
        ]
        with progress("aligning", len(utterances)) as advance:
            for visits in parallel_map(visit_batch, batches):
                for each in visits:
                    finished.append(_Visit(None, *each[1:]))
                    advance(len(each.utterances))
                    yield each.result
        if how.margin:
            list(parallel_map(lambda each: self._keep_paths(each, margins[each.utterances]), finished))

    def totals(
        self,
        model: AcousticModel,
        how: Pass,
        visit: Callable[[Batch], Sequence[Tensor]],
        shapes: Sequence[Sequence[int]],
        only: Array | None = None,
    ) -> list[Tensor]:
        """The sums of the tensors that `visit` gives, over all batches and ranks, in float64 on the CPU."""
        totals = [torch.zeros(shape, dtype=torch.float64, device=self.device) for shape in shapes]
        for values in self.sweep(model, how, visit, only):
            for total, value in zip(totals, values, strict=True):
                total += value
        return [ranks.all_reduce(total).cpu() for total in totals]

    def realign(self, model: AcousticModel, margin: int, only: Array | None = None) -> None:
        """Find best paths, and widen each band until its path stays clear of the edge."""
        left = self.utterances if only is None else np.intersect1d(self.utterances, only)
        while len(left) and margin <= _WIDEST_MARGIN:
            list(self.sweep(model, Pass(margin, viterbi=True), lambda _: None, left))
            can_widen = ~self.is_long[left] | (margin < 2 * _LONG_MARGIN)
            left, margin = left[(self._at_edge[left] > 0) & can_widen], 2 * margin
        self._margins[:] = 0

    def forget(self, utterances: Array) -> None:
        """Have the next pass align these from nothing."""
        for each in utterances:
            self.path_of(each)[:] = UNALIGNED

    def _guide(self, model: AcousticModel, utterances: Array) -> None:
        def guide(each: int) -> None:
            frames, spellings = self.features.of(each), self.transcripts.spellings
            self.path_of(each)[:] = coarse_alignment(frames, spellings, each, model, sketch)

        if len(utterances):
            sketch = phone_model(model)
            list(parallel_map(guide, utterances))

    def _guides(self, utterances: Array) -> Array:
        return np.concatenate([self.path_of(each) for each in utterances])

    def _align(
        self, batch: Array, model: AcousticModel, mixtures: ops.Mixtures, how: Pass, margins: Array
    ) -> Batch:
        topology = build_topology(self.transcripts.spellings, batch, model.tying.states_per_phone)
        frame_offsets = np.append(0, (self._offsets[batch + 1] - self._offsets[batch]).cumsum())
        band = band_around(self._guides(batch), margins, frame_offsets, topology.node_offsets)
        band, graphs = (
            send_record(band, self.device),
            send_record(weighted_graphs(topology, model), self.device),
        )
        frames = send(torch.cat([self.features.of(each) for each in batch]), self.device)
        states = send(node_states(topology, model), self.device)
        scores = ops.score(frames, mixtures, states, band)
        traverse = ops.viterbi if how.viterbi or not how.margin else ops.forward_backward
        found = traverse(scores if how.scale == 1 else scores * how.scale, graphs, band)
        return Batch(batch, frame_offsets, topology, frames, states, band, found)

    def _keep_paths(self, visit: _Visit[None], margins: Array) -> None:
        paths, batch = visit.path.cpu().numpy(), visit.utterances
        at_edge = share_near_edge(
            paths, self._guides(batch), margins, visit.frame_offsets, visit.node_offsets
        )
        wanted = np.where(at_edge > _SHARE_AT_EDGE, np.minimum(2 * margins, _FIRST_MARGIN), margins // 4)
        self._at_edge[batch], self._margins[batch] = at_edge, wanted
        for utterance, path, base in zip(
            batch, np.split(paths, visit.frame_offsets[1:-1]), visit.node_offsets, strict=False
        ):
            self.path_of(utterance)[:] = np.maximum(path - base, UNALIGNED)
