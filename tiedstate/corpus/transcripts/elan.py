"""ELAN's annotation files."""

import itertools
import re
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from urllib.parse import unquote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.corpus.transcripts.tiers import Interval, Tier, TimedText, parse_time
from tiedstate.corpus.utterance import Seconds

_START = re.compile(r"\s*(<\?xml[^>]*>\s*)?<ANNOTATION_DOCUMENT")
_MAX_DEPTH = 32  # of tiers below tiers; only a loop is deeper

Span = tuple[Seconds, Seconds]


def recognises(text: str) -> bool:
    return _START.match(text) is not None


def parse(text: str, path: Path) -> TimedText:
    """Every tier. A dependent annotation has its parent's times, and those with the same times are joined."""
    document = _document(text, path)
    elements = document.findall("TIER")
    spans = dict(_aligned_spans(document, _slots(document, path)))
    parents = {
        item.get("ANNOTATION_ID", ""): item.get("ANNOTATION_REF", "")
        for item in document.iter("REF_ANNOTATION")
    }
    above = {
        tier.get("TIER_ID", ""): tier.get("PARENT_REF", "") for tier in elements if tier.get("PARENT_REF")
    }
    tiers = []
    for element in elements:
        name, labels = element.get("TIER_ID", ""), dict[Span | None, list[str]]()
        for annotation in element.iterfind("ANNOTATION/*"):
            span = spans.get(_topmost(annotation.get("ANNOTATION_ID", ""), parents))
            labels.setdefault(span, []).extend(annotation.findtext("ANNOTATION_VALUE", "").split())
        if labels.get(None):
            problem = f'the tier "{name}" has annotations with no times, such as "{labels[None][0]}".'
            note("ignored", path, f"{problem} In ELAN, align them with the recording.", matters=True)
        intervals = sorted(
            Interval(*span, " ".join(words)) for span, words in labels.items() if span and words
        )
        root = _topmost(name, above) if name in above else None
        # The tiers of one speaker are named like "tx@Ann" and "ft@Ann".
        speaker = element.get("PARTICIPANT", "").strip() or (root or name).rpartition("@")[2]
        tiers.append(Tier(name, intervals, speaker, element.get("LINGUISTIC_TYPE_REF", ""), root))
    return TimedText(tiers)


def _document(text: str, path: Path) -> Element:
    """Entities can be declared only in a DOCTYPE. Without one, none can expand or read another file."""
    if "<!DOCTYPE" in text:
        raise InputError("has a DOCTYPE, which ELAN never writes and is unsafe to read. Remove it.", path)
    try:
        document = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        problem = "this is not a whole ELAN file. Open it in ELAN, and save it again."
        raise InputError(problem, path, error.position[0]) from None
    if document.tag != "ANNOTATION_DOCUMENT":
        raise InputError("is XML, but not an ELAN file. Import it in ELAN, and save it as .eaf.", path)
    return document


def _slots(document: Element, path: Path) -> dict[str, Seconds]:
    """The time in the recording of each slot that has one."""
    for header in document.iterfind("HEADER"):
        if header.get("TIME_UNITS", "milliseconds") != "milliseconds":
            raise InputError("does not count its times in milliseconds. Save it again in ELAN.", path)
    origin, slots = _time_origin(document, path), {}
    for slot in document.iterfind("TIME_ORDER/TIME_SLOT"):
        if (milliseconds := parse_time(slot.get("TIME_VALUE", ""))) is not None:
            slots[slot.get("TIME_SLOT_ID", "")] = (origin + milliseconds) / 1000
    return slots


def _time_origin(document: Element, path: Path) -> float:
    """The millisecond of the recording at which the annotations' clock starts."""

    def unlikeness(medium: Element) -> tuple[bool, bool]:
        name = PurePosixPath(unquote(medium.get("MEDIA_URL", "")).replace("\\", "/"))
        return name.stem != path.stem, not medium.get("MIME_TYPE", "").startswith("audio")

    media = sorted(document.iterfind("HEADER/MEDIA_DESCRIPTOR"), key=unlikeness)
    origins = [parse_time(medium.get("TIME_ORIGIN", "")) or 0.0 for medium in media]
    if any(origins):
        message = f'its times count from {origins[0] / 1000:g} s into "{media[0].get("MEDIA_URL")}".'
        cure = "If the recording is another, unlink the other media in ELAN."
        note("used", path, f"{message} {cure}", matters=len(set(origins)) > 1)
    return origins[0] if origins else 0.0


def _aligned_spans(document: Element, slots: Mapping[str, Seconds]) -> Iterator[tuple[str, Span]]:
    """By annotation. Neighbours that meet at a slot with no time share the span of them all."""
    for tier in document.iterfind("TIER"):
        run: list[Element] = []
        annotations = tier.findall("ANNOTATION/ALIGNABLE_ANNOTATION")
        for annotation, following in itertools.zip_longest(annotations, annotations[1:]):
            run.append(annotation)
            last = annotation.get("TIME_SLOT_REF2", "")
            if last not in slots and following is not None and following.get("TIME_SLOT_REF1") == last:
                continue
            if last in slots and (first := run[0].get("TIME_SLOT_REF1", "")) in slots:
                yield from ((item.get("ANNOTATION_ID", ""), (slots[first], slots[last])) for item in run)
            run = []


def _topmost(name: str, parents: Mapping[str, str]) -> str:
    for _ in range(_MAX_DEPTH):
        name = parents.get(name, name)
    return name
