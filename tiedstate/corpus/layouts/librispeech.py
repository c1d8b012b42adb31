"""LibriSpeech: `reader/chapter/reader-chapter-0000.flac`, with a `reader-chapter.trans.txt` per chapter."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.text import read_lines
from tiedstate.corpus.layouts.files import parse_gender
from tiedstate.corpus.utterance import Skipped, Utterance

_LEVELS_TO_SPEAKER_LIST = 5


def recognises(recordings: Sequence[Path]) -> bool:
    return any(_chapter_list(audio).is_file() for audio in (recordings[0], recordings[-1]))


def read(recordings: Sequence[Path], neighbours: Sequence[Path]) -> Iterator[Utterance | Skipped]:
    """In the chapter lists among `neighbours`, a transcript that has no recording is reported."""
    genders = _genders(recordings[0])
    whole = {path for path in neighbours if path.name.endswith(".trans.txt")}
    chapters: dict[Path, list[Path]] = {path: [] for path in sorted(whole)}
    for audio in recordings:
        chapters.setdefault(_chapter_list(audio), []).append(audio)
    for chapter, members in chapters.items():
        try:
            rows = [line.split() for _, line in read_lines(chapter)] if chapter.exists() else []
        except InputError as error:
            yield from (Skipped(audio.stem, str(error)) for audio in members)
            continue
        texts = {id: " ".join(words) for id, *words in rows}
        for audio in members:
            reader, text = audio.stem.partition("-")[0], texts.get(audio.stem)
            session = audio.stem.partition("-")[2].rpartition("-")[0] or None
            yield Utterance(audio.stem, audio, reader, text, gender=genders.get(reader), session=session)
        if chapter in whole:
            for id in sorted(texts.keys() - {audio.stem for audio in members}):
                yield Skipped(
                    id, f"{chapter}: there is no audio file for {id}. Restore it, or drop its line."
                )


def _chapter_list(audio: Path) -> Path:
    return audio.with_name(f"{audio.stem.rpartition('-')[0]}.trans.txt")


def _genders(audio: Path) -> dict[str, str | None]:
    for folder in audio.absolute().parents[:_LEVELS_TO_SPEAKER_LIST]:
        if (speakers := folder / "SPEAKERS.TXT").is_file():
            rows = (re.findall(r"\w+", line) for _, line in read_lines(speakers))
            try:  # a spreadsheet may have changed the delimiter, or the order of the columns
                found = ((filter(str.isdecimal, row), filter({"F", "M"}.__contains__, row)) for row in rows)
                return {next(ids, ""): parse_gender(next(sexes, "")) for ids, sexes in found}
            except InputError:
                message = "cannot be read, so no speaker has a gender. Copy it again."
                note("ignored", speakers, message, matters=True)
    return {}
