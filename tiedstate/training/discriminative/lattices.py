"""Denominator lattices: the word sequences that a model confuses with each training transcript.

Each utterance is decoded once with a unigram, and each arc of its lattice is aligned once. As in Kaldi, the
passes keep those alignments, so a pass scores only a few tied states in each frame.
"""

import io
import os
from collections.abc import Iterator, Sequence
from itertools import chain
from typing import BinaryIO, NamedTuple, Self

import numpy as np
import torch

from tiedstate.align.aligner import Aligner
from tiedstate.align.paths import Paths, visit_paths
from tiedstate.base.devices import CPU
from tiedstate.base.jit import Array
from tiedstate.base.threads import parallel_map
from tiedstate.lattice.arcs import forward_backward
from tiedstate.lattice.cells import Cells
from tiedstate.lattice.lattice import Lattice
from tiedstate.lattice.rescoring import ArcAlignments, align_arcs
from tiedstate.lexicon.lexicon import GARBAGE, Lexicon, Pronunciation
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.model.acoustic import AcousticModel
from tiedstate.search.decoder import Decoder
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.settings import SearchSettings

_ARC = np.dtype([("source", np.int32), ("target", np.int32), ("score", np.float64)])
_UNKNOWN_WORD = "<unk>"


class Denominator(NamedTuple):
    """One utterance's lattice.

    Attributes:
        arcs: with the part of their scores that no pass changes.
        cells: of those arcs, and of one more that spans the utterance along its transcript: the numerator.
        is_covered: whether some arc has the numerator's state, (frames,).
    """

    arcs: Array
    cells: Cells
    is_covered: Array

    @classmethod
    def of(
        cls, lattice: Lattice, aligned: ArcAlignments, reference: Array, scale: float, boost: float
    ) -> Self:
        """`reference` is the tied state and the phone of each frame along the transcript, (2, frames)."""
        states, phones = reference
        errors = np.diff(np.append(0, (aligned.phones != phones[aligned.frames]).cumsum())[aligned.offsets])
        arcs = np.empty(len(lattice.arcs), _ARC)
        arcs["source"], arcs["target"] = lattice.arcs["source"], lattice.arcs["target"]
        arcs["score"] = (scale * aligned.transitions + boost * errors)[aligned.arc_segments]
        arcs["score"] += lattice.arcs["language"] + lattice.arcs["pronunciation"]
        is_covered = np.zeros(len(states), bool)
        is_covered[aligned.frames[aligned.states == states[aligned.frames]]] = True
        numerator = ArcAlignments(
            arc_segments=np.array([len(errors)]),
            offsets=aligned.offsets[-1:] + len(states),
            transitions=np.zeros(1),
            frames=np.arange(len(states)),
            states=states,
            phones=phones,
        )
        return cls(arcs, Cells.of(ArcAlignments(*map(np.append, aligned, numerator))), is_covered)

    def objective(self, scores: Array, drop_frames: bool) -> tuple[float, Array]:
        """The numerator's score less the log of the sum over all paths, given the scaled `scores` (cells,).

        Returns:
            That, and its gradient (cells,): the numerator's posterior less the denominator's. `drop_frames`
            zeroes it in frames that are not covered, where the transcript is wrong or the search lost it.
        """
        arcs, acoustic = self.arcs, self.cells.by_arc(scores)
        arc_scores = arcs["score"] + acoustic[:-1]
        forward, backward = forward_backward(arcs, arc_scores, arcs["target"][-1] + 1, summed=True)
        posteriors = np.exp(forward[arcs["source"]] + arc_scores + backward[arcs["target"]] - forward[-1])
        gradient = self.cells.by_cell(np.append(-posteriors, 1))
        if drop_frames:
            gradient *= self.is_covered.repeat(self.cells.widths)
        return float(acoustic[-1] - forward[-1]), gradient


class Denominators:
    """Those of this rank's utterances, kept in a file. Several threads may read at once."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._places: dict[int, tuple[int, int]] = {}  # a size and an offset

    @property
    def utterances(self) -> Array:
        return np.array(list(self._places), np.int64)

    def __setitem__(self, utterance: int, denominator: Denominator) -> None:
        start = self._file.tell()
        for values in (denominator.arcs, denominator.is_covered, *denominator.cells):
            np.save(self._file, values)
        self._file.flush()
        self._places[utterance] = self._file.tell() - start, start

    def __getitem__(self, utterance: int) -> Denominator:
        stored = io.BytesIO(os.pread(self._file.fileno(), *self._places[utterance]))
        arcs, is_covered, *cells = (np.load(stored) for _ in range(2 + len(Cells._fields)))
        return Denominator(arcs, Cells(*cells), is_covered)


def unigram_decoder(
    model: AcousticModel, sentences: Sequence[Sequence[str]], lexicon: Lexicon, settings: SearchSettings
) -> Decoder:
    """For the words of `sentences`. Those that the lexicon lacks are one word, which is said as garbage."""
    known = [[word if word in lexicon.entries else _UNKNOWN_WORD for word in words] for words in sentences]
    garbage = (Pronunciation((GARBAGE,)),)
    said = Lexicon({word: lexicon.entries.get(word, garbage) for words in known for word in words})
    return Decoder(model.to(CPU), said, estimate_kneser_ney(known, order=1), settings)


def decode_denominators(
    aligner: Aligner, model: AcousticModel, decoder: Decoder, scale: float, boost: float
) -> Iterator[tuple[int, Denominator | None]]:
    """For each utterance that has a path. It gets None if the search reaches no end of a sentence."""
    on_host = model.to(CPU)
    emissions = OnDemandMixtures(on_host.mixtures, SearchSettings())

    def references(paths: Paths) -> list[tuple[int, Array]]:
        both = torch.stack([paths.states, paths.graphs.phones()[paths.nodes].long()]).cpu().numpy()
        return list(zip(paths.utterances.tolist(), np.hsplit(both, paths.frame_offsets[1:-1]), strict=True))

    def decode(given: tuple[int, Array]) -> tuple[int, Denominator | None]:
        utterance, reference = given
        frames = aligner.frames_of(utterance)
        lattice = decoder.decode(frames, lattice=True).lattice
        if lattice is None or not lattice.complete:
            return utterance, None
        aligned = align_arcs(lattice, on_host, emissions, frames)[0]
        return utterance, Denominator.of(lattice, aligned, reference, scale, boost)

    return parallel_map(decode, chain.from_iterable(visit_paths(aligner, model, references)))
