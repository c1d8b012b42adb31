"""Who speaks in each recording, where only the paths can tell or the user gives a rule."""

import dataclasses
import logging
import os
import re
from collections.abc import Sequence
from pathlib import Path

from tiedstate.base.notes import Kind, note
from tiedstate.base.reading import SpeakerRule, reading_options
from tiedstate.corpus.layouts.files import (
    guess_speakers,
    name_prefix,
    printable,
    relative_paths,
    utterance_ids,
)
from tiedstate.corpus.utterance import Utterance

_NOT_A_SPEAKER = re.compile(
    r"(?i)(wav|wave|flac|mp3|audio|sound|clip|recording|speech|file|data|corpus|feat|feature|all|raw"
    r"|train|training|dev|test|valid|eval)s?([\W\d_].*)?"
)
_MANY_RECORDINGS = 10  # fewer gain little from a shared mean or transform
_RULES = {
    "folder": "named by the recordings' folders",
    "prefix": "named by the file names up to the first - or _",
    "file": "one for each recording",
    "one": "as all recordings are of one voice",
}
_CURE = "If that is wrong, set data.speakers to one, folder, prefix or file."
_log = logging.getLogger(__name__)


def speakers_under(root: Path | None, recordings: Sequence[Path]) -> list[str]:
    """As `guess_speakers`, but a single sub-folder of `root` is a speaker too, unless it is such as `wav`."""
    guessed = guess_speakers(recordings)
    if root is None or len({path.parent for path in recordings}) != 1:
        return guessed
    root = _absolute(root)
    folder = _absolute(recordings[0]).parent
    folders = folder.relative_to(root).parts if folder.is_relative_to(root) else ()
    names = [name for name in folders if name != root.name and not _NOT_A_SPEAKER.fullmatch(name)]
    if not names:
        return guessed
    if len(set(guessed)) < len(guessed):
        problem = "is taken as one speaker's folder, though its file names begin in several ways."
        note("guessed", recordings[0].parent, f"{problem} {_CURE}", matters=True)
    return [printable(names[-1])] * len(recordings)


def with_speakers(utterances: Sequence[Utterance], corpus: Path) -> tuple[Utterance, ...]:
    """Apply `data.speakers`, and say how the speakers were found."""
    rule, recordings = reading_options().speakers, list(dict.fromkeys(item.audio for item in utterances))
    if rule == "auto":
        _note_guess(utterances, recordings, corpus)
        return tuple(utterances)
    speakers = dict(zip(recordings, _by_rule(rule, recordings), strict=True))
    how = _RULES.get(str(rule), f"named by the first {rule} characters of the file names")
    _say("used", corpus, f"{_counted(len(set(speakers.values())))}, {how} (data.speakers={rule}).")
    return tuple(dataclasses.replace(item, speaker=speakers[item.audio], session=None) for item in utterances)


def _by_rule(rule: SpeakerRule, recordings: Sequence[Path]) -> list[str]:
    match rule:
        case "folder":
            folders = zip(relative_paths(recordings), recordings, strict=True)
            names = [
                below.parent.as_posix() if below.parent.name else _absolute(path).parent.name
                for below, path in folders
            ]
        case "prefix":
            names = [name_prefix(path.stem) for path in recordings]
        case "file":
            names = utterance_ids(recordings)
        case int():
            names = [printable(path.stem)[:rule] for path in recordings]
        case _:
            names = ["speaker"] * len(recordings)
    return list(map(printable, names))


def _note_guess(utterances: Sequence[Utterance], recordings: Sequence[Path], corpus: Path) -> None:
    """Every layout names its own speakers, so the names are what shows which way it took."""
    count = len({utterance.speaker for utterance in utterances})
    if all(item.speaker in (item.id, printable(item.audio.stem)) for item in utterances):
        how = f"{_counted(count)}, {_RULES['file']}, since nothing names them."
        cure = f" {_CURE}" * (count > 1)
        _say("guessed", corpus, how + cure, matters=len(recordings) >= _MANY_RECORDINGS)
    elif all(f"/{item.speaker}/" in printable(f"/{item.audio.as_posix()}") for item in utterances):
        _say("used", corpus, f"{_counted(count)}, {_RULES['folder']}.")
    elif all(item.speaker == printable(name_prefix(item.audio.stem)) for item in utterances):
        _say("guessed", corpus, f"{_counted(count)}, {_RULES['prefix']}. {_CURE}")
    else:
        _say("used", corpus, f"{_counted(count)}, named by the corpus's lists, transcripts or paths.")


def _say(kind: Kind, corpus: Path, message: str, matters: bool = False) -> None:
    note(kind, corpus, f"has {message}", matters=matters)
    if not matters:
        _log.info("%s has %s", corpus, message)


def _counted(speakers: int) -> str:
    return f"{speakers} speaker{'s' * (speakers != 1)}"


def _absolute(path: Path) -> Path:
    return Path(os.path.normpath(path.absolute()))
