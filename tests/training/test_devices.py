import contextlib
from unittest import mock

import pytest
import torch

import tiedstate as package
from tests.cli.commands import WORKING_WER, data_of, metrics_of, tiedstate
from tests.training.adaptation.planted import Speaker, planted, random_distortion, random_model
from tests.training.planted import trained
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate import ops
from tiedstate.base import ranks
from tiedstate.base.errors import InputError
from tiedstate.training.adaptation import projections
from tiedstate.training.stages.adapt import MapAdaptation
from tiedstate.training.stages.flat_start import FlatStart
from tiedstate.training.stages.grow import Grow, Reestimate
from tiedstate.training.stages.project import Lda, Mllt
from tiedstate.training.stages.pronunciations import Pronunciations
from tiedstate.training.stages.speakers import FirstPass, Genders, SpeakerAdaptive
from tiedstate.training.stages.tie import Tie
from tiedstate.training.trainer import Trainer
from tiedstate.tying.tree import TreeTying

CPU = torch.device("cpu")
NO_GPU = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
SHORT = (
    "stage.monophones.passes=5",
    "stage.monophones.doublings=1",
    "gaussians=500",
    "stage.mixtures.passes=1",
    "stage.mixtures.final_passes=1",
    "stage.mllt.rounds=1",
    "stage.sat.rounds=1",
)


def test_the_pretend_gpu_refuses_what_a_real_one_would():
    with pretend_gpu() as gpu:
        there = torch.ones(3, device=GPU) + torch.ones(3).to(GPU, non_blocking=True)
        assert (there.device, there.cpu().device.type, gpu.events["wait"]) == (GPU, "cpu", 1)
        with pytest.raises(RuntimeError, match="two devices"):
            there + torch.ones(3)
        with pytest.raises(TypeError):
            there[1:].numpy()


@pytest.mark.slow
@pytest.mark.parametrize("gpu", [pretend_gpu, pytest.param(contextlib.nullcontext, marks=NO_GPU)])
@pytest.mark.parametrize(
    "recipe", ["recipe=best", "recipe=genone tying/criterion=overlap tying/stop=budget tying.stop.states=200"]
)
def test_a_gpu_carries_a_whole_recipe(gpu, recipe, synthetic, tmp_path):
    with gpu():
        given = (*data_of(synthetic), f"data.dev={synthetic.test}", *SHORT, *recipe.split())
        tiedstate("train", *given, "device=cuda", "threads=1", "tune=false", f"out={tmp_path}")
    assert metrics_of(tmp_path)["wer"] < WORKING_WER
    assert package.load(tmp_path).model.mixtures.means.device.type == "cpu"


@pytest.fixture(scope="module")
def monophones():
    return trained(FlatStart(passes=3, doublings=1))


def passes_on_a_gpu(checkpoint, trainer, free_bytes):
    """The model after three passes, and what the last of them cost the host."""
    with pretend_gpu(free_bytes) as gpu:
        trainer = Trainer(trainer.speech, trainer.lexicon, device=GPU)
        aligner, model = trainer.aligner(checkpoint), checkpoint.model.to(GPU)
        for _ in range(3):
            gpu.events.clear()
            model = trainer.reestimate(aligner, model)
        events = gpu.events.copy()
        return model.to(CPU), events


@pytest.mark.parametrize("free_bytes", [2**30, 2**23, 2**19])
def test_a_pass_waits_twice_and_gives_the_cpus_model_however_the_corpus_is_cut(monophones, free_bytes):
    found, events = passes_on_a_gpu(*monophones, free_bytes)
    expected = trained(Reestimate(3), checkpoint=monophones[0])[0].model
    torch.testing.assert_close(found.mixtures.means, expected.mixtures.means, atol=1e-3, rtol=1e-3)
    torch.testing.assert_close(found.self_loop, expected.self_loop, atol=1e-4, rtol=0)
    assert events["wait"] == 2
    assert (events["operator"] == 3) == (free_bytes == 2**30)


def test_frames_and_graphs_are_copied_again_only_if_they_do_not_fit(monophones):
    frames = monophones[1].speech.cepstra.frames
    resident, streamed = (passes_on_a_gpu(*monophones, size)[1] for size in (2**30, frames.nbytes))
    assert resident["uploaded bytes"] < 128 * len(monophones[1].speech.usable)  # a few numbers an utterance
    assert streamed["uploaded bytes"] > frames.nbytes / 2


def test_frames_and_graphs_stay_on_the_device_from_stage_to_stage(monophones):
    checkpoint, trainer = monophones
    with pretend_gpu() as gpu:
        trainer, uploaded = Trainer(trainer.speech, trainer.lexicon, device=GPU), []
        for _ in range(2):
            gpu.events.clear()
            Reestimate(1).run(checkpoint, trainer.with_jacobian_of(checkpoint))
            uploaded.append(gpu.events["uploaded bytes"])
    assert uploaded[0] - uploaded[1] > trainer.speech.cepstra.frames.nbytes


def test_a_gpu_with_no_room_for_one_utterance_says_what_to_do(monophones, monkeypatch):
    monkeypatch.setattr(ops, "score", mock.Mock(side_effect=torch.OutOfMemoryError))
    with pytest.raises(InputError, match=r"cuda:0 ran out of memory.*device=cpu"):
        passes_on_a_gpu(*monophones, 2**30)


ADAPTING = (Lda(1, 4), Mllt(2), SpeakerAdaptive(), Pronunciations(), Genders(1), FirstPass())


@pytest.mark.parametrize("free_bytes", [2**30, 2**21])
@pytest.mark.parametrize("stages", [ADAPTING, (MapAdaptation(),), (Tie(TreeTying()), Grow(gaussians=80))])
def test_stages_give_on_a_gpu_what_they_give_on_the_cpu(stages, free_bytes):
    speakers = [Speaker(random_distortion(seed, 0.05), 9, gender) for seed, gender in enumerate("fmf")]
    trainer, start = planted(random_model(), *speakers)

    def result(device):
        checkpoint, on_device = start, Trainer(trainer.speech, trainer.lexicon, device=device)
        for stage in stages:
            checkpoint = stage.run(checkpoint, on_device)
            checkpoint = checkpoint.with_model(checkpoint.model.to(CPU))
        model = checkpoint.model
        mixtures = [model.mixtures, model.unadapted or model.mixtures, *model.genders.values()]
        tensors = [model.tying.table, model.projector().matrix, *(part.means for part in mixtures)]
        return checkpoint.learnt, [*tensors, checkpoint.speaker_transforms]

    expected = result(CPU)
    with pretend_gpu(free_bytes):
        found = result(GPU)
    assert found[0] == expected[0]
    torch.testing.assert_close(found[1], expected[1], atol=5e-3, rtol=1e-3)


def test_lda_goes_on_in_smaller_batches_when_memory_runs_out(monkeypatch):
    trainer, checkpoint = planted(random_model(), Speaker(utterances=8))
    whole, splice = Lda(1, 4).run(checkpoint, trainer).model.projection, projections.splice

    def cramped(frames, *rest):
        if len(frames) > 400:
            raise torch.OutOfMemoryError
        return splice(frames, *rest)

    monkeypatch.setattr(projections, "splice", cramped)
    torch.testing.assert_close(Lda(1, 4).run(checkpoint, trainer).model.projection, whole, atol=1e-3, rtol=0)


def test_each_of_two_ranks_holds_half_of_the_frames(monophones, monkeypatch):
    checkpoint, trainer = monophones
    monkeypatch.setattr(ranks, "rank_count", lambda: 2)
    shares = []
    for rank in range(2):
        monkeypatch.setattr(ranks, "rank", lambda rank=rank: rank)
        shares.append(Trainer(trainer.speech, trainer.lexicon).aligner(checkpoint))
    assert torch.cat([share.paths for share in shares]).equal(checkpoint.paths)
    assert [*shares[0].utterances, *shares[1].utterances] == list(trainer.speech.usable)
    assert shares[0].corpus.num_frames == pytest.approx(len(checkpoint.paths) / 2, rel=0.02)
