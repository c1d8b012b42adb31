"""Synthetic frames drawn from a known HMM, so that training can be checked against the true alignment."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.corpus.utterance import Utterance
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.store import Features
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.tying import SILENCE_PHONE
from tiedstate.ops.ragged import row_ids, row_splits
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.stages.flat_start import FlatStart, blank_model
from tiedstate.training.stages.grow import Grow
from tiedstate.training.stages.project import Lda, Mllt
from tiedstate.training.stages.share import Share
from tiedstate.training.stages.speakers import SpeakerAdaptive
from tiedstate.training.stages.tie import Tie
from tiedstate.training.trainer import Stage, Trainer
from tiedstate.tying.tree import TreeTying

_WORDS = ("ab", "bcd", "cae", "db", "eca", "fd", "afe", "c", "def", "bf")
LEXICON = Lexicon({word: (Pronunciation(tuple(word.upper())),) for word in _WORDS})

_FRONT_END = FrontEnd(16_000)
_STATES_PER_PHONE, _WORDS_PER_UTTERANCE, _SPEAKERS = 3, 6, 4
_STATE_FRAMES = (3, 8)  # from, and below
_STAGES: tuple[Stage, ...] = (
    FlatStart(doublings=0),
    Tie(TreeTying()),
    Lda(),
    Mllt(rounds=1),
    SpeakerAdaptive(rounds=1),
    Grow(gaussians=150, factor=2, passes=1, final_passes=0),
    Share(),
)


class Planted(NamedTuple):
    """`phone_numbers` is (frames,): each frame's phone, counted from the start of its utterance."""

    speech: TranscribedSpeech
    phone_numbers: Tensor

    def fraction_recovered(self, paths: Tensor) -> float:
        """The frames that `paths` (frames,) puts in their true phone. A stray pause shifts the count."""
        offsets = self.speech.cepstra.offsets
        states_passed = (paths.cpu().diff(prepend=offsets[:1]) != 0).cumsum(0)
        states_passed = states_passed - states_passed[offsets[:-1]][row_ids(offsets)]
        return float((states_passed // _STATES_PER_PHONE == self.phone_numbers).double().mean())


def planted_speech(minutes: float) -> Planted:
    """Random sentences between silences. A state's mean is shifted by its left phone and by the speaker."""
    random, dims, phone_count = np.random.default_rng(0), _FRONT_END.cepstra, len(LEXICON.phones)
    means = random.normal(0, 1.5, (phone_count, _STATES_PER_PHONE, dims))
    means[SILENCE_PHONE, :, 0] = -10
    by_left, by_speaker = random.normal(0, 0.3, (phone_count, dims)), random.normal(0, 0.3, (_SPEAKERS, dims))
    utterances: list[Utterance] = []
    frames, phone_numbers, frames_left = [], [], 60 * minutes / _FRONT_END.frame_seconds
    while frames_left > 0 or len(utterances) < _SPEAKERS:
        name, speaker = str(len(utterances)), len(utterances) % _SPEAKERS
        words = random.choice(_WORDS, _WORDS_PER_UTTERANCE)
        phones = np.array([SILENCE_PHONE, *map(LEXICON.phones.index, "".join(words).upper()), SILENCE_PHONE])
        centres = (means[phones] + by_left[np.roll(phones, 1), None]).reshape(-1, dims) + by_speaker[speaker]
        states = np.arange(len(centres)).repeat(random.integers(*_STATE_FRAMES, len(centres)))
        frames.append(torch.from_numpy(random.normal(centres[states])).float())
        phone_numbers.append(torch.from_numpy(states // _STATES_PER_PHONE))
        utterances.append(Utterance(name, Path(name), str(speaker), " ".join(words)))
        frames_left -= len(states)
    lengths = torch.tensor(list(map(len, frames)))
    durations = tuple((lengths * _FRONT_END.frame_seconds).tolist())
    cepstra = Features(
        tuple(utterances), torch.cat(frames), row_splits(lengths), durations, (), f"planted {minutes}"
    )
    return Planted(TranscribedSpeech.of(cepstra, LEXICON, _STATES_PER_PHONE), torch.cat(phone_numbers))


def train_on(speech: TranscribedSpeech, device: torch.device) -> tuple[Checkpoint, float]:
    """A tiny speaker-adaptive PTM from a flat start, and its log-likelihood per frame."""
    trainer = Trainer(speech, LEXICON, device=device)
    checkpoint = Checkpoint(blank_model(LEXICON.phones, _STATES_PER_PHONE, _FRONT_END))
    for stage in _STAGES:
        checkpoint = stage.run(checkpoint, trainer)
    return checkpoint, float(trainer.expect(trainer.aligner(checkpoint), checkpoint.model).log_likelihood)
