"""A language model's own file: its trie and its words, in safetensors."""

import json
from pathlib import Path

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path
from tiedstate.base.tensor_files import CHECKSUM, verify, with_checksum
from tiedstate.lm.model import SENTENCE_END, SENTENCE_START, LanguageModel, Trie

FORMAT_VERSION = 2  # which added the checksum
_FORMAT_KEY = "tiedstate language model"
_TYPES = ("int32", "float32", "float32", "int32", "int32")


def save_language_model(lm: LanguageModel, path: Path) -> None:
    """Write a safetensors file, as a run folder has."""
    arrays = {**lm.trie._asdict(), "vocabulary": np.frombuffer(json.dumps(lm.words).encode(), np.uint8)}
    # Among the tensors, since safetensors would write a second key of its header in any order.
    checksum = with_checksum({"format_version": FORMAT_VERSION}, arrays)[CHECKSUM]
    arrays[CHECKSUM] = np.frombuffer(checksum.encode(), np.uint8)
    with atomic_path(path) as scratch:
        scratch.write_bytes(save(arrays, metadata={_FORMAT_KEY: str(FORMAT_VERSION)}))


def load_language_model(path: Path) -> LanguageModel:
    """Read what `save_language_model` wrote."""
    if not path.is_file():
        raise InputError("there is no such language model file. Check the path.", path)
    try:
        with safe_open(path, framework="numpy") as file:
            header: dict[str, object] = {
                "format_version": _version((file.metadata() or {}).get(_FORMAT_KEY), path)
            }
            arrays = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
        if CHECKSUM in arrays:
            header[CHECKSUM] = arrays.pop(CHECKSUM).tobytes().decode()
        verify(header, arrays, path, since=2)
        trie = Trie(*(arrays[name] for name in Trie._fields))
        lm = LanguageModel(tuple(json.loads(arrays["vocabulary"].tobytes())), trie)
    except (SafetensorError, OSError, ValueError, TypeError, KeyError) as error:
        raise InputError(
            f"this file is cut short, or is not a tiedstate language model ({error}). Copy it again.", path
        ) from error
    if not _is_valid(lm):
        raise InputError("this language model is damaged. Copy it again, or make it anew.", path)
    return lm


def _version(version: str | None, path: Path) -> int:
    if version is None:
        raise InputError("this file holds tensors, but is not a tiedstate language model.", path)
    if int(version) > FORMAT_VERSION:
        raise InputError(
            f"this language model has the newer format {version}, and this tiedstate reads format "
            f"{FORMAT_VERSION}. Upgrade tiedstate.",
            path,
        )
    return int(version)


def _is_valid(lm: LanguageModel) -> bool:
    """Compiled code follows the trie's links unchecked, so they must stay inside it and never loop."""
    trie, size, nodes = lm.trie, len(lm.words), lm.trie.words.size
    shapes = [(nodes,)] * 4 + [(nodes + 1,)]
    if [(array.dtype.name, array.shape) for array in trie] != list(zip(_TYPES, shapes, strict=True)):
        return False
    numbers = np.arange(nodes, dtype=np.int32)
    return bool(
        lm.words[:2] == (SENTENCE_START, SENTENCE_END)
        and set(map(type, lm.words)) == {str}
        and np.array_equal(trie.words[1 : 1 + size], np.arange(size))
        and ((trie.words >= 0) & (trie.words < size)).all()
        and ((trie.suffixes >= 0) & (trie.suffixes < np.maximum(numbers, 1))).all()
        and trie.child_offsets[[0, 1, -1]].tolist() == [1, 1 + size, nodes]
        and (np.diff(trie.child_offsets) >= 0).all()
        and (trie.child_offsets[:-1] > numbers).all()
        and (trie.scores < np.inf).all()
        and (trie.backoffs < np.inf).all()
    )
