"""Roadmap search, which finds a frame's best Gaussians by computing only a few.

Each Gaussian has links to those most like it. A frame starts from the best of the frame before, and goes on
along a few links at a time, of whichever Gaussian is best once the links that it has had count against it.
"""

from typing import NamedTuple

import numpy as np
import torch

from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.jit import Array, bare_inlined
from tiedstate.ops.compiled import LOG_ZERO, largest, record
from tiedstate.ops.mixtures import Mixtures
from tiedstate.search.emissions.distances import Gaussians, compute_all, prefetch_terms

LINKS, _CANDIDATES = 24, 64
_AT_ONCE = 8  # the links that are followed in one go
_FADING = 3.0  # what that takes off the Gaussian's claim to more
_MIN_CACHED_GAUSSIANS = 2_000
_PAIRS_AT_ONCE = 2**22
_PROBES = 2  # Gaussians from anywhere, which lead out of a part of the pool that no link leaves
_PROBE_STRIDE = 7919
_BUDGET_PER_SEED = 4
_PLACE = record(seeds=np.int64, probe=np.int64, links=np.int64)


def roadmap_of(mixtures: Mixtures, cache: Cache | None) -> Array:
    if cache is None or mixtures.num_gaussians < _MIN_CACHED_GAUSSIANS:
        return build_roadmap(mixtures)
    key = fingerprint(code_fingerprint("search/emissions"), mixtures.means, mixtures.variances)
    return cache.arrays("tables", key, lambda: {"links": build_roadmap(mixtures)})["links"]


def build_roadmap(mixtures: Mixtures) -> Array:
    """Each Gaussian's near others by symmetric Kullback-Leibler divergence: (gaussians, links).

    One that is nearer to an earlier link than to the Gaussian itself goes last, since that link leads to it.
    So the first few links go in different directions.
    """
    spread = (mixtures.variances.mean(dim=0) + mixtures.means.var(dim=0, correction=0)).sqrt()
    means, variances = (mixtures.means - mixtures.means.mean(dim=0)) / spread, mixtures.variances / spread**2
    # But for a constant, twice the divergence of two is each one's moments times the other's coefficients.
    moments = torch.cat([means**2 + variances, means, torch.ones(len(means), 1)], dim=1)
    coefficients = torch.cat(
        [1 / variances, -2 * means / variances, (means**2 / variances).sum(dim=1, keepdim=True)], dim=1
    )
    left, right = torch.cat([moments, coefficients], dim=1), torch.cat([coefficients, moments], dim=1)
    count, links = len(means), []
    for some in torch.arange(count).split(max(1, _PAIRS_AT_ONCE // max(count, _CANDIDATES**2))):
        divergences = (left[some] @ right.T).scatter_(1, some.unsqueeze(1), torch.inf)
        own, nearest = divergences.topk(min(_CANDIDATES, count - 1), largest=False)
        is_nearer = left[nearest] @ right[nearest].mT < own.unsqueeze(2)
        is_kept = torch.zeros_like(nearest, dtype=torch.bool)
        for place in range(nearest.shape[1]):
            is_kept[:, place] = ~(is_nearer[:, place] & is_kept).any(dim=1)
        links.append(nearest.gather(1, (~is_kept).byte().argsort(dim=1, stable=True)[:, :LINKS]))
    return torch.cat(links).numpy().astype(np.uint32)


class Walk(NamedTuple):
    """One search's place on the roadmap.

    Attributes:
        members, logs: the Gaussians of this frame and their log densities. As many are always computed.
        unfollowed: the same logs, less as a member's links are followed, and log zero once all have been.
        followed: how many have been.
        is_member: (gaussians,), clear between frames.
        seeds: the Gaussians whose links were followed, which the next frame starts from.
        place: one record, with the number of those, the last Gaussian that was tried without a link, and the
            number of links tested so far.
    """

    members: Array
    logs: Array
    unfollowed: Array
    followed: Array
    is_member: Array
    seeds: Array
    place: Array


def new_walk(gaussians: int, budget: int) -> Walk:
    """The budget is at most the number of Gaussians."""
    logs, unfollowed = np.empty((2, budget), np.float32)
    members, seeds = np.empty(budget, np.uint32), np.empty(-(-budget // _BUDGET_PER_SEED), np.uint32)
    followed, is_member = np.zeros(budget, np.uint32), np.zeros(gaussians, bool)
    return Walk(members, logs, unfollowed, followed, is_member, seeds, np.zeros(1, _PLACE))


@bare_inlined
def walk_frame(gaussians: Gaussians, links: Array, walk: Walk, frame: Array) -> None:
    """Fill the members and their logs."""
    members, unfollowed, is_member, place = walk.members, walk.unfollowed, walk.is_member, walk.place[0]
    done, count, place.seeds = 0, place.seeds, 0
    for index in range(count):
        members[index], is_member[walk.seeds[index]] = walk.seeds[index], True
    for _ in range(min(_PROBES, len(members) - count)):
        count = _add_probe(walk, count)
    while done < len(members):
        for gaussian in members[done:count]:
            prefetch_terms(gaussians, gaussian)
        compute_all(gaussians, frame, members[done:count], walk.logs[done:count])
        for index in range(done, count):
            unfollowed[np.uint32(index)], walk.followed[np.uint32(index)] = walk.logs[np.uint32(index)], 0
        done = count
        if count < len(members):
            count = _follow_best(links, walk, count)
    for gaussian in members:
        is_member[gaussian] = False


@bare_inlined
def _follow_best(links: Array, walk: Walk, count: int) -> int:
    """Add the Gaussians that the best unfollowed member links to. Returns the new number of members."""
    members, is_member, place = walk.members, walk.is_member, walk.place[0]
    highest, best = largest(walk.unfollowed[:count]), 0
    if not highest > LOG_ZERO:
        return _add_probe(walk, count)
    for index in range(count):
        best = max(best, index if walk.unfollowed[index] == highest else 0)
    first = walk.followed[best]
    walk.followed[best] = first + _AT_ONCE
    walk.unfollowed[best] = highest - np.float32(_FADING) if first + _AT_ONCE < links.shape[1] else LOG_ZERO
    if not first and place.seeds < len(walk.seeds):
        walk.seeds[place.seeds] = members[best]
        place.seeds += 1
    for gaussian in links[members[best], first : first + _AT_ONCE]:
        members[np.uint32(count)] = gaussian
        count += not is_member[gaussian]
        is_member[gaussian] = True
        place.links += 1
        if count == len(members):
            break
    return count


@bare_inlined
def _add_probe(walk: Walk, count: int) -> int:
    place = walk.place[0]
    place.probe = (place.probe + _PROBE_STRIDE) % len(walk.is_member)
    while walk.is_member[place.probe]:
        place.probe = (place.probe + 1) % len(walk.is_member)
    walk.members[count], walk.is_member[place.probe] = place.probe, True
    return count + 1
