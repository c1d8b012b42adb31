import functools

import numpy as np
import pytest

from tests.align.made_up import alignment_of
from tiedstate.align.manners import manners
from tiedstate.align.reference import Reference, corrected_part, pair_phones, pair_words, times_of
from tiedstate.corpus.transcripts.tiers import Interval
from tiedstate.scoring.boundaries import boundary_errors


def intervals(labels, start=0.5, length=0.1):
    return [Interval(start + n * length, start + (n + 1) * length, text) for n, text in enumerate(labels)]


def partners(times, given):
    """For each of ours, the place of the given interval that it is paired with."""
    places = {interval.start: place for place, interval in enumerate(given)}
    return [places.get(start) for start in times[:, 0]]


@pytest.mark.parametrize(
    "expected",
    [
        {"AH0": "vowel", "Y": "glide", "HH": "fricative", "JH": "affricate", "NG": "nasal", "SPN": "other"},
        {"y": "vowel", "ẽ": "vowel", "w͡a": "vowel", "t͡ʃ": "affricate", "kʰ": "stop", "ç": "fricative"},
        {"ⁿd": "stop", "r̝": "liquid", "th": "stop", "spn": "other", "ж": "other", "7": "other"},
    ],
)
def test_manners_are_read_from_the_arpabet_and_from_ipa(expected):
    assert manners(expected).items() >= expected.items()


@pytest.mark.parametrize("seed", range(30))
def test_words_pair_as_a_longest_common_subsequence_within_thirty_seconds(seed):
    rng = np.random.default_rng(seed)
    ours, theirs = (rng.choice(list("abc"), rng.integers(1, 12)).tolist() for _ in range(2))
    alignment, given = alignment_of(" ".join(ours), phone=11), intervals(theirs, rng.uniform(0, 40), 7)
    apart = abs(times_of(alignment.words).mean(axis=1)[:, None] - times_of(given).mean(axis=1))

    @functools.cache
    def longest(i, j):
        if min(i, j) < 0:
            return 0
        can_pair = ours[i] == theirs[j] and apart[i, j] <= 30
        return max(longest(i - 1, j), longest(i, j - 1), longest(i - 1, j - 1) + int(can_pair))

    pairs = [(i, j) for i, j in enumerate(partners(pair_words(alignment, given), given)) if j is not None]
    assert len(pairs) == longest(len(ours) - 1, len(theirs) - 1)
    assert all(ours[i] == theirs[j] and apart[i, j] <= 30 for i, j in pairs)
    assert (np.diff([j for _, j in pairs]) > 0).all()


def test_a_repeated_word_pairs_with_the_nearest_however_it_is_typed():
    given = intervals(["Nᵒ,"], start=0.92, length=0.2)
    assert partners(pair_words(alignment_of("no no no no"), given), given) == [None, None, 0, None]


@pytest.mark.parametrize(
    ("labels", "expected"),
    [
        ("S IH1 T AA0", [0, 1, 2, 3]),
        ("ʔ s i t a", [1, 2, 3, 4]),
        ("s t a", [0, None, 1, 2]),
        ("ʃ ɪ ə d ɑ", [0, 1, 3, 4]),
        ("с и т а", [0, 1, 2, 3]),
    ],
)
def test_phones_pair_across_other_labels_insertions_and_deletions(labels, expected):
    given = intervals(labels.split())
    times = pair_phones(alignment_of("sita"), given, manners("sita"), manners(labels.split()))
    assert partners(times, given) == expected


@pytest.mark.parametrize(("earlier_run", "was_dragged"), [(0, False), (0.004, True)])
def test_only_the_stretch_that_was_worked_on_counts_as_corrected(earlier_run, was_dragged):
    alignment = alignment_of("ta " * 300)  # a minute
    words, phones = (times_of(tier) + earlier_run for tier in (alignment.words, alignment.phones))
    phones[0, 1] = phones[1, 0] = 0.61234
    corrected = corrected_part(Reference(words, phones), alignment, was_dragged)
    assert np.isfinite(corrected.words[:, 0]).tolist() == (words[:, 0] < 15.55).tolist()
    assert corrected.size == 3 * np.isfinite(corrected.words).sum()


@pytest.mark.parametrize("moved", ["words", "phones"])
def test_a_tier_that_was_left_behind_does_not_count(moved):
    alignment = alignment_of("ta")
    tiers = {"words": times_of(alignment.words), "phones": times_of(alignment.phones)}
    tiers[moved][0, 0] += 0.02
    corrected = corrected_part(Reference(**tiers), alignment, was_dragged=False)
    assert corrected.size == np.isfinite(getattr(corrected, moved)).sum() == tiers[moved].size


def test_errors_are_those_worked_out_by_hand():
    reference = Reference(np.array([[0.48, 0.86]]), np.array([[0.48, 0.61], [0.61, 0.7], [np.nan, np.nan]]))
    errors = boundary_errors({7: alignment_of("tan")}, {7: reference})
    assert errors["words"] == {
        **{"edges": 2, "mean_ms": 40, "median_ms": 40, "bias_ms": -20},
        **{"within_20_ms": 50, "within_50_ms": 50},
    }
    assert (errors["phones"]["edges"], errors["phones"]["mean_ms"]) == (4, 10)
    assert [(name, figures["edges"], figures["bias_ms"]) for name, figures in errors["classes"].items()] == [
        ("stop to vowel", 2, -10),
        ("pause to stop", 1, 20),
        ("vowel to nasal", 1, 0),
    ]
