"""Recognising a corpus's layout from its path."""

import dataclasses
import glob
import itertools
import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note, recording
from tiedstate.base.reading import ReadingOptions as ReadingOptions
from tiedstate.base.reading import use_reading_options
from tiedstate.corpus.layouts import folder, fsdd, kaldi, lhotse, librispeech, manifest, sphinx, timit
from tiedstate.corpus.layouts.channels import with_channels
from tiedstate.corpus.layouts.files import (
    MATRIX_FORMATS,
    Listings,
    is_audio,
    is_hidden,
    is_matrix,
    walk,
    without_spare_videos,
)
from tiedstate.corpus.layouts.speakers import with_speakers
from tiedstate.corpus.layouts.tables import delimited_rows, json_rows
from tiedstate.corpus.transcripts import CONVERT_LIST
from tiedstate.corpus.utterance import Corpus, Skipped, StoredMatrix, Utterance

_LIST_NAME = re.compile(
    r"(?i).*\.fileids|(metadata|.*manifest.*|validated|train|dev|test|.*supervisions.*|.*cuts.*)"
    r"\.(csv|tsv|jsonl?)(\.gz)?"
)
_LISTS_NAMED = 6
_REASONS_GIVEN = 5
_TRANSCRIPTS = (*folder.TRANSCRIPT_SUFFIXES, *folder.ANNOTATION_SUFFIXES)

Found = Iterable[Utterance | Skipped]


def read_corpus(path: str | Path, options: ReadingOptions | None = None) -> Corpus:
    """The utterances under a folder, in a list, in one recording, or in the files that a pattern matches.

    No samples or matrices are read here: a missing or damaged file is found when features are extracted.
    """
    with use_reading_options(options), recording():
        return _corpus(Path(path))


def _corpus(path: Path) -> Corpus:
    utterances: dict[str, Utterance] = {}
    skipped = []
    try:
        found = list(_read(path))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", path) from None
    for entry in found:
        if isinstance(entry, Skipped):
            skipped.append(entry)
        elif entry.id in utterances:
            skipped.append(Skipped(entry.id, f"{entry.audio}: an earlier utterance has this id. Rename one."))
        elif entry.matrix is None and is_matrix(entry.audio):
            matrix = StoredMatrix(entry.audio, MATRIX_FORMATS[entry.audio.suffix.lower()])
            utterances[entry.id] = dataclasses.replace(entry, matrix=matrix)
        else:
            utterances[entry.id] = entry
    if not utterances:
        reasons = list(dict.fromkeys(entry.reason for entry in skipped))[:_REASONS_GIVEN]
        reason = "\n".join(reasons) or "Name a folder of recordings, or a list of them."
        raise InputError(f"holds no usable utterance. {reason}", path)
    return Corpus(with_speakers(with_channels(list(utterances.values())), path), tuple(skipped))


def _read(path: Path) -> Found:
    if path.is_dir():
        return _read_folder(path)
    if path.exists():
        return _read_file(path)
    return _read_recordings(_selection(path), neighbours=(), root=_existing_part(path))


def _read_folder(path: Path) -> Found:
    if (path / "wav.scp").is_file():
        return kaldi.read(path / "wav.scp")
    files = list(walk(path))
    recordings = list(filter(is_audio, files))
    if not recordings and (path / "feats.scp").is_file():
        return kaldi.read_features(path / "feats.scp")
    lists = [
        file
        for file in files
        if (file.name == "wav.scp" and file.parent.parent == path)
        or (_LIST_NAME.fullmatch(file.name) and file.parent in (path, path / "etc"))
    ]
    if not lists and not recordings:
        return _read_recordings(list(filter(is_matrix, files)), neighbours=files, root=path)
    if not lists or _have_transcripts(recordings):
        for listing in lists:
            cure = "To read the corpus by this list, name it in place of the folder."
            note("ignored", listing, f"is not used, as the recordings have transcripts of their own. {cure}")
        return _read_recordings(recordings, neighbours=files, root=path)
    if len(lists) > 1:
        names = ", ".join(str(listing.relative_to(path)) for listing in lists[:_LISTS_NAMED])
        raise InputError(f"holds several lists of utterances ({names}). Name the one that you mean.", path)
    return _read_file(lists[0])


def _have_transcripts(recordings: Sequence[Path]) -> bool:
    listings = Listings()
    if any(folder.find_transcript(audio, listings) for audio in recordings):
        return True
    return bool(recordings) and librispeech.recognises(recordings)


def _read_file(path: Path) -> Found:
    match Path(path.name.lower().removesuffix(".gz")).suffix:
        case ".fileids":
            return sphinx.read(path)
        case ".scp" if "feats" in path.name and "wav" not in path.name:
            return kaldi.read_features(path)
        case ".ark":
            raise InputError("is an archive. Name the feats.scp that lists its matrices.", path)
        case ".zip" | ".tar" | ".tgz" | ".7z" | ".rar" | ".parquet" | ".arrow":
            raise InputError(
                "is an archive, and audio in archives is not read. Unpack it, and name the folder.", path
            )
        case ".stm" | ".mlf" | ".ctm" | ".trn" as suffix:
            raise InputError(
                f"is in the {suffix[1:].upper()} format, which is not read. {CONVERT_LIST}", path
            )
        case ".scp":
            return kaldi.read(path)
        case ".json" | ".jsonl" | ".ndjson":
            first = next((row for _, row in json_rows(path) if not isinstance(row, str)), {})
            return (
                lhotse.read(path, first) if lhotse.recognises(first) else manifest.read(json_rows(path), path)
            )
        case suffix if suffix in _TRANSCRIPTS and (audio := folder.find_recording(path, Listings())):
            return folder.transcribed(Utterance(audio.stem, audio, audio.stem), path)
        case suffix if suffix in _TRANSCRIPTS and suffix != ".txt":
            raise InputError("no audio file has this name. Put one beside it.", path)
        case ".csv" | ".tsv" | ".psv" | ".txt" | ".list" | ".lst":
            return manifest.read(delimited_rows(path), path)
    return _read_recordings([path], neighbours=())


def _read_recordings(
    recordings: Sequence[Path], neighbours: Sequence[Path], root: Path | None = None
) -> Found:
    """`neighbours` are all the files of a folder that is read whole. `root` is the folder that was named."""
    if not recordings:
        return []
    recordings = without_spare_videos(recordings)
    if is_matrix(recordings[0]):
        return kaldi.labelled(folder.read(recordings, neighbours, root), recordings)
    if librispeech.recognises(recordings):
        return librispeech.read(recordings, neighbours)
    if timit.recognises(recordings):
        return timit.read(recordings)
    if fsdd.recognises(recordings):
        return fsdd.read(recordings)
    return folder.read(recordings, neighbours, root)


def _existing_part(path: Path) -> Path:
    return next(parent for parent in path.absolute().parents if parent.is_dir())


def _selection(path: Path) -> list[Path]:
    """The recordings meant by a path that does not exist: a subset of FSDD, or a pattern."""
    if path.name in fsdd.SUBSETS and path.parent.is_dir():
        recordings = list(filter(is_audio, walk(path.parent)))
        if fsdd.recognises(recordings):
            return fsdd.subset(recordings, path.name)
    # Only the part that does not exist is a pattern: the folders above may have brackets in their names.
    root = _existing_part(path)
    pattern = str(path.absolute().relative_to(root))
    matches = [root / name for name in sorted(glob.glob(pattern, root_dir=root, recursive=True))]  # noqa: PTH207
    files = itertools.chain.from_iterable(walk(match) if match.is_dir() else [match] for match in matches)
    visible = [file for file in dict.fromkeys(files) if not is_hidden(file.name)]
    recordings = list(filter(is_audio, visible)) or list(filter(is_matrix, visible))
    if not recordings:
        is_pattern = glob.escape(pattern) != pattern
        problem = "no audio file matches this pattern." if is_pattern else "there is no such file or folder."
        raise InputError(f"{problem} Check the path.", path)
    return recordings
