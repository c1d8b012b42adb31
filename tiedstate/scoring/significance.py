"""Whether two systems differ on one test set: the paired bootstrap."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.scoring.bootstrap import SIGNIFICANCE_LEVEL, Units, central_interval, resample
from tiedstate.scoring.pooling import p_values
from tiedstate.scoring.results import ScoredUtterance, folded_reference, with_reference


@dataclass(frozen=True)
class Comparison:
    """A paired test of two systems on the same speech. WERs are in percent."""

    wer_a: float
    wer_b: float
    interval: tuple[float, float]  # of the difference, at 95%
    p_value: float  # two-sided
    resampled: str  # "speaker" or "utterance"
    utterances: int

    @property
    def difference(self) -> float:
        """The WER of b less that of a, in points: negative where b is better."""
        return self.wer_b - self.wer_a

    @property
    def significant(self) -> bool:
        return self.p_value < SIGNIFICANCE_LEVEL


def compare(
    a: Iterable[ScoredUtterance], b: Iterable[ScoredUtterance], seed: int = 0, *, shared_only: bool = False
) -> Comparison:
    """Resample the speakers (the utterances, if speakers are few), drawing the same ones for both systems.

    Results on different utterances are refused, unless `shared_only` asks to compare those in both.
    """
    first, second = _paired(with_reference(a), with_reference(b), shared_only)
    errors = [[result.counts.errors for result in results] for results in (first, second)]
    _, [comparison] = compare_all(first, np.array(errors), seed)
    return comparison


def compare_all(
    test_set: Sequence[ScoredUtterance], errors: Array, seed: int = 0
) -> Iterator[list[Comparison]]:
    """Compare every pair of systems. For each system as b, yield its comparisons with those before it.

    Args:
        test_set: any system's results, for their speakers and references.
        errors: (systems, utterances), in the order of `test_set`.
    """
    units = Units.choose([result.speaker for result in test_set])
    words = units.totals([result.counts.words for result in test_set])
    errors = np.array([units.totals(counts) for counts in errors])
    wers = (100 * errors.sum(axis=1) / max(words.sum(), 1)).tolist()
    drawn_errors, drawn_words = resample(errors, words, seed)
    for b in range(len(errors)):
        differences = 100 * (drawn_errors[b] - drawn_errors[:b]) / drawn_words  # (b, RESAMPLES)
        values = p_values(differences, (errors[b] != errors[:b]).sum(axis=1)).tolist()
        lows, highs = central_interval(differences).tolist()
        yield [
            Comparison(wers[a], wers[b], (lows[a], highs[a]), values[a], units.kind, len(test_set))
            for a in range(b)
        ]


def _paired(
    a: list[ScoredUtterance], b: list[ScoredUtterance], shared_only: bool
) -> tuple[list[ScoredUtterance], list[ScoredUtterance]]:
    ids_a, ids_b = {result.id for result in a}, {result.id for result in b}
    if len(ids_a) < len(a) or len(ids_b) < len(b):
        raise InputError("Two utterances of one run have the same id, so they cannot be paired. Rename one.")
    shared, unpaired = ids_a & ids_b, ids_a ^ ids_b
    if not shared:
        raise InputError("The two runs share no utterance with a transcript. Decode one test set with both.")
    if unpaired and not shared_only:
        raise InputError(
            f'The two runs scored different utterances: {len(unpaired)}, such as "{min(unpaired)}", '
            "are in only one. Decode one test set with both, "
            f"or pass shared_only=True to compare the {len(shared)} that they share."
        )
    a, b = ([result for result in results if result.id in shared] for results in (a, b))
    for one, other in zip(a, b, strict=True):
        if folded_reference(one) != folded_reference(other):
            raise InputError(
                f'The two runs have different transcripts for "{one.id}". Decode one test set with both.'
            )
    return a, b
