"""How well frames fit their transcript, against a free loop of phones."""

import math
from typing import NamedTuple, Self

import numpy as np
from torch import Tensor

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.model.tying import FIRST_SPEECH_PHONE, GARBAGE_PHONE

CLEAR_MATCH = 0.12  # a mismatch that nine true transcripts in ten stay under, even in hard speech

_PHONE_CHANGE = 6.0  # what the loop pays, in log-likelihood
_WORST_FIT = -20.0  # or a click, which no state explains, would outweigh a wrong word
_WORST_LOSS = 1.5  # of a frame, against chance
_BESIDE = 15  # frames
_MAX_MISMATCH, _CHANCE = 0.18, 0.8  # the second is over the root of the frames


class Fit(NamedTuple):
    """Of each frame on a transcript's best path. All are (frames,), and zero where the path is in garbage.

    Attributes:
        to_best: its log density, less that of the phone that suits it best.
        to_loop: the same, less what the best path through the loop gains at that frame.
        to_chance: what the loop gains, less the mean log density of the speech phones.
        log_posteriors: of the path's phone against all the others, which have the phone-level model.
        is_speech: 1 if a speech phone suits it best.
        in_word: 1 if the path is in a speech phone.
    """

    to_best: Array
    to_loop: Array
    to_chance: Array
    log_posteriors: Array
    is_speech: Array
    in_word: Array

    @classmethod
    def of_batch(cls, forced: Tensor, phones: Tensor, scores: Tensor, offsets: Array) -> list[Self]:
        """One for each utterance.

        Args:
            forced, phones: the log density and the phone on the path, (frames,).
            scores: the log density of every phone, (frames, phones).
            offsets: where each utterance starts, (utterances + 1,).
        """
        table = np.zeros((len(cls._fields), len(forced)), np.float32)
        arrays = (part.cpu().contiguous().numpy() for part in (forced, phones.long(), scores))
        _compare(*arrays, offsets, np.empty(scores.shape[1], np.float32), table)  # type: ignore[call-arg]
        return [cls(*part) for part in np.split(table, offsets[1:-1], axis=1)]

    @property
    def range(self) -> float:
        """How far the loop is above chance in the words, on average. It is the scale of all the scores."""
        return float(self.to_chance @ self.in_word / max(self.in_word.sum(), 1))

    @property
    def mismatch(self) -> float:
        """0 if the words fit as well as the loop does, and 1 if they fit as random phones do.

        The speech beside a word counts too, or a wrong text could pick the few places that suit it.
        """
        beside = np.convolve(self.in_word, np.ones(2 * _BESIDE + 1))[_BESIDE:-_BESIDE] > 0
        weights = np.maximum(self.in_word, self.is_speech * beside)
        losses = np.minimum(-self.to_loop, _WORST_LOSS * self.to_chance)
        return float(losses @ weights / max(self.to_chance @ weights, 1e-6))

    @property
    def is_mismatched(self) -> bool:
        return self.mismatch > _MAX_MISMATCH + _CHANCE / math.sqrt(max(self.in_word.sum(), 1))


@bare_kernel
def _compare(forced: Array, phones: Array, scores: Array, offsets: Array, loop: Array, table: Array) -> None:
    """`loop` is scratch for the best path into each phone. `table` takes the fields of `Fit` as rows."""
    for utterance in range(len(offsets) - 1):
        loop[:] = 0
        for frame in range(offsets[utterance], offsets[utterance + 1]):
            row, own = scores[frame], phones[frame]
            gain = best = quiet = np.float32(-np.inf)
            total = rivals = np.float32(0)
            for phone in range(len(row)):
                loop[phone] = max(loop[phone], np.float32(-_PHONE_CHANGE)) + row[phone]
                gain, best = max(gain, loop[phone]), max(best, row[phone])
                if phone < FIRST_SPEECH_PHONE:
                    quiet = best
                else:
                    total += row[phone]
            for phone in range(len(row)):
                loop[phone] -= gain
                if phone != own and row[phone] > best + _WORST_FIT:
                    rivals += np.exp(row[phone] - best)
            if own != GARBAGE_PHONE:
                odds = np.log(rivals) + best - forced[frame]
                table[0, frame] = max(forced[frame] - best, _WORST_FIT)
                table[1, frame] = forced[frame] - gain
                table[2, frame] = gain - total / max(len(row) - FIRST_SPEECH_PHONE, 1)
                table[3, frame] = max(-np.logaddexp(0, odds), _WORST_FIT)
                table[4, frame], table[5, frame] = best > quiet, own >= FIRST_SPEECH_PHONE
