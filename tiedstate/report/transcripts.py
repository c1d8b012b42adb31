"""Each run's transcripts, reduced to the counts and the paired tests that the page shows."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.progress import track
from tiedstate.report.escaping import printable
from tiedstate.report.runs import RunRecord, number_test_sets
from tiedstate.scoring.bootstrap import Units
from tiedstate.scoring.results import (
    RESULTS_FILE,
    ScoredUtterance,
    commonest_errors,
    counts_by_speaker,
    read_results,
    with_reference,
)
from tiedstate.scoring.significance import Comparison, compare_all

_ERRORS_OF_A_KIND = 10
_log = logging.getLogger(__name__)


class SpeakerErrors(NamedTuple):
    speaker: str
    words: int
    errors: int


class PairedTest(NamedTuple):
    """Of a `Comparison`, only what the page cannot tell from the two runs, since pairs are many."""

    low: float
    high: float
    p_value: float
    significant: int


@dataclass
class RunErrors:
    """One run's errors, as the page shows them.

    Attributes:
        place: how many runs before this one have transcripts on its test set.
        paired_tests: of this run's WER less that of each of those.
        resampled: what those tests drew, as in "40 speakers".
    """

    test_set: int
    place: int
    speakers: list[SpeakerErrors]
    commonest: dict[str, list[tuple[str, int]]]
    resampled: str
    paired_tests: list[PairedTest] = field(default_factory=list)


@dataclass
class _TestSet:
    results: list[ScoredUtterance]  # of its first run
    runs: list[RunErrors] = field(default_factory=list)
    utterance_errors: list[list[int]] = field(default_factory=list)


def gather_errors(runs: Sequence[RunRecord]) -> list[RunErrors | None]:
    """The errors of each run that has transcripts. Runs are paired only within a test set."""
    test_sets: dict[int, _TestSet] = {}
    errors: list[RunErrors | None] = []
    for run, number in track(
        zip(runs, number_test_sets(runs), strict=True), "Reading transcripts", len(runs)
    ):
        if not (number and (results := _scored_results(run))):
            errors.append(None)
            continue
        test_set = test_sets.setdefault(number, _TestSet(results))
        speakers = [
            SpeakerErrors(printable(speaker), counts.words, counts.errors)
            for speaker, counts in counts_by_speaker(results).items()
        ]
        units = Units.choose([result.speaker for result in test_set.results])
        resampled = f"{units.of_utterance.max() + 1:,} {units.kind}s"
        test_set.runs.append(
            RunErrors(number, len(test_set.runs), speakers, _commonest_by_kind(results), resampled)
        )
        test_set.utterance_errors.append([result.counts.errors for result in results])
        errors.append(test_set.runs[-1])
    for test_set in test_sets.values():
        rows = compare_all(test_set.results, np.array(test_set.utterance_errors))
        for found, row in zip(test_set.runs, track(rows, "Comparing runs", len(test_set.runs)), strict=True):
            found.paired_tests = [_paired_test(comparison) for comparison in row]
    return errors


def _paired_test(comparison: Comparison) -> PairedTest:
    low, high = comparison.interval
    return PairedTest(
        round(low, 2), round(high, 2), round(comparison.p_value, 4), int(comparison.significant)
    )


def _scored_results(run: RunRecord) -> list[ScoredUtterance]:
    if not (run.folder / RESULTS_FILE).is_file():
        return []
    try:
        return with_reference(read_results(run.folder))
    except (InputError, OSError) as error:
        _log.warning("%s The report leaves out this run's errors.", error)
        return []


def _commonest_by_kind(results: list[ScoredUtterance]) -> dict[str, list[tuple[str, int]]]:
    kinds: dict[str, list[tuple[str, int]]] = {"Substituted": [], "Deleted": [], "Inserted": []}
    for (reference, hypothesis), count in commonest_errors(results, limit=None):
        kind = "Inserted" if reference is None else "Deleted" if hypothesis is None else "Substituted"
        if len(kinds[kind]) < _ERRORS_OF_A_KIND:
            kinds[kind].append(
                (printable(" → ".join(word for word in (reference, hypothesis) if word)), count)
            )
    return kinds
