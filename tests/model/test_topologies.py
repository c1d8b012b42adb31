"""HMMs of any shape, and models of several streams, against sums and maxima over every path."""

import dataclasses
import itertools
import math
from collections import Counter

import numpy as np
import pytest
import torch

from tests.lm.reference import sentence_score
from tests.search.problems import (
    DIMS,
    PHONES,
    WIDE_OPEN,
    gaussian_logs,
    mix,
    random_mixtures,
    random_problem,
)
from tests.training.planted import CEPSTRA, LEXICON, STATES, planted_speech, trained
from tiedstate import ops
from tiedstate.align.sequence import Trellises
from tiedstate.base.errors import InputError
from tiedstate.features.front_end import FrontEnd
from tiedstate.graph.labels import PackedGraphs
from tiedstate.graph.topology import build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.lexicon.lexicon import Lexicon, Pronunciation
from tiedstate.model.storage import load_model, save_model
from tiedstate.model.topology import Hmm, PhoneClass, TopologySettings
from tiedstate.model.transitions import HmmTopology
from tiedstate.model.tying import Tying
from tiedstate.search.rescoring import Rescorer
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.em import EmOptions
from tiedstate.training.stages.flat_start import FlatStart, blank_model
from tiedstate.training.stages.grow import Grow
from tiedstate.training.stages.streams import SplitStreams
from tiedstate.training.stages.tie import Tie
from tiedstate.tying.stopping import Budget
from tiedstate.tying.tree import TreeTying

BACKWARD = Hmm(((0, 1, 2), (1, 2), (0, 2, 3)))
TOPOLOGIES = {
    "backward": TopologySettings(silence=BACKWARD, short_pause=Hmm(((0, 1),))),
    "one frame": TopologySettings(speech=Hmm(((1, 2, 3), (1, 2), (3,))), transitions="tied_state"),
    "skip": TopologySettings(speech=Hmm(((0, 1, 2), (1, 2))), transitions="tied_state"),
    "classes": TopologySettings(
        silence=BACKWARD,
        classes=(
            PhoneClass(phones=("a",), arcs=((0, 1),)),
            PhoneClass(phones=("b",), arcs=((0, 1, 2), (0, 1, 2)), entry=(0, 1)),
        ),
        transitions="tied_state",
    ),
}
FRAMES = 5


def problem_with(name, streams=False):
    """Random probabilities on a topology's arcs, and two tied states for each state of a speech phone."""
    rng, problem = np.random.default_rng(len(name)), random_problem(len(name))
    transitions = TOPOLOGIES[name].of_phones(PHONES, 2)
    hmms = HmmTopology(transitions.by_phone.shape[:2], transitions.mask)
    table = 2 * Tying.monophones(*hmms.shape).table
    table[2:] += torch.tensor(rng.integers(2, size=table[2:].shape), dtype=torch.int32)
    tying = Tying(table).with_state_counts(hmms.state_counts)
    if TOPOLOGIES[name].transitions == "tied_state":
        transitions = transitions.for_tied_states(tying)
    counts = (
        torch.tensor(rng.uniform(10, 99, own.shape)) * (own > 0)
        for own in (transitions.entries, transitions.rows)
    )
    whole = [random_mixtures(rng, tying.num_states, sizes) for sizes in ([2] * tying.num_states, [3, 4])]
    parts = [
        dataclasses.replace(
            own, means=own.means[:, columns].clone(), variances=own.variances[:, columns].clone()
        )
        for own, columns in zip(whole, (slice(4), slice(4, DIMS)), strict=True)
    ]
    model = dataclasses.replace(
        problem.model,
        tying=tying,
        self_loop=torch.empty(0),
        transitions=transitions.updated(*counts, 1.0),
        occupancy=torch.ones(tying.num_states),
        projection=torch.eye(DIMS),
    ).with_streams(parts if streams else whole[:1])
    entries = {word: own for word, own in problem.lexicon.entries.items() if len(word) < 3}
    return dataclasses.replace(problem, model=model, lexicon=Lexicon(entries), frames=problem.frames[:FRAMES])


def emissions_of(problem):
    streams = problem.model.streams
    parts = problem.frames.split([stream.means.shape[1] for stream in streams], dim=1)
    return sum(mix(stream, gaussian_logs(stream, part)) for stream, part in zip(streams, parts, strict=True))


def state_paths(model, units, emissions):
    """The log probability of every way through some words and pauses, with the rows and columns it takes."""
    spelled = [unit[1].phones if unit else ("SIL",) for unit in units]
    phones = [PHONES.index(name) for names in spelled for name in names]
    places = [(n == 0) + 2 * (n == len(names) - 1) for names in spelled for n in range(len(names))]
    states = model.tying.table.numpy()[phones, :, [0, *phones[:-1]], [*phones[1:], 0], places]
    own, size = model.transitions, model.tying.states_per_phone
    entries, rows = own.entries.double().numpy(), own.rows.double().numpy()
    keys = None if own.keys is None else own.keys.tolist()

    def enter(index, frame, score, taken):
        if index == len(phones) and frame == len(emissions):
            yield score, taken
        elif index < len(phones):
            for state in np.flatnonzero(entries[phones[index], :-1]):
                yield from stay(index, state, frame, score + math.log(entries[phones[index], state]), taken)

    def stay(index, state, frame, score, taken):
        if frame < len(emissions):
            row = phones[index] * size + state
            row = row if keys is None else keys.index(states[index, state] * len(PHONES) * size + row)
            for target in np.flatnonzero(rows[row]):
                total = score + emissions[frame, states[index, state]] + math.log(rows[row, target])
                step = (frame + 1, total, (*taken, (row, target)))
                yield from enter(index + 1, *step) if target == size else stay(index, target, *step)

    return list(enter(0, 0, 0.0, ()))


def spoken(units):
    """The log probability of the pronunciations, and of the pauses after them."""
    pairs = zip(units, [*units[1:], True], strict=True)
    return sum(
        math.log(unit[1].probability * (1 - unit[1].pause if after else unit[1].pause))
        for unit, after in pairs
        if unit
    )


def transcript_paths(problem, words):
    emissions = emissions_of(problem)
    for variants in itertools.product(*(problem.lexicon.entries[word] for word in words)):
        for first, *pauses in itertools.product((0, 1), repeat=len(words) + 1):
            units = [None] * first
            for word, variant, pause in zip(words, variants, pauses, strict=True):
                units += [(word, variant), *[None] * pause]
            for score, taken in state_paths(problem.model, units, emissions):
                yield score + spoken(units) + math.log(0.5), taken


@pytest.mark.parametrize("name", TOPOLOGIES)
@pytest.mark.parametrize("words", [["B"], ["A", "B"], ["AB"]])
def test_the_sum_and_the_counts_of_arcs_are_those_of_every_path(name, words):
    problem = problem_with(name)
    model, (scores, paths) = problem.model, zip(*transcript_paths(problem, words), strict=True)
    transcripts = Transcripts.of([words], problem.lexicon, PHONES)
    trellises = Trellises.of([torch.tensor(emissions_of(problem))], transcripts, model)
    total = np.logaddexp.reduce(scores)
    assert float(trellises.log_likelihoods()) == pytest.approx(total, abs=1e-3)
    best = ops.viterbi(trellises.cell_scores, trellises.graphs, trellises.band)
    assert float(best.log_likelihood) == pytest.approx(max(scores), abs=1e-3)

    expected = np.zeros(model.transitions.rows.shape)
    for score, path in zip(scores, paths, strict=True):
        for place, times in Counter(path).items():
            expected[place] += times * math.exp(score - total)
    topology = build_topology(transcripts.spellings, np.array([0]), model.hmm_topology)
    found = ops.count_arcs(trellises.cell_scores, trellises.graphs, trellises.band)
    packed = PackedGraphs.of(topology, model.tying.shape)
    entries, rows = packed.transition_counts(model.transitions, trellises.states, *found)
    np.testing.assert_allclose(rows, expected, atol=1e-4)
    assert float(entries.sum()) == pytest.approx(expected[:, -1].sum(), abs=1e-3)


@pytest.mark.parametrize(("name", "streams"), [*((name, False) for name in TOPOLOGIES), ("classes", True)])
def test_the_decoder_and_its_lattice_find_the_best_of_every_path(name, streams):
    problem, scored = problem_with(name, streams), {}
    emissions = emissions_of(problem)
    for units in itertools.chain(problem._sequences((), FRAMES), problem._sequences((None,), FRAMES - 1)):
        words = tuple(unit[0] for unit in units if unit)
        language = sentence_score(problem.ngrams, words) + spoken(units) if units else -math.inf
        for score, _ in state_paths(problem.model, units, emissions):
            score += WIDE_OPEN.language_weight * language - WIDE_OPEN.word_penalty * len(words)
            scored[words] = max(scored.get(words, -math.inf), score)
    best = max(scored, key=scored.get)
    found = problem.decoder().decode(problem.frames, lattice=True)
    rescored = Rescorer(problem.model, WIDE_OPEN).rescore(found.lattice, problem.frames)
    for own in (found, found.lattice.best(), rescored):
        assert (own.text, own.score) == (" ".join(best), pytest.approx(scored[best], abs=2e-3))


def test_a_stored_model_keeps_its_transitions_and_streams(tmp_path):
    problem = problem_with("classes", streams=True)
    save_model(problem.model, tmp_path / "model")
    again = dataclasses.replace(problem, model=load_model(tmp_path / "model"))
    assert again.decoder().decode(problem.frames) == problem.decoder().decode(problem.frames)


def test_a_phone_that_may_take_no_frame_gives_its_words_a_second_pronunciation():
    topology = TopologySettings(classes=(PhoneClass(phones=("B",), arcs=((0, 1),), entry=(0, 1)),))
    model = blank_model(LEXICON.phones, STATES, FrontEnd(), topology)
    assert set(model.spoken(LEXICON).entries["AB"]) == {
        Pronunciation(("A", "B"), 0.5),
        Pronunciation(("A",), 0.5),
    }


@pytest.mark.parametrize("arcs", [((0,),), ((0, 2), (1, 2)), ((0, 3),), ((0, 1), ())])
def test_an_hmm_with_a_state_on_no_path_is_refused(arcs):
    with pytest.raises(InputError, match="arcs"):
        Hmm(arcs)


@pytest.mark.parametrize(("name", "viterbi"), [("backward", False), ("skip", False), ("backward", True)])
def test_training_finds_the_planted_phones_and_their_lengths(name, viterbi):
    blank = blank_model(
        LEXICON.phones, STATES, FrontEnd(sample_rate=16000, cepstra=CEPSTRA), TOPOLOGIES[name]
    )
    stages = (
        FlatStart(),
        Tie(TreeTying(stop=Budget(states=30))),
        SplitStreams("0-2/3-8"),
        Grow(gaussians=120, passes=3),
    )
    checkpoint, trainer = trained(*stages, checkpoint=Checkpoint(blank), em=EmOptions(viterbi=viterbi))
    aligner, model = trainer.aligner(checkpoint), checkpoint.model
    phones = [
        build_topology(aligner.transcripts.spellings, np.array([index]), model.hmm_topology).contexts[
            aligner.path_of(index).numpy(), 0
        ]
        for index in aligner.utterances
    ]
    assert (np.concatenate(phones) == planted_speech()[1]).mean() > 0.85
    assert model.transitions.is_sound(model.tying)
    assert [stream.means.shape[1] for stream in model.streams] == [3, 6]
    if name == "skip":  # every planted phone has both its states, and training began with 0.15 for each way
        assert (model.transitions.by_phone[2:, 0, 2] < model.transitions.by_phone[2:, 0, 1] / 2).all()
