import dataclasses
import math

import numpy as np
import pytest
import torch

from tests.search.problems import (
    DIMS,
    WIDE_OPEN,
    dense_weights,
    gaussian_logs,
    mix,
    random_mixtures,
    random_problem,
)
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.lm.grammars import isolated_words
from tiedstate.search.decoder import Decoder
from tiedstate.search.emissions.mixtures import OnDemandMixtures
from tiedstate.search.emissions.scorer import WHOLE_CODEBOOK_COVER, score_frame
from tiedstate.search.emissions.selection import build_removal
from tiedstate.search.settings import SearchSettings

STATES = 24
KINDS = {
    "state-clustered": {"sizes": [1, 3, 8, 13] * 6},
    "phonetically tied": {"sizes": [70, 9, 130]},
    "averaged": {"sizes": [70, 9, 130], "keep": 0.2, "background": True},
    "zeroed": {"sizes": [70, 9, 130], "keep": 0.2},
    "semi-continuous": {"sizes": [700], "keep": 0.03},
    "semi-continuous with long rows": {"sizes": [300], "keep": 0.6},
}


@pytest.fixture(params=KINDS)
def mixtures(request):
    return random_mixtures(np.random.default_rng(0), STATES, **KINDS[request.param])


@pytest.fixture
def frames():
    return torch.randn(12, DIMS, generator=torch.Generator().manual_seed(0))


@pytest.fixture
def wanted(frames):
    chosen = np.random.default_rng(1).random((len(frames), STATES)) < 0.5
    chosen[:, 0] = True
    return chosen


def score(mixtures, frames, wanted, **settings):
    """The scores of the wanted states, frame after frame, and the work."""
    source = OnDemandMixtures(mixtures, SearchSettings(**settings))
    scorer, scores = source.frame_scorer(frames), []
    for frame, states in zip(source.rows(frames, scorer), wanted, strict=True):
        score_frame(scorer.workspace, frame, states, scorer.scores)
        scores += scorer.scores[:STATES][states].tolist()
    return np.array(scores), source.work(scorer, len(frames))


def codebooks(mixtures):
    return [slice(*mixtures.codebook_offsets[at : at + 2].tolist()) for at in range(mixtures.num_codebooks)]


def needed(mixtures, wanted):
    """Which Gaussians each frame needs, (frames, gaussians)."""
    uses = wanted.astype(int) @ (dense_weights(mixtures) > 0)
    for book in codebooks(mixtures):
        uses[uses[:, book].mean(axis=1) >= WHOLE_CODEBOOK_COVER, book] = 1
    return uses > 0


def floored(scores, wanted):
    scores = np.where(wanted, scores, -np.inf)
    floor = scores.max(axis=1, keepdims=True) - SearchSettings().selection_floor
    return np.where(scores > -np.inf, scores, np.nan_to_num(floor, neginf=0.0))[wanted]


@pytest.mark.parametrize("spread", [1, 30])
def test_scores_equal_dense_mixtures_in_float64(mixtures, frames, wanted, spread):
    expected = mix(mixtures, gaussian_logs(mixtures, spread * frames))[wanted]
    assert score(mixtures, spread * frames, wanted)[0] == pytest.approx(expected, rel=1e-5, abs=1e-4)


def test_each_needed_gaussian_is_counted_once_a_frame(mixtures, frames, wanted):
    work, count = score(mixtures, frames, wanted)[1], needed(mixtures, wanted).sum()
    assert (work.gaussians, work.components, work.states, work.overhead) == (
        count,
        count * DIMS,
        wanted.sum(),
        0,
    )


def test_multiply_adds_are_two_for_each_component_and_one_for_each_weight(mixtures, frames, wanted):
    listed = wanted.sum(axis=0) @ mixtures.row_offsets.diff().numpy()
    # A background weight multiplies the sum of its codebook's densities, which its states share.
    averaged = wanted & (mixtures.background.numpy() > 0)
    sizes, owners = mixtures.codebook_offsets.diff().numpy(), mixtures.state_codebooks.numpy()
    sums = sum(sizes[np.unique(owners[states])].sum() for states in averaged)
    expected = 2 * DIMS * needed(mixtures, wanted).sum() + listed + averaged.sum() + sums
    assert score(mixtures, frames, wanted)[1].multiply_adds == expected


def test_removal_takes_an_operation_for_each_axis_and_each_word_of_bits(mixtures, frames, wanted):
    with_removal = score(mixtures, frames, wanted, removal_threshold=math.inf)[1]
    added = with_removal.multiply_adds - score(mixtures, frames, wanted)[1].multiply_adds
    assert added == len(frames) * DIMS * (1 + math.ceil(mixtures.num_gaussians / 64))


def test_a_decode_counts_the_states_that_a_path_can_reach():
    problem = random_problem(0, states_per_phone=3)
    lexicon, settings = (
        Lexicon({"A": (Pronunciation(("a",)),)}),
        dataclasses.replace(WIDE_OPEN, acoustic_lookahead=0),
    )
    decoder = Decoder(problem.model, lexicon, isolated_words("A"), settings)
    table = problem.model.tying.table
    # Silence and the word's two branches, before silence and before itself, all start in the first frame.
    chains = [table[0, :, 0, 0, 3], table[2, :, 0, 0, 3], table[2, :, 0, 2, 3]]
    reached = sum(len({int(state) for chain in chains for state in chain[: frame + 1]}) for frame in range(9))
    assert decoder.decode(problem.frames[:9]).work.gaussians == 2 * reached


@pytest.mark.parametrize(
    "setting", [{"removal_threshold": math.inf}, {"top_gaussians": 10**6}, {"early_exit": 1e6}]
)
def test_selection_wide_open_changes_nothing(mixtures, frames, wanted, setting):
    assert score(mixtures, frames, wanted, **setting)[0] == pytest.approx(
        score(mixtures, frames, wanted)[0], abs=1e-4
    )


@pytest.mark.parametrize("early_exit", [None, 1e6])
def test_top_gaussians_mixes_the_best_of_each_codebook(mixtures, frames, wanted, early_exit):
    logs = gaussian_logs(mixtures, frames)
    for book in codebooks(mixtures):
        logs[:, book][(-logs[:, book]).argsort().argsort() >= 4] = -np.inf
    scores, work = score(mixtures, frames, wanted, top_gaussians=4, early_exit=early_exit)
    assert scores == pytest.approx(floored(mix(mixtures, logs), wanted), abs=1e-4)
    assert (work.components < work.gaussians * DIMS) == bool(early_exit)


def test_early_exit_drops_just_the_gaussians_beyond_its_margin(mixtures, frames, wanted):
    logs = np.where(needed(mixtures, wanted), gaussian_logs(mixtures, frames), -np.inf)
    for book in codebooks(mixtures):
        logs[:, book][logs[:, book] < logs[:, book].max(axis=1, keepdims=True) - 2] = -np.inf
    scores, work = score(mixtures, frames, wanted, early_exit=2.0)
    assert scores == pytest.approx(floored(mix(mixtures, logs), wanted), abs=1e-4)
    assert work.gaussians == needed(mixtures, wanted).sum()
    assert work.components < work.gaussians * DIMS


def test_removal_computes_and_counts_just_the_survivors(mixtures, frames, wanted):
    removal = build_removal(mixtures, 0.7)
    cells = (
        ((frames.numpy() - removal.lows) * removal.cells_per_unit)
        .astype(int)
        .clip(0, removal.masks.shape[1] - 1)
    )
    bits = np.unpackbits(removal.masks[np.arange(DIMS), cells].view(np.uint8), axis=-1, bitorder="little")
    computed = bits.all(axis=1)[:, : mixtures.num_gaussians] & needed(mixtures, wanted)
    logs = gaussian_logs(mixtures, frames)
    scores, work = score(mixtures, frames, wanted, removal_threshold=0.7)
    assert scores == pytest.approx(
        floored(mix(mixtures, np.where(computed, logs, -np.inf)), wanted), abs=1e-4
    )
    assert 0 < work.gaussians == computed.sum() < needed(mixtures, wanted).sum() / 2
    assert work.overhead == len(frames) * math.ceil(mixtures.num_gaussians / 64)
    centred = logs - logs.mean(axis=1, keepdims=True)
    assert centred[computed].mean() > 1
