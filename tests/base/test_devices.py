import contextlib
import logging
import os
import subprocess
import warnings
from unittest import mock

import pytest
import torch

from tests.training.pretend_gpu import pretend_gpu
from tiedstate.base import ranks
from tiedstate.base.devices import CPU, choose_device, describe_device, use_device
from tiedstate.base.errors import InputError
from tiedstate.ops import trial


def failing(error):
    return mock.Mock(side_effect=error)


def refusal_and_fallback(caplog, **arguments):
    """The reason that `cuda` is refused for, which `auto` must give in one line as it takes the CPU."""
    with caplog.at_level(logging.INFO, "tiedstate"):
        assert choose_device("auto", **arguments) == CPU
    with pytest.raises(InputError) as refusal:
        choose_device("cuda", **arguments)
    (line,) = caplog.text.splitlines()
    reason = line.partition("Using the CPU. ")[2]
    assert reason in str(refusal.value)
    return reason


def test_cards_are_chosen_by_name_and_the_jobs_of_a_sweep_take_them_in_turn():
    with pretend_gpu(cards=3):
        assert [choose_device("auto", job).index for job in range(5)] == [0, 1, 2, 0, 1]
        assert choose_device("cuda", 2).index == 2
        assert describe_device(choose_device("cuda:1", 2)) == "cuda:1 (Pretend GPU)"
        assert describe_device(choose_device("cpu", trial=failing(AssertionError))) == "cpu"
        with pytest.raises(InputError, match="no cuda:3: this machine has cuda:0 to cuda:2"):
            choose_device("cuda:3")


@pytest.mark.parametrize("name", ["gpu", "cuda:", "cuda:-1", "cuda:0,1", 0])
def test_an_unknown_device_is_refused(name):
    with pytest.raises(InputError, match="is not known"):
        choose_device(name)


@pytest.mark.parametrize(
    ("error", "cure"),
    [
        (ModuleNotFoundError("No module named 'triton'"), "pip install triton"),
        (RuntimeError("Failed to find C compiler. Please specify via CC"), "Install gcc"),
        (subprocess.CalledProcessError(1, "gcc"), "python3-dev"),
        (torch.OutOfMemoryError(), "cuda:0 is out of memory"),
        (RuntimeError("CUDA error: unknown error\nFor debugging"), "unknown error). Check the driver"),
    ],
)
def test_a_failed_trial_is_explained(error, cure, caplog):
    with pretend_gpu():
        assert cure in refusal_and_fallback(caplog, trial=failing(error))


def test_an_old_card_is_blamed_only_if_it_fails(caplog):
    with pretend_gpu(), mock.patch("torch.cuda.get_device_capability", return_value=(6, 1)):
        assert choose_device("auto", trial=trial.try_device).type == "cuda"
        assert "capability 6.1" in refusal_and_fallback(caplog, trial=failing(RuntimeError("no image")))


def test_a_card_that_scores_wrongly_is_not_used(caplog):
    with pretend_gpu(), mock.patch.object(trial.functional, "score", return_value=torch.zeros(4)):
        assert "should be" in refusal_and_fallback(caplog, trial=trial.try_device)


def test_a_broken_driver_is_quoted(caplog):
    with mock.patch("torch.cuda.is_available", side_effect=lambda: warnings.warn("Too old", stacklevel=1)):
        assert "(Too old). Update the driver" in refusal_and_fallback(caplog)


def test_each_local_rank_needs_a_card_of_its_own(monkeypatch, caplog):
    monkeypatch.setenv("LOCAL_RANK", "1")
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "3")
    with pretend_gpu(cards=3):
        assert choose_device("cuda", job_number=2).index == 1
        with pytest.raises(InputError, match="cannot share one card"):
            choose_device("cuda:1")
    with pretend_gpu(cards=2):
        assert "--nproc-per-node=2" in refusal_and_fallback(caplog)


def test_one_rank_without_a_card_keeps_all_from_theirs(caplog):
    with pretend_gpu(), mock.patch.object(ranks, "all_gather_json", lambda own: [*own, "No GPU."]):
        assert refusal_and_fallback(caplog) == "On rank 1: No GPU."


@pytest.fixture
def matmul():
    yield torch.backends.cuda.matmul
    torch.set_float32_matmul_precision("highest")


def settings():
    return (
        torch.backends.cuda.matmul.allow_tf32,
        torch.are_deterministic_algorithms_enabled(),
        torch.utils.deterministic.fill_uninitialized_memory,
        os.environ.get("CUBLAS_WORKSPACE_CONFIG"),
    )


def test_a_job_runs_without_tf32_and_leaves_the_settings_as_they_were(matmul, monkeypatch):
    monkeypatch.delenv("CUBLAS_WORKSPACE_CONFIG", raising=False)
    matmul.allow_tf32 = True
    with use_device(CPU, deterministic=False):
        assert settings() == (False, False, True, None)
    with contextlib.suppress(KeyError), use_device(CPU, deterministic=True):
        assert settings() == (False, True, False, ":4096:8")
        raise KeyError
    assert settings() == (True, False, True, None)


def test_tf32_is_held_off_when_it_was_set_for_one_backend(matmul):
    matmul.fp32_precision = "tf32"
    with use_device(CPU):
        assert matmul.fp32_precision == "ieee"
    assert matmul.fp32_precision == "tf32"
