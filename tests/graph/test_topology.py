import itertools
import math
from collections import defaultdict

import numpy as np
import pytest
import torch

from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.graph.bands import UNALIGNED, band_around
from tiedstate.graph.labels import PackedGraphs
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation

LEXICON = Lexicon(
    {
        "A": (Pronunciation(("AH",), 0.7, 0.1), Pronunciation(("EY",), 1.0, 0.4)),
        "AND": (Pronunciation(("AE", "N", "D")), Pronunciation(("AH", "N"), 0.3, 0.2)),
        "DAY": (Pronunciation(("D", "EY"), pause=0.9),),
    }
)
PHONES = LEXICON.phones


def paths_of(topology):
    """The contexts along every path through a one-utterance topology, with its probability."""
    onward = defaultdict(list)
    for (source, target), weight in zip(topology.arcs.tolist(), topology.arc_weights, strict=True):
        onward[source].append((target, weight))

    def walk(node, contexts, weight):
        if node != NONE and topology.final[node] > -math.inf:
            yield contexts, math.exp(weight + topology.final[node])
        for target, step in onward[node]:
            yield from walk(target, (*contexts, tuple(topology.contexts[target].tolist())), weight + step)

    return sorted(walk(NONE, (), 0.0))


def readings_of(words, states):
    """The same by spelling out every choice of pronunciations and pauses."""
    choices = [LEXICON.entries.get(word, (Pronunciation(("SPN",)),)) for word in words]
    for variants in itertools.product(*choices):
        for pauses in itertools.product((False, True), repeat=len(words) + 1):
            units, probability = [(0, 0)] * pauses[0], 0.5
            for variant, pause in zip(variants, pauses[1:], strict=True):
                last = len(variant.phones) - 1
                units += [(PHONES.index(p), (i == 0) + 2 * (i == last)) for i, p in enumerate(variant.phones)]
                units += [(0, 0)] * pause
                probability *= variant.probability * (variant.pause if pause else 1 - variant.pause)
            around = [0, *(phone for phone, _ in units), 0]
            contexts = [
                (phone, state, *((around[i], around[i + 2], position) if phone else (0, 0, 0)))
                for i, (phone, position) in enumerate(units)
                for state in range(states)
            ]
            yield tuple(contexts), probability


@pytest.mark.parametrize("states", [1, 3])
@pytest.mark.parametrize("text", ["A", "A A AND", "AND ZZZ A DAY", "DAY AND AND"])
def test_paths_are_the_readings_of_the_transcript(text, states):
    topology = build_topology(
        Transcripts.of([text.split()], LEXICON, PHONES).spellings, np.array([0]), states
    )
    found, expected = paths_of(topology), sorted(readings_of(text.split(), states))
    assert [path for path, _ in found] == [path for path, _ in expected]
    assert [weight for _, weight in found] == pytest.approx([weight for _, weight in expected])
    assert (topology.arcs[:, 0] < topology.arcs[:, 1]).all()
    assert (np.diff(topology.arcs[:, 1]) >= 0).all()


def test_a_word_with_phones_that_the_model_lacks_is_garbage():
    spellings = Transcripts.of([["DAY", "A"]], LEXICON, ("SIL", "SPN", "AH")).spellings
    assert spellings.phones.tolist() == [1, 2]


def test_the_shortest_reading_is_counted():
    assert Transcripts.of([["AND", "DAY"], [], ["ZZZ"]], LEXICON, PHONES).min_phones().tolist() == [
        4,
        0,
        1,
    ]


@pytest.mark.parametrize("band_width", [0, 1, 5])
def test_a_band_holds_its_path_and_stays_inside_its_utterance(band_width):
    random = np.random.default_rng(band_width)
    paths = np.concatenate([np.sort(random.integers(nodes, size=30)) for nodes in (12, 40)]).astype(np.int32)
    band = band_around(paths, np.array([band_width] * 2), np.array([0, 30, 60]), np.array([0, 12, 52]))
    first, widths, bases = band.first.numpy(), band.cell_offsets.diff().numpy(), np.repeat([0, 12], 30)
    assert ((bases <= first) & (first <= paths + bases) & (paths + bases < first + widths)).all()
    assert (first + widths <= np.repeat([12, 52], 30)).all()
    assert (widths.max() == 1) == (band_width == 0)


def test_an_unaligned_utterance_is_sought_along_the_diagonal():
    band = band_around(
        np.full(400, UNALIGNED, np.int32), np.array([8]), np.array([0, 400]), np.array([0, 200])
    )
    middles = band.first + band.cell_offsets.diff() / 2
    assert np.abs(middles.numpy() - np.arange(400) / 2)[30:-30].max() < 2


@pytest.mark.parametrize("seed", range(20))
def test_a_gpu_makes_the_cpus_band_within_its_capacity_and_without_waiting(seed):
    random = np.random.default_rng(seed)
    frames, nodes, widths = random.integers(1, 60, 5), random.integers(1, 90, 5), random.integers(0, 40, 5)
    paths = [
        np.sort(random.integers(count, size=length)) for count, length in zip(nodes, frames, strict=True)
    ]
    paths[seed % 5][:] = UNALIGNED
    paths = torch.from_numpy(np.concatenate(paths)).int()
    layout = (widths, np.append(0, frames.cumsum()), np.append(0, nodes.cumsum()))
    expected = band_around(paths, *layout)
    with pretend_gpu() as gpu:
        band = band_around(paths.to(GPU, non_blocking=True), *layout)
        assert gpu.events["wait"] == 0
        assert all(found.cpu().equal(wanted) for found, wanted in zip(band[:3], expected[:3], strict=True))
    assert band.cells >= expected.cells


def test_packed_graphs_have_the_topologys_arcs_with_the_models_transitions():
    topology = build_topology(
        Transcripts.of([["A", "AND", "DAY"]], LEXICON, PHONES).spellings, np.array([0]), 2
    )
    self_loop = 0.1 + 0.8 * torch.rand(len(PHONES), 2, generator=torch.Generator().manual_seed(0))
    graphs = PackedGraphs.of(topology, (len(PHONES), 2, len(PHONES), len(PHONES), 4)).weighted(self_loop)
    leave = [1 - float(self_loop[phone, state]) for phone, state, *_ in topology.contexts]
    expected = {
        (source, target): math.exp(weight) * (1 if source == NONE else leave[source])
        for (source, target), weight in zip(topology.arcs.tolist(), topology.arc_weights, strict=True)
    }
    targets = torch.repeat_interleave(graphs.arc_offsets.diff()).tolist()
    found = dict(
        zip(
            zip(graphs.arc_sources.tolist(), targets, strict=True),
            graphs.arc_weights.exp().tolist(),
            strict=True,
        )
    )
    found |= {(NONE, node): start for node, start in enumerate(graphs.start.exp().tolist()) if start}
    assert found == pytest.approx(expected, rel=1e-5)
    assert graphs.final.exp().tolist() == pytest.approx(np.exp(topology.final) * leave, rel=1e-5)
    assert (1 - graphs.loop.exp()).tolist() == pytest.approx(leave, rel=1e-5)
