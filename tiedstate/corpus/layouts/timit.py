"""TIMIT: `DR1/FCJF0/SA1.WAV`, beside a `SA1.TXT` that starts with two sample numbers."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_text
from tiedstate.corpus.layouts.files import Listings, parse_gender, without_audio_suffix
from tiedstate.corpus.utterance import Skipped, Utterance

_SPEAKER = re.compile(r"(?i)[fm][a-z]{3}\d")
_SENTENCE = re.compile(r"(?i)s[aix]\d+")
_SAMPLE_RANGE = re.compile(r"^\s*\d+\s+\d+\s")


def recognises(recordings: Sequence[Path]) -> bool:
    return all(
        _SPEAKER.fullmatch(stem.parent.name) and _SENTENCE.fullmatch(stem.name)
        for stem in map(_stem, recordings)
    )


def read(recordings: Sequence[Path]) -> Iterator[Utterance | Skipped]:
    listings = Listings()
    for stem, audio in {_stem(audio): audio for audio in recordings}.items():
        speaker = stem.parent.name
        id, transcript = f"{speaker}_{stem.name}", listings.find(stem, (".txt",))
        try:
            text = _SAMPLE_RANGE.sub("", read_text(transcript)).strip() if transcript else None
            yield Utterance(id, audio, speaker, text, gender=parse_gender(speaker[0]))
        except InputError as error:
            yield Skipped(id, str(error))


def _stem(audio: Path) -> Path:
    """Some copies have a `SA1.WAV.wav` beside each `SA1.WAV`."""
    return without_audio_suffix(audio.absolute().with_suffix(""))
