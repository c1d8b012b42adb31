"""A user's rule for selecting Gaussians, and `Shortlists`, which is one."""

import dataclasses
import json
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pytest
import torch
from scipy.special import logsumexp

from tests.search.problems import (
    DIMS,
    WIDE_OPEN,
    dense_weights,
    gaussian_logs,
    random_mixtures,
    random_problem,
)
from tiedstate.base.errors import InputError
from tiedstate.model import emissions
from tiedstate.search.emissions import rules
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.emissions.scorer import score_frame
from tiedstate.search.settings import SearchSettings
from tiedstate.search.shortlists import Shortlists
from tiedstate.search.storage import settings_from, stored_settings

PROBLEM = random_problem(0)
FRAMES = torch.randn(9, DIMS, generator=torch.Generator().manual_seed(0))


@dataclass(frozen=True)
class Rule:
    choose: Callable

    def selector(self, mixtures):
        return lambda frames: self.choose(frames, mixtures)


def everything(frames, mixtures):
    return torch.ones(len(frames), mixtures.num_gaussians, dtype=torch.bool)


def decode(rule, frames=PROBLEM.frames, **settings):
    return PROBLEM.decoder(dataclasses.replace(WIDE_OPEN, selection=rule, **settings)).decode(frames)


def test_a_rule_that_keeps_every_gaussian_changes_no_word_and_no_count():
    pruned = {"beam": 12.0, "min_active": 0, "acoustic_lookahead": 0.7}
    assert decode(Rule(lambda *given: (everything(*given), 0)), **pruned) == decode(None, **pruned)


@pytest.mark.parametrize("sizes", [[1, 3, 8, 13] * 3, [70, 9, 130], [700]])
@pytest.mark.parametrize("share", [0.3, 0.98])  # the second makes words that read as NaNs
def test_a_state_is_scored_by_its_chosen_gaussians_alone(sizes, share, monkeypatch):
    monkeypatch.setattr(rules, "_PAIRS_AT_ONCE", 4 * sum(sizes))
    mixtures = random_mixtures(np.random.default_rng(0), 12, sizes=sizes)
    logs = gaussian_logs(mixtures, FRAMES)

    def choose(frames, mixtures):
        return torch.from_numpy(gaussian_logs(mixtures, frames) * 1000 % 1 < share), 0

    source = OnDemandMixtures(mixtures, SearchSettings(selection=Rule(choose)))
    scorer, chosen = source.frame_scorer(FRAMES), choose(FRAMES, mixtures)[0]
    expected = logsumexp(np.where(chosen, logs, -np.inf)[:, None], axis=2, b=dense_weights(mixtures))
    for row, wanted in zip(source.rows(FRAMES, scorer), expected, strict=True):
        score_frame(scorer.workspace, row, np.ones(13, bool), scorer.scores)
        wanted[np.isinf(wanted)] = wanted.max() - 30
        np.testing.assert_allclose(scorer.scores[:12], wanted, rtol=1e-4)
    assert source.work(scorer, len(FRAMES)).gaussians == chosen.sum()


def test_choosing_is_counted_once_a_frame_though_blocks_overlap(monkeypatch):
    monkeypatch.setattr(emissions, "_FRAMES_PER_BLOCK", 7)
    work = decode(Rule(lambda frames, mixtures: (everything(frames, mixtures), 3 * frames.numel()))).work
    assert work.overhead_per_frame == pytest.approx(3)
    assert work.multiply_adds - decode(None).work.multiply_adds == 6 * PROBLEM.frames.numel()


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda chosen: chosen, "two things"),
        (lambda chosen: (chosen.float(), 0), "as bool"),
        (lambda chosen: (chosen[:, 1:], 0), "as bool"),
        (lambda chosen: (chosen, math.nan), "finite"),
        (lambda chosen: (chosen, -1), "0 or more"),
        (lambda chosen: (chosen, chosen.sum(dim=1)), "whole block"),
        (lambda chosen: (~chosen, 0), "chose none"),
    ],
)
def test_a_rule_that_returns_nonsense_is_named(spoil, message):
    with pytest.raises(InputError, match=f"Rule must return .*{message}"):
        decode(Rule(lambda *given: spoil(everything(*given))), PROBLEM.frames.repeat(9, 1))


def test_with_a_cell_for_each_gaussian_a_shortlist_holds_the_nearest_ones_neighbours():
    mixtures = random_mixtures(np.random.default_rng(1), 12, sizes=[20, 9, 30])
    chosen, components = Shortlists(cells=999, threshold=0.8, every_codebook=False).selector(mixtures)(FRAMES)

    def distances(points):
        return ((points[:, None] - mixtures.means) ** 2 / mixtures.variances.mean(dim=0)).mean(dim=2)

    assert chosen.equal(distances(mixtures.means[distances(FRAMES).argmin(dim=1)]) < 0.8)
    assert components == FRAMES.numel() * 59


def test_every_codebook_keeps_one_gaussian():
    mixtures = random_mixtures(np.random.default_rng(1), 12, sizes=[20, 9, 30])
    chosen = Shortlists(cells=5, threshold=1e-9).selector(mixtures)(FRAMES)[0]
    assert all((part.sum(dim=1) == 1).all() for part in chosen.split([20, 9, 30], dim=1))


def test_a_run_rebuilds_our_rule_and_only_names_a_users():
    def reopened(rule):
        return settings_from(json.loads(json.dumps(stored_settings(SearchSettings(selection=rule)))))

    assert reopened(Shortlists(cells=7)).selection == Shortlists(cells=7)
    theirs = reopened(Rule(everything))
    assert stored_settings(theirs)["selection"]["_target_"].endswith("test_rules.Rule")
    with pytest.raises(InputError, match="never imports code"):
        decode(theirs.selection)
    assert theirs.changed({"roadmap": 50}) == SearchSettings(roadmap=50)
