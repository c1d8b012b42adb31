"""Recordings, or `.npy` files of features, with a `.lab`, `.txt` or `.TextGrid` transcript beside each."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_text
from tiedstate.corpus.layouts import textgrid
from tiedstate.corpus.layouts.files import Listings, is_matrix, utterance_ids
from tiedstate.corpus.layouts.speakers import speakers_under
from tiedstate.corpus.utterance import Skipped, Utterance

TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".normalized.txt", ".textgrid")  # the first that exists is read

_NOT_A_TRANSCRIPT = re.compile(
    r"(?i)readme|licen[cs]e|lexicon|dictionary|^(copying|dict|speakers|notes)$|\.original$"
)
_HTK_LABEL = re.compile(r"\d+\s+\d+\s+(\S+).*")


def read(
    recordings: Sequence[Path], neighbours: Sequence[Path], root: Path | None = None
) -> Iterator[Utterance | Skipped]:
    """A transcript among `neighbours` with no recording beside it pairs with the only one of its name.

    That serves corpora with `wav/` beside `txt/`. One that is still left over is reported.
    """
    listings = Listings()
    paired = {find_transcript(path, listings) for path in recordings if is_matrix(path)}
    orphans = [path for path in neighbours if path not in paired and _is_orphan_transcript(path, listings)]
    stems = Counter(path.stem for path in recordings), Counter(path.stem for path in orphans)
    elsewhere = {path.stem: path for path in orphans if all(counts[path.stem] == 1 for counts in stems)}
    for recording in map(Utterance, utterance_ids(recordings), recordings, speakers_under(root, recordings)):
        transcript = find_transcript(recording.audio, listings) or elsewhere.get(recording.audio.stem)
        yield from transcribed(recording, transcript)
    for path in orphans:
        if path.stem not in elsewhere:
            yield Skipped(path.stem, f"{path}: no audio file beside it has this name. Add one, or remove it.")


def _is_orphan_transcript(path: Path, listings: Listings) -> bool:
    if path.suffix.lower() not in TRANSCRIPT_SUFFIXES or _NOT_A_TRANSCRIPT.search(path.stem):
        return False
    return listings.audio(path.with_name(path.stem.removesuffix(".normalized"))) is None


def transcribed(recording: Utterance, transcript: Path | None) -> Sequence[Utterance | Skipped]:
    try:
        if transcript is None:
            return [recording]
        if transcript.suffix.lower() == ".textgrid":
            return textgrid.read(transcript, recording)
        return [replace(recording, text=_words(transcript))]
    except InputError as error:
        return [Skipped(recording.id, str(error))]


def find_transcript(audio: Path, listings: Listings) -> Path | None:
    """Beside `a.wav`, it is `a.txt` or else `a.wav.txt`."""
    return listings.find(audio.with_suffix(""), TRANSCRIPT_SUFFIXES) or listings.find(
        audio, TRANSCRIPT_SUFFIXES
    )


def _words(transcript: Path) -> str:
    """All lines as one. A `.lab` in HTK's form, "start end label" on every line, loses its times."""
    text = read_text(transcript)
    if transcript.suffix.lower() == ".lab":
        labels = [_HTK_LABEL.fullmatch(line.strip()) for line in text.splitlines() if line.strip()]
        if len(labels) > 1 and all(labels):
            return " ".join(label[1] for label in labels if label and label[1] not in ("sil", "sp"))
    return " ".join(text.split())
