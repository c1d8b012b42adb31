"""Taking part of a corpus."""

import math
import random
from collections import defaultdict

from tiedstate.corpus.audio import duration
from tiedstate.corpus.utterance import Corpus, Seconds

_HELD_OUT_FRACTION = 0.1
_MAX_SPEAKER_FRACTION = 0.25
_MAX_SECONDS: Seconds = 3600.0
_MIN_SPEAKERS = 8
_MIN_UTTERANCES = 20


def hold_out(corpus: Corpus, seed: int) -> tuple[Corpus, Corpus]:
    """Training and development sets. The second is about a tenth of the speakers, up to about an hour.

    With too few speakers it is a tenth of the utterances, and with too few of those it is empty.
    Utterances with no transcript, and the list of skipped ones, stay with the training set.
    """
    transcribed = [index for index, utterance in enumerate(corpus.utterances) if utterance.text]
    by_speaker: dict[str, list[int]] = defaultdict(list)
    for index in transcribed:
        by_speaker[corpus.utterances[index].speaker].append(index)
    groups = [by_speaker[speaker] for speaker in sorted(by_speaker)]
    groups = [group for group in groups if len(group) <= _MAX_SPEAKER_FRACTION * len(transcribed)]
    if len(transcribed) < _MIN_UTTERANCES:
        groups = []
    elif len(groups) < _MIN_SPEAKERS:
        groups = [[index] for index in transcribed]

    held: set[int] = set()
    seconds = 0.0
    for group in random.Random(seed).sample(groups, round(_HELD_OUT_FRACTION * len(groups))):
        if seconds >= _MAX_SECONDS:
            break
        held.update(group)
        seconds += sum(duration(corpus.utterances[index]) for index in group)
    train = tuple(utterance for index, utterance in enumerate(corpus.utterances) if index not in held)
    return Corpus(train, corpus.skipped), Corpus(tuple(corpus.utterances[index] for index in sorted(held)))


def sample(corpus: Corpus, fraction: float, seed: int) -> Corpus:
    """A random fraction of the utterances, in their order. A smaller sample is a subset of a larger one."""
    order = random.Random(seed).sample(range(len(corpus.utterances)), len(corpus.utterances))
    chosen = sorted(order[: math.ceil(fraction * len(order))])
    return Corpus(tuple(corpus.utterances[index] for index in chosen), corpus.skipped)
