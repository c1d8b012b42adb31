"""Roadmap search, and the scores of its shortlists."""

import dataclasses
import math

import numpy as np
import pytest
import torch
from torch.distributions import Normal, kl_divergence

from tests.search.problems import (
    DIMS,
    WIDE_OPEN,
    dense_weights,
    gaussian_logs,
    random_mixtures,
    random_problem,
)
from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.model import emissions
from tiedstate.model.phone_model import single_gaussians
from tiedstate.search.emissions import roadmap
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.emissions.shortlists import score_shortlist
from tiedstate.search.settings import SearchSettings

PROBLEM = random_problem(0)
MODEL = PROBLEM.model
STATES = MODEL.mixtures.num_states
KINDS = {
    "state-clustered": {"sizes": [1, 3, 8, 13] * (STATES // 4)},
    "averaged": {"sizes": [70, 9, 130], "keep": 0.2, "background": True},
    "semi-continuous": {"sizes": [700], "keep": 0.1},
}
FRAMES = torch.randn(12, DIMS, generator=torch.Generator().manual_seed(0))


@pytest.fixture(params=KINDS)
def mixtures(request):
    return random_mixtures(np.random.default_rng(0), STATES, **KINDS[request.param])


def shortlisted(mixtures, frames, budget, floor=12.0):
    """For each frame the Gaussians computed, the tied states' scores and the phones'. Then the work."""
    settings = SearchSettings(roadmap=budget, selection_floor=floor)
    source = OnDemandMixtures(mixtures, settings, MODEL).for_search(settings)
    scorer, computed, scores, phones = source.frame_scorer(frames), [], [], []
    for frame in frames.split(1):
        rows = source.rows(frame, scorer)
        computed.append(scorer.workspace.walk.members.copy())
        score_shortlist(scorer.workspace, rows[0], scorer.wanted, scorer.scores)
        scores.append(scorer.scores[:STATES].copy())
        phones.append(source.lookahead.score_phones(torch.from_numpy(rows))[0].numpy())
    return np.array(computed), np.array(scores), np.array(phones), source.work(scorer, len(frames))


def test_links_lead_first_to_the_near_ones_that_no_earlier_link_is_nearer_to(monkeypatch):
    monkeypatch.setattr(roadmap, "_PAIRS_AT_ONCE", 1000)
    mixtures = random_mixtures(np.random.default_rng(0), STATES, sizes=[90])
    mixtures = dataclasses.replace(mixtures, means=mixtures.means + 1000)
    means, deviations = mixtures.means.double(), mixtures.variances.double().sqrt()
    one_way = kl_divergence(Normal(means[:, None], deviations[:, None]), Normal(means, deviations)).sum(dim=2)
    divergences = (one_way + one_way.T).fill_diagonal_(math.inf)
    for own, links in zip(divergences, roadmap.build_roadmap(mixtures).tolist(), strict=True):
        first, last = [], []
        for other in own.argsort()[: roadmap._CANDIDATES].tolist():
            (last if (divergences[other, first] < own[other]).any() else first).append(other)
        assert links == (first + last)[: roadmap.LINKS]


@pytest.mark.parametrize("budget", [1, 2, 45, 10**6])
def test_scores_and_counts_are_those_of_the_gaussians_computed(mixtures, budget):
    computed, scores, phones, work = shortlisted(mixtures, FRAMES, budget)
    assert {len(set(row)) for row in computed.tolist()} == {min(budget, mixtures.num_gaussians)}
    logs = np.full((len(FRAMES), mixtures.num_gaussians), -np.inf)
    np.put_along_axis(logs, computed, np.take_along_axis(gaussian_logs(mixtures, FRAMES), computed, 1), 1)
    best = logs.max(axis=1, keepdims=True)
    densities, weights = np.exp(logs - best) * (logs >= best - 12), dense_weights(mixtures)
    assert scores == pytest.approx(best + np.log(densities @ weights.T + math.exp(-12)), abs=1e-3)

    terms = (densities > 0).sum(axis=0) @ (weights > 0).sum(axis=0)
    for state, phone in np.ndindex(phones.shape[1:]):
        tied = MODEL.tying.table[phone, state].unique().long().numpy()
        pooled = np.average(weights[tied], axis=0, weights=MODEL.occupancy.numpy()[tied] + 1e-3)
        assert phones[:, state, phone] == pytest.approx(np.log(densities @ pooled + math.exp(-12)), abs=1e-3)
        terms += (densities > 0).sum(axis=0) @ (pooled > 0)
    assert (work.gaussians, work.components) == (computed.size, computed.size * DIMS)
    assert work.multiply_adds == 2 * work.components + terms + round(work.overhead * DIMS)


@pytest.mark.parametrize("budget", [20, 90, 200])
def test_a_frame_follows_the_best_links_first_and_counts_each_one_tested(budget):
    mixtures = random_mixtures(np.random.default_rng(0), STATES, **KINDS["semi-continuous"])
    (computed,), _, _, work = shortlisted(mixtures, FRAMES[:1], budget)
    links, logs = roadmap.build_roadmap(mixtures).tolist(), gaussian_logs(mixtures, FRAMES[:1])[0]
    members, turns, tested = computed[:2].tolist(), np.zeros(len(links), int), 0
    while len(members) < budget:
        claims = np.where(8 * turns < roadmap.LINKS, logs - 3 * turns, -np.inf)
        best = max(members, key=claims.__getitem__)
        turns[best] += 1
        for gaussian in links[best][8 * turns[best] - 8 :][:8]:
            if len(members) < budget:
                members, tested = members + [gaussian] * (gaussian not in members), tested + 1
    assert computed.tolist() == members
    assert work.overhead == pytest.approx(tested / DIMS)


def spread_pool(means):
    pool = single_gaussians(means, torch.ones_like(means))
    mixtures = random_mixtures(np.random.default_rng(0), STATES, sizes=[len(means)], keep=0.1)
    return dataclasses.replace(mixtures, means=pool.means, variances=pool.variances)


def test_a_twentieth_of_the_pool_holds_the_best_gaussian_of_nearly_every_frame():
    generator = torch.Generator().manual_seed(0)
    basis = torch.randn(4, DIMS, generator=generator)
    mixtures = spread_pool(torch.randn(2000, 4, generator=generator) @ basis)
    frames = (torch.arange(200.0)[:, None] * torch.tensor([0.1, 0.17, 0.23, 0.31])).sin() @ basis
    computed = shortlisted(mixtures, frames, 100)[0]
    assert (computed == gaussian_logs(mixtures, frames).argmax(axis=1)[:, None]).any(axis=1).mean() > 0.95


def test_the_walk_leaves_a_part_of_the_pool_that_no_link_leaves():
    means = torch.randn(400, DIMS, generator=torch.Generator().manual_seed(0))
    means[200:] += 30
    frames = torch.cat([means[:10], means[200:210], means[:10]])
    computed = shortlisted(spread_pool(means), frames, 40)[0]
    assert [np.median(computed[frame]) >= 200 for frame in (9, 19, 29)] == [False, True, False]


def test_a_roadmap_of_the_whole_pool_decodes_as_exact_scores_do(monkeypatch):
    monkeypatch.setattr(emissions, "_FRAMES_PER_BLOCK", 7)
    exact = PROBLEM.decoder(WIDE_OPEN).decode(PROBLEM.frames)
    settings = dataclasses.replace(WIDE_OPEN, roadmap=10**6, selection_floor=100.0)
    found = PROBLEM.decoder(settings).decode(PROBLEM.frames)
    assert found.words == exact.words
    assert found.score == pytest.approx(exact.score, abs=1e-2)


def test_a_stored_roadmap_follows_the_gaussians(mixtures, tmp_path, monkeypatch):
    monkeypatch.setattr(roadmap, "_MIN_CACHED_GAUSSIANS", 1)
    other = dataclasses.replace(mixtures, means=mixtures.means.flip(0))
    for one in (mixtures, other, mixtures):
        assert np.array_equal(roadmap.roadmap_of(one, Cache(tmp_path)), roadmap.build_roadmap(one))
    assert len(Cache(tmp_path).entries()) == 2


def test_a_roadmap_is_refused_beside_another_selection():
    with pytest.raises(InputError, match="roadmap and removal_threshold"):
        SearchSettings(roadmap=100, removal_threshold=3.0)
    with pytest.raises(InputError, match="1 or more, or null"):
        SearchSettings(roadmap=0)
