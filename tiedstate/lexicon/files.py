"""Lexicon files in the forms of CMUdict, Sphinx, Kaldi, HTK and Montreal Forced Aligner, and in our own."""

import functools
import importlib.metadata
import math
import re
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import write_text
from tiedstate.base.notes import note
from tiedstate.base.text import read_text
from tiedstate.lexicon.cells import DECIMAL, Line
from tiedstate.lexicon.columns import Row, read_rows
from tiedstate.lexicon.conventions import without_special_symbols
from tiedstate.lexicon.lexicon import GARBAGE, SILENCE, LazyEntries, Lexicon, Pronunciation
from tiedstate.lexicon.phones import are_in_brackets, spaced, without_brackets
from tiedstate.lexicon.text import SILENT_MARKERS, VARIANT_NUMBER

_HEADER = ";;; tiedstate lexicon, version "
_VERSION = "1"
_CMUDICT = "pocketsphinx/model/en-us/cmudict-en-us.dict"

_PROBABILITY = r"(?:1\.0|0\.[0-9]+|[1-9](?:\.[0-9]+)?e-0?[1-9][0-9]*)"
_WRITTEN_LINE = re.compile(rf"\n([^\t\n ][^\t\n]*)\t({_PROBABILITY}\t{_PROBABILITY}\t\S[^\t\n]*)(?=\n)")
_LEAST = 0.001  # what a probability that was rounded to 0.00 may have been
_SILENCE_PHONES = frozenset({"sil", "SIL", "sp", "<sil>"})
_GARBAGE_PHONE = re.compile(r"spn|nsn|SPN|NSN|<(?i:unk|oov)>|\+\w+\+")


class _Entry(NamedTuple):
    line: int
    word: str
    pronunciation: Pronunciation


class _WrittenEntries(LazyEntries):
    """Those of a file as `write_lexicon` left it."""

    def __init__(self, text: str, rows: dict[str, str]) -> None:
        self.text, self._rows = text, rows
        self._parsed: dict[str, tuple[Pronunciation, ...]] = {}

    @classmethod
    def of(cls, text: str) -> "_WrittenEntries | None":
        """None unless every line is in the form that we write."""
        if not (text.startswith(f"{_HEADER}{_VERSION}\n") and text.endswith("\n")):
            return None
        lines = _WRITTEN_LINE.findall(text)
        rows: dict[str, str] = {}
        for word, row in lines:
            rows[word] = f"{rows[word]}\n{row}" if word in rows else row
        return cls(text, rows) if len(lines) == text.count("\n") - 1 else None

    def phones(self) -> set[str]:
        return set(" ".join(line.rpartition("\t")[2] for line in self.text.split("\n")[1:]).split())

    def __getitem__(self, word: str) -> tuple[Pronunciation, ...]:
        if word not in self._parsed:
            variants: dict[tuple[str, ...], Pronunciation] = {}
            for row in self._rows[word].split("\n"):
                probability, pause, *phones = row.split()
                variant = Pronunciation(tuple(phones), float(probability), float(pause))
                variants.setdefault(variant.phones, variant)
            self._parsed[word] = tuple(variants.values())
        return self._parsed[word]

    def __contains__(self, word: object) -> bool:
        return word in self._rows

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)

    def __repr__(self) -> str:
        return repr(dict(self))


def read_lexicon(path: str | Path) -> Lexicon:
    """A line per pronunciation: `WORD [probability [pause ...]] PHONE PHONE ...`."""
    path = Path(path)
    text = read_text(path)
    if written := _WrittenEntries.of(text):
        return Lexicon(written)
    stripped = (line.strip(" ") for line in text.split("\n"))
    lines = [(number, line) for number, line in enumerate(stripped, 1) if line]
    is_ours = bool(lines) and lines[0][1].startswith(_HEADER)
    entries = _own_entries(lines, path) if is_ours else _foreign_entries(lines, path)
    lexicon = _collect((entry.word, entry.pronunciation) for entry in entries)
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
    entries = lexicon.entries
    return fingerprint(entries.text if isinstance(entries, _WrittenEntries) else repr(dict(entries)))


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
        fields = line.rstrip("\t").split("\t")
        if len(fields) == 4 and all(map(DECIMAL.fullmatch, fields[1:3])):
            entries.append(
                _Entry(number, fields[0], _pronunciation(fields[3].split(), fields[1:3], path, number))
            )
        else:
            added.append((number, line))
    return (
        sorted([*entries, *_foreign_entries(added, path)], key=lambda entry: entry.line) if added else entries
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
    rows = without_special_symbols(rows, path)
    if are_in_brackets([row.phones for row in rows]):
        rows = [row._replace(phones=phones) for row in rows for phones in without_brackets(row.phones)]
    pronunciations = spaced([row.phones for row in rows], [row.line for row in rows], path)
    return [
        _Entry(line, word, _pronunciation(_our_phones(phones), numbers, path, line, word))
        for (line, word, numbers, _), phones in zip(rows, pronunciations, strict=True)
    ]


def _our_phones(phones: list[str]) -> list[str]:
    """Rename silence and garbage to ours, and drop a final silence, which is optional after every word."""
    ours = list(map(our_phone, phones))
    while len(ours) > 1 and ours[-1] == SILENCE:
        ours.pop()
    return ours


@functools.lru_cache(maxsize=4096)
def our_phone(phone: str) -> str:
    if phone in _SILENCE_PHONES:
        return SILENCE
    return GARBAGE if _GARBAGE_PHONE.fullmatch(phone) else phone


def _pronunciation(
    phones: list[str], numbers: list[str], path: Path, line: int, word: str | None = None
) -> Pronunciation:
    """A blank number has its default. With a `word`, the line is not ours, and a zero may be a rounding."""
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
    if word and (values.get("probability") == 0 or values.get("pause") in (0, 1)):
        message = (
            f"a probability of 0 would forbid the word or the speech around it, so it counts as {_LEAST:g}."
        )
        note(
            "guessed",
            path,
            f'for "{word}", {message} Write more digits, or remove the line.',
            line,
            matters=True,
        )
        values = {
            name: max(value, _LEAST) if name != "pause" else min(max(value, _LEAST), 1 - _LEAST)
            for name, value in values.items()
        }
    return Pronunciation(tuple(phones), **values)
