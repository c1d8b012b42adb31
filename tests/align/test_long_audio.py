import numpy as np
import pytest
import torch

from tiedstate import ops
from tiedstate.align.long_audio import coarse
from tiedstate.align.long_audio.bootstrap import vowels
from tiedstate.align.long_audio.chain import Chain
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.letters import letter_lexicon
from tiedstate.model.phone_model import with_filler
from tiedstate.recognition.recogniser import Recogniser


def chain_of(words):
    lexicon = letter_lexicon(words)
    return Chain.of(Transcripts.of([words], lexicon, lexicon.phones).spellings, 0), lexicon.phones


def plain_viterbi(scores, chain):
    """The state of each step, with every back-pointer kept."""
    states, pauses = len(chain.phones), set(chain.pauses.tolist())
    paths = {0: (0.0, [0])}
    for row in scores.astype(float):
        arrivals = {}
        for state, (total, path) in paths.items():
            moves = [(state, 0), (state + 1, coarse._PAUSE_COST * (state + 1 in pauses))]
            for target, cost in moves + [(state + 2, 0)] * (state + 1 in pauses):
                if target < states:
                    arrivals.setdefault(target, []).append(
                        (total - cost + row[chain.phones[target]], [*path, target])
                    )
        paths = {state: max(ways) for state, ways in arrivals.items()}
    return np.array(max(paths[states - 2], paths[states - 1])[1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("window", [80, 1000])
def test_checkpoints_lie_on_the_best_path(seed, window):
    chance = np.random.default_rng(seed)
    chain, phones = chain_of(["".join(chance.permutation(list(part))) for part in ["abc", "def"] * 15])
    said = chain.phones.repeat(chance.integers(1, 4, len(chain.phones)))
    scores = (12 * np.eye(len(phones))[said] + 3 * chance.standard_normal((len(said), len(phones)))).astype(
        "f"
    )
    best = plain_viterbi(scores, chain)
    assert coarse.checkpoints(scores, chain, window).tolist() == [
        *best[: -1 : coarse.STEPS_PER_CHECKPOINT],
        best[-1],
    ]


def test_vowels_are_found_in_an_alphabet_that_nothing_here_knows():
    text = "мама мыла раму а папа писал роман и пил молоко у нас на полу лисы спали мирно"
    chain, phones = chain_of(text.split())
    assert set(np.array(phones)[vowels([chain], len(phones))]) == set("аиоуы")


def test_the_filler_changes_only_the_middle_of_a_pause(run):
    model = Recogniser.load(run).model
    frames = model.mixtures.means[::7]
    gains = ops.score_states(frames, with_filler(model)) - ops.score_states(frames, model.mixtures)
    assert gains.min() > -1e-3
    assert torch.nonzero(gains.amax(dim=0) > 1e-3).flatten().tolist() == [model.tying.table[0, 1, 0, 0, 0]]
