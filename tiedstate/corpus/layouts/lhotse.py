"""Lhotse manifests: cuts, or supervisions with the recordings manifest of the same name beside them.

A cut may have stored features, with or without its recording.
"""

import dataclasses
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note, quoted
from tiedstate.corpus.layouts import pipelines
from tiedstate.corpus.layouts.files import Listings, parse_gender, parse_seconds
from tiedstate.corpus.layouts.tables import Row, json_rows
from tiedstate.corpus.utterance import Seconds, Skipped, StoredMatrix, Utterance

_NOT_PLAIN = "it is mixed, padded, transformed or not in one plain file. Save its audio with Lhotse first."
_NEUTRAL_TRANSFORMS = ("Resample", "Volume", "LoudnessNormalization")  # the front end does or undoes these
_SAME_SUPERVISION = ("id", "recording_id", "speaker", "text")
_ROUNDING: Seconds = 0.01
_CHUNK_FRAMES = 500  # of lilcom_chunky

Result = TypeVar("Result")


class _Segment(NamedTuple):
    supervision: Row
    recording: Row | None
    origin: Seconds  # the time in the recording that the supervision's times count from
    features: Row | None = None
    length: Seconds | None = None  # of its cut


def recognises(row: Row) -> bool:
    return (
        "supervisions" in row
        or "storage_type" in row
        or "tracks" in row
        or "sources" in row
        or _is_supervision(row)
    )


def _is_supervision(row: Row) -> bool:
    return row.keys() >= {"id", "recording_id", "start", "duration"} and "audio_filepath" not in row


def read(path: Path, first: Row) -> Iterator[Utterance | Skipped]:
    if "storage_type" in first:
        raise InputError("lists features without their transcripts. Name the manifest of cuts.", path)
    if "sources" in first and (supervisions := _sibling(path, "recordings", "supervisions")):
        path = supervisions
    listings = Listings()
    recordings = _recordings(path) if _is_supervision(first) or ("sources" in first and supervisions) else {}
    copies: dict[object, list[tuple[tuple[bool, float, bool], Utterance | Skipped]]] = defaultdict(list)
    for number, row in json_rows(path):
        name = f"{path.name}:{number}" if isinstance(row, str) else str(row.get("id"))
        segments = _tried(partial(_segments, row, recordings), name, path, number)
        if isinstance(segments, Skipped):
            copies[number].append(((False, 0.0, False), segments))
            continue
        for segment in segments:
            own = segment.supervision
            found = _tried(partial(_utterance, segment, path, number, listings), name, path, number)
            is_repeatable = segment.length is not None and isinstance(own, dict) and "recording_id" in own
            # A copy that lies whole in its cut and still fails has a fault of its own, which is listed.
            is_repeatable = is_repeatable and (
                isinstance(found, Utterance) or str(own.get("start"))[:1] == "-"
            )
            key = repr([own.get(part) for part in _SAME_SUPERVISION]) if is_repeatable else object()
            copies[key].append(
                (_wholeness(segment) if isinstance(found, Utterance) else (False, 0.0, False), found)
            )
    if repeated := sum(len(own) > 1 for own in copies.values()):
        note(
            "used",
            path,
            f"{repeated:,} supervisions are in several cuts, and the most whole copy of each is read.",
        )
    yield from (max(own, key=lambda copy: copy[0])[1] for own in copies.values())


def _tried(read: Callable[[], Result], name: str, path: Path, number: int) -> Result | Skipped:
    try:
        return read()
    except ValueError as error:
        return Skipped(name, f"{path}, line {number}: {error}")
    except (LookupError, TypeError, AttributeError) as error:
        return Skipped(name, f"{path}, line {number}: a field is missing or wrong ({error}). Write it again.")


def _wholeness(segment: _Segment) -> tuple[bool, float, bool]:
    """`trim_to_supervisions` repeats a supervision in each cut that it overlaps, perhaps cut off."""
    start, seconds = (parse_seconds(segment.supervision[part]) for part in ("start", "duration"))
    return (
        True,
        round(seconds, 2),
        start >= -_ROUNDING and start + seconds <= (segment.length or 0) + _ROUNDING,
    )


def _sibling(path: Path, kind: str, other_kind: str) -> Path | None:
    sibling = path.with_name(path.name.replace(kind, other_kind))
    return sibling if sibling != path and sibling.is_file() else None


def _recordings(path: Path) -> dict[str, Row]:
    manifest = _sibling(path, "supervisions", "recordings")
    if manifest is None:
        raise InputError(
            "lists supervisions, and needs their recordings' manifest beside it. Name the two alike, as "
            '"supervisions.jsonl" and "recordings.jsonl".',
            path,
        )
    return {str(row.get("id")): row for _, row in json_rows(manifest) if not isinstance(row, str)}


def _segments(row: Row | str, recordings: dict[str, Row]) -> list[_Segment]:
    if isinstance(row, str):
        raise ValueError(row)
    if "sources" in row:
        return [_Segment({"id": row["id"], "start": 0, "duration": row["duration"]}, row, 0.0)]
    if _is_supervision(row):
        if row["recording_id"] not in recordings:
            raise ValueError(f'there is no recording "{row["recording_id"]}". Add it to the recordings.')
        return [_Segment(row, recordings[row["recording_id"]], 0.0)]
    if "recording" not in row and "features" not in row:
        raise ValueError(_NOT_PLAIN)
    supervisions = row.get("supervisions") or [{**row, "start": 0}]
    origin = parse_seconds(row["start"])
    if isinstance(row.get("channel"), int):  # a cut of one channel, whose supervisions may span several
        supervisions = [part | {"channel": row["channel"]} for part in supervisions]
    length = parse_seconds(row.get("duration", 0))
    return [
        _Segment(part, row.get("recording"), origin, row.get("features"), length) for part in supervisions
    ]


def _utterance(segment: _Segment, path: Path, line: int, listings: Listings) -> Utterance:
    """Without a plain recording, its times count from its own first frame."""
    supervision, recording, origin, features, _ = segment
    start, seconds = origin + parse_seconds(supervision["start"]), parse_seconds(supervision["duration"])
    text, source = (
        supervision.get("text"),
        recording and _source(supervision, recording, path, line, listings),
    )
    try:
        matrix = _matrix(features, start, seconds, path, listings) if features else None
    except (ValueError, LookupError, TypeError):
        if not source:
            raise
        matrix = None
    if not source and not matrix:
        raise ValueError(_NOT_PLAIN)
    recording_id = recording["id"] if recording else supervision.get("recording_id") or supervision["id"]
    utterance = Utterance(
        id=str(supervision["id"]),
        audio=matrix.path if matrix else path,
        speaker=str(supervision.get("speaker") or recording_id),
        text=None if text is None else str(text),
        gender=parse_gender(supervision.get("gender")),
        matrix=matrix,
    )
    if not source:
        return utterance
    return dataclasses.replace(
        utterance, audio=source[0], start=start, end=start + seconds, channel=source[1]
    )


def _source(
    supervision: Row, recording: Row, path: Path, line: int, listings: Listings
) -> tuple[Path, int | None] | None:
    """The file and the channel of a supervision, if its audio is in a plain file."""
    wanted = supervision.get("channel", recording["sources"][0]["channels"])
    channels = wanted if isinstance(wanted, list) else [wanted]
    source = next((source for source in recording["sources"] if channels[0] in source["channels"]), None)
    transforms = [transform["name"] for transform in recording.get("transforms") or ()]
    if (
        source is None
        or source["type"] not in ("file", "command")
        or set(transforms) - {*_NEUTRAL_TRANSFORMS}
    ):
        return None
    if transforms:
        note("ignored", path, f"{quoted(transforms)} is not applied, and need not be.")
    is_mix = len(channels) > 1 and set(channels) == set(source["channels"])
    if len(channels) > 1 and not is_mix:
        message = "of the several channels that it names, the first is read. To choose, name only one."
        note("ignored", path, message, line, matters=True)
    channel = None if is_mix else source["channels"].index(channels[0])
    if source["type"] == "file":
        return listings.listed_audio(source["source"], path), channel
    audio, chosen = pipelines.read(source["source"], listings, path, line)
    return audio, channel if chosen is None else chosen


def _matrix(features: Row, start: Seconds, seconds: Seconds, path: Path, listings: Listings) -> StoredMatrix:
    kind, folder, key = (str(features.get(f"storage_{part}")) for part in ("type", "path", "key"))
    if (hop := parse_seconds(features["frame_shift"])) <= 0:
        raise ValueError(f"its frame_shift is {hop}. Compute its features again.")
    first, count = (int(time / hop + 0.5) for time in (start - parse_seconds(features["start"]), seconds))
    if first < 0:
        raise ValueError("it starts before its features do. Trim the cuts to their supervisions.")
    if kind == "lilcom_chunky":
        bounds = tuple(itertools.accumulate(map(int, key.split(","))))
        offsets = bounds[first // _CHUNK_FRAMES : math.ceil((first + count) / _CHUNK_FRAMES) + 1]
        if len(offsets) < 2:
            raise ValueError("it lies outside its features. Correct its times.")
        name, first = folder, first % _CHUNK_FRAMES
    elif kind in ("numpy_files", "lilcom_files"):
        name, offsets = f"{folder}/{key}", ()
    else:
        raise ValueError(
            f"its features are stored as {kind}. Copy them to lilcom_chunky, lilcom_files or numpy_files "
            "with `lhotse copy-feats`."
        )
    return StoredMatrix(
        listings.listed_audio(name, path),
        "numpy" if kind == "numpy_files" else "lilcom",
        offsets,
        rows=(first, first + count),
        hop=hop,
        seconds=seconds,
    )
