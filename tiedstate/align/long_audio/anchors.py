"""A coarse search that may skip words that were never said, and wait through speech that has no text.

It is the search of `coarse`, with two more moves at every checkpoint: a path may skip to any later state, and
it may wait where it is while a filler takes the frames. Scores are scaled so that a wrong text gets -1 a
step. The filler is a little better than that, and a true text better still, even under a poor model.
"""

from typing import NamedTuple

import numpy as np

from tiedstate.align.long_audio.chain import Chain
from tiedstate.align.long_audio.coarse import STEPS_PER_CHECKPOINT, take_steps
from tiedstate.base.jit import Array, kernel
from tiedstate.model.tying import FIRST_SPEECH_PHONE, SILENCE_PHONE
from tiedstate.ops.compiled import record

_STEPS_PER_PHONE = 2.6
_SAMPLED_STEPS = 2000
_FILLER = -0.8
_PHONE_BONUS = 0.4  # for passing through a phone, which is as if skipping it cost that
_PAUSE_COST, _SKIP_COST, _WAIT_COST = 1.0, 15.0, 15.0
_BEAM = 1500.0  # behind the best path, which takes a minute or two to gain that much
_WIDE_BEAM = 6000.0  # what chance matches gain on the filler in some forty minutes
_NEAR, _FAR = 2048, 32_768  # states ahead of it, while it beats the filler and while it does not
_CLEAR_LEAD, _DECAY = 5.0, 0.7  # over the filler, of which so much is left after a checkpoint
_FOUND_AFTER = 12  # checkpoints with that lead
_CHECKPOINTS_AT_ONCE = 256

# What led to a state at a checkpoint. The low bits say how far its path then moved.
_MOVED, _WAS_WAITING, _SKIPPED_TO, _SKIPS_FROM, _STILL_WAITS = 0x3F, 0x40, 0x80, 0x100, 0x200
_STATUS = record(low=np.int64, high=np.int64, best=np.int64, lead=np.float64, leading=np.int64)


class Course(NamedTuple):
    """The best path between every two checkpoints. All are (checkpoints,).

    Attributes:
        firsts, lasts: its state in the chain before the first step and after the last. A first beyond the
            last before it is a skip.
        waits: whether the filler took the steps.
    """

    firsts: Array
    lasts: Array
    waits: Array


def scaled_scores(scores: Array, chain: Chain) -> Array:
    """From the phones' log densities less the best one's, (steps, phones), so that a wrong text gets -1."""
    speech = scores[scores[:, :FIRST_SPEECH_PHONE].max(axis=1) < 0]
    speech = speech[(len(speech) - min(len(speech), _SAMPLED_STEPS)) // 2 :][:_SAMPLED_STEPS]
    backward = chain.phones[chain.phones != SILENCE_PHONE][::-1]
    phones = np.resize(backward, 1 + int(len(speech) / _STEPS_PER_PHONE)).astype(np.uint32)
    paths = np.full((2, 2 + len(phones)), -np.inf, np.float32)
    moved = np.empty((2, 2 + len(phones)), np.int32)
    paths[0, 2] = 0
    arcs = np.zeros(len(phones), np.float32), np.full(len(phones), -np.inf, np.float32)
    total = paths[take_steps(speech, phones, arcs, paths, moved), -1]
    scaled: Array = scores / np.float32(max(-total / max(len(speech), 1), 1))
    scaled[:, :FIRST_SPEECH_PHONE] = scaled[:, :FIRST_SPEECH_PHONE].clip(min=-1)
    return scaled


def course(scores: Array, chain: Chain) -> Course:
    """`scores` is from `scaled_scores`."""
    count = len(chain.phones)
    weights = _PHONE_BONUS + np.stack([np.zeros(count, np.float32), chain.skips()])
    weights[0, chain.pauses] = -_PAUSE_COST
    totals, status = np.full((2, count), -np.inf, np.float32), np.zeros(1, _STATUS)
    totals[0, 0] = 0
    lows, rows, size = [], [], _CHECKPOINTS_AT_ONCE * STEPS_PER_CHECKPOINT
    for begin in range(0, len(scores), size):
        own_lows, offsets, marks = _search(
            scores[begin : begin + size], chain.phones.astype(np.uint32), weights, totals, status
        )
        lows += own_lows.tolist()
        rows += np.split(marks, offsets[1:-1])

    endings = totals - _SKIP_COST * (np.arange(count) < count - 2)
    waits, state = divmod(int(endings.argmax()), count)
    found = []
    for low, row in zip(reversed(lows), reversed(rows), strict=True):
        first = state if waits else state - int(row[state - low] & _MOVED)
        found.append((first, state, waits))
        state = first
        if not (waits and row[state - low] & _STILL_WAITS):
            if row[state - low] & _SKIPPED_TO:
                state = low + int(np.flatnonzero(row[: state - low] & _SKIPS_FROM)[-1])
            waits = bool(row[state - low] & _WAS_WAITING)
    firsts, lasts, waiting = np.array(found[::-1], np.int64).T
    return Course(firsts, lasts, waiting > 0)


@kernel
def _search(
    scores: Array, phones: Array, weights: Array, totals: Array, statuses: Array
) -> tuple[Array, ...]:
    """Go on from `totals`, (moving and waiting, states), which are relative to the best.

    Returns:
        For each checkpoint the first state searched and where its marks start, and the marks.
    """
    status, moving, waiting = statuses[0], totals[0], totals[1]
    count = (len(scores) + STEPS_PER_CHECKPOINT - 1) // STEPS_PER_CHECKPOINT
    lows, offsets = np.empty(count, np.int64), np.zeros(count + 1, np.int64)
    marks = np.empty(count * min(len(phones), 2 * _FAR), np.uint16)  # unused pages are never touched
    paths, moved = np.empty((2, 2 + 2 * _FAR), np.float32), np.empty((2, 2 + 2 * _FAR), np.int32)
    for checkpoint in range(count):
        # While no text beats the filler, the best path may be anywhere by chance, so it never drags `low`
        # along.
        low, ahead = status.low, _FAR if status.leading < _FOUND_AFTER else _NEAR
        high = min(status.best + ahead, low + 2 * _FAR, len(phones))
        totals[:, high : status.high] = -np.inf
        lows[checkpoint], offsets[checkpoint + 1] = low, offsets[checkpoint] + high - low
        row, skipping = marks[offsets[checkpoint] : offsets[checkpoint + 1]], np.float32(-np.inf)
        for state in range(low, high):
            here = max(moving[state], waiting[state])
            start = paths[0, 2 + state - low] = max(here, skipping)
            row[state - low] = (
                _WAS_WAITING * (waiting[state] > moving[state])
                + _SKIPPED_TO * (skipping > here)
                + _SKIPS_FROM * (here - _SKIP_COST >= skipping)
                + _STILL_WAITS * (waiting[state] >= start - _WAIT_COST)
            )
            skipping = max(skipping, np.float32(here - _SKIP_COST))
            waiting[state] = max(waiting[state], start - _WAIT_COST)

        steps, filler = scores[checkpoint * STEPS_PER_CHECKPOINT :][:STEPS_PER_CHECKPOINT], 0.0
        now = take_steps(steps, phones[low:high], (weights[0, low:], weights[1, low:]), paths, moved)
        for step in steps:
            filler += max(step[SILENCE_PHONE], _FILLER)
        peak = -np.inf
        for state in range(low, high):
            moving[state], waiting[state] = paths[now, 2 + state - low], waiting[state] + filler
            row[state - low] += moved[now, 2 + state - low]
            if max(moving[state], waiting[state]) > peak:
                peak, best = max(moving[state], waiting[state]), state
        totals[:, low:high] -= np.float32(peak)

        if filler < _FILLER * len(steps) / 2:  # a pause tells nothing
            status.lead = min(_DECAY * status.lead + peak - filler, 2 * _CLEAR_LEAD)
            status.leading = (status.leading + 1) * (status.lead > _CLEAR_LEAD)
        status.best, status.high = best, high
        while max(moving[low], waiting[low]) < -(_BEAM if status.leading > 3 * _FOUND_AFTER else _WIDE_BEAM):
            totals[:, low] = -np.inf
            low += 1
        status.low = low
    return lows, offsets, marks[: offsets[-1]].copy()
