"""Lexicon files in the forms of CMUdict, Sphinx, Kaldi, HTK and Montreal Forced Aligner, and in our own."""

import functools
import importlib.metadata
import math
import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.notes import note
from tiedstate.base.text import read_lines, read_text
from tiedstate.lexicon.cells import DECIMAL, Line
from tiedstate.lexicon.columns import Row, read_rows
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, Lexicon, Pronunciation
from tiedstate.lexicon.phones import are_in_brackets, spaced, without_brackets
from tiedstate.lexicon.text import SILENT_MARKERS, VARIANT_NUMBER

_HEADER = ";;; tiedstate lexicon, version "
_VERSION = "1"
_CMUDICT = "pocketsphinx/model/en-us/cmudict-en-us.dict"

# As we write nearly all lines. Such a line needs no further check.
_USUAL_LINE = re.compile(r"([^\t]+)\t(1\.0|0\.[0-9]+)\t(1\.0|0\.[0-9]+)\t([^\t]+)")
_SILENCE_PHONES = frozenset({"sil", "SIL", "sp", "<sil>"})
_GARBAGE_PHONE = re.compile(r"spn|nsn|SPN|NSN|<(?i:unk|oov)>|\+\w+\+")

_Entry = tuple[int, str, Pronunciation]  # a line's number, its word and its pronunciation


def read_lexicon(path: str | Path) -> Lexicon:
    """A line per pronunciation: `WORD [probability [pause ...]] PHONE PHONE ...`."""
    path = Path(path)
    lines = list(read_lines(path, blanks=" "))
    is_ours = bool(lines) and lines[0][1].startswith(_HEADER)
    entries = _own_entries(lines, path) if is_ours else _foreign_entries(lines, path)
    lexicon = _collect((word, pronunciation) for _, word, pronunciation in entries)
    if not lexicon.entries:
        raise InputError('holds no words. Write one on each line, as in "TOMATO T AH M EY T OW".', path)
    if not is_ours:
        word, (variant, *_) = next(iter(lexicon.entries.items()))
        size = f"{len(lexicon.entries):,} words and {len(lexicon.phones) - 2:,} phones"
        note("used", path, f'it is a lexicon of {size}, in which "{word}" is "{" ".join(variant.phones)}".')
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


def lexicon_key(lexicon: Lexicon) -> str:
    """A hash of all the entries, in their order."""
    variants = [variant for own in lexicon.entries.values() for variant in own]
    return fingerprint(
        repr(list(lexicon.entries)),
        np.array(list(map(len, lexicon.entries.values()))),
        "\n".join(["\t".join(variant.phones) for variant in variants]),
        np.array([variant.probability for variant in variants]),
        np.array([variant.pause for variant in variants]),
    )


@functools.cache
def cmudict_lexicon() -> Lexicon:
    """CMUdict in upper case and without stress, from PocketSphinx's copy."""
    path = Path(str(importlib.metadata.distribution("pocketsphinx").locate_file(_CMUDICT)))
    rows = map(str.split, read_text(path).upper().splitlines())
    return _collect((word.partition("(")[0], Pronunciation(tuple(phones))) for word, *phones in rows)


def _collect(entries: Iterable[tuple[str, Pronunciation]]) -> Lexicon:
    """If a pronunciation is listed twice, the first is kept."""
    by_word: dict[str, tuple[Pronunciation, ...]] = {}
    for word, pronunciation in entries:
        variants = by_word.get(word, ())
        if not variants or all(variant.phones != pronunciation.phones for variant in variants):
            by_word[word] = (*variants, pronunciation)
    return Lexicon(by_word)


def _own_entries(lines: list[Line], path: Path) -> list[_Entry]:
    version = lines[0][1].removeprefix(_HEADER).strip()
    if version != _VERSION:
        raise InputError(f"is a lexicon of version {version}, not {_VERSION}. Upgrade tiedstate.", path)
    entries, added = [], []
    for number, line in lines[1:]:
        if usual := _USUAL_LINE.fullmatch(line):
            word, probability, pause, phones = usual.groups()
            entries.append(
                (number, word, Pronunciation(tuple(phones.split()), float(probability), float(pause)))
            )
            continue
        fields = line.rstrip("\t").split("\t")
        if len(fields) == 4 and all(map(DECIMAL.fullmatch, fields[1:3])):
            entries.append((number, fields[0], _pronunciation(fields[3].split(), fields[1:3], path, number)))
        else:
            added.append((number, line))
    return (
        sorted([*entries, *_foreign_entries(added, path)], key=lambda entry: entry[0]) if added else entries
    )


def _foreign_entries(lines: list[Line], path: Path) -> list[_Entry]:
    rows = []
    for row in read_rows(lines, path):
        word = VARIANT_NUMBER.sub("", row.word).replace("\\'", "'")  # HTK escapes a leading apostrophe
        if word.lower() in SILENT_MARKERS:
            continue
        if not word:
            raise InputError("these phones have no word. Write it before them.", path, row.line)
        if not row.phones:
            problem = f'"{word}" has no phones. Write them after the word, as in "TOMATO T AH M EY T OW".'
            raise InputError(problem, path, row.line)
        rows.append(Row(row.line, word, row.numbers, row.phones))
    if are_in_brackets([row.phones for row in rows]):
        rows = [row._replace(phones=phones) for row in rows for phones in without_brackets(row.phones)]
    pronunciations = spaced([row.phones for row in rows], [row.line for row in rows], path)
    return [
        (line, word, _pronunciation(_our_phones(phones), numbers, path, line))
        for (line, word, numbers, _), phones in zip(rows, pronunciations, strict=True)
    ]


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
    """A blank number has its default."""
    if not numbers:
        return Pronunciation(tuple(phones))
    given = {name: number for name, number in zip(("probability", "pause"), numbers, strict=False) if number}
    try:
        values = {name: float(number.replace(",", ".")) for name, number in given.items()}
    except ValueError:
        values = {"probability": math.nan}
    if not all(0 <= value <= 1 for value in values.values()):
        problem = f'"{" ".join(given.values())}" is not a probability. Give one from 0 to 1, or leave it out.'
        raise InputError(problem, path, line)
    return Pronunciation(tuple(phones), **values)
