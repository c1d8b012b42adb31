"""When the words that `tiedstate decode` found were said: a CTM file, and utterances with their times."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path

from tiedstate.base.files import write_text
from tiedstate.corpus.utterance import Utterance
from tiedstate.interop.alignment_files import recording_names
from tiedstate.interop.ctm import CtmLine, write_ctm
from tiedstate.lattice.timed import TimedUtterance

WORDS_FILE, UTTERANCES_FILE = "words.ctm", "utterances.json"
_VERSION = 1


def write_times(
    sources: Sequence[Utterance], found: Mapping[int, Sequence[TimedUtterance]], out: Path
) -> None:
    """`found` has the utterances in each of the `sources`, by its index."""
    names, lines, rows = recording_names(sources), [], []
    for index, utterances in sorted(found.items()):
        source = sources[index]
        recording = names[source.audio] if source.is_segment else source.id
        channel = 1 + (source.channel or 0)
        origin = {
            "id": source.id,
            "recording": recording,
            "audio": str(source.audio),
            "speaker": source.speaker,
        }
        for utterance in utterances:
            words = [word._asdict() for word in utterance.words]
            times = {"start": utterance.start, "end": utterance.end}
            rows.append(
                json.dumps({**origin, **times, "text": utterance.text, "words": words}, ensure_ascii=False)
            )
            lines += [
                CtmLine(recording, channel, word.start, word.end, word.word) for word in utterance.words
            ]
    write_ctm(out / WORDS_FILE, lines)
    listed = ",\n".join(rows)
    write_text(out / UTTERANCES_FILE, f'{{"format_version": {_VERSION}, "utterances": [\n{listed}\n]}}\n')
