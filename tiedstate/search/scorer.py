"""Scores the tied states that a search wants in one frame, and counts the work.

States are taken codebook by codebook, so that a Gaussian is computed once however many states mix it:
list the members that their rows need, compute those, and give each state its weighted sum.
"""

import math
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_kernel
from tiedstate.ops import lanes
from tiedstate.ops.lanes import LANES
from tiedstate.search.compiled import LOG_ZERO, piece, record
from tiedstate.search.pool import Pool
from tiedstate.search.selection import WORD_BITS, Removal, find_survivors, survives
from tiedstate.search.settings import SearchSettings

# Densities are scaled so that the codebook's best is e^65, which spends float32's range on the poor ones.
_HEADROOM = np.float32(65.0)
_LEAST_EXACT_SUM = np.float32(math.exp(-40.0))
# Once the wanted rows would cover a codebook this many times, finding their union costs more than it saves.
WHOLE_CODEBOOK_COVER = 4

COUNTS = record(gaussians=np.int64, components=np.int64, states=np.int64)


class Scorer(NamedTuple):
    """One search's scorer. The search sets `wanted`, and `score_frame` clears it and fills `scores`.

    Attributes:
        given: frames are rows of state scores that were computed elsewhere.
        top: how many of a codebook's Gaussians are mixed, or 0 for all.
        states: the wanted states, sorted by codebook.
        members: the Gaussians computed for the codebook in hand. `logs` and `densities` run beside it.
        spread: the same densities at their places in the pool, and zero elsewhere.
        leaders: the best `top` logs so far, falling.
    """

    pool: Pool
    removal: Removal
    given: bool
    top: int
    early_exit: np.float32
    floor: np.float32
    wanted: Array
    scores: Array
    counts: Array
    states: Array
    survivors: Array
    listed: Array
    members: Array
    logs: Array
    densities: Array
    spread: Array
    leaders: Array


def new_scorer(pool: Pool, removal: Removal, settings: SearchSettings, *, given: bool = False) -> Scorer:
    states, room = len(pool.state_codebooks), len(pool.normalisers) + LANES
    top = min(settings.top_gaussians or 0, room)
    return Scorer(
        pool=pool,
        removal=removal,
        given=given,
        top=top,
        early_exit=np.float32(settings.early_exit or np.inf),
        floor=np.float32(settings.selection_floor),
        wanted=np.zeros(states, bool),
        scores=np.zeros(states, np.float32),
        counts=np.zeros(1, COUNTS),
        states=np.empty(states + 1, np.uint32),
        survivors=np.empty(room // WORD_BITS + 1, np.uint64),
        listed=np.zeros(room, bool),
        members=np.empty(room, np.uint32),
        logs=np.zeros(room, np.float32),
        densities=np.zeros(room, np.float32),
        spread=np.zeros(room, np.float32),
        leaders=np.empty(top, np.float32),
    )


@bare_kernel
def score_frame(scorer: Scorer, frame: Array) -> None:
    pool, states, count = scorer.pool, scorer.states, 0
    for state in pool.states_by_codebook:
        states[count] = state
        count += scorer.wanted[state]
    scorer.wanted[:] = False
    scorer.counts[0].states += count
    if scorer.given:
        for state in states[:count]:
            scorer.scores[state] = frame[state]
        return

    find_survivors(scorer.removal, frame, scorer.survivors)
    first = 0
    while first < count:
        stop, codebook = first + 1, pool.state_codebooks[states[first]]
        while stop < count and pool.state_codebooks[states[stop]] == codebook:
            stop += 1
        _score_codebook(scorer, frame, codebook, states[first:stop])
        first = stop
    _floor_the_empty(scorer, states[:count])


@piece
def _score_codebook(scorer: Scorer, frame: Array, codebook: int, states: Array) -> None:
    pool, members = scorer.pool, scorer.members
    first, stop = pool.codebook_offsets[codebook], pool.codebook_offsets[codebook + 1]
    count = _list_members(scorer, first, stop, states)
    scorer.counts[0].gaussians += count
    if scorer.top or scorer.early_exit < np.inf:
        count, best = _compute_the_best(scorer, frame, count)
    else:
        best = _compute_all(scorer, frame, count)

    reference, total = best - _HEADROOM, np.float32(0.0)
    for index in range(0, count, LANES):
        logs = lanes.subtract(lanes.load(scorer.logs, index), lanes.splat(reference))
        lanes.store(scorer.densities, index, lanes.exp(logs))
    for index in range(count):
        scorer.spread[members[index]] = scorer.densities[index]
        total += scorer.densities[index]
    for state in states:
        mixed = _mix(scorer, state, first, stop, count) + pool.background[state] * total
        if mixed > _LEAST_EXACT_SUM:
            scorer.scores[state] = reference + np.log(mixed)
        else:
            scorer.scores[state] = _mix_in_logs(scorer, state, count) if mixed > 0 else LOG_ZERO
    for index in range(count):
        scorer.spread[members[index]] = 0.0


@piece
def _list_members(scorer: Scorer, first: int, stop: int, states: Array) -> int:
    """The Gaussians of [first, stop) that the states need and that removal has spared, ascending."""
    pool, count, cover = scorer.pool, 0, 0
    for state in states:
        length = pool.row_offsets[state + 1] - pool.row_offsets[state]
        needs_all = length == stop - first or pool.background[state] > 0
        cover += WHOLE_CODEBOOK_COVER * (stop - first) if needs_all else length
    if scorer.top or cover >= WHOLE_CODEBOOK_COVER * (stop - first):
        for gaussian in range(first, stop):
            scorer.members[count] = gaussian
            count += survives(scorer.survivors, gaussian)
        return count
    for state in states:
        for gaussian in pool.row_gaussians[pool.row_offsets[state] : pool.row_offsets[state + 1]]:
            scorer.listed[gaussian] = True
    for gaussian in range(first, stop):
        scorer.members[count] = gaussian
        count += survives(scorer.survivors, gaussian) & scorer.listed[gaussian]
        scorer.listed[gaussian] = False
    return count


@piece
def _add_squares(pool: Pool, frame: Array, gaussian: int, vector: int, sums: lanes.Lanes) -> lanes.Lanes:
    place = (gaussian * pool.terms.shape[1] + vector) * 2 * LANES
    scale, shift = lanes.load(pool.terms, place), lanes.load(pool.terms, place + LANES)
    deviation = lanes.multiply_add(lanes.load(frame, vector * LANES), scale, shift)
    return lanes.multiply_add(deviation, deviation, sums)


@piece
def _compute_all(scorer: Scorer, frame: Array, count: int) -> np.float32:
    pool, best = scorer.pool, LOG_ZERO
    for index in range(count):
        gaussian, sums = scorer.members[index], lanes.splat(np.float32(0.0))
        for vector in range(pool.terms.shape[1]):
            sums = _add_squares(pool, frame, gaussian, vector, sums)
        scorer.logs[index] = pool.normalisers[gaussian] - lanes.total(sums)
        best = max(best, scorer.logs[index])
    scorer.counts[0].components += count * pool.dims
    return best


@piece
def _compute_the_best(scorer: Scorer, frame: Array, count: int) -> tuple[int, np.float32]:
    """Keep the members that are among the top and near the best, leaving each distance once it cannot be."""
    pool, members, logs = scorer.pool, scorer.members, scorer.logs
    best, bar, kept = LOG_ZERO, LOG_ZERO, 0
    scorer.leaders[:] = LOG_ZERO
    for index in range(count):
        gaussian, sums, vectors = members[index], lanes.splat(np.float32(0.0)), 0
        log = pool.normalisers[gaussian]
        while vectors < pool.terms.shape[1] and (log >= bar or scorer.early_exit == np.inf):
            sums = _add_squares(pool, frame, gaussian, vectors, sums)
            log, vectors = pool.normalisers[gaussian] - lanes.total(sums), vectors + 1
        scorer.counts[0].components += min(vectors * LANES, pool.dims)
        if log >= bar:
            members[kept], logs[kept], kept = gaussian, log, kept + 1
            best = max(best, log)
            bar = max(best - scorer.early_exit, _rank(scorer.leaders, log))
    count = 0
    for index in range(kept):
        members[count], logs[count] = members[index], logs[index]
        count += logs[index] >= bar
    return count, best


@piece
def _rank(leaders: Array, log: np.float32) -> np.float32:
    """Put a log among the leaders, and return the least of them."""
    if not len(leaders):
        return LOG_ZERO
    place = len(leaders) - 1
    while place and leaders[place - 1] < log:
        leaders[place], place = leaders[place - 1], place - 1
    leaders[place] = log
    return np.float32(leaders[-1])


@piece
def _mix(scorer: Scorer, state: int, first: int, stop: int, count: int) -> np.float32:
    """The sum over a state's row of excess weight times density, by the shortest way that the row allows."""
    pool, mixed = scorer.pool, np.float32(0.0)
    row, row_stop = pool.row_offsets[state], pool.row_offsets[state + 1]
    if row_stop - row < stop - first:
        for slot in range(np.uint64(row), np.uint64(row_stop)):
            mixed += pool.row_excess[slot] * scorer.spread[pool.row_gaussians[slot]]
    elif count * LANES < stop - first or count <= 2 * LANES:
        for index in range(count):
            mixed += pool.row_excess[np.uint64(row + scorer.members[index] - first)] * scorer.densities[index]
    else:
        sums = lanes.splat(mixed)
        for index in range(0, stop - first, LANES):
            weights = lanes.load(pool.row_excess, row + index)
            sums = lanes.multiply_add(weights, lanes.load(scorer.spread, first + index), sums)
        mixed = lanes.total(sums)
    return mixed


@piece
def _mix_in_logs(scorer: Scorer, state: int, count: int) -> np.float32:
    """The score of a state whose Gaussians are all too far below their codebook's best to share its scale."""
    pool, score = scorer.pool, -np.inf
    slot, row_stop = pool.row_offsets[state], pool.row_offsets[state + 1]
    for index in range(count):
        while slot < row_stop and pool.row_gaussians[slot] < scorer.members[index]:
            slot += 1
        weight = pool.background[state]
        if slot < row_stop and pool.row_gaussians[slot] == scorer.members[index]:
            weight += pool.row_excess[slot]
        if weight > 0:
            score = np.logaddexp(score, scorer.logs[index] + np.log(weight))
    return np.float32(score)


@piece
def _floor_the_empty(scorer: Scorer, states: Array) -> None:
    best = LOG_ZERO
    for state in states:
        best = max(best, scorer.scores[state])
    floor = best - scorer.floor if best > LOG_ZERO else np.float32(0.0)
    for state in states:
        scorer.scores[state] = scorer.scores[state] if scorer.scores[state] > LOG_ZERO else floor
