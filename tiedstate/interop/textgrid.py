"""Alignments as Praat TextGrids, in the long text form, which every reader of TextGrids knows."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from tiedstate.align.alignment import AlignedWord, Alignment
from tiedstate.base.files import write_text
from tiedstate.corpus.utterance import Seconds

_Interval = tuple[Seconds, Seconds, str]  # an hour has 50,000, and named tuples are slow to make


def write_textgrid(path: Path, turns: Sequence[tuple[str, Alignment]], duration: Seconds) -> None:
    """A tier of words and one of phones for each speaker, in the order of `turns`, over a whole recording."""
    by_tier, tiers = _words_by_tier(turns), {}
    for speaker, words in by_tier.items():
        prefix = f"{speaker} - " if len(by_tier) > 1 else ""
        tiers[f"{prefix}words"] = [(word.start, word.end, word.word) for word in words]
        tiers[f"{prefix}phones"] = [
            (phone.start, phone.end, phone.phone) for word in words for phone in word.phones
        ]
    write_text(path, "\n".join(_lines(tiers, duration)) + "\n")


def _words_by_tier(turns: Sequence[tuple[str, Alignment]]) -> dict[str, list[AlignedWord]]:
    """A tier cannot hold two words at once, so a speaker's overlapping utterances go to further tiers."""
    by_speaker: dict[str, dict[str, list[AlignedWord]]] = {speaker: {} for speaker, _ in turns}
    for speaker, alignment in sorted(turns, key=lambda turn: turn[1].words[0].start):
        by_tier, name, number = by_speaker[speaker], speaker, 1
        while (name != speaker and name in by_speaker) or (
            name in by_tier and by_tier[name][-1].end > alignment.words[0].start
        ):
            number += 1
            name = f"{speaker} ({number})"
        by_tier.setdefault(name, []).extend(alignment.words)
    return {name: words for by_tier in by_speaker.values() for name, words in by_tier.items()}


def _lines(tiers: dict[str, list[_Interval]], duration: Seconds) -> Iterator[str]:
    yield 'File type = "ooTextFile"\nObject class = "TextGrid"\n'
    yield f"xmin = 0\nxmax = {duration}\ntiers? <exists>\nsize = {len(tiers)}\nitem []:"
    for tier, (name, labelled) in enumerate(tiers.items(), start=1):
        intervals = list(_with_blanks(labelled, duration))
        yield f'    item [{tier}]:\n        class = "IntervalTier"\n        name = {_quoted(name)}'
        yield f"        xmin = 0\n        xmax = {duration}\n        intervals: size = {len(intervals)}"
        for number, (start, end, text) in enumerate(intervals, start=1):
            yield f"        intervals [{number}]:\n            xmin = {start}\n            xmax = {end}"
            yield f"            text = {_quoted(text)}"


def _with_blanks(intervals: Sequence[_Interval], duration: Seconds) -> Iterator[_Interval]:
    reached = 0.0
    for start, end, text in intervals:
        if start > reached:
            yield reached, start, ""
        yield start, end, text
        reached = end
    if duration > reached:
        yield reached, duration, ""


def _quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'
