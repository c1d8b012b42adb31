"""Features and alignments as Kaldi's binary archives, each with a script file of offsets."""

import re
import struct
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path, remove
from tiedstate.base.jit import Array
from tiedstate.base.progress import track
from tiedstate.base.text import write_lines
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.features.store import Features
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.forest import Axis

_BINARY = b"\0B"
_INTEGER = np.dtype([("size", "u1"), ("value", "<i4")])
_EMPTY_SYMBOL = "<eps>"  # has the number 0, so phones count from 1
_NOT_IN_TEXT = re.compile(r"</?s>|(?<!\w)#0\b|[\x00-\x1f\x7f-\x9f]")  # validate_data_dir.sh refuses these


def key_of(name: str) -> str:
    """A key has no blank or control character. Those are escaped as in a URL."""
    return re.sub(r"[\s\x00-\x1f\x7f%]", lambda match: quote(match[0]), name) or "%"


def utterance_keys(utterances: Sequence[Utterance]) -> list[str]:
    """Kaldi needs them in the same order as their speakers. If the ids are not, the speaker is put first.

    A hyphen nearly always serves. "!" always does, as it sorts before every character of a speaker's key.
    """
    speakers, ids = list(map(_speaker_key, utterances)), [key_of(utterance.id) for utterance in utterances]
    for form in ("{id}", "{speaker}-{id}", "{speaker}!{id}"):
        keys = [form.format(speaker=speaker, id=id) for speaker, id in zip(speakers, ids, strict=True)]
        in_key_order = [speaker for _, speaker in sorted(zip(keys, speakers, strict=True))]
        if len(set(keys)) == len(keys) and in_key_order == sorted(speakers):
            break
    return keys


def _speaker_key(utterance: Utterance) -> str:
    return key_of(utterance.voice).replace("!", "%21")


def write_kaldi_features(features: Features, out: Path) -> None:
    """The frames, and the lists of a data folder that go with them."""
    order = _in_key_order(features, range(len(features.utterances)))
    matrices = ((key, _matrix(features.of(index).numpy())) for key, index in order)
    _write_archive(out / "feats", track(matrices, "Writing features", len(order)))
    utterances = {key: features.utterances[index] for key, index in order}
    by_speaker = defaultdict(list)
    for key, utterance in utterances.items():
        by_speaker[_speaker_key(utterance)].append(key)
    write_lines(
        out / "utt2spk", (f"{key} {_speaker_key(utterance)}" for key, utterance in utterances.items())
    )
    write_lines(out / "spk2utt", (" ".join([key, *keys]) for key, keys in by_speaker.items()))
    write_lines(out / "utt2num_frames", (f"{key} {len(features.of(index))}" for key, index in order))
    remove(out / "text")
    if any(utterance.text for utterance in features.utterances):
        words = (_NOT_IN_TEXT.sub(" ", utterance.text or "").split() for utterance in utterances.values())
        write_lines(
            out / "text", (" ".join([key, *said]) for key, said in zip(utterances, words, strict=True))
        )


def write_frame_shift(frame_seconds: Seconds, out: Path) -> None:
    write_lines(out / "frame_shift", [repr(frame_seconds)])


def write_kaldi_alignments(
    model: AcousticModel, features: Features, contexts: Mapping[int, Array], out: Path
) -> None:
    """The tied state and the phone of every frame.

    Args:
        contexts: by utterance, each frame's arguments of `Tying.state_of`, (frames, 5).
    """
    order = _in_key_order(features, contexts)
    _write_archive(
        out / "pdfs",
        ((key, _vector(model.tying.state_of(*contexts[index].T).numpy())) for key, index in order),
    )
    _write_archive(
        out / "phones", ((key, _vector(contexts[index][:, Axis.PHONE] + 1)) for key, index in order)
    )
    symbols = enumerate((_EMPTY_SYMBOL, *model.phones))
    write_lines(out / "phones.txt", (f"{phone} {number}" for number, phone in symbols))
    write_lines(out / "num_pdfs", [str(model.tying.num_states)])


def _in_key_order(features: Features, utterances: Iterable[int]) -> list[tuple[str, int]]:
    keys = utterance_keys(features.utterances)
    return sorted((keys[index], index) for index in utterances)


def _write_archive(stem: Path, entries: Iterable[tuple[str, bytes]]) -> None:
    archive, script, places = stem.with_suffix(".ark"), stem.with_suffix(".scp"), []
    if re.search(r"[\r\n]", absolute := str(archive.resolve())):
        raise InputError("a script file cannot name a path with a line break. Give another `out`.", archive)
    remove(script)  # so that old offsets never point into a new archive
    with atomic_path(archive) as scratch, scratch.open("wb") as file:
        for key, value in entries:
            file.write(f"{key} ".encode(errors="surrogateescape"))
            places.append(f"{key} {absolute}:{file.tell()}")
            file.write(_BINARY + value)
    write_lines(script, places)


def _matrix(values: Array) -> bytes:
    size, (rows, columns) = _INTEGER["value"].itemsize, values.shape
    return b"FM " + struct.pack("<bibi", size, rows, size, columns) + values.astype("<f4").tobytes()


def _vector(values: Array) -> bytes:
    """The length and then the values, each after a byte that gives its size."""
    integers = np.empty(1 + len(values), _INTEGER)
    integers["size"], integers["value"] = _INTEGER["value"].itemsize, np.append(len(values), values)
    return integers.tobytes()
