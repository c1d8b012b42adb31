"""Frames drawn from a known HMM, in which a phone's mean depends on whether "A" precedes it."""

from pathlib import Path

import numpy as np
import torch

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.corpus.utterance import Utterance
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.store import Features
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.ops.ragged import row_splits
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.stages.flat_start import blank_model
from tiedstate.training.trainer import Trainer

WORDS = ["AB", "BC", "CA", "ACB", "BA", "C"]
LEXICON = Lexicon({word: (Pronunciation(tuple(word)),) for word in WORDS})
STATES, CEPSTRA = 2, 3


def planted_speech(count=60, seed=0):
    """The speech, and the phone of each of its frames."""
    random, means = np.random.default_rng(seed), np.random.default_rng(99).normal(0, 3, (5, STATES, CEPSTRA))
    means[0, :, 0] = -12
    utterances, frames, truth = [], [], []
    for number in range(count):
        words = random.choice(WORDS, random.integers(2, 6))
        phones = [0, *(LEXICON.phones.index(letter) for word in words for letter in word), 0]
        rows = []
        for left, phone in zip([0, *phones], phones, strict=False):
            for state in range(STATES):
                length = random.integers(3, 8)
                rows.append(
                    means[phone, state]
                    + 1.5 * (left == 2 and phone > 0)
                    + random.normal(0, 1, (length, CEPSTRA))
                )
                truth += [phone] * length
        frames.append(torch.from_numpy(np.concatenate(rows)).float())
        utterances.append(Utterance(f"u{number}", Path(f"u{number}.wav"), f"s{number % 4}", " ".join(words)))
    offsets = row_splits(torch.tensor([len(rows) for rows in frames]))
    cepstra = Features(
        tuple(utterances), torch.cat(frames), offsets, (1.0,) * count, (), f"planted {count} {seed}"
    )
    return TranscribedSpeech.of(cepstra, LEXICON, STATES), np.array(truth)


def blank():
    return Checkpoint(blank_model(LEXICON.phones, STATES, FrontEnd(sample_rate=16000, cepstra=CEPSTRA)))


def trained(*stages, checkpoint=None, **options):
    trainer, checkpoint = Trainer(planted_speech()[0], LEXICON, **options), checkpoint or blank()
    for stage in stages:
        checkpoint = stage.run(checkpoint, trainer)
    return checkpoint, trainer
