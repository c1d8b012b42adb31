"""A PyTorch `Dataset` of speech, such as torchaudio's, as a corpus."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import soundfile
import torch

from tiedstate.base.cache import Cache
from tiedstate.base.errors import InputError
from tiedstate.base.jit import Array
from tiedstate.base.progress import track

_FIELDS = ("waveform", "sample_rate", "text", "speaker")
_MANIFEST = "corpus.jsonl"


class _Item(NamedTuple):
    audio: Array | Path  # float32 (samples, channels), or a file that the dataset names
    sample_rate: int
    text: str
    speaker: str


def write_dataset(dataset: Any, cache: Cache | None = None) -> Path:
    """The path of a manifest in the cache, which any command takes as a corpus.

    An item begins with a waveform, (samples,) or (channels, samples), its sample rate, its text and its
    speaker, or is a mapping with the keys waveform, sample_rate, text and speaker. Its id is its place.
    """
    digest = hashlib.sha256()
    for audio, *labels in _items(dataset, "Reading the dataset"):
        digest.update(repr((labels, audio if isinstance(audio, Path) else audio.shape)).encode())
        digest.update(b"" if isinstance(audio, Path) else audio.tobytes())

    def write(folder: Path) -> None:
        with (folder / _MANIFEST).open("w", encoding="utf-8") as manifest:
            for place, (audio, rate, text, speaker) in enumerate(_items(dataset, "Storing the dataset")):
                path = audio if isinstance(audio, Path) else Path(f"{place:07}.wav")
                if not isinstance(audio, Path):
                    soundfile.write(folder / path, audio, rate, "FLOAT")
                row = {"id": f"{place:07}", "audio": str(path), "text": text, "speaker": speaker}
                print(json.dumps(row), file=manifest)

    return (cache or Cache()).entry("datasets", digest.hexdigest()[:32], write) / _MANIFEST


def _items(dataset: Any, doing: str) -> Iterator[_Item]:
    if isinstance(dataset, torch.utils.data.IterableDataset):
        return (_checked(item, place) for place, item in enumerate(dataset))
    places = track(range(len(dataset)), doing, len(dataset))
    return (_checked(_on_disk(dataset, place) or dataset[place], place) for place in places)


def _on_disk(dataset: Any, place: int) -> tuple[Any, ...] | None:
    """torchaudio's own datasets name their files, which spares both a copy and TorchCodec."""
    if not (type(dataset).__module__.startswith("torchaudio.") and hasattr(dataset, "get_metadata")):
        return None
    name, *labels = dataset.get_metadata(place)
    path = Path(getattr(dataset, "_archive", None) or getattr(dataset, "_path", ""), name)
    return (path.resolve(), *labels) if path.is_file() else None


def _checked(item: Any, place: int) -> _Item:
    try:
        audio, rate, text, speaker = map(item.__getitem__, _FIELDS) if isinstance(item, Mapping) else item[:4]
        samples = None if isinstance(audio, Path) else torch.as_tensor(audio).detach().cpu()
        sound = isinstance(text, str) and int(rate) == rate > 0
    except (KeyError, TypeError, ValueError, RuntimeError):
        sound = False
    if not sound or (samples is not None and not (samples.is_floating_point() and samples.ndim in (1, 2))):
        raise InputError(
            f"Item {place} of the dataset is not a float waveform, a sample rate, a text and a speaker. "
            "Wrap the dataset in one that gives those four, in that order."
        )
    if samples is not None:
        channels = torch.atleast_2d(samples).float().numpy()
        audio = channels.T if len(channels) <= channels.shape[1] else channels
    return _Item(
        audio, int(rate), text, str(speaker.item() if isinstance(speaker, torch.Tensor) else speaker)
    )
