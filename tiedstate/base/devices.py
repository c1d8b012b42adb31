"""Choosing the device that a job runs on, and setting torch up for it."""

import contextlib
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import torch

from tiedstate.base import ranks
from tiedstate.base.errors import InputError

CPU = torch.device("cpu")
Trial = Callable[[torch.device], None]  # runs something small on a device, and raises if that fails

_MIN_CAPABILITY = (8, 0)  # the oldest that Triton supports, though some older cards work
_CUBLAS_WORKSPACE = "CUBLAS_WORKSPACE_CONFIG"
_log = logging.getLogger(__name__)


class NoGpuError(InputError):
    """There is no card to try, which is no fault of the machine."""


def choose_device(name: str, job_number: int = 0, trial: Trial | None = None) -> torch.device:
    """The device for `auto`, `cpu`, `cuda` or `cuda:N`. Only `auto` falls back to the CPU.

    Under torchrun every rank must call this, and either all get a card of their own or none does.

    Args:
        job_number: the job's place in a parallel sweep, whose jobs take the cards in turn.
        trial: what a card must pass to be chosen.
    """
    if not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", str(name)):
        raise InputError(f"device={name} is not known. Use auto, cpu, cuda, or a card such as cuda:1.")
    if name == "cpu":
        return CPU
    device, problem, level = CPU, None, logging.WARNING
    try:
        device = _card(name, job_number)
        check_card(device, trial)
    except NoGpuError as error:
        problem, level = str(error), logging.INFO
    except InputError as error:
        problem = str(error)

    with ranks.joined_job(CPU):
        problems = ranks.all_gather_json([problem])
    failed = next((rank for rank, problem in enumerate(problems) if problem), None)
    if failed is None:
        return device
    reason = problems[failed] if len(set(problems)) == 1 else f"On rank {failed}: {problems[failed]}"
    if name != "auto":
        raise InputError(f"device={name} cannot be used. {reason} Or use device=cpu.")
    _log.log(level, "Using the CPU. %s", reason)
    return CPU


def count_cards() -> int:
    """The cards that torch can reach. None is an error that says why."""
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        if torch.cuda.is_available():
            return torch.cuda.device_count()
    if complaints:
        raise InputError(
            f"CUDA does not start ({_gist(complaints[0].message)}). Update the driver, "
            "or install a torch that was built for this one."
        )
    if sys.platform == "darwin":
        raise NoGpuError("The GPU kernels are for NVIDIA's and AMD's cards, so a Mac uses its CPU.")
    if not torch.backends.cuda.is_built():
        raise NoGpuError("This torch was built without CUDA. To use a GPU, install one that has it.")
    raise NoGpuError("Torch finds no GPU. If there is one, check the driver and CUDA_VISIBLE_DEVICES.")


def _card(name: str, job_number: int) -> torch.device:
    cards, number = count_cards(), name.partition(":")[2]
    local_rank = int(os.environ.get("LOCAL_RANK", 0))
    local_ranks = int(os.environ.get("LOCAL_WORLD_SIZE", local_rank + 1))
    present = "only cuda:0" if cards == 1 else f"cuda:0 to cuda:{cards - 1}"
    if number and local_ranks > 1:
        raise InputError(
            f"The {local_ranks} ranks on this machine cannot share one card. "
            "Give device=cuda, and choose the cards with CUDA_VISIBLE_DEVICES."
        )
    if local_ranks > cards:
        raise InputError(
            f"Each of the {local_ranks} ranks on this machine needs a card, and it has {present}. "
            f"Give torchrun --nproc-per-node={cards}."
        )
    if number and int(number) >= cards:
        raise InputError(f"There is no {name}: this machine has {present}. Name a card that it has.")
    if number or "LOCAL_RANK" in os.environ:
        return torch.device("cuda", int(number or local_rank))
    first = torch.cuda.current_device() if torch.cuda.is_initialized() else 0
    return torch.device("cuda", (first + job_number) % cards)


def check_card(device: torch.device, trial: Trial | None) -> None:
    """Turn whatever `trial` raises into an error that gives the cause and the cure."""
    try:
        if trial is not None:
            with torch.cuda.device(device):
                trial(device)
    except Exception as error:
        raise InputError(_diagnosis(device, error)) from error


def _diagnosis(device: torch.device, error: Exception) -> str:
    if isinstance(error, torch.OutOfMemoryError) or "out of memory" in str(error):
        return f"{device} is out of memory. End what else runs on it, or name another card."
    with contextlib.suppress(RuntimeError, AssertionError):  # a broken driver cannot even describe the card
        if (capability := torch.cuda.get_device_capability(device)) < _MIN_CAPABILITY:
            found, needed = (".".join(map(str, version)) for version in (capability, _MIN_CAPABILITY))
            return f"{device} is too old, with compute capability {found}. Use a card of {needed} or more."
    if isinstance(error, ImportError) and "triton" in str(error).lower():
        cure = (
            "It has no official build for Windows: work in WSL 2"
            if sys.platform == "win32"
            else "Install it with `pip install triton`"
        )
        return f"Triton, which compiles the GPU kernels, is missing. {cure}."
    if "C compiler" in str(error):
        return "Triton finds no C compiler. Install gcc or clang, or name one in the variable CC."
    if "returned non-zero exit status" in str(error):
        return (
            "Triton's C compiler failed. Install Python's headers (python3-dev), and check the variable CC."
        )
    return (
        f"A trial launch on {device} failed ({type(error).__name__}: {_gist(error)}). "
        "Check the driver, and run `tiedstate doctor`."
    )


def _gist(message: object) -> str:
    return str(message).strip().partition("\n")[0].rstrip(".")


def describe_device(device: torch.device) -> str:
    """`cpu`, or a card's number and name, as in `cuda:0 (NVIDIA GeForce RTX 4090)`."""
    return f"{device} ({torch.cuda.get_device_name(device)})" if device.type == "cuda" else str(device)


@contextmanager
def use_device(device: torch.device, deterministic: bool = False) -> Iterator[None]:
    """Make a card current and keep float32 products exact, whatever the calling program has set.

    Args:
        deterministic: whether sums must be taken in a fixed order, so that a GPU gives one result twice.
    """
    with ExitStack() as stack:
        stack.enter_context(_without_tf32())
        if device.type == "cuda":
            stack.enter_context(torch.cuda.device(device))
        if deterministic:
            stack.enter_context(_deterministic_algorithms())
        yield


@contextmanager
def _without_tf32() -> Iterator[None]:
    """Torch has one switch for all products and one for each backend. They must agree."""
    backends: list[Any] = [torch.backends.cuda.matmul, torch.backends.mkldnn.matmul]  # type: ignore[attr-defined]
    by_backend = [(backend, backend.fp32_precision) for backend in backends]
    overall = "highest"
    with contextlib.suppress(RuntimeError):  # it cannot be read once a backend's own switch was set
        overall = torch.get_float32_matmul_precision()
    torch.set_float32_matmul_precision("highest")
    try:
        yield
    finally:
        torch.set_float32_matmul_precision(overall)
        for backend, precision in by_backend:
            backend.fp32_precision = precision


@contextmanager
def _deterministic_algorithms() -> Iterator[None]:
    with ExitStack() as undo:
        if _CUBLAS_WORKSPACE not in os.environ:
            os.environ[_CUBLAS_WORKSPACE] = ":4096:8"
            undo.callback(os.environ.pop, _CUBLAS_WORKSPACE, None)
        undo.callback(
            torch.use_deterministic_algorithms,
            torch.are_deterministic_algorithms_enabled(),
            warn_only=torch.is_deterministic_algorithms_warn_only_enabled(),
        )
        torch.use_deterministic_algorithms(True)
        # Nothing here reads memory that it has not written, and filling it costs a launch for each tensor.
        settings, fill = torch.utils.deterministic, "fill_uninitialized_memory"
        undo.callback(setattr, settings, fill, getattr(settings, fill))
        setattr(settings, fill, False)
        yield
