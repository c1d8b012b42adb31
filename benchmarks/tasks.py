"""The speech, words and language model that every system is given."""

import dataclasses
import json
import math
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import soundfile

from tiedstate.base.cache import fingerprint
from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path, write_text
from tiedstate.corpus.audio import AudioError, duration, open_audio
from tiedstate.corpus.layouts import read_corpus
from tiedstate.corpus.names import safe_file_name
from tiedstate.corpus.utterance import Utterance
from tiedstate.lexicon.files import read_lexicon
from tiedstate.lexicon.lexicon import Lexicon
from tiedstate.lm.arpa import write_arpa
from tiedstate.lm.kneser_ney import estimate_kneser_ney
from tiedstate.scoring.results import ScoredUtterance, total_counts

_FULL_SCALE = 2**15


@dataclass(frozen=True)
class Recordings:
    """16-bit WAV files in `folder`, so that no system pays for a codec. Ids sort as their speakers do."""

    utterances: tuple[Utterance, ...]
    folder: Path

    @classmethod
    def convert(cls, corpus: Path, every: int, lexicon: Lexicon, folder: Path) -> Self:
        chosen, vocabulary = read_corpus(corpus).utterances[::every], lexicon.vocabulary
        voices = {
            voice: number for number, voice in enumerate(sorted({utterance.voice for utterance in chosen}))
        }
        converted = []
        for number, utterance in enumerate(chosen):
            speaker = f"s{voices[utterance.voice]:05d}"
            words = " ".join(
                token.word for token in vocabulary.tokens(utterance.text or "") if not token.is_noise
            )
            if not words:
                raise InputError("has no transcript. Benchmark on a corpus that is whole.", utterance.audio)
            audio = _as_wav(utterance, folder)
            converted.append(
                Utterance(f"{speaker}-{number:07d}", audio, speaker, words, gender=utterance.gender)
            )
        return cls(tuple(sorted(converted, key=lambda utterance: utterance.id)), folder)

    @cached_property
    def manifest(self) -> Path:
        """Named after its contents."""
        names = ("id", "audio", "speaker", "text", "gender")
        rows = ({name: getattr(utterance, name) for name in names} for utterance in self.utterances)
        text = "".join(json.dumps(row, default=str) + "\n" for row in rows)
        path = self.folder / f"{fingerprint(text)}.jsonl"
        write_text(path, text)
        return path

    @cached_property
    def seconds(self) -> float:
        return sum(map(duration, self.utterances))

    @property
    def sample_rate(self) -> int:
        return int(soundfile.info(self.utterances[0].audio).samplerate)

    def subset(self, part: slice) -> Self:
        return type(self)(self.utterances[part], self.folder)

    def at_most(self, seconds: float) -> Self:
        """Evenly spaced utterances that last about that long or less."""
        return self.subset(slice(None, None, math.ceil(self.seconds / seconds)))

    def nearest(self, seconds: float) -> Self:
        """The one utterance whose length is nearest."""
        chosen = min(self.utterances, key=lambda utterance: abs(duration(utterance) - seconds))
        return type(self)((chosen,), self.folder)

    def shortest(self) -> Self:
        return self.nearest(0)

    def copied(self, times: int) -> Self:
        """The same files again, under new speakers' names."""
        copies = (
            dataclasses.replace(utterance, id=f"c{copy}{utterance.id}", speaker=f"c{copy}{utterance.speaker}")
            for copy in range(times)
            for utterance in self.utterances
        )
        return type(self)(tuple(copies), self.folder)

    def scored(self, hypotheses: Mapping[str, Sequence[str]]) -> list[ScoredUtterance]:
        """An utterance with no hypothesis counts as deleted."""
        return [
            ScoredUtterance(
                utterance.id,
                utterance.speaker,
                tuple((utterance.text or "").split()),
                tuple(hypotheses.get(utterance.id, ())),
            )
            for utterance in self.utterances
        ]

    def wer(self, hypotheses: Mapping[str, Sequence[str]]) -> float:
        return total_counts(self.scored(hypotheses)).wer

    def describe(self) -> str:
        words = sum(len((utterance.text or "").split()) for utterance in self.utterances)
        return f"{len(self.utterances):,} utterances, {self.seconds / 60:.1f} min, {words:,} words"


@dataclass(frozen=True, kw_only=True)
class Task:
    """Audio is converted into `folder` when it is first wanted."""

    train_path: Path
    test_path: Path
    lexicon_path: Path
    lm_path: Path | None
    train_every: int
    test_every: int
    folder: Path

    @cached_property
    def lexicon(self) -> Lexicon:
        return read_lexicon(self.lexicon_path)

    @cached_property
    def dictionary(self) -> str:
        """The lexicon as other aligners read it."""
        entries = self.lexicon.entries
        return "".join(f"{word}\t{' '.join(said.phones)}\n" for word in entries for said in entries[word])

    @cached_property
    def train(self) -> Recordings:
        return Recordings.convert(self.train_path, self.train_every, self.lexicon, self.folder)

    @cached_property
    def test(self) -> Recordings:
        return Recordings.convert(self.test_path, self.test_every, self.lexicon, self.folder)

    @cached_property
    def test_folder(self) -> Path:
        """`test` as `speaker/name.wav` and `name.lab`, under the names that reference TextGrids go by."""
        folder = self.folder / self.test.manifest.stem
        originals = read_corpus(self.test_path).utterances[:: self.test_every]
        if any(utterance.is_segment for utterance in originals):
            raise InputError("is cut into segments. Give a corpus of whole files.", self.test_path)
        shutil.rmtree(folder, ignore_errors=True)
        for utterance in self.test.utterances:
            name = safe_file_name(originals[int(utterance.id.rpartition("-")[2])].id)
            write_text(folder / utterance.speaker / f"{name}.lab", f"{utterance.text}\n")
            shutil.copy(utterance.audio, folder / utterance.speaker / f"{name}.wav")
        return folder

    @cached_property
    def lm(self) -> Path:
        if self.lm_path:
            return self.lm_path
        known = self.lexicon.entries
        sentences = [
            [word for word in (utterance.text or "").split() if word in known]
            for utterance in self.train.utterances
        ]
        path = self.folder / f"{self.key}.arpa"
        write_arpa(estimate_kneser_ney(sentences, 3, known), path)
        return path

    @cached_property
    def key(self) -> str:
        """Of all that a trained model depends on."""
        return fingerprint(self.train.manifest.name, repr(self.lexicon.entries))[:12]


def _as_wav(utterance: Utterance, folder: Path) -> Path:
    source = (str(utterance.audio.resolve()), utterance.start, utterance.end, utterance.channel)
    path = folder / f"{fingerprint(repr(source))}.wav"
    if not path.exists():
        try:
            with open_audio(utterance) as audio, atomic_path(path) as scratch:
                samples = np.concatenate([block * _FULL_SCALE for block in audio.blocks]).round()
                samples = samples.clip(-_FULL_SCALE, _FULL_SCALE - 1).astype(np.int16)
                soundfile.write(scratch, samples, audio.sample_rate, format="WAV")
        except AudioError as error:
            raise InputError(str(error), utterance.audio) from None
    return path
