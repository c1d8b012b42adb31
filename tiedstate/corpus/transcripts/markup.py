"""Speaker labels and time stamps in running text, which nobody speaks."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tiedstate.base.notes import note, quoted
from tiedstate.base.reading import reading_options
from tiedstate.corpus.transcripts.tiers import ANONYMOUS, CLOCK, parse_time

_CLOCKS = rf"{CLOCK}(?:[-:]\d{{1,3}}(?![\d:]))?(?: ?(?:-+>?|–) ?{CLOCK})?"  # perhaps with frames, or an end
_ENCLOSED_STAMP = re.compile(rf"[\[(<{{#]{{1,2}} ?{_CLOCKS} ?[\])>}}#]+|^[\[<]\d+\.\d+s?[\]>]")
_FIRST_STAMP = re.compile(rf"^({CLOCK})(?:[-:]\d{{1,3}})?(?: ?[-–|:])?(?: |$)")
_LAST_STAMP = re.compile(r" (\d{1,2}:\d\d:\d\d(?:[.,]\d+)?)$")
_NO_TIME_OF_DAY = re.compile(r"00?:.*|.*:.*:.*|.*[.,].*")

_WORD = r"[^\W_][\w.'’#-]{0,24}"
_NAME = rf"{_WORD}(?:,? {_WORD}){{0,3}}"
_HEADING = re.compile(rf"\[?({_NAME})\]? (?:[-–] )?[\[(]?({CLOCK})[\])]?(?::(?: |$)|$)")  # "Ann 0:03"
_LABEL = re.compile(
    rf"(?:>>+ ?|[-–—] ?)?(?:[*\[<(]*({_NAME})[*\]>)]*(?: \([^()]{{1,30}}\))?"
    r" ?(?::\**(?: |$|(?=[^\W\d]))|： ?)"
    rf"|[\[<](?=\w\w)({ANONYMOUS})[\]>] ?)"
)
_USUAL_NAME = re.compile(
    rf"{ANONYMOUS}|(?i:(?:interviewe[er]|respondent|participant|moderator|narrator|speaker|host|guest) ?\d*)"
)
_CURE = "To be sure, set data.markup=true, or data.markup=false if they are spoken."


def spoken_text(text: str, path: Path) -> str:
    """All lines as one, without their stamps and labels."""
    lines = [" ".join(words) for line in text.split("\n") if (words := line.split())]
    if reading_options().markup:
        lines = [line for _, line in split_labels(_without_stamps(lines, path), path)]
    return " ".join(filter(None, lines))


def split_labels(lines: Sequence[str], path: Path) -> list[tuple[str, str]]:
    """Each line's speaker, which is empty if it has no label, and the rest of it."""
    markup = reading_options().markup
    matches = [_LABEL.match(line) if markup else None for line in lines]
    found = [_name_in(match) if match else "" for match in matches]
    names = set(filter(None, found)) if markup is True else _likely_labels(found, lines)
    if names:
        message = f"the speaker labels {quoted(sorted(names, key=found.index))} are not read as words."
        _note_removal(message, path, is_doubtful=True)
    elif found and found[0] and not found[0].islower():
        message = f'"{found[0]}:" is read as speech, though it may be a speaker label.'
        note("guessed", path, f"{message} If it is one, set data.markup=true.", matters=True)
    if not names:
        return [("", line) for line in lines]
    within = re.compile(rf"(?<= )(?:{'|'.join([ANONYMOUS, *map(re.escape, sorted(names))])}): ")
    return [
        (name, within.sub("", line[match.end() :])) if match and name in names else ("", line)
        for line, match, name in zip(lines, matches, found, strict=True)
    ]


def _name_in(label: re.Match[str]) -> str:
    """Empty if it is no label after all. A colon inside a word may mark a long vowel, as in "Ka:ra"."""
    name = label[1] or label[2]
    is_inside_a_word = label[0].endswith(":") and label.end() < len(label.string)
    is_label = _USUAL_NAME.fullmatch(name) or (_is_name(name) and not is_inside_a_word)
    return name if is_label else ""


def _is_name(words: str) -> bool:
    """One word, or several with capitals. "He said" is none."""
    first, *others = words.split()
    is_capitalised = not others or not (first[0].islower() or others[-1][0].islower())
    return (is_capitalised and not words.isdecimal()) or _USUAL_NAME.fullmatch(words) is not None


def _likely_labels(found: Sequence[str], lines: Sequence[str]) -> set[str]:
    """All that were found if the text is laid out as a dialogue, and else those that can be nothing else."""
    counts = Counter(filter(None, found))
    labelled = counts.total()
    if labelled > 1 and (found[0] or (labelled > len(counts) and 4 * labelled >= len(lines))):
        return set(counts)
    has_lower_case = not all(line.isupper() for line in lines if line)
    return {name for name in counts if _USUAL_NAME.fullmatch(name) or (name.isupper() and has_lower_case)}


def _without_stamps(lines: list[str], path: Path) -> list[str]:
    """A heading such as "Ann 0:03" is left as the label "Ann:"."""
    stamps, is_doubtful = [], False
    for pattern, group in ((_HEADING, 2), (_FIRST_STAMP, 1), (_LAST_STAMP, 1)):
        matches = [_stamp_in(line, pattern) for line in lines]
        clocks = [match[group] for match in matches if match]
        if clocks and _are_stamps(clocks, may_be_single=pattern is _FIRST_STAMP or len(lines) > 1):
            stamps += clocks
            is_doubtful |= not any(map(_NO_TIME_OF_DAY.fullmatch, clocks))
            rest = r"\1: " if pattern is _HEADING else ""
            lines = [
                pattern.sub(rest, line, count=1) if match else line
                for line, match in zip(lines, matches, strict=True)
            ]
    stamps += [stamp for line in lines for stamp in _ENCLOSED_STAMP.findall(line)]
    if stamps:
        _note_removal(f'time stamps such as "{stamps[0]}" are not read as words.', path, is_doubtful)
    return [" ".join(words) for line in lines if (words := _ENCLOSED_STAMP.sub(" ", line).split())]


def _stamp_in(line: str, pattern: re.Pattern[str]) -> re.Match[str] | None:
    if pattern is not _HEADING:
        return pattern.search(line)
    match = pattern.match(line)
    return match if match and _is_name(match[1]) else None


def _are_stamps(clocks: Sequence[str], may_be_single: bool) -> bool:
    """A lone "10:30" is more likely a time of day that somebody says."""
    if reading_options().markup is True:
        return True
    if len(clocks) == 1:
        return may_be_single and _NO_TIME_OF_DAY.fullmatch(clocks[0]) is not None
    times = [parse_time(clock) or 0.0 for clock in clocks]
    return times == sorted(times) or any(map(_NO_TIME_OF_DAY.fullmatch, clocks))


def _note_removal(message: str, path: Path, is_doubtful: bool) -> None:
    if reading_options().markup is True:
        note("ignored", path, message)
    else:
        note("guessed", path, f"{message} {_CURE}", matters=is_doubtful)
