"""Lexicon files in the forms of CMUdict, Sphinx, Kaldi, HTK and Montreal Forced Aligner, and in our own."""

import functools
import importlib.metadata
import re
from collections.abc import Iterable, Iterator
from pathlib import Path

from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.text import read_lines, read_text, split_cells
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, Lexicon, Pronunciation
from tiedstate.lexicon.text import SILENT_MARKERS, VARIANT_NUMBER

_HEADER = ";;; tiedstate lexicon, version "
_VERSION = "1"
_CMUDICT = "pocketsphinx/model/en-us/cmudict-en-us.dict"

_COMMENT_LINE = re.compile(r";;;|##|#\s|#$|//")
_TRAILING_COMMENT = re.compile(r"\s#\s+[a-z]{3}.*")  # as in CMUdict; a bare "#" may be a phone
_DECIMAL = re.compile(r"[-+]?(\d*[.,]\d+|\d+\.)([eE][-+]?\d+)?|\d+[eE]-\d+")
_HTK_OUTPUT_SYMBOL = re.compile(r"\[\S*\]")
_SILENCE_PHONES = frozenset({"sil", "SIL", "sp", "<sil>"})
_GARBAGE_PHONE = re.compile(r"spn|nsn|SPN|NSN|<(?i:unk|oov)>|\+\w+\+")
_SPREADSHEET_ROWS = {
    ";": re.compile(r"[^\s;]+;|;+$"),
    ",": re.compile(r"[^\s,]+,|,+$"),
    "\t": re.compile(r'"[^"]*"\t'),
}
_COLUMN_NAMES = re.compile(r"words?\s.*\b(phones|phonemes|pronunciations?)", re.IGNORECASE)
_MAX_NUMBERS = 4  # probability, pause, and two corrections for the silence before the word

Entry = tuple[str, Pronunciation]


def read_lexicon(path: str | Path) -> Lexicon:
    """A line per pronunciation: `WORD [probability [pause ...]] PHONE PHONE ...`."""
    path = Path(path)
    lines = list(read_lines(path))
    is_ours = bool(lines) and lines[0][1].startswith(_HEADER)
    lexicon = _collect(_own_entries(lines, path) if is_ours else _foreign_entries(_as_plain(lines), path))
    if not lexicon.entries:
        raise InputError('holds no words. Write one on each line, as in "TOMATO T AH M EY T OW".', path)
    return lexicon


def write_lexicon(lexicon: Lexicon, path: str | Path) -> None:
    """Write tab-separated word, probability, pause and phones, which `read_lexicon` gives back exactly."""
    path = Path(path)
    lines = [
        f"{word}\t{float(variant.probability)!r}\t{float(variant.pause)!r}\t{' '.join(variant.phones)}\n"
        for word, variants in lexicon.entries.items()
        for variant in variants
    ]
    write_text(path, f"{_HEADER}{_VERSION}\n{''.join(lines)}")


@functools.cache
def cmudict_lexicon() -> Lexicon:
    """CMUdict in upper case and without stress, from PocketSphinx's copy."""
    path = Path(str(importlib.metadata.distribution("pocketsphinx").locate_file(_CMUDICT)))
    rows = map(str.split, read_text(path).upper().splitlines())
    return _collect((word.partition("(")[0], Pronunciation(tuple(phones))) for word, *phones in rows)


def _collect(entries: Iterable[Entry]) -> Lexicon:
    """If a pronunciation is listed twice, the first is kept."""
    by_word: dict[str, tuple[Pronunciation, ...]] = {}
    for word, pronunciation in entries:
        variants = by_word.get(word, ())
        if not variants or all(variant.phones != pronunciation.phones for variant in variants):
            by_word[word] = (*variants, pronunciation)
    return Lexicon(by_word)


def _own_entries(lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    version = lines[0][1].removeprefix(_HEADER)
    if version != _VERSION:
        raise InputError(f"is a lexicon of version {version}, not {_VERSION}. Upgrade tiedstate.", path)
    for number, line in lines[1:]:
        fields = line.split("\t")
        if len(fields) == 4 and all(map(_DECIMAL.fullmatch, fields[1:3])):
            yield fields[0], _pronunciation(fields[3].split(), fields[1:3], path, number)
        else:  # a line that the user added
            yield from _foreign_entries([(number, line)], path)


def _as_plain(lines: list[tuple[int, str]]) -> list[tuple[int, str]]:
    """Turn a spreadsheet's rows into plain lines, and drop its header."""
    for delimiter, row in _SPREADSHEET_ROWS.items():
        # A line of a plain lexicon may start with a quote or a comma too, but not every line.
        if all(row.match(line) for _, line in lines):
            lines = [(number, " ".join(split_cells(line, delimiter)).strip()) for number, line in lines]
            break
    return lines[1:] if lines and _COLUMN_NAMES.fullmatch(lines[0][1]) else lines


def _foreign_entries(lines: list[tuple[int, str]], path: Path) -> Iterator[Entry]:
    rows = [(number, fields) for number, line in lines if (fields := _fields(line))]
    # SAMPA has phones such as "2" and "9", so a whole number is a probability only among others.
    second_fields = {fields[1] for _, fields in rows if len(fields) > 2}
    has_numbers = any(map(_DECIMAL.fullmatch, second_fields)) or second_fields == {"1"}
    for number, (word, *rest) in rows:
        word = VARIANT_NUMBER.sub("", word).replace("\\'", "'")  # HTK escapes a leading apostrophe
        if word.lower() in SILENT_MARKERS:
            continue
        count = _leading_numbers(rest) if has_numbers else 0
        if not rest[count:]:
            problem = f'"{word}" has no phones. Write them after the word, as in "TOMATO T AH M EY T OW".'
            raise InputError(problem, path, number)
        yield word, _pronunciation(_our_phones(rest[count:]), rest[:count], path, number)


def _fields(line: str) -> list[str]:
    """The word, its numbers and its phones; none for a comment, or for a word that HTK would not print."""
    fields = (_TRAILING_COMMENT.sub("", line) if "#" in line else line).split()
    if _COMMENT_LINE.match(line) or fields[1:2] == ["[]"]:
        return []
    if len(fields) > 2 and _HTK_OUTPUT_SYMBOL.fullmatch(fields[1]):
        del fields[1]
    return fields


def _leading_numbers(fields: list[str]) -> int:
    is_number = [bool(_DECIMAL.fullmatch(field)) or field in ("0", "1") for field in fields[:_MAX_NUMBERS]]
    return [*is_number, False].index(False)


def _our_phones(phones: list[str]) -> list[str]:
    """Rename silence and garbage to ours, and drop a final silence, which is optional after every word."""
    ours = list(map(_our_phone, phones))
    while len(ours) > 1 and ours[-1] == SILENCE:
        ours.pop()
    return ours


@functools.lru_cache(maxsize=4096)
def _our_phone(phone: str) -> str:
    if phone in _SILENCE_PHONES:
        return SILENCE
    return GARBAGE if _GARBAGE_PHONE.fullmatch(phone) else phone


def _pronunciation(phones: list[str], numbers: list[str], path: Path, line: int) -> Pronunciation:
    if not numbers:
        return Pronunciation(tuple(phones))
    values = [float(number.replace(",", ".")) for number in numbers[:2]]
    if not all(0 <= value <= 1 for value in values):
        problem = f'"{" ".join(numbers[:2])}" is not a probability. Give one from 0 to 1, or leave it out.'
        raise InputError(problem, path, line)
    return Pronunciation(tuple(phones), *values)
