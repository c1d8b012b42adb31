"""What every transcript with times is read into."""

import math
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from tiedstate.corpus.utterance import Seconds

CLOCK = r"(?:\d{1,3}:)?\d{1,3}:[0-5]\d(?:[.,]\d+)?"  # 1:02:03.5, or 2:03
NUMBER = r"(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
ANONYMOUS = (
    r"(?:[A-Z]|(?i:speaker|sprecher|locuteur|spkr?|sp|s|p|voice|person|unknown)[ _-]?(?:\d+|(?<=[ _-])[A-Z]))"
)

_GROUPED = re.compile(r"\d{1,3}([,. '])\d{3}(?!\1)[.,]\d+")  # 1,200.5 or 1 200,5


class Interval(NamedTuple):
    start: Seconds
    end: Seconds
    text: str


@dataclass(frozen=True)
class Tier:
    """Labelled intervals, in order of time.

    Attributes:
        speaker: empty if the file does not say.
        kind: ELAN's linguistic type.
        root: the name of the tier from which this one takes its times, if that is another.
    """

    name: str
    intervals: list[Interval]
    speaker: str = ""
    kind: str = ""
    root: str | None = None


@dataclass(frozen=True)
class TimedText:
    """Tiers in the order of the file.

    Attributes:
        faults: the number of each line that could not be read, with the cause and the cure.
        has_times: false if the unit is unknown, so that the times give only the order.
    """

    tiers: list[Tier]
    faults: list[tuple[int, str]] = field(default_factory=list)
    has_times: bool = True


def gather(labelled: Iterable[tuple[str, str, Interval]]) -> list[Tier]:
    """Intervals, each after its tier's name and its speaker, as tiers in order of first appearance."""
    tiers: dict[tuple[str, str], list[Interval]] = {}
    for name, speaker, interval in labelled:
        if interval.text:
            tiers.setdefault((name, speaker), []).append(interval)
    return [Tier(name, sorted(intervals), speaker) for (name, speaker), intervals in tiers.items()]


def parse_time(text: str) -> Seconds | None:
    """From a number or a clock's time. A decimal comma is allowed, and so are thousands set apart."""
    text = unicodedata.normalize("NFKC", text)
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    if not re.fullmatch(rf"{CLOCK}|{NUMBER}", text):
        return None
    fields = reversed(text.replace(",", ".").split(":"))
    seconds = sum(float(part) * 60.0**power for power, part in enumerate(fields))
    return round(seconds, 9) if math.isfinite(seconds) else None


def is_anonymous(speaker: str) -> bool:
    """Whether it is a label such as A, S1 or SPEAKER_00."""
    return re.fullmatch(ANONYMOUS, speaker) is not None
