"""What a search returns: its best hypothesis, and a lattice of the paths that came close to it."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.lattice.arcs import (
    ARC,
    NO_ROOM,
    NO_WORD,
    Composition,
    best_path,
    compose,
    distinct_paths,
    forward_backward,
    min_edit_distance,
    weigh,
)
from tiedstate.lattice.calibration import Calibration
from tiedstate.lexicon.text import Vocabulary
from tiedstate.lm.model import LanguageModel
from tiedstate.model.emissions import Work

_NOT_IN_LATTICE = -2
_ROUNDING = 1e-3


@dataclass(frozen=True)
class DecodedWord:
    """A word over the frames [start, end). It has a confidence if a lattice was made."""

    word: str
    start: int
    end: int
    confidence: float | None = None


@dataclass(frozen=True)
class Hypothesis:
    """A path and its weighted log score. It is `complete` if it ends a sentence at the last frame.

    `work_by_frame` is there only if it was asked for. It has a record of `work`'s fields for each frame.
    """

    words: tuple[DecodedWord, ...]
    score: float
    work: Work = dataclasses.field(default_factory=Work)
    lattice: "Lattice | None" = None
    complete: bool = True
    work_by_frame: Array | None = dataclasses.field(default=None, compare=False)

    def __repr__(self) -> str:
        rest = f"complete={self.complete}, lattice={self.lattice}"
        return f"Hypothesis({self.text!r}, score={self.score:.2f}, {rest})"

    @property
    def text(self) -> str:
        return " ".join(word.word for word in self.words)

    def calibrated(self, calibration: Calibration | None) -> Self:
        """With calibrated confidences in place of posteriors, in its words and its lattice's n-best lists."""
        if self.lattice is None:
            return dataclasses.replace(self, words=_calibrated(self.words, calibration))
        lattice = dataclasses.replace(self.lattice, calibration=calibration)
        return dataclasses.replace(self, words=lattice.with_confidences(self.words), lattice=lattice)


@dataclass(frozen=True, eq=False)
class Lattice:
    """An acyclic graph from node 0 to the last node, in which every arc lies on some path.

    Attributes:
        words: what the arcs' word numbers stand for. An arc with no word is a pause.
        frames: each node's time, (nodes,).
        arcs: records of `arcs.ARC`, sorted by target.
        language_weight, word_penalty: those of the search, used wherever no others are given.
        complete: whether its paths end a sentence.
        phones: the names of the phones.
        variant_phones: the phones of each pronunciation variant. A file keeps neither these nor `phones`.
        calibration: turns the posteriors of words into their confidences. With None, they stay posteriors.
    """

    words: tuple[str, ...]
    frames: Array
    arcs: Array
    language_weight: float
    word_penalty: float
    complete: bool = True
    phones: tuple[str, ...] = ()
    variant_phones: tuple[tuple[int, ...], ...] = ()
    calibration: Calibration | None = None

    def __repr__(self) -> str:
        return f"Lattice({len(self.frames):,} nodes, {len(self.arcs):,} arcs, {self.frames[-1]:,} frames)"

    def with_weights(self, language_weight: float | None = None, word_penalty: float | None = None) -> Self:
        weight = self.language_weight if language_weight is None else language_weight
        penalty = self.word_penalty if word_penalty is None else word_penalty
        if not (0 < weight < math.inf and math.isfinite(penalty)):
            raise InputError(
                f"give a language weight above 0 and a finite word penalty, not {weight} and {penalty}."
            )
        return dataclasses.replace(self, language_weight=weight, word_penalty=penalty)

    def best(self, language_weight: float | None = None, word_penalty: float | None = None) -> Hypothesis:
        """The best path under other weights. It is quick, and gives no confidences."""
        scores = self.with_weights(language_weight, word_penalty)._scores()
        path, score = best_path(self.arcs, scores, len(self.frames))
        return Hypothesis(self._words_along(path), score, complete=self.complete)

    def n_best(self, count: int) -> list[Hypothesis]:
        """Up to `count` different word sequences, best first, with confidences."""
        paths = itertools.islice(distinct_paths(self.arcs, self._scores(), len(self.frames)), max(count, 0))
        posteriors = self.posteriors()
        return [
            Hypothesis(self._rated(self._words_along(path), posteriors), score, complete=self.complete)
            for path, score in paths
        ]

    def posteriors(self, scale: float = 1.0) -> Array:
        """The probability of each arc, with all scores times `scale` over the language weight: (arcs,)."""
        scores = self._scores() * scale / self.language_weight
        forward, backward = forward_backward(self.arcs, scores, len(self.frames), summed=True)
        posteriors: Array = np.exp(
            forward[self.arcs["source"]] + scores + backward[self.arcs["target"]] - forward[-1]
        )
        return posteriors

    def with_confidences(self, words: Sequence[DecodedWord]) -> tuple[DecodedWord, ...]:
        """Give each word the probability that it is being said at its middle frame, after any calibration."""
        return self._rated(words, self.posteriors())

    def oracle_errors(self, reference: Sequence[str]) -> int:
        """The word errors of the path that is closest to the reference."""
        vocabulary, numbers = Vocabulary(self.words), {word: number for number, word in enumerate(self.words)}
        wanted = [numbers.get(vocabulary.find(word) or "", _NOT_IN_LATTICE) for word in reference]
        span = int((self.arcs["target"] - self.arcs["source"]).max())
        return min_edit_distance(
            self.arcs, np.array(wanted, np.int32), np.empty((span + 1, len(wanted) + 1), np.int32)
        )

    def pruned(self, beam: float) -> Self:
        """Only the arcs of paths within `beam` of the best."""
        scores = self._scores()
        forward, backward = forward_backward(self.arcs, scores, len(self.frames), summed=False)
        if forward[-1] == -np.inf:
            raise InputError("no path leads from this lattice's start to its end.")
        through = forward[self.arcs["source"]] + scores + backward[self.arcs["target"]]
        arcs = self.arcs[through > forward[-1] - beam - _ROUNDING]
        used = np.zeros(len(self.frames), bool)
        used[0] = used[arcs["target"]] = True
        renumbered = np.cumsum(used) - 1
        arcs["source"], arcs["target"] = renumbered[arcs["source"]], renumbered[arcs["target"]]
        return dataclasses.replace(self, frames=self.frames[used], arcs=arcs)

    def with_language_model(self, lm: LanguageModel) -> Self:
        """The same paths under another language model, less those that it forbids.

        A word that the model lacks is scored as its `<unk>`, if it has one.
        """
        unknown = lm.numbers.get("<unk>", lm.numbers.get("<UNK>"))
        numbers = [lm.find(word) or unknown or NO_WORD for word in self.words]
        return self.composed(lm, np.array(numbers, np.int64), math.inf)

    def composed(self, lm: LanguageModel, numbers: Array, beam: float) -> Self:
        """Rescore and prune, given each word's number in the model, or NO_WORD if it has none."""
        words = np.append(numbers, NO_WORD)[self.arcs["word"]]
        arcs = self.arcs.copy()
        arcs["acoustic"][(words == NO_WORD) & (arcs["word"] != NO_WORD)] = -np.inf
        size, count = 4 * len(arcs), NO_ROOM
        while count == NO_ROOM:
            size *= 4
            room = Composition(
                np.empty(size, ARC), np.empty(size + 1, np.int64), np.empty(len(self.frames) + 1, np.int64)
            )
            count = compose(arcs, words, lm.trie, self.complete, room)
        arcs, splits = room.arcs[:count], np.diff(room.node_offsets)
        frames = np.repeat(self.frames, np.append(splits[:-1], 1))
        try:
            return dataclasses.replace(self, frames=frames, arcs=arcs).pruned(beam).sorted()
        except InputError:
            raise InputError(
                "the language model allows no path of this lattice. Give one with its words, or with <unk>."
            ) from None

    def sorted(self) -> Self:
        return dataclasses.replace(self, arcs=self.arcs[np.argsort(self.arcs["target"], kind="stable")])

    def _scores(self) -> Array:
        return weigh(self.arcs, self.language_weight, self.word_penalty)

    def _words_along(self, path: Array) -> tuple[DecodedWord, ...]:
        arcs = self.arcs[path]
        columns = arcs["word"], self.frames[arcs["source"]], self.frames[arcs["target"]]
        return tuple(
            DecodedWord(self.words[word], start, end)
            for word, start, end in zip(*(column.tolist() for column in columns), strict=True)
            if word != NO_WORD
        )

    def _rated(self, words: Sequence[DecodedWord], posteriors: Array) -> tuple[DecodedWord, ...]:
        # On an axis of word after word, each with all its frames, an arc adds its posterior over a stretch.
        span = int(self.frames.max()) + 1
        numbers = {word: number for number, word in enumerate(self.words)}
        offsets = self.arcs["word"].astype(np.int64) * span
        edges = np.concatenate([offsets + self.frames[self.arcs[end]] for end in ("source", "target")])
        order = np.argsort(edges)
        levels = np.concatenate([[0.0], np.concatenate([posteriors, -posteriors])[order]]).cumsum()
        middles = [
            numbers.get(word.word, _NOT_IN_LATTICE) * span + (word.start + word.end) // 2 for word in words
        ]
        found = levels[np.searchsorted(edges[order], middles, side="right")].clip(0, 1).tolist()
        return _calibrated(_with_confidences(words, found), self.calibration)


def _with_confidences(words: Sequence[DecodedWord], confidences: list[float]) -> tuple[DecodedWord, ...]:
    return tuple(
        DecodedWord(word.word, word.start, word.end, confidence)
        for word, confidence in zip(words, confidences, strict=True)
    )


def _calibrated(words: tuple[DecodedWord, ...], calibration: Calibration | None) -> tuple[DecodedWord, ...]:
    if calibration is None or any(word.confidence is None for word in words):
        return words
    posteriors, frames = (
        np.array([(word.confidence, word.end - word.start) for word in words]).reshape(-1, 2).T
    )
    return _with_confidences(words, calibration(posteriors, frames).tolist())
