"""The ARPA text format for back-off n-grams."""

import gzip
import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from tiedstate.base.cache import Cache, code_fingerprint, fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path
from tiedstate.base.jit import Array
from tiedstate.base.notes import kept_in, note, quoted, recall, recording
from tiedstate.base.reading import reading_options
from tiedstate.base.text import read_lines
from tiedstate.lexicon.text import SENTENCE_MARKS
from tiedstate.lm.building import from_ngrams
from tiedstate.lm.forms import refuse_binary
from tiedstate.lm.model import END_WORD, SENTENCE_END, SENTENCE_START, START_WORD, LanguageModel, NGrams
from tiedstate.lm.sphinx import is_sphinx_trie, read_sphinx_trie
from tiedstate.lm.storage import load_language_model, save_language_model

MAX_ORDER = 64
_LOG_ZERO = -99.0
_COUNT = re.compile(r"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})", re.IGNORECASE)
_HEADING = re.compile(r"\\(\d{1,9})-grams\s*:", re.IGNORECASE)
_BLANKS = " \t"  # a word may hold any other white space, or be nothing else
_FIELD = re.compile(f"[^{_BLANKS}]+")
_END = "\\end\\"
_CACHED_NAME = "lm.safetensors"

_Line = tuple[int, str]


class _SymbolTable(dict[str, int]):
    """Numbers words as they are met. The sentence marks may come in either case."""

    def __init__(self) -> None:
        self.words = [SENTENCE_START, SENTENCE_END]
        for number in (START_WORD, END_WORD):
            self[self.words[number]] = self[self.words[number].upper()] = number

    def __missing__(self, word: str) -> int:
        if mark := SENTENCE_MARKS.get(word.upper()):
            self[word] = self[mark]
            return self[word]
        self[word] = len(self.words)
        self.words.append(word)
        return self[word]


def read_arpa(path: str | Path, cache: Cache | None = None) -> LanguageModel:
    """Read a model of any order: plain, compressed or in Sphinx's binary form. A cache saves parsing."""
    path = Path(path)
    if cache is None or not path.is_file():
        return _parse(path)

    def build(folder: Path) -> None:
        with kept_in(folder):
            save_language_model(_parse(path), folder / _CACHED_NAME)

    def read(folder: Path) -> LanguageModel:
        recall(folder, path)
        return load_language_model(folder / _CACHED_NAME)

    key = fingerprint(path, reading_options().encoding, code_fingerprint("lm", "base"))
    with recording():
        return cache.load("lm", key, build, read)


def write_arpa(lm: LanguageModel, path: str | Path) -> None:
    """Write a model, compressed if the name ends in `.gz`. A space inside a word becomes an underscore."""
    path = Path(path)
    orders, words = lm.ngrams(), np.array(list(map(as_one_field, lm.words)), dtype=object)
    if twins := [word for word, count in Counter(words).items() if count > 1]:
        raise InputError(
            f'cannot hold both "{twins[0]}" and the same word with spaces. Remove one from the lexicon.', path
        )
    opener = gzip.open if path.suffix == ".gz" else open
    with atomic_path(path) as scratch, opener(scratch, "wt", encoding="utf-8", newline="\n") as file:
        file.write("\\data\\\n")
        file.writelines(f"ngram {order}={len(listed.words)}\n" for order, listed in enumerate(orders, 1))
        for order, listed in enumerate(orders, 1):
            file.write(f"\n\\{order}-grams:\n")
            columns = [_as_text(listed.scores), map(" ".join, words[listed.words])]
            if order < len(orders):
                columns.append(_as_text(listed.backoffs))
            file.writelines("\t".join(fields) + "\n" for fields in zip(*columns, strict=True))
        file.write(f"\n{_END}\n")


def as_one_field(word: str) -> str:
    """As an ARPA file spells a word. It still matches the lexicon's, which may have spaces."""
    return re.sub(f"[{_BLANKS}]", "_", word)


def _as_text(logs: Array) -> Iterator[str]:
    return map("{:.7g}".format, np.maximum(logs / math.log(10), _LOG_ZERO).tolist())


def _natural_logs(logs: "array[float]") -> Array:
    values = np.asarray(logs)
    return np.where(values <= _LOG_ZERO, -np.inf, values * math.log(10))


def _parse(path: Path) -> LanguageModel:
    if is_sphinx_trie(path):
        return read_sphinx_trie(path)
    refuse_binary(path)
    lines = iter(read_lines(path, _BLANKS))
    declared, heading = _read_counts(lines, path)
    numbers = _SymbolTable()
    sections: dict[int, NGrams] = {}
    while heading and heading[1].lower() != _END:
        match = _HEADING.fullmatch(heading[1])
        if not match or not max(sections, default=0) < int(match[1]) <= MAX_ORDER:
            raise InputError(
                f'"{heading[1][:80]}" is out of place. Sections go "\\1-grams:", "\\2-grams:" and so on, '
                f'up to order {MAX_ORDER}, then "{_END}".',
                path,
                heading[0],
            )
        sections[int(match[1])], heading = _read_section(lines, int(match[1]), numbers, path)

    found = {order: len(listed.words) for order, listed in sections.items() if len(listed.words)}
    _check_counts(declared, found, path, ended=heading is not None)
    if len(numbers.words) == END_WORD + 1:
        raise InputError('this language model has no words. List them under "\\1-grams:".', path)
    if marks := [word for word in numbers if word.upper() in SENTENCE_MARKS]:
        note("guessed", path, f'{quoted(marks)} are taken for "<s>" and "</s>". Write those.', matters=True)
    elif max(found) > 1 and not any((listed.words == START_WORD).any() for listed in sections.values()):
        message = (
            'it has no "<s>", so nothing says how a sentence begins. Rename its marks to "<s>" and "</s>".'
        )
        note("guessed", path, message, matters=True)
    orders = [
        sections.get(order, NGrams(np.empty((0, order), np.int32), np.empty(0), np.empty(0)))
        for order in range(1, max(found) + 1)
    ]
    return from_ngrams(numbers.words, orders)


def _read_counts(lines: Iterator[_Line], path: Path) -> tuple[dict[int, int], _Line | None]:
    """Skip any prose, and return the declared counts and the heading after them."""
    stripped = ((number, line.strip()) for number, line in lines if not line.isspace())
    if not any(line.lower() == "\\data\\" for _, line in stripped):
        raise InputError('no line reads "\\data\\", so this is not an ARPA language model.', path)
    declared: dict[int, int] = {}
    for number, line in stripped:
        if line.startswith("\\"):
            return declared, (number, line)
        if match := _COUNT.match(line):
            declared[int(match[1])] = int(match[2])
        elif not line.startswith("#"):
            raise InputError(f'"{line[:80]}" is not a count. Write one as in "ngram 1=5000".', path, number)
    return declared, None


def _read_section(
    lines: Iterator[_Line], order: int, numbers: _SymbolTable, path: Path
) -> tuple[NGrams, _Line | None]:
    """One order's n-grams, and the heading that ends them."""
    words, scores, backoffs = array("i"), array("d"), array("d")
    heading, number_of, width = None, numbers.__getitem__, order + 1
    for number, line in lines:
        fields = line.split() if line.isascii() else _FIELD.findall(line)
        try:
            score = float(fields[0])
            backoff = float(fields[width]) if len(fields) > width else 0.0
        except (ValueError, IndexError):
            if line.lstrip().startswith("\\"):
                heading = (number, line.strip())
                break
            if line.startswith("#") or line.isspace():
                continue
            score = backoff = math.nan
        if not (score < -_LOG_ZERO and backoff < -_LOG_ZERO and width <= len(fields) <= width + 1):
            raise InputError(
                f'"{line[:80]}" is not a {order}-gram. Write a log probability, {order} word(s) and '
                f'perhaps a back-off weight, between ASCII spaces or tabs: "-2.5 {"WORD " * order}-0.3".',
                path,
                number,
            )
        words.extend(map(number_of, fields[1:width]))
        scores.append(score)
        backoffs.append(backoff)
    ngrams = NGrams(np.asarray(words).reshape(-1, order), _natural_logs(scores), _natural_logs(backoffs))
    return ngrams, heading


def _check_counts(declared: dict[int, int], found: dict[int, int], path: Path, *, ended: bool) -> None:
    for order, count in declared.items():
        held = found.get(order, 0)
        if held < count and not ended:
            raise InputError(
                f"this file is cut short: it stops after {held} of its {count} {order}-grams. Copy it again.",
                path,
            )
        if held != count:
            message = f"it declares {count} {order}-grams and holds {held}, which are used. Mend its counts."
            note("guessed", path, message, matters=True)
