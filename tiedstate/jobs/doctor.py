"""Checking that this machine's devices give the right answers, in words fit for a bug report."""

import contextlib
import dataclasses
import functools
import importlib.metadata
import logging
import os
import platform
import shutil
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
import torch

from tiedstate.base import ranks
from tiedstate.base.devices import (
    CPU,
    NoGpuError,
    check_card,
    choose_device,
    count_cards,
    describe_device,
    use_device,
)
from tiedstate.base.errors import InputError
from tiedstate.base.progress import show
from tiedstate.base.settings import within
from tiedstate.base.threads import thread_count
from tiedstate.base.version import VERSION
from tiedstate.demo.planted import LEXICON, planted_speech, train_on
from tiedstate.features.front_end import FrontEnd
from tiedstate.features.mfcc import BatchedMfcc, Mfcc
from tiedstate.jobs.job import Job, Metrics
from tiedstate.ops.trial import OPERATIONS, check_operation, require_close, try_device
from tiedstate.training.checkpoint import Checkpoint
from tiedstate.training.trainer import Trainer

_PACKAGES = ("torch", "triton", "numba", "numpy", "scipy", "soundfile")
_DRIVER_FILE = Path("/proc/driver/nvidia/version")
_TRAINING_MINUTES = 2.0
_MIN_RECOVERED, _MIN_AGREEMENT = 0.97, 0.98
_LIKELIHOOD_TOLERANCE, _CEPSTRA_TOLERANCE = 0.05, 5e-3
_UNTIMED_PASSES, _TIMED_PASSES = 3, 3
_TRACEBACK_FRAMES = 4


@dataclass(frozen=True, kw_only=True)
class Doctor(Job):
    """Checks the CPU and the card that `device` names, or with auto and cuda every card.

    Under torchrun, each rank checks its own device, and then they all try a sum together.

    Attributes:
        minutes: of synthetic frames that an EM pass is timed on.
    """

    minutes: Annotated[float, within(0.1, 600)] = 30.0

    def _run(self) -> Metrics:
        report, is_shared = _Report(), ranks.rank_count() > 1
        own = f"Rank {ranks.rank()} of {ranks.rank_count()}: " * is_shared
        if ranks.rank() == 0:
            show("\n".join(_versions()))
        devices = [choose_device(self.device)] if is_shared else [CPU, *self._cards(report)]
        for turn in range(ranks.rank_count()):  # or their lines would be mixed
            if turn == ranks.rank():
                self._check_alone(devices, own, report)
            ranks.all_reduce(torch.zeros(1))
        if is_shared:
            report.check(f"{own}all-reduce", lambda: _check_all_reduce(devices[0]))
        if report.failures:
            raise InputError(
                f"{report.failures} of {report.checks} checks failed. If no cure is given above, "
                "paste all of this into a bug report."
            )
        show(f"\nAll {report.checks} checks passed.")
        return {}

    def _check_alone(self, devices: list[torch.device], title: str, report: "_Report") -> None:
        with _quiet_training(), ranks.alone():
            training = _TrainingChecks(self.minutes)
            for device in devices:
                with contextlib.ExitStack() as stack:
                    show(f"\n{title}{device}")
                    if report.check("device", functools.partial(_enter, device, stack)):
                        _check_device(device, training, report)

    def _cards(self, report: "_Report") -> list[torch.device]:
        if self.device == "cpu":
            return []
        try:
            if self.device.startswith("cuda:"):
                return [choose_device(self.device)]
            return [torch.device("cuda", number) for number in range(count_cards())]
        except InputError as error:
            if isinstance(error, NoGpuError) and self.device == "auto":
                show(f"No GPU is checked. {error}")
            else:
                report.fail("GPU", error)
            return []


def _versions() -> Iterator[str]:
    yield f"tiedstate {VERSION}, Python {platform.python_version()}, {platform.platform()}"
    for package in _PACKAGES:
        try:
            yield f"{package} {importlib.metadata.version(package)}"
        except importlib.metadata.PackageNotFoundError:
            yield f"{package} is not installed"
    yield f"CUDA that torch was built for: {torch.version.cuda or 'none'}"
    with contextlib.suppress(OSError):
        yield "Driver: " + _DRIVER_FILE.read_text(errors="replace").partition("\n")[0]
    yield f"CUDA_VISIBLE_DEVICES: {os.environ.get('CUDA_VISIBLE_DEVICES', 'not set')}"
    yield f"C compiler: {os.environ.get('CC') or shutil.which('gcc') or shutil.which('clang') or 'none'}"


@dataclass
class _Report:
    """Prints each result as it comes, so that a crash leaves those before it."""

    checks: int = 0
    failures: int = 0

    def check(self, name: str, run: Callable[[], str]) -> bool:
        """`run` says what it found, or raises."""
        try:
            finding = run()
        except Exception as error:
            self.fail(name, error)
            return False
        self.checks += 1
        show(f"  ok      {name}: {finding}")
        return True

    def fail(self, name: str, error: Exception) -> None:
        self.checks, self.failures = self.checks + 1, self.failures + 1
        show(f"  FAILED  {name}: {error}")
        if not isinstance(cause := error.__cause__ or error, InputError):
            for frame in traceback.extract_tb(cause.__traceback__)[-_TRACEBACK_FRAMES:]:
                place = "/".join(Path(frame.filename).parts[-2:])
                show(f"            at {place}:{frame.lineno} in {frame.name}")
            show(f"            {type(cause).__name__}" + ("" if cause is error else f": {cause}"))


@contextlib.contextmanager
def _quiet_training() -> Iterator[None]:
    logger = logging.getLogger("tiedstate.training")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        yield
    finally:
        logger.setLevel(level)


def _enter(device: torch.device, stack: contextlib.ExitStack) -> str:
    """Make a device current until `stack` closes, and describe it."""
    if device.type == "cpu":
        return f"{platform.machine()}, threads={thread_count()}"
    try:
        check_card(device, try_device)
    except InputError as error:
        with contextlib.suppress(RuntimeError):
            error.args = (f"{describe_device(device)}. {error}",)
        raise
    stack.enter_context(use_device(device))
    (major, minor), (free, total) = torch.cuda.get_device_capability(device), torch.cuda.mem_get_info(device)
    memory = f"{free / 2**30:.1f} of {total / 2**30:.1f} GiB free"
    return f"{describe_device(device)}, compute capability {major}.{minor}, {memory}"


def _check_device(device: torch.device, training: "_TrainingChecks", report: _Report) -> None:
    for name in OPERATIONS:
        report.check(name, functools.partial(_check_operation, name, device))
    report.check("MFCCs", lambda: _check_cepstra(device))
    trained = report.check("synthetic training", lambda: training.recovery(device))
    if trained and device.type != "cpu":
        if CPU in training.tried:
            report.check("agreement with the CPU", lambda: training.agreement(device))
        report.check("deterministic training", lambda: training.repeatability(device))
    if device in training.results:
        report.check("EM pass", lambda: training.timing(device))


def _check_all_reduce(device: torch.device) -> str:
    ranks.try_all_reduce(device, in_new_group=True)
    return f"the ranks add up their results on {device.type}"


def _check_operation(name: str, device: torch.device) -> str:
    return f"within {check_operation(name, device):.1g} of the reference"


def _check_cepstra(device: torch.device) -> str:
    mfcc = Mfcc(FrontEnd(16_000))
    noise = [np.random.default_rng(0).normal(0, 0.1, 8 * mfcc.sample_rate).astype(np.float32)]
    batched = BatchedMfcc(mfcc, device)(list(mfcc.chunks(noise)))
    difference = require_close("cepstra", batched, mfcc(noise)[0], _CEPSTRA_TOLERANCE)
    return f"tensor operations are within {difference:.1g} of the CPU's kernels"


class _TrainingChecks:
    """`results` holds each device's checkpoint and log-likelihood, for the checks that come after."""

    def __init__(self, timed_minutes: float) -> None:
        self._timed_minutes = timed_minutes
        self.results: dict[torch.device, tuple[Checkpoint, float]] = {}
        self.tried: set[torch.device] = set()
        self._seconds: dict[torch.device, float] = {}

    def recovery(self, device: torch.device) -> str:
        planted = planted_speech(_TRAINING_MINUTES)
        self.tried.add(device)
        checkpoint, _ = self.results[device] = train_on(planted.speech, device)
        recovered = planted.fraction_recovered(_paths(checkpoint))
        return _at_least(_MIN_RECOVERED, recovered, "of frames are aligned to their planted phone")

    def agreement(self, device: torch.device) -> str:
        if CPU not in self.results:
            raise InputError("training failed on the CPU, so there is nothing to compare with.")
        (ours, likelihood), (cpus, cpu_likelihood) = self.results[device], self.results[CPU]
        likelihoods = torch.tensor([likelihood, cpu_likelihood], dtype=torch.float64)
        gap = require_close(
            "log-likelihoods per frame", likelihoods[0], likelihoods[1], _LIKELIHOOD_TOLERANCE
        )
        same = float((_paths(ours) == _paths(cpus)).double().mean())
        finding = _at_least(_MIN_AGREEMENT, same, "of frames are in the same state")
        return f"{finding}, and the log-likelihood per frame is within {gap:.1g}"

    def repeatability(self, device: torch.device) -> str:
        speech = planted_speech(_TRAINING_MINUTES).speech
        with use_device(device, deterministic=True):
            first, second = (train_on(speech, device)[0].model.mixtures for _ in range(2))
        for name in ("means", "variances", "row_weights"):
            require_close(f"second run's {name}", getattr(second, name), getattr(first, name).cpu(), 0)
        return "two runs gave the same model"

    def timing(self, device: torch.device) -> str:
        trainer = Trainer(planted_speech(self._timed_minutes).speech, LEXICON, device=device)
        checkpoint = dataclasses.replace(self.results[device][0], paths=None)
        aligner, model, times = trainer.aligner(checkpoint), checkpoint.model, []
        for _ in range(_UNTIMED_PASSES + _TIMED_PASSES):  # the first find the alignment and narrow its band
            started = time.perf_counter()
            model = trainer.reestimate(aligner, model)
            if device.type == "cuda":
                torch.cuda.synchronize(device)
            times.append(time.perf_counter() - started)
        seconds = self._seconds[device] = min(times[_UNTIMED_PASSES:])
        gaussians = model.mixtures.num_gaussians
        work = f"{self._timed_minutes:g} minutes of synthetic frames and {gaussians} Gaussians"
        if device == CPU or CPU not in self._seconds:
            return f"{seconds:.3f} s for {work}"
        return f"{seconds:.3f} s for {work}, {self._seconds[CPU] / seconds:.1f} times the CPU's speed"


def _paths(checkpoint: Checkpoint) -> torch.Tensor:
    if checkpoint.paths is None:
        raise RuntimeError("training gave no alignment")
    return checkpoint.paths.cpu()


def _at_least(minimum: float, fraction: float, what: str) -> str:
    if not fraction >= minimum:
        raise RuntimeError(f"only {fraction:.1%} {what}, and {minimum:.0%} should be")
    return f"{fraction:.1%} {what}"
