import contextlib

import pytest
import torch

import tiedstate as package
from tests.cli.commands import WORKING_WER, data_of, metrics_of, tiedstate
from tests.training.planted import trained
from tests.training.pretend_gpu import GPU, pretend_gpu
from tiedstate.align.aligner import Pass
from tiedstate.base.threads import use_threads
from tiedstate.training.em import expect
from tiedstate.training.stages.flat_start import FlatStart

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
        there = torch.ones(3, device=GPU) + torch.ones(3).to(GPU)
        assert (there.device, there.cpu().device.type, gpu.events["wait"]) == (GPU, "cpu", 1)
        with pytest.raises(RuntimeError, match="two devices"):
            there + torch.ones(3)
        with pytest.raises(TypeError):
            there[1:].numpy()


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


def test_more_batches_cost_fixed_launches_and_copies_and_no_waiting_inside_the_pass():
    checkpoint, trainer = trained(FlatStart(passes=2, doublings=0))

    def events(free_bytes):
        with use_threads(1), pretend_gpu(free_bytes) as gpu:
            aligner, waits = trainer.aligner(checkpoint), []
            aligner.device, sweep = GPU, aligner.sweep

            def watched(*arguments):
                for result in sweep(*arguments):
                    waits.append(gpu.events["wait"])
                    yield result

            aligner.sweep = watched
            expect(aligner, checkpoint.model, Pass(3))
        assert len(set(waits)) == 1
        return len(waits), gpu.events

    (few, roomy), (many, cramped) = events(2**30), events(2**21)
    assert few == 1
    assert many > 3
    assert (roomy["operator"], cramped["operator"]) == (3, 3 * many)
    assert cramped["upload"] - roomy["upload"] == 12 * (many - 1)
