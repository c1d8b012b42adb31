"""Each run's transcripts, reduced to the few counts that the page needs."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

from tiedstate.base.errors import InputError
from tiedstate.base.progress import track
from tiedstate.report.escaping import printable
from tiedstate.report.runs import RunRecord
from tiedstate.scoring.bootstrap import Units
from tiedstate.scoring.results import (
    RESULTS_FILE,
    ScoredUtterance,
    commonest_errors,
    counts_by_speaker,
    folded_reference,
    read_results,
    with_reference,
)

_ERRORS_OF_A_KIND = 10
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ScoredSet:
    """A test set: the same utterances, speakers and transcripts. A unit is what the bootstrap draws."""

    speakers: list[str]
    speaker_words: list[int]
    unit: str
    unit_words: list[int]


@dataclass(frozen=True)
class RunErrors:
    test_set: int
    speaker_errors: list[int]
    unit_errors: list[int]
    commonest: dict[str, list[tuple[str, int]]]


def gather_errors(runs: Sequence[RunRecord]) -> tuple[list[ScoredSet], list[RunErrors | None]]:
    """The distinct test sets, and the errors of each run that has transcripts."""
    numbers: dict[tuple[tuple[str, str, str], ...], int] = {}
    test_sets: list[ScoredSet] = []
    errors: list[RunErrors | None] = []
    for run in track(runs, "Reading transcripts", len(runs)):
        results = _scored_results(run)
        if not results:
            errors.append(None)
            continue
        units, speakers = Units.choose([result.speaker for result in results]), counts_by_speaker(results)
        identity = tuple((result.id, result.speaker, folded_reference(result)) for result in results)
        if identity not in numbers:
            numbers[identity] = len(test_sets)
            test_sets.append(
                ScoredSet(
                    speakers=[printable(speaker) for speaker in speakers],
                    speaker_words=[counts.words for counts in speakers.values()],
                    unit=units.kind,
                    unit_words=units.totals([result.counts.words for result in results]).tolist(),
                )
            )
        errors.append(
            RunErrors(
                test_set=numbers[identity],
                speaker_errors=[counts.errors for counts in speakers.values()],
                unit_errors=units.totals([result.counts.errors for result in results]).tolist(),
                commonest=_commonest_by_kind(results),
            )
        )
    return test_sets, errors


def _scored_results(run: RunRecord) -> list[ScoredUtterance]:
    if run.wer is None or not (run.folder / RESULTS_FILE).is_file():
        return []
    try:
        return with_reference(read_results(run.folder))
    except (InputError, OSError) as error:
        _log.warning("%s The report leaves out this run's errors.", error)
        return []


def _commonest_by_kind(results: list[ScoredUtterance]) -> dict[str, list[tuple[str, int]]]:
    kinds: dict[str, list[tuple[str, int]]] = {"Substituted": [], "Deleted": [], "Inserted": []}
    for (said, heard), count in commonest_errors(results, limit=None):
        kind = "Inserted" if said is None else "Deleted" if heard is None else "Substituted"
        if len(kinds[kind]) < _ERRORS_OF_A_KIND:
            kinds[kind].append((printable(" → ".join(word for word in (said, heard) if word)), count))
    return kinds
