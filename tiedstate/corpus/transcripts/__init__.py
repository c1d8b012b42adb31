"""A recording's transcript, in any format, becomes utterances. The content tells the format."""

import re
from dataclasses import replace
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.reading import reading_options
from tiedstate.base.text import read_text
from tiedstate.corpus.transcripts import elan, markup, subtitles, tables, textgrid
from tiedstate.corpus.transcripts.silence import without_pause_marks
from tiedstate.corpus.transcripts.speech_tiers import speech_tiers
from tiedstate.corpus.transcripts.subtitles import SUBTITLE_SUFFIXES
from tiedstate.corpus.transcripts.tables import TABLE_SUFFIXES
from tiedstate.corpus.transcripts.tiers import Tier, TimedText, is_anonymous
from tiedstate.corpus.utterance import Skipped, Utterance

_OTHER_FORMAT = re.compile(
    r'\s*+(\{\\rtf|<\?xml|<!(?i:doctype)|<(?i:html)|\[?\s*\{\s*"[^"\n]*"\s*:|@UTF8|@Begin)'
)
_COMMENTS = r"(\s*;;.*\n)*\s*"
LISTS_OF_TRANSCRIPTS = {
    "an HTK master label file (MLF)": r"\s*#!MLF!#",
    "one of NIST's STM files": rf"{_COMMENTS}\S+ +[0-9AB] +[^\W\d]\S* +\d+\.\d+ +\d+\.\d+\s",
    "one of NIST's CTM files": rf"{_COMMENTS}\S+ +[0-9AB] +\d+\.\d+ +\d+\.\d+ +\S",
}
CONVERT_LIST = (
    'Convert it to a CSV file with the columns "audio" and "text", and if it has times "start" and "end".'
)


def read_transcript(path: Path, recording: Utterance) -> list[Utterance | Skipped]:
    """The recording with its text, or if the transcript has times its segments, numbered in order of time."""
    text = read_text(path)
    timed = _timed_text(text, path)
    if timed is None and path.suffix.lower() in TABLE_SUFFIXES:
        problem = "is not used, as it is no table of times and text."
        cure = 'If it is the transcript, give it the columns "start", "end" and "text".'
        note("ignored", path, f"{problem} {cure}", matters=True)
        return [recording]
    if timed is None:
        return [replace(recording, text=_running_text(text, path))]
    skipped = [
        Skipped(f"{path.name}:{line}", str(InputError(fault, path, line))) for line, fault in timed.faults
    ]
    segments = _segments(timed, path, recording)
    cure = "Mark stretches of speech, or remove the file if another holds the transcript."
    points = {
        one.id: Skipped(
            one.id, f"{path}: the label at {one.start:g} s has no length, as a point label has. {cure}"
        )
        for one in segments
        if one.end == one.start
    }
    return [*(points.get(one.id, one) for one in segments), *skipped] or [recording]


def _running_text(text: str, path: Path) -> str:
    spoken = markup.spoken_text(text, path)
    if (words := without_pause_marks(spoken)) != spoken:
        note("ignored", path, "its marks of pauses are not read as words.")
    return words


def _timed_text(text: str, path: Path) -> TimedText | None:
    suffix = path.suffix.lower()
    if suffix == ".textgrid" or textgrid.recognises(text):
        return TimedText(textgrid.parse(text, path))
    if suffix == ".eaf" or elan.recognises(text):
        return elan.parse(text, path)
    if suffix in SUBTITLE_SUFFIXES or subtitles.recognises(text):
        return subtitles.parse(text, path)
    if found := next((what for what, start in LISTS_OF_TRANSCRIPTS.items() if re.match(start, text)), None):
        raise InputError(f"is {found}, which is not read. {CONVERT_LIST}", path)
    if _OTHER_FORMAT.match(text):
        raise InputError(
            "holds RTF, XML, HTML, JSON or CHAT, and not plain text. Save it as plain text.", path
        )
    if reading_options().markup or suffix in TABLE_SUFFIXES:
        return tables.parse(text, path)
    return None


def _without_labels(tier: Tier, path: Path) -> Tier:
    lines = markup.split_labels([interval.text for interval in tier.intervals], path)
    pairs = zip(tier.intervals, lines, strict=True)
    return replace(tier, intervals=[interval._replace(text=text) for interval, (_, text) in pairs])


def _segments(timed: TimedText, path: Path, recording: Utterance) -> list[Utterance]:
    tiers = [_without_labels(tier, path) for tier in speech_tiers(timed.tiers, path)]
    if not timed.has_times:
        words = " ".join(text for *_, text in sorted(item for tier in tiers for item in tier.intervals))
        return [replace(recording, text=words)]
    # "A" and "B" are other people in the next recording, and must not share their means with these.
    is_dialogue = len({tier.speaker for tier in tiers}) > 1
    segments = sorted((*interval, place) for place, tier in enumerate(tiers) for interval in tier.intervals)
    return [
        replace(
            recording,
            id=f"{recording.id}-{number:04d}",
            speaker=tiers[place].speaker or recording.speaker,
            session=recording.id if is_dialogue and is_anonymous(tiers[place].speaker) else None,
            tier=place,
            text=text or None,
            start=max(start, 0.0),
            end=end,
        )
        for number, (start, end, text, place) in enumerate(segments, 1)
    ]
