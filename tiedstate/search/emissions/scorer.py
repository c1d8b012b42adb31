"""Scores the tied states that a search wants in one frame, and counts the work.

It lists the Gaussians that the states need, codebook by codebook, computes each of them once, and gives every
state its weighted sum. Each step is one long loop, since a loop for each state would be too short to run
well.
"""

import math
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_kernel, piece
from tiedstate.ops import lanes
from tiedstate.ops.compiled import LOG_ZERO, Record, largest, prefetch, record, signed
from tiedstate.ops.lanes import LANES
from tiedstate.search.emissions.distances import Gaussians, compute_all, compute_the_best
from tiedstate.search.emissions.pool import Pool
from tiedstate.search.emissions.selection import WORD_BITS, Removal, find_survivors, list_survivors
from tiedstate.search.settings import SearchSettings

# Densities are scaled so that the frame's best is e^72, which spends float32's range on the poor ones.
_HEADROOM = np.float32(72.0)
_MIN_EXACT_SUM = np.float32(math.exp(-45.0))
# Once the wanted rows would cover a codebook this many times, finding their union costs more than it saves.
WHOLE_CODEBOOK_COVER = 4
_ROWS_AHEAD = 2

COUNTS = record(gaussians=np.int64, components=np.int64, states=np.int64)


class Needs(NamedTuple):
    """What one frame needs.

    Attributes:
        states: the wanted states, sorted by codebook.
        runs: for each of them, its codebook's place among the wanted codebooks.
        run_offsets: where each wanted codebook's members start.
        members: the Gaussians to compute, ascending.
        survivors: a bit for each Gaussian that removal has spared.
        in_a_row: a flag for each Gaussian, clear between uses.
    """

    states: Array
    runs: Array
    run_offsets: Array
    members: Array
    survivors: Array
    in_a_row: Array


class Values(NamedTuple):
    """What one frame computes.

    Attributes:
        logs, densities: of the members.
        spread: the same densities at their places in the pool, and zero elsewhere.
        sums, scores: of the wanted states.
        leaders: room for as many logs as a codebook may keep, or none if it may keep all.
    """

    logs: Array
    densities: Array
    spread: Array
    sums: Array
    scores: Array
    leaders: Array


class Scorer(NamedTuple):
    """What `score_frame` reads and writes in one search."""

    pool: Pool
    removal: Removal
    early_exit: np.float32
    floor: np.float32
    counts: Array
    needs: Needs
    values: Values


def new_scorer(pool: Pool, removal: Removal, settings: SearchSettings) -> Scorer:
    states, gaussians = len(pool.rows) + LANES, len(pool.gaussians.normalisers) + 2 * LANES
    top = min(settings.top_gaussians or 0, gaussians)
    return Scorer(
        pool=pool,
        removal=removal,
        early_exit=np.float32(settings.early_exit or np.inf),
        floor=np.float32(settings.selection_floor),
        counts=np.zeros(1, COUNTS),
        needs=Needs(
            states=np.empty(states, np.uint32),
            runs=np.empty(states, np.uint32),
            run_offsets=np.zeros(states, np.uint32),
            members=np.empty(gaussians, np.uint32),
            survivors=np.empty(gaussians // WORD_BITS + 1, np.uint64),
            in_a_row=np.zeros(gaussians, bool),
        ),
        values=Values(
            *(np.zeros(size, np.float32) for size in (gaussians, gaussians, gaussians, states, states, top))
        ),
    )


@bare_kernel
def score_frame(scorer: Scorer, frame: Array, is_wanted: Array, scores: Array) -> None:
    pool, needs, values, counts, wanted = scorer.pool, scorer.needs, scorer.values, scorer.counts[0], 0
    for state in pool.states_by_codebook:
        needs.states[np.uint32(wanted)] = state
        wanted += is_wanted[state]
    counts.states += wanted
    states = needs.states[:wanted]

    find_survivors(scorer.removal, frame, needs.survivors)
    runs = _list_members(pool, needs, wanted, len(scorer.removal.lows) > 0, len(values.leaders) > 0)
    count = signed(needs.run_offsets[runs])
    counts.gaussians += count
    if len(values.leaders) or scorer.early_exit < np.inf:
        counts.components += _keep_the_best(pool.gaussians, frame, (needs, values, runs), scorer.early_exit)
        count = signed(needs.run_offsets[runs])
    else:
        compute_all(pool.gaussians, frame, needs.members[:count], values.logs)
        counts.components += count * pool.gaussians.dims

    reference = largest(values.logs[:count]) - _HEADROOM
    values.logs[count : count + 2 * LANES].fill(LOG_ZERO)
    for index in range(0, count + LANES if count else 0, LANES):
        scaled = lanes.subtract(lanes.load(values.logs, index), lanes.splat(reference))
        lanes.store(values.densities, index, lanes.exp(scaled))
    _mix(pool, needs, values, wanted, count)
    _take_logs(pool, needs, values, wanted, reference)

    best = largest(values.scores[:wanted])
    floor = best - scorer.floor if best > LOG_ZERO else np.float32(0.0)
    for index in range(wanted):
        scores[states[index]] = values.scores[index] if values.scores[index] > LOG_ZERO else floor


@piece
def _list_members(pool: Pool, needs: Needs, wanted: int, removing: bool, ranking: bool) -> int:
    """List the Gaussians that the states need and that removal has spared. Counts the codebooks."""
    index = runs = count = 0
    while index < wanted:
        opener, leader = index, pool.rows[needs.states[index]]
        first, size = signed(leader.first), signed(leader.width)
        uncovered = enough = WHOLE_CODEBOOK_COVER * size
        while index < wanted and pool.rows[needs.states[index]].first == first:
            row = pool.rows[needs.states[index]]
            uncovered -= (
                enough if (row.length == size) | (row.background > 0) | ranking else signed(row.length)
            )
            needs.runs[index], index = runs, index + 1

        listed = needs.members[count:]
        if removing:
            size = list_survivors(needs.survivors, first, first + size, listed)
        else:
            for start in range(0, size, LANES):
                for lane in range(LANES):
                    listed[np.uint64(start + lane)] = first + start + lane
        if uncovered > 0:
            size = _keep_those_in_rows(pool, needs.states[opener:index], listed[:size], needs.in_a_row)
        runs, count = runs + 1, count + size
        needs.run_offsets[runs] = count
    return runs


@piece
def _keep_those_in_rows(pool: Pool, states: Array, members: Array, in_a_row: Array) -> int:
    leader, count = pool.rows[states[0]], 0
    for state in states:
        row = pool.rows[state]
        for gaussian in pool.members[row.start : row.start + row.length]:
            in_a_row[gaussian] = True
    for gaussian in members:
        members[np.uint32(count)] = gaussian
        count += in_a_row[gaussian]
    in_a_row[leader.first : leader.first + leader.width].fill(False)
    return count


@piece
def _keep_the_best(
    gaussians: Gaussians, frame: Array, listed: tuple[Needs, Values, int], margin: np.float32
) -> int:
    """Compute each codebook's members and close up the best. Returns the distance components computed."""
    needs, values, runs = listed
    start = count = components = 0
    for run in range(runs):
        stop = signed(needs.run_offsets[run + 1])
        members = needs.members[start:stop]
        kept, computed = compute_the_best(
            gaussians, frame, (members, values.logs[count:]), values.leaders, margin
        )
        for index in range(kept):
            needs.members[count + index] = members[index]
        start, count, components = stop, count + kept, components + computed
        needs.run_offsets[run + 1] = count
    return components


@piece
def _mix(pool: Pool, needs: Needs, values: Values, wanted: int, count: int) -> None:
    """Each state's weighted sum of densities, by the shortest way that its row allows."""
    members, densities, spread = needs.members, values.densities, values.spread
    for index in range(count if pool.is_sparse else 0):
        spread[members[index]] = densities[index]
    totalled, total = -1, np.float32(0.0)
    for index in range(wanted):
        row, run = pool.rows[needs.states[index]], needs.runs[index]
        start, stop, mixed = needs.run_offsets[run], needs.run_offsets[run + 1], np.float32(0.0)
        if row.length < row.width:
            coming = pool.rows[needs.states[min(index + _ROWS_AHEAD, wanted - 1)]]
            for slot in range(coming.start, coming.start + coming.length, 2 * LANES):
                prefetch(pool.members, slot)
                prefetch(pool.excess, slot)
            mixed = _gather(pool.members[row.start :], pool.excess[row.start :], signed(row.length), spread)
        elif stop - start < row.width:
            for member in range(start, stop):
                mixed += pool.excess[row.start + members[member] - row.first] * densities[member]
        else:
            sums = lanes.splat(mixed)
            for offset in range(0, signed(row.width), LANES):
                weights = lanes.load(pool.excess, row.start + offset)
                sums = lanes.multiply_add(weights, lanes.load(densities, start + offset), sums)
            mixed = lanes.total(sums)
        if row.background > 0 and totalled != run:
            totalled, total = run, np.float32(0.0)
            for member in range(start, stop):
                total += densities[member]
        values.sums[index] = mixed + row.background * total
    for index in range(count if pool.is_sparse else 0):
        spread[members[index]] = 0.0


@piece
def _gather(members: Array, weights: Array, length: int, spread: Array) -> np.float32:
    a = b = c = d = np.float32(0.0)
    for start in range(0, length, 4):
        a += weights[np.uint64(start)] * spread[members[np.uint64(start)]]
        b += weights[np.uint64(start + 1)] * spread[members[np.uint64(start + 1)]]
        c += weights[np.uint64(start + 2)] * spread[members[np.uint64(start + 2)]]
        d += weights[np.uint64(start + 3)] * spread[members[np.uint64(start + 3)]]
    return (a + b) + (c + d)


@piece
def _take_logs(pool: Pool, needs: Needs, values: Values, wanted: int, reference: np.float32) -> None:
    """Turn the sums into scores. A state with no Gaussian gets log zero."""
    for index in range(0, wanted, LANES):
        lanes.store(
            values.scores, index, lanes.add(lanes.log(lanes.load(values.sums, index)), lanes.splat(reference))
        )
    for index in range(wanted):
        if values.sums[index] > _MIN_EXACT_SUM:
            continue
        values.scores[index] = LOG_ZERO
        if values.sums[index] > 0:
            start, stop = needs.run_offsets[needs.runs[index]], needs.run_offsets[needs.runs[index] + 1]
            row = pool.rows[needs.states[index]]
            values.scores[index] = _mix_in_logs(pool, row, needs.members[start:stop], values.logs[start:stop])


@piece
def _mix_in_logs(pool: Pool, row: Record, members: Array, logs: Array) -> np.float32:
    """The score of a state whose Gaussians are all too far below the frame's best to share its scale."""
    score, slot, stop = -np.inf, signed(row.start), signed(row.start + row.length)
    for index in range(len(members)):
        while slot < stop and pool.members[slot] < members[index]:
            slot += 1
        weight = row.background
        if slot < stop and pool.members[slot] == members[index]:
            weight += pool.excess[slot]
        if weight > 0:
            score = np.logaddexp(score, logs[index] + np.log(weight))
    return np.float32(score)
