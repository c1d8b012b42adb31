"""Subtitles: SubRip, WebVTT, YouTube's SBV and SubStation Alpha. Each cue is an utterance."""

import html
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.errors import InputError
from tiedstate.base.notes import note
from tiedstate.corpus.transcripts.markup import split_labels
from tiedstate.corpus.transcripts.tiers import CLOCK, Interval, TimedText, gather, parse_time
from tiedstate.corpus.utterance import Seconds

SUBTITLE_SUFFIXES = (".srt", ".vtt", ".ass", ".ssa", ".sbv")

_TIMING = re.compile(rf"({CLOCK}) ?(?:-+ ?>|,(?=\d+:)) ?({CLOCK})(?: [\w-]+:\S+)*")
_LIKE_A_TIMING = re.compile(r"-?\d+[:;].*- ?>.*|.*--> ?\d+:.*")
_START = re.compile(rf"\s*(WEBVTT|\[Script Info\]|(\d+\s*\n)?{_TIMING.pattern}\s*\n)")
_VOICE = re.compile(r"<v(?:\.[^\s>]+)? ([^<>]+)>")
_TAG = re.compile(
    rf"(?i)<rt>[^<]*|</?(?:[biusvc]|em|strong|span|font|lang|ruby|rt|br)(?:[ ./][^<>]*)?>|<{CLOCK}>"
    r"|\{\\[^{}]*\}|\{/?[biu]\}"
)
_NEW_TURN = re.compile(r"^(?:[-–—]|>>+) ?|[♪♫]")
_OTHER_BLOCK = re.compile(r"NOTE( |$)|(STYLE|REGION)$")
_SOUND = re.compile(r"\(([^()]{1,40})\)")
_SSA_FIELDS = "layer,start,end,style,name,marginl,marginr,marginv,effect,text"
_BAD_TIMES = 'this cue has no start and end. Write them as in "00:01:02,500 --> 00:01:04,000".'


class _Cue(NamedTuple):
    start: Seconds
    end: Seconds
    lines: list[str]
    voice: str = ""
    style: str = ""


Fault = tuple[int, str]


def recognises(text: str) -> bool:
    return _START.match(text) is not None


def parse(text: str, path: Path) -> TimedText:
    lines = [" ".join(line.split()) for line in text.split("\n")]
    found = list(_ssa_cues(lines) if "[events]" in map(str.lower, lines) else _cues(lines, path))
    if not found and text.strip() and not recognises(text):
        raise InputError(
            'holds no subtitles, which have times such as "00:01:02,500 --> 00:01:04,000".', path
        )
    cues = [_plain(cue) for cue in found if isinstance(cue, _Cue)]
    cues = _with_speakers(_cut_at_the_next(_without_repeats(cues, path), path), path)
    has_styles = len({cue.style for cue in cues}) > 1
    tiers = gather(
        (cue.voice or cue.style * has_styles, cue.voice, Interval(cue.start, cue.end, _text(cue)))
        for cue in cues
    )
    return TimedText(tiers, [fault for fault in found if not isinstance(fault, _Cue)])


def _cues(lines: Sequence[str], path: Path) -> Iterator[_Cue | Fault]:
    """A cue runs to the next line of times, so a blank line too many or too few does no harm."""
    is_vtt = next(filter(None, lines), "").startswith("WEBVTT")
    starts = [
        place for place, line in enumerate(lines) if _TIMING.fullmatch(line) or _LIKE_A_TIMING.fullmatch(line)
    ]
    if starts and not is_vtt and (above := [line for line in lines[: starts[0]] if re.search(r"\D", line)]):
        note("ignored", path, f'"{above[0]}" has no times. If it is spoken, put it in a cue.', matters=True)
    for place, following in itertools.pairwise([*starts, len(lines)]):
        body = list(lines[place + 1 : following])
        if following < len(lines) and _ends_in_identifier(body, is_vtt):
            body.pop()
        blocks = [list(block) for has_text, block in itertools.groupby(body, bool) if has_text]
        own = blocks[
            : any(body[:1])
        ]  # the lines right under the times are the cue's, whatever they begin with
        spoken = own + [
            block for block in blocks[len(own) :] if not (is_vtt and _OTHER_BLOCK.match(block[0]))
        ]
        timing = _TIMING.fullmatch(lines[place])
        start, end = map(parse_time, timing.groups()) if timing else (None, None)
        if start is None or end is None:
            yield place + 1, _BAD_TIMES
        else:
            yield _Cue(start, end, list(itertools.chain.from_iterable(spoken)))


def _ends_in_identifier(body: list[str], is_vtt: bool) -> bool:
    """Whether the last line names the next cue. A number is a name even with a blank line after it."""
    if len(body) > 2 and not body[-1] and body[-2].isdecimal() and not body[-3] and any(body[:-3]):
        body.pop()
    return len(body) > 1 and (body[-1].isdecimal() or (is_vtt and not body[-2]))


def _ssa_cues(lines: Sequence[str]) -> Iterator[_Cue | Fault]:
    names = _SSA_FIELDS.split(",")
    for number, line in enumerate(lines, 1):
        kind, _, rest = line.partition(":")
        if kind == "Format" and rest.endswith("Text"):
            names = rest.lower().replace(" ", "").replace("actor", "name").split(",")
        elif kind == "Dialogue":
            fields = dict(zip(names, map(str.strip, rest.split(",", len(names) - 1)), strict=False))
            start, end = (parse_time(fields.get(name, "")) for name in ("start", "end"))
            if start is None or end is None or "text" not in fields:
                yield (
                    number,
                    "this line lacks its times or its text. Save the file again in a subtitle editor.",
                )
            elif not re.search(r"\\p[1-9]", fields["text"]):  # a drawing
                parts = re.split(r"\\[Nn]", re.sub(r"\{[^{}]*\}", "", fields["text"]).replace("\\h", " "))
                yield _Cue(start, end, parts, fields.get("name", ""), fields.get("style", ""))


def _plain(cue: _Cue) -> _Cue:
    voices = _VOICE.findall(" ".join(cue.lines))
    lines = (" ".join(html.unescape(_TAG.sub("", line.replace("<br", " <br"))).split()) for line in cue.lines)
    voice = html.unescape(voices[0]).strip() if voices else cue.voice
    return cue._replace(lines=list(filter(None, lines)), voice=voice)


def _without_repeats(cues: Sequence[_Cue], path: Path) -> list[_Cue]:
    """Automatic captions scroll: each cue shows the last line of the one before it again."""
    repeats = [
        cue.start <= before.end and before.lines[-1:] == cue.lines[:1] != []
        for before, cue in itertools.pairwise(cues)
    ]
    scrolls = any(repeat and len(cue.lines) > 1 for repeat, cue in zip(repeats, cues[1:], strict=True))
    if not scrolls or 3 * sum(repeats) < len(repeats):
        return list(cues)
    note("ignored", path, "the captions scroll, so a line that is shown again is read once.")
    return [
        cue._replace(lines=cue.lines[repeat:]) for repeat, cue in zip([False, *repeats], cues, strict=True)
    ]


def _cut_at_the_next(cues: Sequence[_Cue], path: Path) -> list[_Cue]:
    """If most cues overlap the next, they only stay on the screen after their words have ended."""
    cues = [cue for cue in cues if cue.lines]
    overlaps = [
        cue.start < following.start < cue.end and (cue.voice, cue.style) == (following.voice, following.style)
        for cue, following in itertools.pairwise(cues)
    ]
    if 2 * sum(overlaps) <= len(cues):
        return cues
    note("guessed", path, "most cues overlap the next, so each is taken to end where the next starts.")
    pairs = zip(overlaps, cues, cues[1:], strict=False)
    return [*(cue._replace(end=following.start) if cut else cue for cut, cue, following in pairs), cues[-1]]


def _with_speakers(cues: Sequence[_Cue], path: Path) -> list[_Cue]:
    """Labels name the speakers if every cue has one. Films label only those who are out of sight."""
    split = iter(split_labels([line for cue in cues for line in cue.lines], path))
    by_cue = [list(itertools.islice(split, len(cue.lines))) for cue in cues]
    all_labelled = all(lines[0][0] for lines in by_cue)
    return [
        cue._replace(lines=[line for _, line in lines], voice=cue.voice or lines[0][0] * all_labelled)
        for cue, lines in zip(cues, by_cue, strict=True)
    ]


def _text(cue: _Cue) -> str:
    """A sound, as in "(laughs)", becomes a noise mark if it has a line to itself or is in capitals."""

    def marked(line: str) -> str:
        return _SOUND.sub(
            lambda sound: f"[{sound[1]}]" if sound[0] == line or sound[1].isupper() else sound[0], line
        )

    return " ".join(" ".join(marked(_NEW_TURN.sub("", line).strip()) for line in cue.lines).split())
