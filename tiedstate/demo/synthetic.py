"""A small corpus of synthetic speech, for the demo and for tests that need true word times."""

import itertools
import random
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import soundfile

from tiedstate.base.errors import InputError
from tiedstate.base.files import atomic_path, write_json, write_text
from tiedstate.base.progress import progress
from tiedstate.corpus.audio import Samples
from tiedstate.corpus.utterance import Seconds
from tiedstate.demo.espeak import Synthesiser
from tiedstate.demo.sentences import english_sentence, english_words, invented_words, word_salad
from tiedstate.lexicon.files import cmudict_lexicon, write_lexicon
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation

ENGLISH = "en-us"
WORD_TIMES_FILE = "word_times.json"

_VERSION = 1
_NOTICE_FILE = "README-synthetic.txt"
_TRAIN_VOICES = """m1 f1 m2 f2 m3 f4 m4 f5 m6 Annie m7 linda Andy steph david belinda john Andrea paul aunty
    Michael steph2 robert Alicia""".split()  # noqa: SIM905
_TEST_VOICES = ("m5", "f3", "Denis", "steph3", "Lee", "anika")
_INVENTED_WORDS = 300
_WORDS_PER_MINUTE = (135, 195)
_PITCH = (30, 70)
_SIGNAL_TO_NOISE_DECIBELS = (15.0, 35.0)
_PEAK = (0.2, 0.8)
_PADDING_SECONDS = (0.15, 0.4)
_ATTEMPTS = 100

WordTimes = list[dict[str, str | Seconds]]


@dataclass(frozen=True)
class SyntheticCorpus:
    """Where the parts are. `word_times` is JSON: {"utterances": {id: [{"word", "start", "end"}, ...]}}."""

    train: Path
    test: Path
    lexicon: Path
    word_times: Path


def synthesise_corpus(
    folder: Path,
    seed: int = 0,
    *,
    train_minutes: float = 25.0,
    test_minutes: float = 3.0,
    language: str = ENGLISH,
    words: Sequence[str] | None = None,
) -> SyntheticCorpus:
    """Write a folder per voice of recordings and transcripts. No test voice is heard in training.

    A seed repeats the samples only in a process's first call, since eSpeak keeps state between calls.

    Args:
        folder: must be new, empty, or an earlier synthetic corpus, which is replaced.
        language: an eSpeak code. Outside English the words are invented, and the lexicon is eSpeak's IPA.
        words: a vocabulary to read in random order, in place of ours.
    """
    if folder.is_file() or (any(folder.glob("*")) and not (folder / _NOTICE_FILE).is_file()):
        raise InputError("holds other files. Name a new folder for the synthetic corpus.", folder)
    synthesiser, rng = Synthesiser(seed), random.Random(seed)
    synthesiser.choose_voice(language, _TRAIN_VOICES[0])
    if language == ENGLISH and not words:
        lexicon = Lexicon({word: cmudict_lexicon().entries[word.upper()] for word in english_words()})
        sentence = partial(english_sentence, rng)
    else:
        vocabulary = sorted(set(words or invented_words(rng, _INVENTED_WORDS)))
        lexicon = Lexicon({word: (Pronunciation(synthesiser.phones(word)),) for word in vocabulary})
        sentence = partial(word_salad, rng, vocabulary)

    recorder = _Recorder(synthesiser, language, sentence, rng)
    corpus = SyntheticCorpus(
        folder / "train", folder / "test", folder / "lexicon.txt", folder / WORD_TIMES_FILE
    )
    times: dict[str, WordTimes] = {}
    # Written first, as the mark that the folder is ours, so that an interrupted run can be repeated.
    write_text(folder / _NOTICE_FILE, f"This speech is synthetic: eSpeak NG, {language}, seed {seed}.\n")
    for part, voices, minutes in (
        (corpus.train, _TRAIN_VOICES, train_minutes),
        (corpus.test, _TEST_VOICES, test_minutes),
    ):
        with atomic_path(part) as scratch:
            scratch.mkdir()
            times.update(recorder.record(scratch, voices, 60 * minutes))
            shutil.rmtree(part, ignore_errors=True)
    write_lexicon(lexicon, corpus.lexicon)
    write_json(corpus.word_times, {"version": _VERSION, "utterances": times})
    return corpus


def is_synthetic(path: Path) -> bool:
    """Whether a corpus path is, or lies inside, a folder that `synthesise_corpus` wrote."""
    path = path.resolve()
    return any((folder / _NOTICE_FILE).is_file() for folder in (path, *path.parents))


@dataclass(frozen=True)
class _Recorder:
    synthesiser: Synthesiser
    language: str
    sentence: Callable[[], str]
    rng: random.Random

    def record(
        self, folder: Path, voices: Sequence[str], seconds: Seconds
    ) -> Iterator[tuple[str, WordTimes]]:
        """The voices take turns until there is enough speech. Yields each utterance's id and word times."""
        rate, recorded = self.synthesiser.sample_rate, 0.0
        turns = ((take, voice) for take in itertools.count() for voice in voices)
        with progress("Synthesising speech", seconds) as advance:
            while recorded < seconds:
                take, voice = next(turns)
                text, samples, times = self._utterance(voice)
                stem = folder / voice / f"{voice}_{take:03d}"
                stem.parent.mkdir(exist_ok=True)
                soundfile.write(stem.with_suffix(".wav"), samples, rate, "PCM_16")
                stem.with_suffix(".txt").write_text(f"{text}\n", encoding="utf-8")
                recorded += len(samples) / rate
                advance(len(samples) / rate)
                yield stem.name, times

    def _utterance(self, voice: str) -> tuple[str, Samples, WordTimes]:
        rng, rate = self.rng, self.synthesiser.sample_rate
        self.synthesiser.choose_voice(self.language, voice)
        for _ in range(_ATTEMPTS):
            text = self.sentence()
            words = text.replace(",", "").split()
            speech = self.synthesiser.speak(text, rng.randint(*_WORDS_PER_MINUTE), rng.randint(*_PITCH))
            if len(speech.words) == len(words):  # or else it ran two words together, or split one
                break
        else:
            raise InputError(f'eSpeak does not read "{text}" word by word. Give plain words of its language.')
        before, after = (round(rate * rng.uniform(*_PADDING_SECONDS)) for _ in range(2))
        times: WordTimes = [
            {"word": word, "start": round(start + before / rate, 3), "end": round(end + before / rate, 3)}
            for word, (start, end) in zip(words, speech.words, strict=True)
        ]
        clean = speech.samples * (rng.uniform(*_PEAK) / np.abs(speech.samples).max())
        noise_level = clean.std() * 10 ** (-rng.uniform(*_SIGNAL_TO_NOISE_DECIBELS) / 20)
        samples = np.pad(clean, (before, after))
        noise = np.random.default_rng(rng.getrandbits(32)).standard_normal(len(samples), np.float32)
        return text, samples + noise_level * noise, times
