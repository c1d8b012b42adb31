import dataclasses
import math

import numpy as np
import pytest
import torch

from tests.align.test_filler import aligned
from tests.training.adaptation.planted import SAID, Speaker, planted, random_model
from tiedstate import ops
from tiedstate.align import beam, estimates
from tiedstate.align.aligner import Aligner, Pass
from tiedstate.align.estimates import FILLER_WEIGHT, find_paths
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.devices import CPU
from tiedstate.graph.labels import node_states, weighted_graphs
from tiedstate.graph.topology import build_topology
from tiedstate.graph.transcripts import Transcripts
from tiedstate.model.phone_model import with_filler
from tiedstate.ops import Band, reference
from tiedstate.ops.ragged import row_splits

FAULTS = ("none", "pause", "replaced", "left out", "unsaid", "false start", "said twice")


def close_model(shared=False):
    """Its states overlap about as those of speech do, so that a beam holds rivals."""
    model = random_model(shared)
    means = 0.4 * model.mixtures.means
    return dataclasses.replace(model, mixtures=dataclasses.replace(model.mixtures, means=means))


def faulty_speech(model, seed):
    """Each of `FAULTS` in turn, twice. Returns the speech and its lexicon."""
    trainer, _ = planted(model, Speaker(utterances=2 * len(FAULTS)))
    cepstra, rng = trainer.speech.cepstra, np.random.default_rng(seed)
    utterances, frames = [], []
    for index, utterance in enumerate(cepstra.utterances):
        fault, words, own = FAULTS[index % len(FAULTS)], utterance.text.split(), cepstra.of(index)
        place, noise = rng.integers(len(words)), torch.from_numpy(rng.standard_normal(own.shape, np.float32))
        before = {
            "pause": own[:2].repeat(rng.integers(50, 150), 1),
            "false start": (own + noise)[: rng.integers(30, 100)],
            "said twice": own + noise,
        }
        words[place : place + 1] = {
            "replaced": [rng.choice(SAID)],
            "left out": [],
            "unsaid": ["unsaid", words[place]],
        }.get(fault, [words[place]])
        utterances.append(dataclasses.replace(utterance, text=" ".join(words)))
        frames.append(torch.cat([before.get(fault, own[:0]), own]))
    offsets = row_splits(torch.tensor(list(map(len, frames))))
    cepstra = dataclasses.replace(
        cepstra, utterances=tuple(utterances), frames=torch.cat(frames), offsets=offsets
    )
    return TranscribedSpeech.of(cepstra, trainer.lexicon, 3), trainer.lexicon


def searched(model, speech, lexicon):
    """All utterances as one batch: what the beam found, and its graphs and their tied states."""
    topology = build_topology(
        Transcripts.of(speech.sentences, lexicon, model.phones).spellings, speech.usable, 3
    )
    graphs, states, cepstra = weighted_graphs(topology, model), node_states(topology, model), speech.cepstra
    filler = beam.Filler.of(model, FILLER_WEIGHT)
    scored = beam.scored_band(
        cepstra.frames, cepstra.offsets.numpy(), graphs, topology.node_offsets, states, model.mixtures, filler
    )
    return scored, graphs, states


def exact_totals(model, mixtures, speech, lexicon):
    """Of each utterance's best path, with nothing pruned and in float64."""
    spellings, totals = Transcripts.of(speech.sentences, lexicon, model.phones).spellings, []
    for utterance in speech.usable[:, None]:
        topology, frames = build_topology(spellings, utterance, 3), speech.cepstra.of(utterance[0])
        band = Band.full(torch.tensor([len(frames)]), torch.tensor([len(topology.nodes)]))
        scores = reference.score(frames, mixtures, node_states(topology, model), band)
        totals.append(reference.traverse(scores, weighted_graphs(topology, model), band, True).log_likelihood)
    return torch.cat(totals).numpy()


@pytest.mark.parametrize("seed", range(3))
def test_a_sure_utterance_has_the_exact_best_paths_and_a_lost_path_is_noticed(seed):
    model = close_model()
    speech, lexicon = faulty_speech(model, seed)
    scored, graphs, _ = searched(model, speech, lexicon)
    for scores, mixtures in [
        (scored.plain, model.mixtures),
        (scored.filled, with_filler(model, FILLER_WEIGHT)),
    ]:
        found = ops.viterbi(scores, graphs, scored.band).log_likelihood.numpy()
        losses = exact_totals(model, mixtures, speech, lexicon) - found
        np.testing.assert_allclose(losses[scored.is_complete], 0, atol=0.02)
        assert ((losses > 1) & (losses < math.inf)).any()  # a complete path that is not the best
    assert scored.is_complete.reshape(2, -1)[:, : FAULTS.index("replaced")].all()


@pytest.mark.parametrize("shared", [False, True])
def test_the_cells_have_the_densities_of_their_states(shared):
    model = close_model(shared)
    trainer, _ = planted(model, Speaker(utterances=3))
    scored, _, states = searched(model, trainer.speech, trainer.lexicon)
    frames = trainer.speech.cepstra.frames
    for scores, mixtures in [
        (scored.plain, model.mixtures),
        (scored.filled, with_filler(model, FILLER_WEIGHT)),
    ]:
        torch.testing.assert_close(scores, reference.score(frames, mixtures, states, scored.band).float())


def test_an_utterance_with_no_room_or_no_numbers_is_unsure_and_spoils_no_other(monkeypatch):
    model = close_model()
    trainer, _ = planted(model, Speaker(utterances=3))
    trainer.speech.cepstra.of(1)[20] = math.nan
    assert searched(model, trainer.speech, trainer.lexicon)[0].is_complete.tolist() == [True, False, True]
    monkeypatch.setattr(beam, "_MAX_MEAN_WIDTH", 2)
    scored = searched(model, trainer.speech, trainer.lexicon)[0]
    assert not scored.is_complete.any()
    assert scored.band.cell_offsets.diff().min() == 1


def assert_alike(alignments, others):
    assert list(alignments) == list(others)
    for found, expected in zip(alignments.values(), others.values(), strict=True):
        assert found.states.equal(expected.states)
        assert found.score == pytest.approx(expected.score, abs=0.1)
        assert [phone.phone for phone in found.phones] == [phone.phone for phone in expected.phones]
        times = [[(phone.start, phone.end) for phone in one.phones] for one in (found, expected)]
        np.testing.assert_allclose(*times, atol=0.0025)


@pytest.mark.parametrize("unpruned_cells", [0, 2**22], ids=["bands", "unpruned"])
def test_beams_give_the_times_scores_and_states_that_their_fallbacks_give(monkeypatch, unpruned_cells):
    monkeypatch.setattr(estimates, "_MAX_UNPRUNED_CELLS", unpruned_cells)
    model = close_model()
    speech, lexicon = faulty_speech(model, seed=0)
    assert 0 < searched(model, speech, lexicon)[0].is_complete.mean() < 1
    in_beams = aligned(model, lexicon, speech)
    assert list(in_beams) == speech.usable.tolist()
    monkeypatch.setattr(beam, "_MAX_MEAN_WIDTH", 1)
    assert_alike(in_beams, aligned(model, lexicon, speech))


def aligner_of(model, speech, lexicon):
    transcripts = Transcripts.of(speech.sentences, lexicon, model.phones)
    aligner = Aligner(speech.cepstra, transcripts, speech.usable, CPU)
    aligner.filler_weight = FILLER_WEIGHT
    return aligner


def test_an_unsure_utterance_still_gets_its_exact_best_path():
    model = close_model()
    speech, lexicon = faulty_speech(model, seed=0)
    aligner = aligner_of(model, speech, lexicon)
    find_paths(aligner, model)
    totals = torch.cat([*aligner.sweep(model, Pass(0), lambda batch: batch.found.log_likelihood)])
    expected = exact_totals(model, with_filler(model, FILLER_WEIGHT), speech, lexicon)
    np.testing.assert_allclose(totals.numpy(), expected, atol=0.02)


def test_a_large_unsure_utterance_gets_the_path_that_bands_find_from_nothing(monkeypatch):
    monkeypatch.setattr(estimates, "_MAX_UNPRUNED_CELLS", 0)
    model = close_model()
    speech, lexicon = faulty_speech(model, seed=0)
    in_beams, in_bands = (aligner_of(model, speech, lexicon) for _ in range(2))
    find_paths(in_beams, model)
    in_bands.realign(model, band_width=32)
    assert in_beams.aligned().tolist() == speech.usable.tolist()
    assert in_beams.paths.equal(in_bands.paths)
