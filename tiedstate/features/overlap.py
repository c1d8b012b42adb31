"""Finding speech that is scored, and that the model was also trained or tuned on."""

import hashlib
import json
import logging
import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, Self

from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_json
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.features.hashes import file_hashes
from tiedstate.features.store import Features

SPEECH_FILE = "speech.json"
_FORMAT_VERSION = 1
_MIN_SHARED = 0.5  # of the shorter of two segments of one recording
_SAME_LENGTH: Seconds = 0.1
_log = logging.getLogger(__name__)


class Mark(NamedTuple):
    """Tells an utterance by hashes: of its file and channel, and for a converted copy of its id and text."""

    source: str
    start: Seconds
    seconds: Seconds
    label: str


def marks_of(features: Features, cache: Cache | None) -> list[Mark]:
    return marks_for(features.utterances, features.durations, cache)


def marks_for(
    utterances: Iterable[Utterance], durations: Iterable[Seconds], cache: Cache | None
) -> list[Mark]:
    utterances = list(utterances)
    files = list(dict.fromkeys(utterance.audio for utterance in utterances))
    hashes = dict(zip(files, file_hashes(files, cache), strict=True))
    return [
        Mark(
            _hash(hashes[one.audio], one.channel, not one.has_audio and one.matrix and one.matrix.offsets),
            round(one.start, 2),
            round(seconds, 2),
            _hash(one.id, one.speaker, one.text.casefold().split()) if one.text else "",
        )
        for one, seconds in zip(utterances, durations, strict=True)
    ]


def count_shared(marks: Iterable[Mark], others: Iterable[Mark]) -> int:
    by_source, by_label = defaultdict(list), defaultdict(list)
    for other in others:
        by_source[other.source].append(other)
        by_label[other.label].append(other.seconds)

    def is_shared(mark: Mark) -> bool:
        lengths = by_label[mark.label] if mark.label else ()
        return any(math.isclose(mark.seconds, other, abs_tol=_SAME_LENGTH) for other in lengths) or any(
            min(mark.start + mark.seconds, other.start + other.seconds) - max(mark.start, other.start)
            > _MIN_SHARED * min(mark.seconds, other.seconds)
            for other in by_source[mark.source]
        )

    return sum(map(is_shared, marks))


def overlap_warning(shared: int, total: int, name: str) -> str:
    return (
        f"{shared} of the {total} utterances of {name} are also training speech, so its WER is too low. "
        "Take them out of one of the two."
    )


@dataclass(frozen=True)
class UsedSpeech:
    """The speech that a run was trained and tuned on."""

    training: list[Mark]
    development: list[Mark]

    @classmethod
    def load(cls, run: Path) -> Self:
        """It is empty for a run of a release that kept no such record."""
        if not (path := run / SPEECH_FILE).is_file():
            return cls([], [])
        try:
            stored = json.loads(path.read_bytes())
            if stored["format_version"] > _FORMAT_VERSION:
                raise InputError(f"has the newer format {stored['format_version']}. Upgrade tiedstate.", path)
            return cls(*([Mark(*mark) for mark in stored[role]] for role in ("training", "development")))
        except (ValueError, KeyError, TypeError) as error:
            raise InputError(f"is damaged ({error}). Copy it again, or remove it.", path) from error

    def save(self, run: Path) -> None:
        write_json(run / SPEECH_FILE, {"format_version": _FORMAT_VERSION, **vars(self)}, indent=None)

    def checked(self, marks: list[Mark], name: str) -> dict[str, object]:
        """Metrics that say what kind of speech this is. It warns of any that was trained on."""
        trained, tuned = (count_shared(marks, others) for others in (self.training, self.development))
        if trained:
            _log.warning("%s", overlap_warning(trained, len(marks), name))
        most = "training" if 2 * trained > len(marks) else "development" if 2 * tuned > len(marks) else "test"
        if tuned and most == "test":
            _log.warning("%d of the %d utterances of %s also tuned the decoder.", tuned, len(marks), name)
        return {"scored_on": most, "utterances_also_trained_on": trained}


def _hash(*parts: object) -> str:
    return hashlib.sha256(ascii(parts).encode()).hexdigest()[:16]
