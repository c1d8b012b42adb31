import dataclasses

import numpy as np
import pytest
import torch

from tests.training.adaptation.planted import Speaker, planted, random_model
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.align.aligner import Pass
from tiedstate.align.speech import TranscribedSpeech
from tiedstate.base.devices import CPU
from tiedstate.graph.topology import NONE, build_topology
from tiedstate.recognition.aligning import align_speech
from tiedstate.training.contexts import context_statistics
from tiedstate.training.em import EmOptions
from tiedstate.training.trainer import Trainer

PAUSING = Speaker(utterances=6, pauses=(1.0, 1.0, 1.0))


def without_ab(trainer):
    cepstra = trainer.speech.cepstra
    utterances = tuple(
        dataclasses.replace(utterance, text=utterance.text.replace("ab", ""))
        for utterance in cepstra.utterances
    )
    return TranscribedSpeech.of(dataclasses.replace(cepstra, utterances=utterances), trainer.lexicon, 3)


def aligned(model, lexicon, speech, device=CPU):
    seconds = tuple((speech.frame_counts / 100).tolist())
    speech = dataclasses.replace(speech, cepstra=dataclasses.replace(speech.cepstra, durations=seconds))
    return align_speech(model, lexicon, speech, device)


def test_untranscribed_words_stay_in_a_pause_and_lower_the_score():
    model = random_model()
    trainer, _ = planted(model, PAUSING)
    whole = aligned(model, trainer.lexicon, trainer.speech)
    for utterance, found in aligned(model, trainer.lexicon, without_ab(trainer)).items():
        starts = [word.start for word in whole[utterance].words if word.word != "ab"]
        assert [word.start for word in found.words] == pytest.approx(starts, abs=0.03)
        assert (found.score < whole[utterance].score - 5) == (len(starts) < len(whole[utterance].words))


def test_untranscribed_words_do_not_train_silence():
    model = random_model()
    trainer, truth = planted(model, dataclasses.replace(PAUSING, utterances=40))
    said = trainer.speech.cepstra.utterances
    trainer = dataclasses.replace(trainer, speech=without_ab(trainer), em=EmOptions(filler_weight=0.3))
    new = trainer.reestimate(trainer.aligner(dataclasses.replace(truth, paths=None)), model, Pass(128))
    # The word's six states, and the one of silence on either side, last 3.5 frames on average.
    untranscribed = sum(utterance.text.count("ab") for utterance in said) * 8 * 3.5
    unused = trainer.speech.total_frames - float(new.occupancy.sum())
    assert unused == pytest.approx(untranscribed, rel=0.1)
    torch.testing.assert_close(new.mixtures.means[2:4], model.mixtures.means[2:4], atol=0.3, rtol=0)


def test_only_a_pause_between_words_pays_the_pause_cost():
    model = random_model()
    trainer, truth = planted(model, Speaker(utterances=8))
    aligner = trainer.aligner(truth)
    free, costly = (
        torch.cat([*aligner.sweep(model, Pass(0, pause_cost=cost), lambda batch: batch.found.log_likelihood)])
        for cost in (0.0, 2.5)
    )
    pauses = []
    for utterance in aligner.utterances[:, None]:
        tokens = build_topology(aligner.transcripts.spellings, utterance, 3).tokens
        runs = torch.from_numpy(tokens)[aligner.path_of(utterance[0])].unique_consecutive()
        pauses.append(int((runs[1:-1] == NONE).sum()))
    assert any(pauses)
    assert ((free - costly) / 2.5).tolist() == pytest.approx(pauses, abs=1e-3)


def test_a_gpu_trains_with_the_filler_and_the_priors_and_aligns_as_the_cpu_does():
    model = random_model()
    trainer, truth = planted(model, PAUSING)
    speech, em = without_ab(trainer), EmOptions(phone_prior=5.0, filler_weight=0.3)

    def means_and_starts(device):
        own = Trainer(speech, trainer.lexicon, em, device)
        new = own.reestimate(own.aligner(dataclasses.replace(truth, paths=None)), model.to(device)).to(CPU)
        found = aligned(new, trainer.lexicon, speech, device)
        return new.mixtures.means, [word.start for alignment in found.values() for word in alignment.words]

    with pretend_gpu():
        there = means_and_starts(GPU)
    torch.testing.assert_close(there, means_and_starts(CPU), atol=2e-3, rtol=0)


@pytest.mark.parametrize("is_long", [False, True])
def test_untranscribed_words_reach_neither_the_trees_nor_em_however_long_the_utterance(is_long):
    model = random_model()
    trainer, truth = planted(model, dataclasses.replace(PAUSING, utterances=40))
    said = trainer.speech.cepstra.utterances
    trainer = dataclasses.replace(trainer, speech=without_ab(trainer), em=EmOptions(filler_weight=0.3))
    aligner = trainer.aligner(dataclasses.replace(truth, paths=None))
    aligner.realign(model, 32)
    aligner.is_long = np.full_like(
        aligner.is_long, is_long
    )  # only now, so that both start from the same paths
    in_em = float(trainer.reestimate(aligner, model, Pass(128)).occupancy.sum())
    stats = context_statistics(aligner, model, Pass(32), trainer.em, with_counts=True)
    untranscribed = sum(said[index].text.count("ab") for index in aligner.aligned()) * 8 * 3.5
    frames = trainer.speech.frame_counts[aligner.aligned()].sum()
    for used in (in_em, float(stats.totals.occupancy.sum()), float(stats.counts.sum())):
        assert frames - used == pytest.approx(untranscribed, rel=0.15)
