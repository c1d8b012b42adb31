"""Small random decoding problems, and slow plain solutions to them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import torch

from tests.lm.reference import random_ngrams, sentence_score, to_model
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.search.decoder import Decoder
from tiedstate.search.settings import SearchSettings

PHONES = ("SIL", "SPN", "a", "b", "c")
DIMS = 11
WIDE_OPEN = SearchSettings(
    language_weight=1.7,
    word_penalty=-2.5,
    beam=math.inf,
    word_beam=math.inf,
    lattice_beam=math.inf,
    max_active=10**9,
    max_word_ends=10**9,
)


def random_mixtures(rng, states, sizes, *, keep=1.0, background=False):
    """Codebooks of the given sizes, dealt to the states, whose rows hold about a fraction `keep` of them."""
    offsets = np.concatenate([[0], np.cumsum(sizes)])
    codebooks = rng.permutation(states) % len(sizes)
    rows = []
    for codebook in codebooks:
        chosen = rng.random(sizes[codebook]) < keep
        chosen[rng.integers(len(chosen))] = True
        rows.append(offsets[codebook] + np.flatnonzero(chosen))
    weights = [0.01 + rng.dirichlet(np.ones(len(row))) for row in rows]
    return Mixtures(
        means=torch.tensor(rng.normal(size=(offsets[-1], DIMS)) * 0.6).float(),
        variances=torch.tensor(rng.uniform(0.5, 1.5, size=(offsets[-1], DIMS))).float(),
        codebook_offsets=torch.tensor(offsets),
        state_codebooks=torch.tensor(codebooks),
        row_offsets=row_splits(torch.tensor([len(row) for row in rows])),
        row_gaussians=torch.tensor(np.concatenate(rows)),
        row_weights=torch.tensor(np.concatenate(weights)).float(),
        background=torch.tensor(0.005 * background * (rng.random(states) < 0.7)).float(),
    )


def random_model(rng, states_per_phone):
    """Each state of a speech phone is one of two tied states, at random by both contexts and the position."""
    count = len(PHONES)
    table = 2 * Tying.monophones(count, states_per_phone).table
    table[2:] += torch.tensor(rng.integers(2, size=table[2:].shape), dtype=torch.int32)
    states = 2 * count * states_per_phone
    self_loop = torch.tensor(rng.uniform(0.2, 0.8, size=(count, states_per_phone))).float()
    return AcousticModel(
        PHONES, Tying(table), random_mixtures(rng, states, [2] * states), self_loop, torch.ones(states)
    )


def gaussian_logs(mixtures, frames):
    normal = torch.distributions.Normal(mixtures.means.double(), mixtures.variances.double().sqrt())
    return normal.log_prob(frames.double()[:, None]).sum(-1).numpy()


def dense_weights(mixtures):
    weights = np.zeros((mixtures.num_states, mixtures.num_gaussians))
    for state, codebook in enumerate(mixtures.state_codebooks):
        weights[state, slice(*mixtures.codebook_offsets[codebook : codebook + 2])] = mixtures.background[
            state
        ]
        row = slice(*mixtures.row_offsets[state : state + 2])
        weights[state, mixtures.row_gaussians[row].numpy()] = mixtures.row_weights[row].numpy()
    return weights


def mix(mixtures, logs):
    with np.errstate(divide="ignore"):
        return np.logaddexp.reduce(logs[:, None] + np.log(dense_weights(mixtures)), axis=-1)


@dataclass
class Problem:
    model: AcousticModel
    lexicon: Lexicon
    ngrams: dict
    frames: torch.Tensor

    def decoder(self, settings=WIDE_OPEN):
        return Decoder(self.model, self.lexicon, to_model(self.ngrams), settings)

    def every_path(self, settings=WIDE_OPEN):
        """(score, timed words) of the best alignment of every sequence of pronunciations and pauses."""
        emissions = mix(self.model.mixtures, gaussian_logs(self.model.mixtures, self.frames))
        paths = []
        room = len(self.frames) // self.model.tying.states_per_phone
        for units in itertools.chain(self._sequences((), room), self._sequences((None,), room - 1)):
            words = [unit[0] for unit in units if unit]
            language = sentence_score(self.ngrams, words)
            for unit, following in zip(units, [*units[1:], True], strict=False):
                if unit:
                    language += math.log(
                        unit[1].probability * (1 - unit[1].pause if following else unit[1].pause)
                    )
            if units and language > -math.inf:
                acoustic, timed = self._align(units, emissions)
                paths.append(
                    (
                        acoustic + settings.language_weight * language - settings.word_penalty * len(words),
                        timed,
                    )
                )
        return sorted(paths, reverse=True)

    def _sequences(self, units, room):
        yield units
        if room and units and units[-1]:
            yield from self._sequences((*units, None), room - 1)
        for word, variants in self.lexicon.entries.items():
            for variant in variants:
                if len(variant.phones) <= room:
                    yield from self._sequences((*units, (word, variant)), room - len(variant.phones))

    def _align(self, units, emissions):
        phones, positions, units_of_states = [], [], []
        for number, unit in enumerate(units):
            names = unit[1].phones if unit else ("SIL",)
            for index, name in enumerate(names):
                phones.append(PHONES.index(name))
                positions.append((index == 0) + 2 * (index == len(names) - 1))
                units_of_states += [number] * self.model.tying.states_per_phone
        states = self.model.tying.table.numpy()[
            phones, :, [0, *phones[:-1]], [*phones[1:], 0], positions
        ].ravel()
        self_loop = self.model.self_loop.double().numpy()[phones].ravel()
        loop, forward = np.log(self_loop), np.log1p(-self_loop)
        scores, moves = np.full(len(states), -np.inf), []
        for time, row in enumerate(emissions[:, states]):
            entering = np.concatenate([[-np.inf if time else 0.0], (scores + forward)[:-1]])
            moves.append(entering > scores + loop)
            scores = np.maximum(entering, scores + loop) + row
        state, by_frame = len(states) - 1, []
        for moved in reversed(moves):
            by_frame.insert(0, units_of_states[state])
            state -= moved[state]
        spans = [(by_frame.index(number), by_frame.count(number)) for number in range(len(units))]
        timed = [
            (unit[0], start, start + size) for unit, (start, size) in zip(units, spans, strict=True) if unit
        ]
        return scores[-1] + forward[-1], timed


def random_problem(seed, states_per_phone=2, order=3, phones_of_time=4):
    """Words of one to four phones, with shared prefixes, a second pronunciation and a homophone."""
    rng = np.random.default_rng(seed)
    spellings = {
        "A": ["a"],
        "AB": ["ab", "cb"],
        "ABC": ["abc"],
        "ABCA": ["abca"],
        "B": ["b"],
        "SEABEE": ["cb"],
    }
    spellings |= {"ABA": ["aba"], "CAB": ["cab"]}
    entries = {
        word: tuple(
            Pronunciation(tuple(phones), rng.uniform(0.3, 1), rng.uniform(0.1, 0.9)) for phones in variants
        )
        for word, variants in spellings.items()
    }
    length = (phones_of_time + 1) * states_per_phone - 1
    frames = torch.tensor(rng.normal(size=(length, DIMS)) * 1.5).float()
    return Problem(
        random_model(rng, states_per_phone),
        Lexicon(entries),
        random_ngrams(rng, list(entries), order),
        frames,
    )


def timed_words(hypothesis):
    return [(word.word, word.start, word.end) for word in hypothesis.words]
