"""The page for reviewing alignments: the doubtful utterances first, with spectrograms and sound."""

import base64
import dataclasses
import io
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch
from PIL import Image

from tiedstate.align.alignment import AlignedPhone, AlignedWord, Alignment
from tiedstate.base.files import write_text
from tiedstate.base.jit import Array
from tiedstate.base.progress import track
from tiedstate.corpus.audio import AudioError, Samples, open_audio
from tiedstate.corpus.utterance import Seconds, Utterance
from tiedstate.features.resample import resample
from tiedstate.features.store import Features
from tiedstate.report.templates import template

REVIEW_FILE = "review.html"
MAX_REVIEW_MINUTES = 60

_LONGEST: Seconds = 15.0  # a longer utterance is cut into equal parts
_SHORTEST: Seconds = 1.0  # what a shorter one counts for, which bounds the number on the page
_MARGIN: Seconds = 0.5  # at a cut, so that a word there is whole on one side
_RATE, _MU = 16_000, 255
_WINDOW, _HOP, _FFT = 128, 48, 256  # samples: a wide-band spectrogram, which shows boundaries best
_PRE_EMPHASIS, _DECIBELS = 0.97, 60
_JPEG_QUALITY = 60


@dataclass(frozen=True)
class Excerpt:
    """`rank` is 0 for an utterance's most doubtful part, 1 for the next, and so on."""

    utterance: Utterance
    alignment: Alignment
    start: Seconds
    end: Seconds
    rank: int
    is_whole: bool

    @property
    def words(self) -> list[AlignedWord]:
        return [word for word in self.alignment.words if self.overlaps(word)]

    @property
    def phones(self) -> list[AlignedPhone]:
        return [phone for word in self.words for phone in word.phones if self.overlaps(phone)]

    @property
    def worst_time(self) -> Seconds:
        if self.rank == 0:
            return self.alignment.worst_time
        worst = min(self.words, key=lambda word: word.score)
        return (max(worst.start, self.start) + min(worst.end, self.end)) / 2

    def overlaps(self, interval: AlignedWord | AlignedPhone) -> bool:
        return self.start < interval.end and interval.start < self.end


def write_review(
    cepstra: Features, alignments: Mapping[int, Alignment], minutes: float, synthetic: bool, path: Path
) -> None:
    """One file that needs no other, with at most `minutes` of speech, but one excerpt at least."""
    excerpts = most_doubtful(cepstra.utterances, cepstra.durations, alignments, 60 * minutes)
    page = template("review.html").render(
        title=path.resolve().parent.name,
        cards=[(excerpt, _media(excerpt)) for excerpt in track(excerpts, "Writing the page", len(excerpts))],
        shown=len({excerpt.utterance.id for excerpt in excerpts}),
        aligned=len(alignments),
        has_parts=not all(excerpt.is_whole for excerpt in excerpts),
        minutes=minutes,
        synthetic=synthetic,
        rate=_RATE,
        mu=_MU,
    )
    write_text(path, page)


def most_doubtful(
    utterances: Sequence[Utterance],
    durations: Sequence[Seconds],
    alignments: Mapping[int, Alignment],
    seconds: Seconds,
) -> list[Excerpt]:
    """Every utterance's worst part comes before any second worst, so that no recording fills the page."""
    excerpts = [
        excerpt
        for index, alignment in sorted(alignments.items())
        for excerpt in _excerpts(utterances[index], durations[index], alignment)
    ]
    excerpts.sort(key=lambda excerpt: (excerpt.rank, excerpt.alignment.score))
    totals = np.cumsum([max(excerpt.end - excerpt.start, _SHORTEST) for excerpt in excerpts])
    return excerpts[: max(int(totals.searchsorted(seconds, side="right")), 1)]


def _excerpts(utterance: Utterance, duration: Seconds, alignment: Alignment) -> Iterator[Excerpt]:
    """The part that fits worst, and then those that have words, by their worst word."""
    count = math.ceil(duration / _LONGEST)
    start, end, length = utterance.start, utterance.start + duration, duration / count
    doubtful = sorted(alignment.words, key=lambda word: word.score) if count > 1 else []
    times = [alignment.worst_time, *((word.start + word.end) / 2 for word in doubtful)]
    parts = dict.fromkeys(min(int((time - start) / length), count - 1) for time in times)
    for rank, part in enumerate(parts):
        span = max(start + part * length - _MARGIN, start), min(start + (part + 1) * length + _MARGIN, end)
        yield Excerpt(utterance, alignment, *span, rank, is_whole=count == 1)


def _media(excerpt: Excerpt) -> dict[str, str]:
    """The sound and the spectrogram in base64, or the reason why there are none."""
    try:
        with open_audio(
            dataclasses.replace(excerpt.utterance, start=excerpt.start, end=excerpt.end)
        ) as audio:
            samples = np.concatenate(list(resample(audio.blocks, audio.sample_rate, _RATE)))
    except AudioError as error:
        return {"problem": str(error)}
    samples -= samples.mean()
    samples /= abs(samples).max() or 1
    picture = io.BytesIO()
    Image.fromarray(_spectrogram(samples)).save(picture, "JPEG", quality=_JPEG_QUALITY)
    # Unlike a codec, mu-law keeps every sample in its place, costs nothing, and plays in every browser.
    levels = np.log(1 + _MU * abs(samples)) * (127 / math.log1p(_MU))
    sound = np.copysign(levels, samples).round().astype(np.int8)
    contents = {"sound": sound.tobytes(), "picture": picture.getvalue()}
    return {name: base64.b64encode(content).decode() for name, content in contents.items()}


def _spectrogram(samples: Samples) -> Array:
    """(frequencies from the highest, hops) in uint8, dark where loud. A column is centred on its hop."""
    emphasised = samples[1:] - _PRE_EMPHASIS * samples[:-1]
    padded = torch.from_numpy(np.pad(emphasised, (1 + (_WINDOW - _HOP) // 2, _WINDOW // 2)))
    frames = padded.unfold(0, _WINDOW, _HOP) * torch.hann_window(_WINDOW, periodic=False)
    decibels = np.log(abs(torch.fft.rfft(frames, _FFT).numpy()) + 1e-9) * (20 / math.log(10))
    below = (max(decibels.max(), -_DECIBELS) - decibels) * (255 / _DECIBELS)
    return np.ascontiguousarray(below.clip(0, 255).astype(np.uint8).T[::-1])
