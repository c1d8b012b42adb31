import importlib
import re
from unittest import mock

import pytest
import torch

from tests.training.pretend_gpu import pretend_gpu
from tiedstate.base.devices import CPU
from tiedstate.base.errors import InputError
from tiedstate.demo.planted import planted_speech
from tiedstate.jobs import doctor
from tiedstate.jobs.doctor import Doctor
from tiedstate.ops import functional, trial


def examine(device="auto"):
    Doctor(device=device, threads=1, minutes=0.2).run()


def failures(text):
    return re.findall(r"FAILED  (.*?):", text)


@pytest.fixture
def no_training():
    with mock.patch.object(doctor, "train_on", side_effect=RuntimeError("left out")):
        yield


@pytest.mark.slow
def test_a_sound_card_passes_every_check_and_is_timed_against_the_cpu(capsys, monkeypatch):
    monkeypatch.setattr(doctor, "_TRAINING_MINUTES", 0.6)
    # Switching determinism on imports this, which fails while torch.cuda is patched.
    importlib.import_module("torch._inductor.config")
    with pretend_gpu():
        examine()
    text = capsys.readouterr().out
    assert "cuda:0 (Pretend GPU), compute capability 8.9" in text
    assert "times the CPU's speed" in text
    assert "All 22 checks passed." in text
    assert text.isascii()
    assert "\x1b" not in text


@pytest.mark.slow
@pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
def test_this_machines_cards_pass():
    examine("cuda")


def off_by_a_little(result):
    if isinstance(result, torch.Tensor):
        return result * 1.001
    if hasattr(result, "loops"):
        return result._replace(loops=result.loops * 1.01)
    if hasattr(result, "weights"):
        return type(result)(result.gaussians, result.weights * float("nan"))
    return result[0].flip(1), result[1]


@pytest.mark.parametrize("name", trial.OPERATIONS)
def test_a_broken_operation_is_caught(name):
    trial.check_operation(name, CPU)
    sound = getattr(functional, name)
    with (
        mock.patch.object(functional, name, lambda *arguments: off_by_a_little(sound(*arguments))),
        pytest.raises(RuntimeError, match="are off by"),
    ):
        trial.check_operation(name, CPU)


def test_the_checks_go_on_after_a_failure_and_the_job_fails(no_training, capsys):
    with (
        mock.patch.object(functional, "viterbi", side_effect=ZeroDivisionError("a bad launch")),
        mock.patch("torch.cuda.is_available", return_value=False),
        pytest.raises(InputError, match="2 of 9 checks failed"),
    ):
        examine()
    text = capsys.readouterr().out
    assert failures(text) == ["viterbi", "synthetic training"]
    assert all(part in text for part in ("No GPU is checked", "ok      accumulate", "ZeroDivisionError"))


def test_an_unusable_card_is_explained_and_the_next_is_checked(no_training, capsys):
    with (
        pretend_gpu(cards=2),
        mock.patch.object(doctor, "try_device", side_effect=[torch.OutOfMemoryError(), None]),
        pytest.raises(InputError),
    ):
        examine()
    first, second = capsys.readouterr().out.partition("\ncuda:0\n")[2].split("\ncuda:1\n")
    assert "FAILED  device: cuda:0 (Pretend GPU). cuda:0 is out of memory" in first
    assert "ok      score" in second


def test_an_alignment_is_judged_by_the_planted_phones():
    planted = planted_speech(0.1)
    offsets = planted.speech.cepstra.offsets
    paths = []
    for numbers in planted.phone_numbers.split(offsets.diff().tolist()):
        for phone, length in enumerate(numbers.bincount().tolist()):
            paths.append(3 * phone + 3 * torch.arange(length) // length)
    assert planted.fraction_recovered(torch.cat(paths)) == 1
    assert planted.fraction_recovered(torch.cat(paths).roll(3)) < 0.9
