"""Scores the tied states that a search wants in one frame, and counts the work.

It lists the Gaussians that the states need, codebook by codebook, computes each of them once, and gives every
state its weighted sum. Each step is one long loop, since a loop for each state would be too short to run
well.
"""

import math
from typing import NamedTuple

import numpy as np

from tiedstate.base.jit import Array, bare_inlined, bare_kernel
from tiedstate.ops import lanes
from tiedstate.ops.compiled import LOG_ZERO, Record, largest, prefetch, record, signed
from tiedstate.ops.lanes import LANES
from tiedstate.search.emissions.distances import compute_all, compute_top_n
from tiedstate.search.emissions.pool import Pool
from tiedstate.search.emissions.selection import WORD_BITS, Removal, find_survivors, list_survivors
from tiedstate.search.settings import SearchSettings

# Densities are scaled so that the frame's best is e^72, which spends float32's range on the poor ones.
_HEADROOM = np.float32(72.0)
_MIN_EXACT_SUM = np.float32(math.exp(-45.0))
# Once the wanted rows would cover a codebook this many times, finding their union costs more than it saves.
WHOLE_CODEBOOK_COVER = 4
_ROWS_AHEAD = 2

COUNTS = record(gaussians=np.int64, components=np.int64, states=np.int64, weights=np.int64)
# The frames that a rule has been given, and the distance components that it spent on them.
CHOOSING = record(frames=np.int64, components=np.float64)


class Shortlist(NamedTuple):
    """The states and Gaussians that one frame needs.

    Attributes:
        states: the wanted states, sorted by codebook.
        runs: for each of them, its codebook's place among the wanted codebooks.
        run_offsets: where each wanted codebook's members start.
        members: the Gaussians to compute, ascending.
        survivors: a bit for each Gaussian that selection has spared.
        in_a_row: a flag for each Gaussian, clear between uses.
    """

    states: Array
    runs: Array
    run_offsets: Array
    members: Array
    survivors: Array
    in_a_row: Array


class Likelihoods(NamedTuple):
    """What one frame computes.

    Attributes:
        logs, densities: of the members.
        scattered: the same densities at their places in the pool, and zero elsewhere.
        sums, scores: of the wanted states.
        top_n: room for as many logs as a codebook may keep, or none if it may keep all.
    """

    logs: Array
    densities: Array
    scattered: Array
    sums: Array
    scores: Array
    top_n: Array


class Scorer(NamedTuple):
    """What `score_frame` reads and writes in one search.

    Attributes:
        chosen_words: the 64-bit words at the end of a frame's row, in which a rule has marked its Gaussians.
    """

    pool: Pool
    removal: Removal
    early_exit: np.float32
    floor: np.float32
    counts: Array
    shortlist: Shortlist
    likelihoods: Likelihoods
    chosen_words: int
    choosing: Array


def new_scorer(pool: Pool, removal: Removal, settings: SearchSettings) -> Scorer:
    states, gaussians = len(pool.rows) + LANES, len(pool.gaussians.normalisers) + 2 * LANES
    top = min(settings.top_gaussians or 0, gaussians)
    return Scorer(
        pool=pool,
        removal=removal,
        early_exit=np.float32(settings.early_exit or np.inf),
        floor=np.float32(settings.selection_floor),
        counts=np.zeros(1, COUNTS),
        shortlist=Shortlist(
            states=np.empty(states, np.uint32),
            runs=np.empty(states, np.uint32),
            run_offsets=np.zeros(states, np.uint32),
            members=np.empty(gaussians, np.uint32),
            survivors=np.empty(gaussians // WORD_BITS + 1, np.uint64),
            in_a_row=np.zeros(gaussians, bool),
        ),
        likelihoods=Likelihoods(
            *(np.zeros(size, np.float32) for size in (gaussians, gaussians, gaussians, states, states, top))
        ),
        chosen_words=0 if settings.selection is None else -(-len(pool.gaussians.normalisers) // WORD_BITS),
        choosing=np.zeros(1, CHOOSING),
    )


@bare_kernel
def score_frame(scorer: Scorer, frame: Array, is_wanted: Array, scores: Array) -> None:
    pool, shortlist, likelihoods = scorer.pool, scorer.shortlist, scorer.likelihoods
    counts, wanted = scorer.counts[0], 0
    for state in pool.states_by_codebook:
        shortlist.states[np.uint32(wanted)] = state
        wanted += is_wanted[state]
    counts.states += wanted
    states = shortlist.states[:wanted]

    find_survivors(scorer.removal, frame, shortlist.survivors)
    for word in range(scorer.chosen_words):
        place = len(frame) - 2 * (scorer.chosen_words - word)
        low, high = np.float32(frame[place]).view(np.uint32), np.float32(frame[place + 1]).view(np.uint32)
        shortlist.survivors[word] = np.uint64(low) | np.uint64(high) << np.uint64(32)
    selecting = len(scorer.removal.lows) > 0 or scorer.chosen_words > 0
    runs = _list_members(pool, shortlist, wanted, selecting, len(likelihoods.top_n) > 0)
    count = signed(shortlist.run_offsets[runs])
    counts.gaussians += count
    if len(likelihoods.top_n) or scorer.early_exit < np.inf:
        counts.components += _keep_top_n(scorer, frame, runs)
        count = signed(shortlist.run_offsets[runs])
    else:
        compute_all(pool.gaussians, frame, shortlist.members[:count], likelihoods.logs)
        counts.components += count * pool.gaussians.dims

    reference = largest(likelihoods.logs[:count]) - _HEADROOM
    likelihoods.logs[count : count + 2 * LANES].fill(LOG_ZERO)
    for index in range(0, count + LANES if count else 0, LANES):
        scaled = lanes.subtract(lanes.load(likelihoods.logs, index), lanes.splat(reference))
        lanes.store(likelihoods.densities, index, lanes.exp(scaled))
    counts.weights += _mix(pool, shortlist, likelihoods, wanted, count)
    _take_logs(pool, shortlist, likelihoods, wanted, reference)

    best = largest(likelihoods.scores[:wanted])
    floor = best - scorer.floor if best > LOG_ZERO else np.float32(0.0)
    for index in range(wanted):
        scores[states[index]] = likelihoods.scores[index] if likelihoods.scores[index] > LOG_ZERO else floor


@bare_inlined
def _list_members(pool: Pool, shortlist: Shortlist, wanted: int, selecting: bool, ranking: bool) -> int:
    """List the Gaussians that the states need and that selection has spared. Counts the codebooks."""
    index = runs = count = 0
    while index < wanted:
        first_state, first_row = index, pool.rows[shortlist.states[index]]
        first, size = signed(first_row.first), signed(first_row.width)
        uncovered = enough = WHOLE_CODEBOOK_COVER * size
        while index < wanted and pool.rows[shortlist.states[index]].first == first:
            row = pool.rows[shortlist.states[index]]
            uncovered -= (
                enough if (row.length == size) | (row.background > 0) | ranking else signed(row.length)
            )
            shortlist.runs[index], index = runs, index + 1

        listed = shortlist.members[count:]
        if selecting:
            size = list_survivors(shortlist.survivors, first, first + size, listed)
        else:
            for start in range(0, size, LANES):
                for lane in range(LANES):
                    listed[np.uint64(start + lane)] = first + start + lane
        if uncovered > 0:
            size = _keep_those_in_rows(
                pool, shortlist.states[first_state:index], listed[:size], shortlist.in_a_row
            )
        runs, count = runs + 1, count + size
        shortlist.run_offsets[runs] = count
    return runs


@bare_inlined
def _keep_those_in_rows(pool: Pool, states: Array, members: Array, in_a_row: Array) -> int:
    first_row, count = pool.rows[states[0]], 0
    for state in states:
        row = pool.rows[state]
        for gaussian in pool.members[row.start : row.start + row.length]:
            in_a_row[gaussian] = True
    for gaussian in members:
        members[np.uint32(count)] = gaussian
        count += in_a_row[gaussian]
    in_a_row[first_row.first : first_row.first + first_row.width].fill(False)
    return count


@bare_inlined
def _keep_top_n(scorer: Scorer, frame: Array, runs: int) -> int:
    """Compute each codebook's members and keep only the best. Returns the distance components computed."""
    shortlist, likelihoods = scorer.shortlist, scorer.likelihoods
    start = count = components = 0
    for run in range(runs):
        stop = signed(shortlist.run_offsets[run + 1])
        members, logs = shortlist.members[start:stop], likelihoods.logs[count:]
        kept, computed = compute_top_n(
            scorer.pool.gaussians, frame, members, logs, likelihoods.top_n, scorer.early_exit
        )
        for index in range(kept):
            shortlist.members[count + index] = members[index]
        start, count, components = stop, count + kept, components + computed
        shortlist.run_offsets[run + 1] = count
    return components


@bare_inlined
def _mix(pool: Pool, shortlist: Shortlist, likelihoods: Likelihoods, wanted: int, count: int) -> int:
    """Each state's weighted sum of densities, by the shortest way that its row allows. Counts the terms."""
    members, densities, scattered = shortlist.members, likelihoods.densities, likelihoods.scattered
    for index in range(count if pool.is_sparse else 0):
        scattered[members[index]] = densities[index]
    totalled, total, terms = -1, np.float32(0.0), 0
    for index in range(wanted):
        row, run = pool.rows[shortlist.states[index]], shortlist.runs[index]
        start, stop, mixed = shortlist.run_offsets[run], shortlist.run_offsets[run + 1], np.float32(0.0)
        terms += signed(row.length if row.length < row.width else stop - start) + (row.background > 0)
        if row.length < row.width:
            upcoming = pool.rows[shortlist.states[min(index + _ROWS_AHEAD, wanted - 1)]]
            for slot in range(upcoming.start, upcoming.start + upcoming.length, 2 * LANES):
                prefetch(pool.members, slot)
                prefetch(pool.excess, slot)
            mixed = _gather(
                pool.members[row.start :], pool.excess[row.start :], signed(row.length), scattered
            )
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
            totalled, total, terms = run, np.float32(0.0), terms + signed(stop - start)
            for member in range(start, stop):
                total += densities[member]
        likelihoods.sums[index] = mixed + row.background * total
    for index in range(count if pool.is_sparse else 0):
        scattered[members[index]] = 0.0
    return terms


@bare_inlined
def _gather(members: Array, weights: Array, length: int, scattered: Array) -> np.float32:
    a = b = c = d = np.float32(0.0)
    for start in range(0, length, 4):
        a += weights[np.uint64(start)] * scattered[members[np.uint64(start)]]
        b += weights[np.uint64(start + 1)] * scattered[members[np.uint64(start + 1)]]
        c += weights[np.uint64(start + 2)] * scattered[members[np.uint64(start + 2)]]
        d += weights[np.uint64(start + 3)] * scattered[members[np.uint64(start + 3)]]
    return (a + b) + (c + d)


@bare_inlined
def _take_logs(
    pool: Pool, shortlist: Shortlist, likelihoods: Likelihoods, wanted: int, reference: np.float32
) -> None:
    """Turn the sums into scores. A state with no Gaussian gets log zero."""
    for index in range(0, wanted, LANES):
        lanes.store(
            likelihoods.scores,
            index,
            lanes.add(lanes.log(lanes.load(likelihoods.sums, index)), lanes.splat(reference)),
        )
    for index in range(wanted):
        if likelihoods.sums[index] > _MIN_EXACT_SUM:
            continue
        likelihoods.scores[index] = LOG_ZERO
        if likelihoods.sums[index] > 0:
            start, stop = (
                shortlist.run_offsets[shortlist.runs[index]],
                shortlist.run_offsets[shortlist.runs[index] + 1],
            )
            row = pool.rows[shortlist.states[index]]
            likelihoods.scores[index] = _mix_in_logs(
                pool, row, shortlist.members[start:stop], likelihoods.logs[start:stop]
            )


@bare_inlined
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
