"""Calibrating word confidences on a decoded corpus, and scoring them. All ranks call these together."""

import dataclasses
import logging
from typing import NamedTuple

import numpy as np

from tiedstate.base import ranks
from tiedstate.base.jit import Array
from tiedstate.features.store import Features
from tiedstate.lattice.calibration import Calibration
from tiedstate.recognition.decoding import Decoded
from tiedstate.recognition.evaluation import scorer_for
from tiedstate.recognition.recogniser import Recogniser
from tiedstate.scoring.confidence import normalised_cross_entropy
from tiedstate.scoring.errors import align_words
from tiedstate.scoring.results import Metrics
from tiedstate.scoring.scorer import Scorer

_log = logging.getLogger(__name__)
_MIN_WORDS = 10  # right ones, and as many wrong ones
_FOLDS = 10


class _Words(NamedTuple):
    """The decoded words that have a confidence and a reference. Each is (words,)."""

    utterances: Array
    confidences: Array
    frames: Array
    right: Array


def calibrate(recogniser: Recogniser, cepstra: Features, decoded: Decoded) -> tuple[Recogniser, Metrics]:
    """Fit a calibration to the posteriors in `decoded`. Its NCE is cross-validated over the speakers."""
    utterances, posteriors, frames, right = _words(decoded, cepstra, scorer_for(recogniser, cepstra))
    raw = normalised_cross_entropy(posteriors, right)
    if min(right.sum(), (~right).sum()) < _MIN_WORDS:
        _log.info(
            "Confidences are not calibrated: that needs %d right and %d wrong words in the development set.",
            *(_MIN_WORDS, _MIN_WORDS),
        )
        return recogniser, {"nce": raw, "uncalibrated_nce": raw}
    folds = _folds(np.array([utterance.speaker for utterance in cepstra.utterances])[utterances], utterances)
    held_out = np.empty(len(right))
    for fold in np.unique(folds):
        own, others = folds == fold, folds != fold
        fitted = Calibration.fit(posteriors[others], frames[others], right[others])
        held_out[own] = fitted(posteriors[own], frames[own])
    nce = normalised_cross_entropy(held_out, right)
    _log.info("Calibrated the confidences: normalised cross-entropy %.3f, from %.3f.", nce, raw)
    calibrated = dataclasses.replace(recogniser, calibration=Calibration.fit(posteriors, frames, right))
    return calibrated, {"nce": nce, "uncalibrated_nce": raw}


def score_confidences(recogniser: Recogniser, cepstra: Features, decoded: Decoded) -> Metrics:
    """The NCE is None if the words have no confidences or no references."""
    words = _words(decoded, cepstra, scorer_for(recogniser, cepstra))
    return {"nce": normalised_cross_entropy(words.confidences, words.right)}


def _folds(speakers: Array, utterances: Array) -> Array:
    """Each word's fold: by speaker, or if there is only one by utterance, or failing that by time."""
    for groups in (speakers, utterances):
        distinct, numbers = np.unique(groups, return_inverse=True)
        if len(distinct) > 1:
            return numbers % _FOLDS
    return np.arange(len(utterances)) * _FOLDS // len(utterances)


def _words(decoded: Decoded, cepstra: Features, scorer: Scorer) -> _Words:
    rows = []
    for index, found in decoded.hypotheses.items():
        if all(word.confidence is None for word in found.words):
            continue
        result = scorer.scored(cepstra.utterances[index], [word.word for word in found.words])
        if result.reference is None:
            continue
        pairs = [
            pair for pair in align_words(result.said, result.hypothesis, scorer.keep_case) if pair.hypothesis
        ]
        words = [word for word in found.words for _ in scorer.words(word.word)]
        rows += [
            [index, word.confidence, word.end - word.start, pair.correct]
            for word, pair in zip(words, pairs, strict=True)
        ]
    in_order = sorted(ranks.all_gather_json(rows), key=lambda row: row[0])
    utterances, confidences, frames, right = np.array(in_order, np.float64).reshape(-1, 4).T
    return _Words(utterances.astype(np.int64), confidences, frames, right > 0)
