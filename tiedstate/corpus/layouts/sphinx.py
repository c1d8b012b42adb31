"""SphinxTrain: `etc/NAME.fileids` lists recordings under `wav/`, and `etc/NAME.transcription` their words."""

import re
from collections.abc import Iterator
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note, quoted
from tiedstate.base.text import read_lines
from tiedstate.corpus.layouts.files import Listings, guess_speakers, utterance_ids, without_audio_suffix
from tiedstate.corpus.utterance import Skipped, Utterance

_ID_START = re.compile(r"(?<![^\s>])\(")
_SENTENCE_MARKS = ("<s>", "</s>")


def read(fileids: Path) -> Iterator[Utterance | Skipped]:
    listings = Listings()
    names = [line.replace("\\", "/") for _, line in read_lines(fileids)]
    etc = fileids.absolute().parent
    roots = (etc.parent / "wav", etc / "wav", etc, etc.parent)
    recordings = [
        next(filter(None, (listings.audio(root / name) for root in roots)), roots[0] / f"{name}.wav")
        for name in names
    ]
    transcription = listings.find(fileids.with_suffix(""), (".transcription", ".trans"))
    texts = _texts(transcription, names) if transcription else [None] * len(names)
    yield from map(Utterance, utterance_ids(recordings), recordings, guess_speakers(recordings), texts)


def _texts(transcription: Path, names: list[str]) -> list[str | None]:
    """Lines are matched by the id in brackets, or by their order where ids are absent or repeated."""
    rows = [_words_and_id(line) for _, line in read_lines(transcription)]
    by_id = {id.casefold(): words for words, id in rows if id}
    if len(by_id) == len(rows):
        keys = [without_audio_suffix(Path(name.casefold())) for name in names]
        texts = [by_id.get(key.as_posix(), by_id.get(key.name)) for key in keys]
        if any(text is not None for text in texts):
            if unused := by_id.keys() - {name for key in keys for name in (key.as_posix(), key.name)}:
                message = f"{len(unused):,} lines name no listed recording: {quoted(sorted(unused))}."
                note("ignored", transcription, message)
            return texts
    if len(rows) != len(names):
        raise InputError(
            f"has {len(rows)} lines for {len(names)} recordings. End each line with its recording's name, "
            'as in "<s> YES </s> (an251-fash-b)".',
            transcription,
        )
    if by_id:
        message = "its ids do not name the recordings, so its lines are taken in the list's order."
        note("guessed", transcription, message)
    return [words for words, _ in rows]


def _words_and_id(line: str) -> tuple[str, str | None]:
    text, id = line, None
    # The last bracket that follows a space opens the id, unless the id has brackets of its own.
    starts = [match.start() for match in _ID_START.finditer(line)] if line.endswith(")") else []
    for start in reversed(starts):
        if line.count("(", start) == line.count(")", start):
            text, id = line[:start], line[start + 1 : -1].strip()
            break
    return " ".join(word for word in text.split() if word.lower() not in _SENTENCE_MARKS), id
