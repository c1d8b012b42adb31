"""Finding the files of a corpus, and naming utterances and speakers after them."""

import functools
import math
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Literal

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.base.out_folder import is_own_output, outputs_in
from tiedstate.corpus.transcripts.tiers import parse_time
from tiedstate.corpus.utterance import Seconds

VIDEO_SUFFIXES = (
    *(".mp4", ".m4v", ".mov", ".mkv", ".avi", ".wmv", ".asf", ".flv", ".mpg", ".mpeg", ".vob", ".ts", ".mts"),
    *(".m2ts", ".3gp", ".3g2", ".ogv", ".mxf", ".rm"),
)
AUDIO_SUFFIXES = (
    *(".wav", ".flac", ".sph", ".opus", ".ogg", ".oga", ".mp3", ".aiff", ".aif", ".aifc", ".au", ".caf"),
    *(".wave", ".w64", ".rf64", ".nist", ".m4a", ".aac", ".wma", ".webm", ".amr", ".awb", ".m4b", ".mka"),
    *(
        ".weba",
        ".3ga",
        ".ac3",
        ".eac3",
        ".dts",
        ".mp2",
        ".mpga",
        ".spx",
        ".wv",
        ".ape",
        ".tta",
        ".shn",
        ".gsm",
    ),
    *(".g722", ".dss", ".ra", ".voc", ".snd", ".bwf", ".wv1", ".wv2", *VIDEO_SUFFIXES),
)
MATRIX_FORMATS: dict[str, Literal["numpy", "htk"]] = {".npy": "numpy"}
MATRIX_FORMATS |= dict.fromkeys((".htk", ".mfc", ".mfcc", ".plp", ".fbk"), "htk")
_AUDIO_FOLDERS = ("clips", "wavs", "wav", "audio")
_SPEAKER_PREFIX = re.compile(r"(.+?)[-_]")
_CHANNEL_NUMBER = re.compile(r"\d{1,2}(\.0)?")
_CHANNELS = {"a": 0, "l": 0, "left": 0, "b": 1, "r": 1, "right": 1}
_GENDERS = {"f": "f", "female": "f", "female_feminine": "f", "m": "m", "male": "m", "male_masculine": "m"}


def is_audio(path: Path) -> bool:
    return path.suffix.lower() in AUDIO_SUFFIXES


def without_spare_videos(recordings: Sequence[Path]) -> list[Path]:
    """A video is left out if its sound is there as a file of the same name, in its folder or another."""
    videos = {path for path in recordings if path.suffix.lower() in VIDEO_SUFFIXES}
    sounds = {path.stem: path for path in recordings if path not in videos}
    beside = {path.with_suffix("") for path in recordings if path not in videos} if videos else set()
    listings, spare = Listings(), set()
    for video in sorted(video for video in videos if video.stem in sounds):
        stem = video.with_suffix("")
        if stem in beside or len(listings.endings(stem)) == 1:
            spare.add(video)
            note("ignored", video, f'is not read, as "{sounds[video.stem].name}" is taken to be its sound.')
    return [path for path in recordings if path not in spare]


def is_matrix(path: Path) -> bool:
    return path.suffix.lower() in MATRIX_FORMATS


def is_hidden(name: str) -> bool:
    return name.startswith(".") or name == "__MACOSX"


def walk(folder: Path, with_outputs: bool = False) -> Iterator[Path]:
    """Every visible file under a folder, in a fixed order. Links are followed, each folder once.

    What a command wrote into an `out` there is left out, unless it is asked for.
    """

    def refuse(error: OSError) -> None:
        problem, path = f"the folder cannot be read: {error.strerror}.", Path(error.filename)
        if path == folder:
            raise InputError(problem, path)
        note("ignored", path, f"{problem} Make it readable, or move it.", matters=True)

    seen: set[str] = set()
    outputs: set[Path] = set()
    for parent, folders, names in os.walk(folder, onerror=refuse, followlinks=True):
        real = os.path.realpath(parent)
        folders[:] = [] if real in seen else sorted(name for name in folders if not is_hidden(name))
        if real not in seen:
            outputs |= outputs_in(Path(parent))
            visible = (Path(parent, name) for name in sorted(names) if not is_hidden(name))
            yield from (file for file in visible if with_outputs or file not in outputs)
        seen.add(real)


class Listings:
    """Looks files up whatever the case and the composition of their names, listing each folder once."""

    def __init__(self) -> None:
        self._names = functools.cache(_names_by_key)
        self._endings = functools.cache(lambda folder: _endings_by_stem(self._names(folder)))

    def find(self, stem: Path, suffixes: Sequence[str]) -> Path | None:
        """The first file that is named `stem` followed by one of the suffixes."""
        names = self._names(stem.parent)
        for suffix in suffixes:
            if matches := names.get(_key(stem.name + suffix)):
                return stem.parent / next(
                    (name for name in matches if name.startswith(stem.name)), matches[0]
                )
        return None

    def endings(self, stem: Path) -> dict[str, Path]:
        """The files that are named `stem` and then a dot and more, by that ending in lower case."""
        endings = self._endings(stem.parent).get(_key(stem.name), ())
        return {ending: path for ending in endings if (path := self.find(stem, [ending]))}

    def audio(self, path: Path) -> Path | None:
        """The recording that a list means by `path`, which may have no suffix, or that of another format."""
        if os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on a name that is too long)
            return path
        return self.find(without_audio_suffix(path), AUDIO_SUFFIXES)

    def listed_audio(self, name: str, listing: Path) -> Path:
        """The recording, or the file of features, that a list names. If none, where it was expected.

        A relative name may start at the list's folder or a usual folder of audio in it, at any folder above
        (Kaldi's start at the recipe), or at the working folder.
        """
        home = listing.absolute().parent
        roots = (home, *(home / folder for folder in _AUDIO_FOLDERS), *home.parents, Path.cwd())
        found = (
            self.audio(root / spelling) for spelling in (name, name.replace("\\", "/")) for root in roots
        )
        return next(filter(None, found), home / name)


def _key(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()


def _names_by_key(folder: Path) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    try:
        own = set(filter(is_own_output, outputs_in(folder)))
        for name in sorted(child.name for child in folder.iterdir() if child not in own):
            names.setdefault(_key(name), []).append(name)
    except (OSError, ValueError):
        pass  # nothing is found there, which the caller reports
    return names


def _endings_by_stem(names: Iterable[str]) -> dict[str, list[str]]:
    endings: dict[str, list[str]] = {}
    for name in names:
        for dot in re.finditer(r"\.", name):
            endings.setdefault(name[: dot.start()], []).append(name[dot.start() :])
    return endings


def without_audio_suffix(path: Path) -> Path:
    return path.with_suffix("") if is_audio(path) else path


def utterance_ids(recordings: Sequence[Path]) -> list[str]:
    """File names without suffix, or as much more of the path as it takes to tell all of them apart."""
    ids = [printable(path.stem) for path in recordings]
    if len(set(ids)) == len(ids):
        return ids
    relative = relative_paths(recordings)
    stems = [printable(path.with_suffix("").as_posix()) for path in relative]
    counts = Counter(stems)
    return [stem + path.suffix * (counts[stem] > 1) for stem, path in zip(stems, relative, strict=True)]


def guess_speakers(recordings: Sequence[Path]) -> list[str]:
    """A recording's folder if there are several; else a prefix such as `ann_` if that forms groups.

    Failing both, each recording is its own speaker: a shared mean does harm where voices differ.
    """
    relative = relative_paths(recordings)
    stems = [path.stem for path in relative if not path.parent.name]
    prefixes = {stem: name_prefix(stem) for stem in stems}
    if not 2 <= len(set(prefixes.values())) <= len(prefixes) / 2:
        prefixes = {}
    return [
        printable(path.parent.as_posix() if path.parent.name else prefixes.get(path.stem, path.stem))
        for path in relative
    ]


def name_prefix(stem: str) -> str:
    return match[1] if (match := _SPEAKER_PREFIX.match(stem)) else stem


def parse_gender(label: object) -> str | None:
    return _GENDERS.get(str(label).strip().lower())


def is_channel(label: str) -> bool:
    return label.lower() in _CHANNELS or _CHANNEL_NUMBER.fullmatch(label) is not None


def parse_channel(label: str, first: int) -> int:
    """From 0, where the label's numbers count from `first`. Raises ValueError."""
    if not is_channel(label):
        raise ValueError(f'"{label}" is not a channel. Write its number, or left or right.')
    return _CHANNELS[label.lower()] if label.isalpha() else int(float(label)) - first


def on_channel(recording: str, channel: int | None) -> str:
    """The speaker of a recording that names none. Each channel has its own microphone, and so its mean."""
    return f"{recording}-channel{channel + 1}" if channel else recording


def parse_seconds(value: object) -> Seconds:
    """From a number or a clock's time. A decimal comma is allowed. Raises ValueError."""
    try:
        seconds = float(str(value).replace(",", "."))
    except ValueError:
        seconds = math.nan if (clock := parse_time(str(value))) is None else clock
    if not math.isfinite(seconds):
        raise ValueError(f'"{value}" is not a time. Write it in seconds, as in 12.5.')
    return seconds


def relative_paths(paths: Sequence[Path]) -> list[Path]:
    if not paths:
        return []
    absolute = [Path(os.path.normpath(path.absolute())) for path in paths]
    root = os.path.commonpath(list({path.parent for path in absolute}))
    return [path.relative_to(root) for path in absolute]


def printable(name: str) -> str:
    """Composed accents, and escapes for the bytes of a name that is not UTF-8."""
    return unicodedata.normalize(
        "NFC", name.encode("utf-8", "surrogateescape").decode("utf-8", "backslashreplace")
    )
