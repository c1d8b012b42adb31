"""Imitations of field recordings: read phrases amid noise, knocks, long pauses and untranscribed speech."""

import itertools
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile
from scipy.signal import lfilter

RATE = 16_000
LEVEL = 0.03  # the deviation of a recording's samples
MIN_PAUSE, MARGIN = 0.15, 0.07  # seconds between two phrases, and kept around each
PHRASE_SECONDS = (0.5, 5.0)
SIGNAL_TO_NOISE_DECIBELS = (8, 25)
LONG_PAUSES, UNTRANSCRIBED = 0.2, 0.25  # of the pauses, and of the recordings
SECONDS_PER_KNOCK = 5


class Phrase(NamedTuple):
    """`times` is (words, 2): start and end."""

    speaker: str
    samples: np.ndarray
    words: list[str]
    times: np.ndarray


def write_noisy_corpus(records: Iterable[dict], folder: Path, minutes: float) -> dict[str, np.ndarray]:
    """From the records of an `alignments.json`, speaker by speaker. Returns each recording's word times."""
    rng, truth, seconds = np.random.default_rng(1), {}, 0.0
    phrases = [phrase for record in records for phrase in _phrases(record)]
    for speaker, group in itertools.groupby(phrases, lambda phrase: phrase.speaker):
        left, pole, decibels = list(group), rng.uniform(0.5, 0.98), rng.uniform(*SIGNAL_TO_NOISE_DECIBELS)
        while left and seconds < 60 * minutes:
            count = rng.integers(1, 3)
            said, left = left[:count], left[count:]
            samples, times = _joined(said, phrases[rng.integers(len(phrases))], rng)
            samples += _hiss(len(samples), pole, decibels, rng) + _knocks(len(samples), rng)
            stem = folder / speaker / f"{speaker}_{len(truth)}"
            stem.parent.mkdir(parents=True, exist_ok=True)
            soundfile.write(stem.with_suffix(".wav"), samples.clip(-1, 1), RATE)
            stem.with_suffix(".txt").write_text(" ".join(word for phrase in said for word in phrase.words))
            truth[stem.name], seconds = times, seconds + len(samples) / RATE
    return truth


def _phrases(record: dict) -> Iterator[Phrase]:
    samples = soundfile.read(record["audio"], dtype="float32")[0]
    samples *= LEVEL / samples.std()
    times = np.array([(word["start"], word["end"]) for word in record["words"]])
    cuts = 1 + np.flatnonzero(times[1:, 0] - times[:-1, 1] >= MIN_PAUSE)
    for places in np.split(np.arange(len(times)), cuts):
        start, end = max(times[places[0], 0] - MARGIN, 0), times[places[-1], 1] + MARGIN
        if PHRASE_SECONDS[0] < end - start < PHRASE_SECONDS[1]:
            words = [record["words"][place]["word"] for place in places]
            own = samples[round(start * RATE) : round(end * RATE)]
            yield Phrase(record["speaker"], own, words, times[places] - start)


def _joined(said: list[Phrase], other: Phrase, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The phrases between pauses, one of which may hold the start of `other`, and their word times."""

    def pause() -> np.ndarray:
        seconds = rng.uniform(0.5, 2.5) if rng.random() < LONG_PAUSES else rng.uniform(0.02, 0.4)
        return np.zeros(round(seconds * RATE))

    pauses = [pause() for _ in range(len(said) + 1)]
    if rng.random() < UNTRANSCRIBED:
        place = rng.integers(len(pauses))
        stray = other.samples[: round(rng.uniform(0.5, 2) * RATE)] * 10 ** (-rng.uniform(0, 12) / 20)
        pauses[place] = np.concatenate([pauses[place], stray, pause()])
    pieces, times = pauses[:1], []
    for phrase, after in zip(said, pauses[1:], strict=True):
        times.append(phrase.times + sum(map(len, pieces)) / RATE)
        pieces += [phrase.samples, after]
    return np.concatenate(pieces), np.concatenate(times)


def _hiss(length: int, pole: float, decibels: float, rng: np.random.Generator) -> np.ndarray:
    """Coloured noise about `decibels` under the speech, whose level drifts from second to second."""
    noise, marks = lfilter([1], [1, -pole], rng.standard_normal(length)), np.arange(0, length + RATE, RATE)
    drift = np.interp(np.arange(length), marks, rng.normal(rng.normal(0, 3), 3, len(marks)))
    return noise / noise.std() * LEVEL * 10 ** ((drift - decibels) / 20)


def _knocks(length: int, rng: np.random.Generator) -> np.ndarray:
    samples, times = np.zeros(length + RATE // 4), np.arange(RATE // 4) / RATE
    for start in rng.integers(length, size=rng.poisson(length / RATE / SECONDS_PER_KNOCK)):
        knock = lfilter([1], [1, -rng.uniform(0, 0.95)], rng.standard_normal(len(times)))
        knock *= np.exp(-times / rng.uniform(0.01, 0.08))
        samples[start : start + len(times)] += knock / abs(knock).max() * rng.uniform(0.02, 0.15)
    return samples[:length]
