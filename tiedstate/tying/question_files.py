"""Users' questions: classes of phones in YAML, or HTK's `QS` lines."""

import fnmatch
import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import yaml

from tiedstate.base.errors import InputError
from tiedstate.base.text import read_text
from tiedstate.model.forest import Axis
from tiedstate.model.tying import SILENCE_PHONE

_log = logging.getLogger(__name__)

_QS_START = re.compile(r"^[ \t]*QS[ \t]", re.IGNORECASE | re.MULTILINE)
_QS = re.compile(r"""\s*QS\s+("[^"]+"|'[^']+'|[^\s{]+)\s*\{([^{}]*)\}""", re.IGNORECASE)
_HTK_PATTERNS = {
    Axis.LEFT: re.compile(r"(?:\*\^)?(.+)-\*"),
    Axis.RIGHT: re.compile(r"\*\+(.+?)(?:=\*)?"),
    Axis.PHONE: re.compile(r"\*-(.+)\+\*"),
}
_SILENCE_NAMES = {"sil", "sp", "pau", "<sil>"}
_QS_EXAMPLE = 'QS "L_Nasal" { M-*,N-*,NG-* }'
_YAML_EXAMPLE = "Nasal: [M, N, NG]"


@dataclass(frozen=True)
class WrittenQuestion:
    """A class of phones as a file spells them. With no `axis`, it is asked of every side."""

    name: str
    axis: Axis | None
    spellings: tuple[str, ...]


def read_questions(path: Path) -> list[WrittenQuestion]:
    text = read_text(path)
    questions = list(_htk_questions(text, path) if _QS_START.search(text) else _yaml_questions(text, path))
    if not questions:
        raise InputError(f'there are no questions. Write one a line, as in "{_YAML_EXAMPLE}".', path)
    return questions


def match_phones(
    questions: Sequence[WrittenQuestion], phones: Sequence[str], path: Path
) -> list[frozenset[int]]:
    """The members of each question, as indices into `phones`."""
    found = {
        spelling: _matches(spelling, phones) for question in questions for spelling in question.spellings
    }
    unknown = sorted(spelling for spelling, matches in found.items() if not matches)
    if not frozenset().union(*found.values()) - {SILENCE_PHONE}:
        raise InputError(f"no question names a phone of the lexicon. Use these: {' '.join(phones)}.", path)
    if unknown:
        _log.warning("%s: ignoring phones that the lexicon lacks: %s", path, " ".join(unknown))
    return [
        frozenset().union(*(found[spelling] for spelling in question.spellings)) for question in questions
    ]


def _matches(spelling: str, phones: Sequence[str]) -> frozenset[int]:
    """The phone spelled so; failing that, any that differ in case or stress, or fit as a wildcard."""
    if spelling in phones:
        return frozenset({phones.index(spelling)})
    folded = spelling.casefold()
    similar = frozenset(
        index
        for index, phone in enumerate(phones)
        if phone.casefold().rstrip("012") == folded or fnmatch.fnmatchcase(phone.casefold(), folded)
    )
    return similar or frozenset({SILENCE_PHONE} if folded in _SILENCE_NAMES else ())


def _htk_questions(text: str, path: Path) -> Iterator[WrittenQuestion]:
    """Other commands are passed over, so a whole HHEd script will do."""
    for start in _QS_START.finditer(text):
        line = text.count("\n", 0, start.start()) + 1
        if not (command := _QS.match(text, start.start())):
            raise InputError(f"this is not a whole question. Write it as in {_QS_EXAMPLE}.", path, line)
        name = command[1].strip("\"'")
        patterns = [_unquoted(pattern) for pattern in command[2].replace(",", " ").split()]
        for axis, form in _HTK_PATTERNS.items():
            matches = [match for pattern in patterns if (match := form.fullmatch(pattern))]
            if patterns and len(matches) == len(patterns):
                yield WrittenQuestion(name, axis, tuple(match[1] for match in matches))
                break
        else:
            raise InputError(
                f'"{name}" must list phones of one side: all like "M-*", "*+M" or "*-M+*".',
                path,
                line,
            )


def _unquoted(pattern: str) -> str:
    return pattern[1:-1] if pattern[0] == pattern[-1] and pattern[0] in "\"'" else pattern


def _yaml_questions(text: str, path: Path) -> Iterator[WrittenQuestion]:
    # Nodes, not values: they know their lines, and keep phones such as NO, ON and 1 as text.
    try:
        document = yaml.compose(text, Loader=yaml.BaseLoader)
    except yaml.YAMLError as error:
        mark = getattr(error, "context_mark", None) or getattr(error, "problem_mark", None)
        message = f'this is not YAML. Write a class as in "{_YAML_EXAMPLE}", and quote phones such as "@".'
        raise InputError(message, path, mark.line + 1 if mark else None) from error
    if document is None:
        return
    if not isinstance(document, yaml.MappingNode):
        message = f'expected classes of phones, as in "{_YAML_EXAMPLE}", or lines such as {_QS_EXAMPLE}.'
        raise InputError(message, path, document.start_mark.line + 1)
    for name, members in document.value:
        items = members.value if isinstance(members, yaml.SequenceNode) else [members]
        plain = all(isinstance(node, yaml.ScalarNode) for node in (name, *items))
        spellings = " ".join(item.value for item in items).replace(",", " ").split() if plain else []
        if not spellings:
            message = f'"{name.value}" has no list of phones. Write it as in "{_YAML_EXAMPLE}".'
            raise InputError(message, path, name.start_mark.line + 1)
        yield WrittenQuestion(name.value, None, tuple(spellings))
