"""How far an aligner's boundaries lie from a person's.

Each paired word or phone gives two errors, at its start and at its end. A boundary between two paired
neighbours therefore counts twice.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tiedstate.align.alignment import Alignment
from tiedstate.align.manners import PAUSE, manners
from tiedstate.align.offsets import PhoneBoundaries
from tiedstate.align.reference import Reference, times_of, word_edges
from tiedstate.base.jit import Array

TIERS = ("words", "phones")


def boundary_errors(
    alignments: Mapping[int, Alignment], references: Mapping[int, Reference]
) -> dict[str, Any]:
    """The figures for "words", for "phones", and under "classes" for each class, the commonest first.

    A class, such as "stop to vowel", holds edges of phones, or of words if the references have no phones.
    """
    manner_of = manners(phone.phone for alignment in alignments.values() for phone in alignment.phones)
    errors: dict[str, list[Array]] = {tier: [] for tier in TIERS}
    classes: dict[str, list[Array]] = {tier: [] for tier in TIERS}
    for index, reference in references.items():
        alignment = alignments[index]
        found = PhoneBoundaries.of(alignment)
        sides = ([PAUSE if phone is None else manner_of[phone] for phone in pair] for pair in found.contexts)
        of_phones = np.array([" to ".join(pair) for pair in sides])[found.of_phones]
        for tier, names in zip(TIERS, (of_phones[word_edges(alignment), [0, 1]], of_phones), strict=True):
            late = 1000 * (times_of(getattr(alignment, tier)) - getattr(reference, tier))
            errors[tier].append(late[~np.isnan(late)].round(3))
            classes[tier].append(names[~np.isnan(late)])
    scored = {tier: np.concatenate(errors[tier]) for tier in TIERS if any(map(len, errors[tier]))}
    finest = next(reversed(scored))
    names, members, counts = np.unique(
        np.concatenate(classes[finest]), return_inverse=True, return_counts=True
    )
    by_class = {
        str(names[n]): _figures(scored[finest][members == n]) for n in np.argsort(-counts, stable=True)
    }
    return {tier: _figures(late) for tier, late in scored.items()} | {"classes": by_class}


def mean_error(errors: Mapping[str, Any]) -> float:
    """Over the edges of both tiers."""
    tiers = [errors[tier] for tier in TIERS if tier in errors]
    return float(np.average([tier["mean_ms"] for tier in tiers], weights=[tier["edges"] for tier in tiers]))


def _figures(late: Array) -> dict[str, float]:
    """`late` is the signed errors in milliseconds."""
    distances = abs(late)
    return {
        "edges": len(late),
        "mean_ms": float(distances.mean()),
        "median_ms": float(np.median(distances)),
        "bias_ms": float(np.median(late)),
        "within_20_ms": 100 * float((distances <= 20).mean()),
        "within_50_ms": 100 * float((distances <= 50).mean()),
    }
