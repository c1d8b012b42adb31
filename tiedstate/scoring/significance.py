"""Whether two systems differ on one test set: the paired bootstrap."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.scoring.bootstrap import SIGNIFICANCE_LEVEL, Units, central_interval, resampled_rates
from tiedstate.scoring.results import ScoredUtterance, folded_reference, total_counts, with_reference


@dataclass(frozen=True)
class Comparison:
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
    units = Units.choose([result.speaker for result in first])
    words = units.totals([result.counts.words for result in first])
    extra_errors = units.totals(
        [other.counts.errors - one.counts.errors for one, other in zip(first, second, strict=True)]
    )
    differences = resampled_rates(extra_errors, words, seed)
    rarer_side = min(int((differences <= 0).sum()), int((differences >= 0).sum()))
    p_value = 2 * (rarer_side + 1) / (len(differences) + 1)
    # Resampling is too sure of a handful of units: by chance alone, they all lean one way this often.
    all_one_way = 2 * 0.5 ** int(np.count_nonzero(extra_errors))
    return Comparison(
        wer_a=total_counts(first).wer,
        wer_b=total_counts(second).wer,
        interval=central_interval(differences),
        p_value=min(max(p_value, all_one_way), 1.0),
        resampled=units.kind,
        utterances=len(first),
    )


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
