"""Frames drawn from a known model along known paths."""

import dataclasses
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import torch

from tiedstate.align.speech import TranscribedSpeech
from tiedstate.corpus.utterance import Utterance
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.store import Features
from tiedstate.graph.labels import node_states
from tiedstate.graph.topology import build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.stages.flat_start import blank_model
from tiedstate.training.trainer import Trainer

DIMS = 4
LEXICON = Lexicon(
    {
        "ab": (Pronunciation(("A", "B")),),
        "cad": (Pronunciation(("C", "A", "D")), Pronunciation(("C", "E"))),
        "e": (Pronunciation(("E",)),),
        "unsaid": (Pronunciation(("D", "B")), Pronunciation(("D",), probability=0.25)),
    }
)
SAID = ("ab", "cad", "e")


def random_model(shared=False):
    """Monophones over the cepstra themselves. If `shared`, they have one codebook and background weights."""
    generator = torch.Generator().manual_seed(0)
    blank = blank_model(LEXICON.phones, 3, FrontEnd(sample_rate=16000, cepstra=DIMS))
    states = blank.mixtures.num_states
    means = 6 * torch.randn(2 * states, DIMS, generator=generator)
    variances = 0.3 + torch.rand(2 * states, DIMS, generator=generator)
    weights = torch.tensor([0.6, 0.4]).repeat(states)
    mixtures = Mixtures.unshared(means, variances, weights, torch.full((states,), 2))
    if shared:
        mixtures = dataclasses.replace(
            mixtures,
            codebook_offsets=torch.tensor([0, 2 * states]),
            state_codebooks=torch.zeros(states, dtype=torch.int64),
            row_weights=0.999 * weights,
            background=torch.full((states,), 0.001 / (2 * states - 2)),
        )
    return dataclasses.replace(
        blank, mixtures=mixtures, occupancy=torch.full((states,), 100.0), projection=torch.eye(DIMS)
    )


def random_distortion(seed, size=0.25):
    generator = torch.Generator().manual_seed(seed)
    return torch.eye(DIMS, DIMS + 1) + size * torch.randn(DIMS, DIMS + 1, generator=generator)


@dataclass(frozen=True)
class Speaker:
    """`distortion` is applied to what the model produces. `pauses` is the chance of one after each word."""

    distortion: torch.Tensor = dataclasses.field(default_factory=lambda: torch.eye(DIMS, DIMS + 1))
    utterances: int = 40
    gender: str | None = None
    pauses: tuple[float, ...] = (0.3, 0.3, 0.3)
    second_variant: float = 0.5


def planted(model, *speakers):
    """A trainer, and a checkpoint with the true paths."""
    chance = np.random.default_rng(0)
    utterances, paths, frames = [], [], []
    for number, speaker in enumerate(speakers):
        for take in range(speaker.utterances):
            words = chance.choice(SAID, 8).tolist()
            path, states = _walk(model, words, speaker, chance)
            gaussians = 2 * states + torch.from_numpy(chance.random(len(path)) > 0.6)
            noise = torch.from_numpy(chance.standard_normal((len(path), DIMS), np.float32))
            clean = model.mixtures.means[gaussians] + noise * model.mixtures.variances[gaussians].sqrt()
            frames.append(clean @ speaker.distortion[:, :-1].T + speaker.distortion[:, -1])
            paths.append(path)
            name = f"s{number}"
            utterances.append(
                Utterance(f"{name}_{take}", Path(), name, " ".join(words), gender=speaker.gender)
            )
    offsets = row_splits(torch.tensor([len(rows) for rows in frames]))
    cepstra = Features(tuple(utterances), torch.cat(frames), offsets, (1.0,) * len(frames), (), "planted")
    trainer = Trainer(TranscribedSpeech.of(cepstra, LEXICON, 3), LEXICON)
    return trainer, Checkpoint(model, torch.from_numpy(np.concatenate(paths)).int())


def _walk(model, words, speaker, chance):
    transcripts = Transcripts.of([words], LEXICON, model.phones)
    topology = build_topology(transcripts.spellings, np.array([0]), 3)
    firsts = transcripts.spellings.variant_offsets[transcripts.spellings.token_words]
    variants = firsts + [word == "cad" and chance.random() < speaker.second_variant for word in words]
    silences = np.flatnonzero(topology.tokens < 0).reshape(-1, 3)
    allowed = (topology.tokens >= 0) & (topology.variants == variants[topology.tokens])
    paused = [True, *(chance.random() < speaker.pauses[SAID.index(word)] for word in words)]
    allowed[silences[paused]] = True
    # The longest way through the allowed nodes takes every pause among them.
    ways = {-1: []}
    for source, target in topology.arcs.tolist():
        if allowed[target] and source in ways and len(ways[source]) >= len(ways.get(target, ())):
            ways[target] = [*ways[source], target]
    nodes = max((way for node, way in ways.items() if way and topology.final[node] > -np.inf), key=len)
    path = np.repeat(nodes, chance.integers(2, 6, len(nodes)))
    return path, node_states(topology, model)[path]
