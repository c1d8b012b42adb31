"""What does not change between passes: built once, and kept on the device.

A rank's cepstra and graphs lie in memory-mapped files, cut into shards of consecutive utterances. A GPU keeps
the shards that fit in half its free memory. The others are streamed: the host reads and sends the next while
the GPU works on the one before.
"""

import copy
import functools
import itertools
import tempfile
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, Self, TypeVar

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.batches import Batch, Rows, plan_batches
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.threads import parallel_map
from tiedstate.base.transfers import send
from tiedstate.features.projection import Projection
from tiedstate.features.store import Features, append_frames, map_frames, release_pages
from tiedstate.graph.labels import ARC_COLUMNS, NODE_COLUMNS, PackedGraphs
from tiedstate.graph.topology import build_topology, furthest_fall
from tiedstate.graph.transcripts import Transcripts
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.context_map import ContextMap
from tiedstate.model.transitions import HmmTopology
from tiedstate.ops.ragged import row_splits

Result = TypeVar("Result")

_CPU_FRAMES, _CPU_CELLS = 2**16, 2**22  # of a batch
_GPU_FRAMES = 2**20
_BYTES_PER_FRAME, _BYTES_PER_CELL = 2048, 64  # of working memory; a frame takes most when spliced for LDA


def own_utterances(features: Features) -> range:
    """This rank's part of a corpus: consecutive utterances, with an equal share of the frames."""
    offsets = features.offsets.numpy()
    owners = (offsets[:-1] + offsets[1:]) * ranks.rank_count() // max(2 * offsets[-1], 1)
    return range(*np.searchsorted(owners, [ranks.rank(), ranks.rank() + 1]))


class _StoredGraphs(NamedTuple):
    """The splits are where each utterance of the corpus starts in the tables, (utterances + 1,)."""

    graphs: PackedGraphs
    node_splits: Array
    arc_splits: Array
    hmms: HmmTopology
    fall: int  # see `band_around`


class ResidentCorpus:
    """The frames and graphs of one rank.

    Attributes:
        span: the utterances whose frames this rank holds.
        utterances: those of them that have graphs, ascending.
        offsets: where each utterance of the corpus starts among this rank's frames, (utterances + 1,).
    """

    def __init__(
        self,
        cepstra: Features,
        transcripts: Transcripts,
        utterances: Array,
        span: range,
        device: torch.device,
    ) -> None:
        self.cepstra, self.transcripts, self.span, self.device = cepstra, transcripts, span, device
        self.utterances: Array = np.sort(utterances[(span.start <= utterances) & (utterances < span.stop)])
        offsets = cepstra.offsets.numpy()
        self.frame_counts: Array = np.diff(offsets)
        self.offsets: Array = offsets.clip(offsets[span.start], offsets[span.stop]) - offsets[span.start]
        self._own_cepstra = cepstra.frames[offsets[span.start] : offsets[span.stop]]
        self._room, self._max_frames, self._max_cells = 0, _CPU_FRAMES, _CPU_CELLS
        self._shard_edges = [span.start, span.stop]
        if device.type != "cpu":
            self._room = _usable_bytes(device) // 2
            self._max_frames = min(_GPU_FRAMES, self._room // _BYTES_PER_FRAME + 1)
            self._max_cells = self._room // _BYTES_PER_CELL + 1
            shards = plan_batches(self.frame_counts[span.start : span.stop] / self._max_frames)
            self._shard_edges = [span.start + shard[0] for shard in shards] + [span.stop]
        self._graphs: _StoredGraphs | None = None
        self._resident: dict[tuple[str, int], Tensor] = {}
        self._context_map: tuple[ContextMap, ContextMap] | None = None
        self._projected: tuple[str, Tensor] | None = None

    @property
    def num_frames(self) -> int:
        return len(self._own_cepstra)

    def with_transcripts(self, transcripts: Transcripts) -> Self:
        """The same frames, under other words or probabilities."""
        other = copy.copy(self)
        other.transcripts, other._graphs = transcripts, None
        other._resident = {key: values for key, values in self._resident.items() if key[0] == "cepstra"}
        return other

    def graphs(self, shape: HmmTopology | Sequence[int]) -> _StoredGraphs:
        """On the host, for models with this topology, or for plain chains whose tying has this shape."""
        if self._graphs is None or self._graphs.hmms != HmmTopology.of(shape):
            self._resident = {key: values for key, values in self._resident.items() if key[0] == "cepstra"}
            self._graphs = self._build_graphs(HmmTopology.of(shape))
        return self._graphs

    def context_map(self, model: AcousticModel) -> ContextMap:
        """That of the model's tying, on the device, to which it is sent once."""
        if self._context_map is None or self._context_map[0] is not model.tying.context_map:
            self._context_map = model.tying.context_map, model.tying.context_map.to(self.device)
        return self._context_map[1]

    def prepare(self, projection: Projection | None) -> None:
        """Say that these frames will be wanted in pass after pass. A CPU projects them once, into a file."""
        if projection and self.device.type == "cpu" and (self._projected or [None])[0] != projection.key:
            self._projected = None  # frees its file first
            self._projected = projection.key, projection.to_file(self.cepstra, self.span, is_scratch=True)

    def frames(self, batch: Batch, projection: Projection | None) -> Tensor:
        """(frames, dims). With no projection, they are the corpus's own."""
        if projection and self._projected and self._projected[0] == projection.key:
            return batch.take(self._projected[1])
        cepstra, speakers = batch.rows.take(batch.cepstra), self.cepstra.speaker_indices.numpy()
        return projection(cepstra, batch.frame_offsets, speakers[batch.utterances]) if projection else cepstra

    def map(
        self,
        work: Callable[[Batch], Result],
        shape: HmmTopology | Sequence[int],
        utterances: Array,
        cells: Array | None = None,
    ) -> Iterator[Result]:
        """What `work` makes of each batch of `utterances`, in an order that does not depend on the threads.

        Args:
            shape: as for `graphs`.
            utterances: ascending.
            cells: the size of each one's band, if `work` makes bands.
        """
        stored, loads = self.graphs(shape), self.frame_counts[utterances] / self._max_frames
        loads = loads if cells is None else np.maximum(loads, cells / self._max_cells)
        for start, stop in itertools.pairwise(self._shard_edges):
            inside = np.flatnonzero((start <= utterances) & (utterances < stop))
            batches = [utterances[inside[batch]] for batch in plan_batches(loads[inside])]
            if batches:
                run = functools.partial(self._halving, work, self._shard(stored, start, stop))
                # One thread keeps a GPU busy, and more would only multiply its working memory.
                for results in parallel_map(run, batches) if self.device.type == "cpu" else map(run, batches):
                    yield from results
                    release_pages()

    def _shard(self, stored: _StoredGraphs, start: int, stop: int) -> Callable[[Array], Batch]:
        """Bring a shard to the device, and return the function that cuts batches from it."""
        tables = {
            "cepstra": (self._own_cepstra, self.offsets),
            "nodes": (stored.graphs.nodes, stored.node_splits),
            "arcs": (stored.graphs.arcs, stored.arc_splits),
        }
        cepstra, nodes, arcs = (
            self._on_device((name, start), table[splits[start] : splits[stop]])
            for name, (table, splits) in tables.items()
        )

        def batch_of(utterances: Array) -> Batch:
            frame_rows, node_rows, arc_rows = (
                Rows.of(splits[start : stop + 1] - splits[start], utterances - start, self.device)
                for _, splits in tables.values()
            )
            graphs = PackedGraphs(node_rows.take(nodes), arc_rows.take(arcs), stored.graphs.shape)
            shard = slice(self.offsets[start], self.offsets[stop])
            return Batch(utterances, shard, frame_rows, cepstra, node_rows.offsets, graphs)

        return batch_of

    def making_room(self, allocate: Callable[[], Tensor]) -> Tensor:
        """What `allocate` gives, if need be after the shards have left the device."""
        try:
            return allocate()
        except torch.OutOfMemoryError:
            self._give_up_memory()
        return self.making_room(allocate)

    def _on_device(self, key: tuple[str, int], values: Tensor) -> Tensor:
        if key in self._resident:
            return self._resident[key]
        sent = self.making_room(lambda: send(values, self.device))
        if sum(kept.nbytes for kept in self._resident.values()) + sent.nbytes <= self._room:
            self._resident[key] = sent
        return sent

    def _halving(
        self, work: Callable[[Batch], Result], batch_of: Callable[[Array], Batch], utterances: Array
    ) -> list[Result]:
        """Do the work, in halves if memory runs out."""
        try:
            return [work(batch_of(utterances))]
        except torch.OutOfMemoryError:
            pass  # retried below, since the exception holds on to the tensors that filled the memory
        if len(utterances) == 1:
            self._give_up_memory()
        halves = np.array_split(utterances, min(2, len(utterances)))
        return [result for half in halves for result in self._halving(work, batch_of, half)]

    def _give_up_memory(self) -> None:
        """Stream every shard from now on."""
        if not self._room:
            raise InputError(
                f"{self.device} ran out of memory, even for one utterance at a time. "
                "Stop other jobs on it, cut up the longest recordings, or use device=cpu."
            )
        self._room, self._resident = 0, {}

    def _build_graphs(self, hmms: HmmTopology) -> _StoredGraphs:
        def build(batch: Array) -> tuple[Array, Array, PackedGraphs, int]:
            topology = build_topology(self.transcripts.spellings, self.utterances[batch], hmms)
            fall = furthest_fall(topology) if hmms.mask else 0
            return self.utterances[batch], topology.node_offsets, PackedGraphs.of(topology, hmms.shape), fall

        counts = np.zeros((2, len(self.offsets)), np.int64)  # of nodes and arcs, after a leading zero
        falls = [0]
        with tempfile.TemporaryFile() as node_file, tempfile.TemporaryFile() as arc_file:
            batches = plan_batches(self.frame_counts[self.utterances] / _CPU_FRAMES)
            for utterances, node_offsets, graphs, fall in parallel_map(build, batches):
                falls.append(fall)
                arc_offsets = row_splits(graphs.in_degrees).numpy()[node_offsets]
                counts[:, utterances + 1] = np.diff([node_offsets, arc_offsets])
                append_frames(node_file, graphs.nodes)
                append_frames(arc_file, graphs.arcs)
            nodes = map_frames(node_file, NODE_COLUMNS, is_scratch=True)
            arcs = map_frames(arc_file, ARC_COLUMNS + bool(hmms.mask), is_scratch=True)
        graphs = PackedGraphs(nodes.view(torch.int32), arcs.view(torch.int32), hmms.shape)
        node_splits, arc_splits = counts.cumsum(axis=1)
        return _StoredGraphs(graphs, node_splits, arc_splits, hmms, max(falls))


def _usable_bytes(device: torch.device) -> int:
    free, total = torch.cuda.mem_get_info(device)
    if torch.are_deterministic_algorithms_enabled():
        return total // 2  # batches set the order of sums, so they may not depend on what else is running
    return free + torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
