import itertools

import numpy as np
import pytest
import torch

from tiedstate.align.boundaries import exact_occupancy, expected_boundaries, occupancy_and_spreads
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.ops import Band

SPELLINGS = {"A": ["a", "bb"], "B": ["abba", "cab", "cc"], "C": ["c"]}
LEXICON = Lexicon(
    {word: tuple(Pronunciation(tuple(way)) for way in ways) for word, ways in SPELLINGS.items()}
)


def topology_of(words, states):
    return build_topology(Transcripts.of([words], LEXICON, LEXICON.phones).spellings, np.array([0]), states)


def random_path(topology, chance):
    path = [NONE]
    while path[-1] == NONE or np.isinf(topology.final[path[-1]]):
        path.append(chance.choice(topology.arcs[topology.arcs[:, 0] == path[-1], 1]))
    return np.array(path[1:])


@pytest.mark.parametrize(("seed", "states"), list(itertools.product(range(8), (1, 3))))
def test_a_certain_path_gives_its_own_phones_and_times(seed, states):
    chance = np.random.default_rng(seed)
    topology = topology_of(chance.choice(list(SPELLINGS), 6), states)
    path, occupancy = random_path(topology, chance), np.zeros(len(topology.nodes))
    occupancy[path] = chance.integers(3, 9, len(path))
    edges, spoken = np.append(0, occupancy[path].cumsum())[::states], topology.tokens[path[::states]] != NONE
    found = expected_boundaries(topology, occupancy, slice(None))
    assert found.phones.tolist() == topology.contexts[path[::states], 0][spoken].tolist()
    np.testing.assert_allclose([found.starts, found.ends], [edges[:-1][spoken], edges[1:][spoken]])


def test_an_unlikely_pause_is_shared_by_its_neighbours():
    topology = topology_of(["C", "C"], 1)
    occupancy = np.zeros(len(topology.nodes))
    occupancy[[list(topology.tokens).index(token) for token in (0, 1)]] = 10
    occupancy[topology.tokens == NONE] = 5, 1, 0.5
    found = expected_boundaries(topology, occupancy, slice(None))
    np.testing.assert_allclose([found.starts, found.ends], [[5, 15.5], [15.5, 26.5]])


def test_a_word_edge_that_may_lie_in_two_places_spreads_by_half_their_distance():
    topology = topology_of(["C"], 1)
    cells = np.zeros((30, len(topology.nodes)), np.float32)
    word = list(topology.tokens).index(0)
    for start in (4, 12):
        cells[np.arange(30), np.repeat([0, word, -1], [start, 20 - start, 10])] += 0.5
    band = Band.full(torch.tensor([30]), torch.tensor([len(topology.nodes)]))
    np.testing.assert_allclose(occupancy_and_spreads(cells.ravel(), band, topology)[1], [(4 + 0) / 2])


def test_posteriors_that_leak_do_not_shift_the_end_of_an_hour():
    frames = 360_000
    band = Band.full(torch.tensor([frames]), torch.tensor([2]))
    cells = np.tile(np.float32([0.25, 0.75]) * np.float32(0.999), frames)
    np.testing.assert_allclose(exact_occupancy(cells, band, 2), [frames / 4, 3 * frames / 4], atol=0.05)
