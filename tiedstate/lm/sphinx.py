"""Sphinx's binary n-grams, `*.lm.bin`: a trie from each n-gram's last word back, packed in bits."""

import math
import struct
from pathlib import Path

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.lm.building import from_ngrams, number_words
from tiedstate.lm.model import LanguageModel, NGrams

_MARK = b"Trie Language Model"
_UNIGRAM = np.dtype([("score", "<f4"), ("backoff", "<f4"), ("first", "<u4")])
_CODE_BITS = 16  # of a quantised score
_TO_NATURAL = np.float32(math.log(1.0001))
_MAX_ORDER = 5


def is_sphinx_trie(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_MARK)) == _MARK


def read_sphinx_trie(path: Path) -> LanguageModel:
    try:
        return _parsed(path.read_bytes())
    except (ValueError, IndexError, struct.error):
        raise InputError("this Sphinx language model is cut short or damaged. Copy it again.", path) from None


def _parsed(content: bytes) -> LanguageModel:
    order, place = content[len(_MARK)], len(_MARK) + 1
    counts = struct.unpack_from(f"<{order}I", content, place)
    if not 1 <= order <= _MAX_ORDER or max(counts) > len(content):
        raise ValueError("counts")
    place += 4 * (order + (order > 1))
    tables = np.frombuffer(content, "<f4", max(2 * order - 3, 0) << _CODE_BITS, place)
    unigrams = np.frombuffer(content, _UNIGRAM, counts[0] + 1, place + tables.nbytes)
    place, tables = place + tables.nbytes + unigrams.nbytes, tables.reshape(-1, 1 << _CODE_BITS)
    orders = [
        NGrams(
            np.arange(counts[0], dtype=np.int32)[:, None], unigrams["score"][:-1], unigrams["backoff"][:-1]
        )
    ]
    firsts = unigrams["first"].astype(np.int64)
    for depth in range(1, order):
        widths = [counts[0].bit_length(), _CODE_BITS]
        widths += [_CODE_BITS, counts[depth + 1].bit_length()] if depth < order - 1 else []
        if firsts[0] or firsts[-1] > counts[depth] or (np.diff(firsts) < 0).any():
            raise ValueError("children")
        size = ((counts[depth] + 1) * sum(widths) + 7) // 8 + 8
        words, *codes = _fields(np.frombuffer(content, np.uint8, size, place), widths, firsts[-1] + 1)
        place += size
        ngrams = np.column_stack([words[:-1], orders[-1].words.repeat(np.diff(firsts), axis=0)])
        if depth < order - 1:
            backoffs, scores, firsts = codes
            orders.append(
                NGrams(ngrams, tables[2 * depth - 2][scores[:-1]], tables[2 * depth - 1][backoffs[:-1]])
            )
        else:
            orders.append(NGrams(ngrams, tables[-1][codes[0][:-1]], np.zeros(len(ngrams), np.float32)))
    names = content[place + 4 :].decode().split("\0")[:-1]
    if len(names) != counts[0] or not all(np.isfinite(values).all() for own in orders for values in own[1:]):
        raise ValueError("words")
    numbers = number_words(names)
    renumbered = np.array([numbers[name] for name in names], np.int32)
    scaled = [NGrams(renumbered[words], *(_TO_NATURAL * own for own in logs)) for words, *logs in orders]
    return from_ngrams(list(numbers), scaled)


def _fields(packed: Array, widths: list[int], count: int) -> list[Array]:
    """Each field of `count` records, whose bits run from the lowest of each byte up."""
    from_each_byte = np.ndarray(len(packed) - 7, "<i8", packed, strides=(1,))
    starts = np.arange(count) * sum(widths)
    return [
        (from_each_byte[(starts + first) >> 3] >> ((starts + first) & 7) & (1 << width) - 1).astype(np.int32)
        for first, width in zip(np.cumsum([0, *widths]), widths, strict=False)
    ]
