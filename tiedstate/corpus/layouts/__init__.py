"""Recognising a corpus's layout from its path."""

import glob
from collections.abc import Iterable, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.corpus.layouts import folder, fsdd, librispeech, sphinx
from tiedstate.corpus.layouts.files import is_audio, is_hidden, walk
from tiedstate.corpus.utterance import Corpus, Skipped, Utterance

Found = Iterable[Utterance | Skipped]


def read_corpus(path: Path) -> Corpus:
    """The utterances under a folder, in a list, in one recording, or in the files that a pattern matches.

    No audio is opened here: a file that is missing or damaged is found when features are extracted.
    """
    utterances: dict[str, Utterance] = {}
    skipped = []
    for each in _read(path):
        if isinstance(each, Skipped):
            skipped.append(each)
        elif each.id in utterances:
            skipped.append(Skipped(each.id, f"{each.audio}: an earlier utterance has this id. Rename one."))
        else:
            utterances[each.id] = each
    if not utterances:
        raise InputError(f"holds no usable utterance. {skipped[0].reason if skipped else ''}".strip(), path)
    return Corpus(tuple(utterances.values()), tuple(skipped))


def _read(path: Path) -> Found:
    if path.is_dir():
        return _read_recordings(list(filter(is_audio, walk(path))), whole_folders=True)
    if path.exists():
        return sphinx.read(path) if path.suffix.lower() == ".fileids" else _read_recordings([path])
    return _read_recordings(_selection(path))


def _read_recordings(recordings: Sequence[Path], whole_folders: bool = False) -> Found:
    if not recordings:
        return []
    if librispeech.recognises(recordings):
        return librispeech.read(recordings, whole_folders)
    if fsdd.recognises(recordings):
        return fsdd.read(recordings)
    return folder.read(recordings)


def _selection(path: Path) -> list[Path]:
    """The recordings meant by a path that does not exist: a subset of FSDD, or a pattern."""
    if path.name in fsdd.SUBSETS and path.parent.is_dir():
        recordings = list(filter(is_audio, walk(path.parent)))
        if fsdd.recognises(recordings):
            return fsdd.subset(recordings, path.name)
    # Only the part that does not exist is a pattern: the folders above may have brackets in their names.
    root = next(parent for parent in path.absolute().parents if parent.is_dir())
    pattern = str(path.absolute().relative_to(root))
    matches = [root / name for name in sorted(glob.glob(pattern, root_dir=root, recursive=True))]  # noqa: PTH207
    files = [file for match in matches for file in (walk(match) if match.is_dir() else [match])]
    recordings = [file for file in dict.fromkeys(files) if is_audio(file) and not is_hidden(file.name)]
    if not recordings:
        is_pattern = glob.escape(pattern) != pattern
        problem = "no audio file matches this pattern." if is_pattern else "there is no such file or folder."
        raise InputError(f"{problem} Check the path.", path)
    return recordings
