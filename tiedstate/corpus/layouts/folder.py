"""Recordings with a `.txt` or `.lab` transcript beside each."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_text
from tiedstate.corpus.layouts.files import Listings, guess_speakers, utterance_ids
from tiedstate.corpus.utterance import Skipped, Utterance

TRANSCRIPT_SUFFIXES = (".lab", ".txt")


def read(recordings: Sequence[Path]) -> Iterator[Utterance | Skipped]:
    listings = Listings()
    for audio, id, speaker in zip(
        recordings, utterance_ids(recordings), guess_speakers(recordings), strict=True
    ):
        transcript = listings.find(audio.with_suffix(""), TRANSCRIPT_SUFFIXES)
        try:
            yield Utterance(
                id, audio, speaker, " ".join(read_text(transcript).split()) if transcript else None
            )
        except InputError as error:
            yield Skipped(id, str(error))
