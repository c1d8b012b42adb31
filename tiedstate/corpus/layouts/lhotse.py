"""Lhotse manifests: cuts, or supervisions with the recordings manifest of the same name beside them."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.corpus.layouts.files import Listings, parse_gender, parse_seconds
from tiedstate.corpus.layouts.tables import Row, json_rows
from tiedstate.corpus.utterance import Seconds, Skipped, Utterance

_NOT_PLAIN = "it is mixed, padded, transformed or not in one plain file. Save its audio with Lhotse first."


class _Segment(NamedTuple):
    supervision: Row
    recording: Row
    origin: Seconds  # the time in the recording that the supervision's times count from


def recognises(row: Row) -> bool:
    return "supervisions" in row or "tracks" in row or "sources" in row or _is_supervision(row)


def _is_supervision(row: Row) -> bool:
    return row.keys() >= {"id", "recording_id", "start", "duration"} and "audio_filepath" not in row


def read(path: Path, first: Row) -> Iterator[Utterance | Skipped]:
    if "sources" in first and (supervisions := _sibling(path, "recordings", "supervisions")):
        path = supervisions
    listings = Listings()
    recordings = _recordings(path) if _is_supervision(first) or "sources" in first else {}
    for number, row in json_rows(path):
        name = f"{path.name}:{number}" if isinstance(row, str) else str(row.get("id"))
        try:
            if isinstance(row, str):
                raise ValueError(row)
            yield from [_utterance(segment, path, listings) for segment in _segments(row, recordings)]
        except ValueError as error:
            yield Skipped(name, f"{path}, line {number}: {error}")
        except (LookupError, TypeError, AttributeError) as error:
            yield Skipped(
                name, f"{path}, line {number}: a field is missing or wrong ({error}). Write it again."
            )


def _sibling(path: Path, kind: str, other_kind: str) -> Path | None:
    sibling = path.with_name(path.name.replace(kind, other_kind))
    return sibling if sibling != path and sibling.is_file() else None


def _recordings(path: Path) -> dict[str, Row]:
    manifest = _sibling(path, "supervisions", "recordings")
    if manifest is None and "recordings" not in path.name:
        raise InputError('needs a manifest beside it, named with "recordings" for "supervisions".', path)
    return {str(row.get("id")): row for _, row in json_rows(manifest or path) if not isinstance(row, str)}


def _segments(row: Row, recordings: dict[str, Row]) -> list[_Segment]:
    if "sources" in row:
        return [_Segment({"id": row["id"], "start": 0, "duration": row["duration"]}, row, 0.0)]
    if _is_supervision(row):
        if row["recording_id"] not in recordings:
            raise ValueError(f'there is no recording "{row["recording_id"]}". Add it to the recordings.')
        return [_Segment(row, recordings[row["recording_id"]], 0.0)]
    if "recording" not in row:
        raise ValueError(_NOT_PLAIN)
    supervisions = row.get("supervisions") or [{**row, "start": 0}]
    return [
        _Segment(supervision, row["recording"], parse_seconds(row["start"])) for supervision in supervisions
    ]


def _utterance(segment: _Segment, path: Path, listings: Listings) -> Utterance:
    supervision, recording, origin = segment
    wanted = supervision.get("channel", recording["sources"][0]["channels"])
    channels = wanted if isinstance(wanted, list) else [wanted]
    source = next((source for source in recording["sources"] if channels[0] in source["channels"]), None)
    if source is None or source["type"] != "file" or recording.get("transforms"):
        raise ValueError(_NOT_PLAIN)
    start = origin + parse_seconds(supervision["start"])
    text = supervision.get("text")
    return Utterance(
        id=str(supervision["id"]),
        audio=listings.listed_audio(source["source"], path),
        speaker=str(supervision.get("speaker") or recording["id"]),
        text=None if text is None else str(text),
        start=start,
        end=start + parse_seconds(supervision["duration"]),
        channel=source["channels"].index(channels[0]) if len(channels) == 1 else None,
        gender=parse_gender(supervision.get("gender")),
    )
