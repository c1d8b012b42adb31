"""The Free Spoken Digit Dataset: `digit_speaker_take.wav`, with no transcripts."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.corpus.layouts.files import Listings
from tiedstate.corpus.layouts.folder import find_transcript
from tiedstate.corpus.utterance import Utterance

SUBSETS = ("train", "test")

_NAME = re.compile(r"([0-9])_([^\W\d_][^_]*)_([0-9]+)")
_DIGITS = ("ZERO", "ONE", "TWO", "THREE", "FOUR", "FIVE", "SIX", "SEVEN", "EIGHT", "NINE")
_TEST_TAKES = range(5)


def recognises(recordings: Sequence[Path]) -> bool:
    if not recordings or not all(_NAME.fullmatch(audio.stem) for audio in recordings):
        return False
    listings = Listings()
    return not any(find_transcript(audio, listings) for audio in recordings)


def read(recordings: Sequence[Path]) -> Iterator[Utterance]:
    for audio in recordings:
        digit, speaker, _ = audio.stem.split("_")
        yield Utterance(audio.stem, audio, speaker, _DIGITS[int(digit)])


def subset(recordings: Sequence[Path], name: str) -> list[Path]:
    """The dataset's own split: takes 0 to 4 are "test", and the rest "train"."""
    return [
        audio for audio in recordings if (int(audio.stem.split("_")[2]) in _TEST_TAKES) == (name == "test")
    ]
