"""Recordings, or `.npy` files of features, each with a transcript of the same name."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.reading import reading_options
from tiedstate.corpus.layouts.files import AUDIO_SUFFIXES, Listings, utterance_ids
from tiedstate.corpus.layouts.speakers import speakers_under
from tiedstate.corpus.transcripts import CONVERT_LIST, read_transcript
from tiedstate.corpus.transcripts.subtitles import SUBTITLE_SUFFIXES
from tiedstate.corpus.transcripts.tables import TABLE_SUFFIXES
from tiedstate.corpus.utterance import Skipped, Utterance

TRANSCRIPT_SUFFIXES = (".lab", ".txt", ".normalized.txt", ".textgrid")
ANNOTATION_SUFFIXES = (".eaf", *SUBTITLE_SUFFIXES)

_READABLE = (*TRANSCRIPT_SUFFIXES, *ANNOTATION_SUFFIXES, *TABLE_SUFFIXES)  # the first that exists is read
_UNREADABLE = (
    *(".json", ".xml", ".doc", ".docx", ".odt", ".rtf", ".pdf", ".md", ".html", ".xls", ".xlsx", ".text"),
    *(".cha", ".trs", ".exb", ".flextext", ".par", ".stm", ".ctm", ".trn", ".wrd", ".mlf", ".transcript"),
    *(".lrc", ".ttml", ".dfxp", ".sub", ".smi", ".scc", ".stl"),
)
_LISTS = {
    ".mlf": "an HTK master label file (MLF)",
    **{f".{kind}": f"one of NIST's {kind.upper()} files" for kind in ("stm", "ctm", "trn")},
}
_LANGUAGE = re.compile(r"(?i)\.[a-z]{2,3}([-_][a-z0-9]+)*")  # as in "talk.en-US.srt"
_NOT_A_TRANSCRIPT = re.compile(
    r"(?i)readme|licen[cs]e|lexicon|dictionary|^(copying|dict|speakers|notes)$|\.original$"
)

Candidates = Mapping[str, Path]  # by what follows the recording's name, in lower case


def read(
    recordings: Sequence[Path], neighbours: Sequence[Path], root: Path | None = None
) -> Iterator[Utterance | Skipped]:
    """A transcript among `neighbours` with no recording beside it pairs with the only one of its name.

    That serves corpora with `wav/` beside `txt/`. One that is still left over is reported.
    """
    listings = Listings()
    beside = {audio: _beside(audio, listings) for audio in recordings}
    paired = {path for candidates in beside.values() for path in candidates.values()}
    orphans = defaultdict(list)
    for path in neighbours:
        if path not in paired and _is_transcript(path) and not find_recording(path, listings):
            orphans[_stem(path)].append(path)
    names = Counter(audio.stem for audio in recordings)
    for recording in map(Utterance, utterance_ids(recordings), recordings, speakers_under(root, recordings)):
        name = recording.audio.stem
        elsewhere = {path.name.removeprefix(name).lower(): path for path in orphans.get(name, ())}
        is_clear = names[name] == 1 and len(elsewhere) == len(orphans.get(name, ()))
        if is_clear:
            orphans.pop(name, None)
        try:
            transcript = _chosen(beside[recording.audio], elsewhere if is_clear else {})
        except InputError as error:
            yield Skipped(recording.id, str(error))
        else:
            yield from transcribed(recording, transcript)
    for path in neighbours if not all(beside.values()) else ():
        if path not in paired and not _is_transcript(path) and (kind := _LISTS.get(path.suffix.lower())):
            note("ignored", path, f"is {kind}, which is not read. {CONVERT_LIST}", matters=True)
    for name, paths in orphans.items():
        for path in paths:
            yield Skipped(name, f"{path}: no audio file beside it has this name. Add one, or remove it.")


def transcribed(recording: Utterance, transcript: Path | None) -> Sequence[Utterance | Skipped]:
    try:
        return [recording] if transcript is None else read_transcript(transcript, recording)
    except InputError as error:
        return [Skipped(recording.id, str(error))]


def find_transcript(audio: Path, listings: Listings) -> Path | None:
    """One that outranks a list of the recordings. Subtitles and tables may be there for other uses."""
    suffixes = [given] if (given := _given_ending()) else TRANSCRIPT_SUFFIXES
    return listings.find(audio.with_suffix(""), suffixes) or listings.find(audio, suffixes)


def find_recording(transcript: Path, listings: Listings) -> Path | None:
    stems = (
        transcript.with_name(stem) for stem in dict.fromkeys([transcript.stem, _stem(transcript)]) if stem
    )
    return next(filter(None, (listings.find(stem, AUDIO_SUFFIXES) for stem in stems)), None)


def _given_ending() -> str | None:
    given = reading_options().transcripts
    return f".{given.lstrip('*.').lower()}" if given else None


def _is_transcript(path: Path) -> bool:
    if given := _given_ending():
        return path.name.lower().endswith(given) and not _NOT_A_TRANSCRIPT.search(_stem(path))
    suffixes = (*TRANSCRIPT_SUFFIXES, *ANNOTATION_SUFFIXES)
    return path.suffix.lower() in suffixes and not _NOT_A_TRANSCRIPT.search(path.stem)


def _stem(transcript: Path) -> str:
    """The name of its recording, without a suffix."""
    if (given := _given_ending()) and transcript.name.lower().endswith(given):
        return transcript.name[: -len(given)]
    inner = Path(transcript.stem).suffix.lower()
    is_language = transcript.suffix.lower() in SUBTITLE_SUFFIXES and _LANGUAGE.fullmatch(inner)
    return (
        Path(transcript.stem).stem
        if is_language or inner in (".normalized", *AUDIO_SUFFIXES)
        else transcript.stem
    )


def _beside(audio: Path, listings: Listings) -> Candidates:
    """The files that look like its transcript, such as `a.txt`, `a.wav.txt` and `a.en.srt` beside `a.wav`."""
    candidates = {}
    for ending, path in listings.endings(audio.with_suffix("")).items():
        own = ending.removeprefix(audio.suffix.lower()) if ending.count(".") > 1 else ending
        language, _, suffix = own.rpartition(".")
        is_subtitles = f".{suffix}" in SUBTITLE_SUFFIXES and _LANGUAGE.fullmatch(language)
        if own in (*_READABLE, *_UNREADABLE, _given_ending()) or (
            is_subtitles
            and language not in AUDIO_SUFFIXES
            and not listings.find(path.with_suffix(""), AUDIO_SUFFIXES)
        ):
            candidates[ending] = path
    return candidates


def _chosen(beside: Candidates, elsewhere: Candidates) -> Path | None:
    """The transcript to read. The others are noted."""
    ranks = {
        path: rank
        for is_far, candidates in ((False, beside), (True, elsewhere))
        for ending, path in candidates.items()
        if (rank := _rank(ending, is_far))
    }
    chosen = min(ranks, key=ranks.__getitem__, default=None)
    if chosen and (rivals := [path for path in ranks if path != chosen and ranks[path] == ranks[chosen]]):
        cure = f"Choose the one that is spoken, as in data.transcripts={''.join(chosen.suffixes[-2:])[1:]}."
        raise InputError(f"is one of several subtitles, like {rivals[0].name}. {cure}", chosen)
    for path in (*beside.values(), *elsewhere.values()):
        if path != chosen:
            _note_unused(path, chosen, is_readable=path in ranks)
    return chosen


def _rank(ending: str, is_far: bool) -> tuple[bool, bool, bool, bool, int] | None:
    """The lowest is read. With None, the file cannot be."""
    suffixes = [given] if (given := _given_ending()) else _READABLE
    if not (places := [place for place, suffix in enumerate(suffixes) if ending.endswith(suffix)]):
        return None
    suffix = suffixes[places[-1]]
    return suffix in TABLE_SUFFIXES, suffix in ANNOTATION_SUFFIXES, is_far, ending != suffix, places[-1]


def _note_unused(path: Path, chosen: Path | None, is_readable: bool) -> None:
    if _given_ending():
        note("ignored", path, "is not used, as data.transcripts names another suffix.", matters=not chosen)
    elif chosen and is_readable:
        cure = "To read it instead, give its suffix as data.transcripts."
        matters = path.suffix.lower() not in TABLE_SUFFIXES
        note("ignored", path, f'is not used, as "{chosen.name}" is. {cure}', matters=matters)
    else:
        cure = "If it is the transcript, export it as plain text, a TextGrid, ELAN's .eaf or subtitles."
        note("ignored", path, f"is not in a format that is read. {cure}", matters=not chosen)
