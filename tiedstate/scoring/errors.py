"""Word errors, counted as NIST's sclite counts them.

The alignment is the cheapest under sclite's weights, with its ties broken the same way. It may hold a few
more errors than the edit distance. As in sclite, letter case is ignored unless it is asked for.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, kernel

SUBSTITUTION_COST = 4
GAP_COST = 3
_CORRECT, _SUBSTITUTION, _DELETION, _INSERTION = range(4)
_BLOCK_ROWS = 512


@dataclass(frozen=True)
class ErrorCounts:
    """Counts add, so `sum(counts, ErrorCounts())` scores a corpus."""

    words: int = 0
    substitutions: int = 0
    deletions: int = 0
    insertions: int = 0

    def __add__(self, other: "ErrorCounts") -> "ErrorCounts":
        return ErrorCounts(
            self.words + other.words,
            self.substitutions + other.substitutions,
            self.deletions + other.deletions,
            self.insertions + other.insertions,
        )

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent. An empty reference counts as one word."""
        return 100 * self.errors / max(self.words, 1)


class WordPair(NamedTuple):
    """One column of an alignment. An insertion has no reference, and a deletion no hypothesis."""

    reference: str | None
    hypothesis: str | None

    @property
    def correct(self) -> bool:
        if self.reference is None or self.hypothesis is None:
            return False
        return self.reference.lower() == self.hypothesis.lower()


class _CasedPair(WordPair):
    @property
    def correct(self) -> bool:
        return self.reference == self.hypothesis


def count_errors(reference: Sequence[str], hypothesis: Sequence[str], keep_case: bool = False) -> ErrorCounts:
    edits = _edits(reference, hypothesis, keep_case)
    return ErrorCounts(
        len(reference), edits.count(_SUBSTITUTION), edits.count(_DELETION), edits.count(_INSERTION)
    )


def align_words(
    reference: Sequence[str], hypothesis: Sequence[str], keep_case: bool = False
) -> list[WordPair]:
    references, hypotheses = iter(reference), iter(hypothesis)
    return [
        (_CasedPair if keep_case else WordPair)(
            None if edit == _INSERTION else next(references), None if edit == _DELETION else next(hypotheses)
        )
        for edit in _edits(reference, hypothesis, keep_case)
    ]


def _edits(reference: Sequence[str], hypothesis: Sequence[str], keep_case: bool) -> list[int]:
    if isinstance(reference, str) or isinstance(hypothesis, str):
        raise TypeError("scoring takes sequences of words, not strings: pass text.split()")
    numbers: dict[str, int] = {}
    words = np.array(
        [
            numbers.setdefault(word if keep_case else word.lower(), len(numbers))
            for word in (*reference, *hypothesis)
        ],
        np.int32,
    )
    edits: list[int] = _cheapest_edits(words[: len(reference)], words[len(reference) :]).tolist()
    return edits


@kernel
def _cheapest_edits(reference: Array, hypothesis: Array) -> Array:
    """The edits, in order, that turn one sequence of word numbers into the other.

    Only one block of the table's rows is held at a time, so that a long transcript fits in memory.
    Earlier blocks are filled again from their first row as the trace goes back through them.
    """
    row, column = len(reference), len(hypothesis)
    blocks = (row + _BLOCK_ROWS - 1) // _BLOCK_ROWS
    moves = np.empty((min(row, _BLOCK_ROWS), column + 1), np.uint8)
    first_rows = np.empty((blocks + 1, column + 1), np.int32)
    for inserted in range(column + 1):
        first_rows[0, inserted] = GAP_COST * inserted
    for block in range(blocks - 1):
        words = reference[block * _BLOCK_ROWS : (block + 1) * _BLOCK_ROWS]
        _fill_block(words, hypothesis, first_rows[block], first_rows[block + 1], moves)

    edits = np.full(row + column, _INSERTION, np.uint8)
    position = len(edits)
    for block in range(blocks - 1, -1, -1):
        top = block * _BLOCK_ROWS
        _fill_block(reference[top:row], hypothesis[:column], first_rows[block], first_rows[block + 1], moves)
        while row > top:
            position -= 1
            edits[position] = edit = moves[row - top - 1, column]
            row -= edit != _INSERTION
            column -= edit != _DELETION
    return edits[position - column :]


@kernel
def _fill_block(reference: Array, hypothesis: Array, above: Array, costs: Array, moves: Array) -> None:
    """Go on from the row of costs `above`, leaving the last row in `costs` and the best edits in `moves`."""
    for column in range(len(hypothesis) + 1):
        costs[column] = above[column]
    for row, word in enumerate(reference):
        diagonal = costs[0]
        costs[0] = best = diagonal + GAP_COST
        moves[row, 0] = _DELETION
        for column in range(1, len(hypothesis) + 1):
            inserting, deleting = best + GAP_COST, costs[column] + GAP_COST
            best, edit = diagonal, _CORRECT
            if word != hypothesis[column - 1]:
                best, edit = diagonal + SUBSTITUTION_COST, _SUBSTITUTION
            if inserting < best:
                best, edit = inserting, _INSERTION
            if deleting < best:
                best, edit = deleting, _DELETION
            diagonal = costs[column]
            costs[column], moves[row, column] = best, edit
