"""Small made-up models, and their densities computed the plain way."""

import numpy as np
import torch
from scipy.special import logsumexp
from scipy.stats import norm

from tiedstate.features.front_end import FrontEnd
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.acoustic import AcousticModel
from tiedstate.model.tying import Tying
from tiedstate.ops.mixtures import Mixtures
from tiedstate.ops.ragged import row_splits

PHONES = ("SIL", "SPN", "A", "b-2", "ʃ")
FRONT_END = FrontEnd(sample_rate=16000, window="hamming", normalise="utterance", dither=0)


def lexicon_of(**words):
    return Lexicon({word: (Pronunciation(tuple(phones.split())),) for word, phones in words.items()})


def random_tying(states_per_phone=3):
    """Two states for each state of a speech phone, chosen by every part of the context."""
    table = Tying.monophones(len(PHONES), states_per_phone).table
    other = torch.rand(table[2:].shape, generator=torch.Generator().manual_seed(0)) < 0.5
    table[2:] += other * (len(PHONES) - 2) * states_per_phone
    return Tying(table)


def random_model(tying, codebooks=None, frames=None, front_end=FRONT_END, projection=None):
    """Codebooks of unequal sizes around `frames`, with sparse rows, and a background under every other."""
    rng, states = np.random.default_rng(0), tying.num_states
    frames = rng.normal(size=(50, 39)) if frames is None else frames.numpy()
    sizes = rng.integers(3, 8, codebooks or states)
    owners, starts = np.arange(states) % len(sizes), sizes.cumsum() - sizes
    rows = [starts[codebook] + np.sort(rng.choice(sizes[codebook], 2, replace=False)) for codebook in owners]
    background = 0.02 * (np.arange(states) % 2)
    weights = (1 - background * (sizes[owners] - 2))[:, None] * [0.7, 0.3]
    variances = frames.var(axis=0) * rng.uniform(1, 2, (sizes.sum(), frames.shape[1]))
    mixtures = Mixtures(
        means=torch.tensor(0.5 * rng.choice(frames, sizes.sum())).float(),
        variances=torch.tensor(variances).float(),
        codebook_offsets=row_splits(torch.tensor(sizes)),
        state_codebooks=torch.tensor(owners),
        row_offsets=2 * torch.arange(states + 1),
        row_gaussians=torch.tensor(np.concatenate(rows)),
        row_weights=torch.tensor(weights).flatten().float(),
        background=torch.tensor(background).float(),
    )
    stay = torch.tensor(rng.uniform(0.3, 0.8, tying.table.shape[:2])).float()
    occupancy = torch.tensor(rng.uniform(10, 100, states)).float()
    return AcousticModel(PHONES, tying, mixtures, stay, occupancy, front_end=front_end, projection=projection)


def log_density(frames, weights, means, variances):
    by_dimension = norm.logpdf(np.asarray(frames)[:, None], np.asarray(means), np.sqrt(np.asarray(variances)))
    return logsumexp(by_dimension.sum(axis=2), b=np.asarray(weights), axis=1)


def state_scores(mixtures, frames):
    """(frames, states)"""
    scores = []
    for state, codebook in enumerate(mixtures.state_codebooks):
        weights, row = torch.zeros(mixtures.num_gaussians), slice(*mixtures.row_offsets[state : state + 2])
        weights[slice(*mixtures.codebook_offsets[codebook : codebook + 2])] = mixtures.background[state]
        weights[mixtures.row_gaussians[row]] = mixtures.row_weights[row]
        used = weights > 0
        scores.append(log_density(frames, weights[used], mixtures.means[used], mixtures.variances[used]))
    return np.stack(scores, axis=1)
