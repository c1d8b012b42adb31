"""Reading a folder with one recording, for the tests of transcripts."""

from typing import NamedTuple

from tests.corpus.recordings import write_files
from tiedstate.base.notes import recording
from tiedstate.corpus import ReadingOptions, read_corpus


class Found(NamedTuple):
    segments: list  # of (speaker, start, end, text)
    skipped: list
    notes: list
    warnings: list

    @property
    def texts(self):
        return [text for *_, text in self.segments]

    def warns(self, *parts):
        return any(all(part in warning for part in parts) for warning in self.warnings)


def read(folder, suffix=None, content="", **options):
    write_files(folder, {"talk.wav": ""} | ({f"talk.{suffix}": content} if suffix else {}))
    with recording() as notes:
        corpus = read_corpus(folder, ReadingOptions(**options))
    return Found(
        [(item.speaker, item.start, item.end, item.text) for item in corpus.utterances],
        [item.reason for item in corpus.skipped],
        [str(note) for note in notes],
        [str(note) for note in notes if note.matters],
    )
