"""What every job has."""

import contextlib
import dataclasses
import importlib.metadata
import json
import logging
import platform
import re
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any, ClassVar

import torch

from tiedstate.base import ranks
from tiedstate.base.cache import Cache, code_fingerprint, default_cache_folder, fingerprint
from tiedstate.base.devices import CPU, choose_device, describe_device, use_device
from tiedstate.base.errors import InputError
from tiedstate.base.files import as_written, remove, write_json, write_list
from tiedstate.base.notes import recording
from tiedstate.base.out_folder import METRICS_FILE as METRICS_FILE
from tiedstate.base.out_folder import OutFolder
from tiedstate.base.plugins import own_code
from tiedstate.base.reading import use_reading_options
from tiedstate.base.settings import Settings, at_least
from tiedstate.base.tensorboard import Board
from tiedstate.base.threads import use_threads
from tiedstate.base.version import VERSION
from tiedstate.corpus.utterance import Skipped
from tiedstate.ops.trial import try_device
from tiedstate.scoring.results import RESULTS_FILE, hash_references, read_results
from tiedstate.scoring.results import Metrics as Metrics

_METRICS_VERSION = 1
_SKIPPED_SHOWN = 10
_PACKAGES = ("triton", "numba", "numpy", "scipy", "soundfile", "av", "pocketsphinx", "hydra-core")
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Launch:
    """How the command line started a job.

    Attributes:
        config: the resolved settings, for metrics.json.
        stored_config: the text of config.yaml. With None, neither that nor a log is kept.
        name: the job's name in its sweep.
        number: its place in a sweep whose jobs run side by side.
    """

    command_line: str | None = None
    config: Mapping[str, Any] | None = None
    stored_config: str | None = None
    name: str = ""
    number: int = 0
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Job(Settings, ABC):
    """A command's settings, and its work. Fields that do not change its results are not compared.

    Attributes:
        device: auto, cpu, cuda or cuda:N. A job that does not set `uses_device` runs on the CPU.
        deterministic: make a GPU give the same model twice.
        threads: None uses every core.
        overwrite: replace what others wrote in `out`, instead of setting it aside.
        tensorboard: a folder for TensorBoard's events.
        reuse: do nothing if `out` holds this job's result from the same inputs, as sweeps want.
    """

    uses_device: ClassVar[bool] = False
    reads_own_output: ClassVar[bool] = False  # so each file has to be in place as soon as it is written
    logs_notes: ClassVar[bool] = True
    writes: ClassVar[tuple[str, ...]] = ()  # patterns for the files in `out` that could be taken for input

    device: str = "auto"
    deterministic: bool = False
    threads: Annotated[int | None, at_least(1)] = field(default=None, compare=False)
    seed: Annotated[int, at_least(0)] = 0
    cache: Path | None = field(default=None, compare=False)
    overwrite: bool = field(default=False, compare=False)
    tensorboard: Path | None = field(default=None, compare=False)
    reuse: bool = field(default=False, compare=False)
    launch: Launch = field(default_factory=Launch, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not re.fullmatch(r"auto|cpu|cuda(:[0-9]+)?", self.device):
            choose_device(self.device)  # which refuses the name

    def run(self) -> Metrics:
        with use_threads(self.threads), use_reading_options(getattr(self, "data", None)):
            device = self._device_used
            # The ranks join first, so that if one of them fails the others notice.
            with ranks.joined_job(device), use_device(device, self.deterministic), self._recording():
                if len(set(ranks.all_gather_json([self.launch.name]))) > 1:
                    raise InputError(
                        "The ranks drew different jobs. Give the sweeper a seed, and do not shuffle."
                    )
                for warning in self.launch.warnings:
                    _log.warning("%s", warning)
                if self.uses_device:
                    _log.info("Device: %s", describe_device(device))
                return self._run()

    @abstractmethod
    def _run(self) -> Metrics: ...

    def unused_keys(self) -> dict[str, str]:
        """The keys, or groups of keys, that the other settings leave without effect, each with the reason."""
        return {}

    @cached_property
    def torch_device(self) -> torch.device:
        return choose_device(self.device, self.launch.number, try_device)

    @property
    def store(self) -> Cache:
        return Cache(self.cache or default_cache_folder())

    def opened(self, model: Path, lexicon: object = None, lm: object = None) -> Path:
        """The run folder of `model`.

        Another toolkit's is imported, with the `lexicon` and `lm` if they are files.
        """
        if (model / "run.json").exists():
            return model
        from tiedstate.interop.importing import as_run  # which most commands need not load

        return as_run(model, self.store, *(own if isinstance(own, Path) else None for own in (lexicon, lm)))

    @cached_property
    def board(self) -> Board | None:
        out = getattr(self, "out", None)
        if not (self.tensorboard and out and ranks.rank() == 0):
            return None
        parts, depth = out.resolve().parts[1:], 1 + len(Path(self.launch.name).parts)
        return Board(self.tensorboard.joinpath(*parts[-depth:]))

    def on_pass(self, stage: str, record: Mapping[str, float]) -> None:
        if self.board:
            self.board.add_pass(record)

    def inputs(self) -> list[Path]:
        """The corpora, lexicons and language models that the settings name."""
        groups = [getattr(self, setting.name) for setting in dataclasses.fields(self)]
        paths = [path for group in filter(dataclasses.is_dataclass, groups) for path in _paths_in(group)]
        return list(dict.fromkeys(paths))

    def shared_settings(self) -> dict[str, Any]:
        """What a job hands on to the jobs that it starts."""
        names = (setting.name for setting in dataclasses.fields(Job))
        return {name: getattr(self, name) for name in names if name != "launch"}

    def inputs_key(self, *inputs: object) -> str:
        on_gpu = self._device_used.type == "cuda"
        return fingerprint(code_fingerprint("."), self.seed, on_gpu, on_gpu and self.deterministic, inputs)

    def finished(self, out: Path, inputs_key: str) -> Metrics | None:
        """The metrics of an earlier run that makes this one needless."""
        try:
            metrics: Metrics = json.loads((out / METRICS_FILE).read_bytes())
            done = self.reuse and metrics["inputs_key"] == inputs_key
        except (OSError, ValueError, KeyError, TypeError):
            done = False
        if ranks.all_reduce(torch.tensor([int(not done)])):
            return None
        _log.info("%s is up to date.", out)
        if ranks.rank() == 0 and self._out_folder:
            self._out_folder.keep_results()
            if self.launch.config and metrics.get("config") != self.launch.config:
                write_json(out / METRICS_FILE, {**metrics, "config": self.launch.config})
        if self.board:
            self.board.finish(metrics)
        return metrics

    def finish(self, out: Path, command: str, metrics: Metrics) -> Metrics:
        """Write the metrics, with how they came about."""
        ranks.all_reduce(torch.zeros(1))  # wait until every rank has written its files
        metrics = self.with_origin(metrics)
        if ranks.rank() == 0 and metrics.get("wer") is not None:
            metrics["test_set"] = hash_references(read_results(as_written(out / RESULTS_FILE).parent))
        if self.board:
            self.board.finish(metrics)
        metrics = write_metrics(out, command, metrics)
        if ranks.rank() == 0 and self._out_folder:
            self._out_folder.finish()
        ranks.all_reduce(torch.zeros(1))
        if ranks.rank() and self._out_folder:
            self._out_folder.finish_own_share()
        return metrics

    def with_origin(self, metrics: Metrics) -> Metrics:
        metrics = {**metrics, "device": describe_device(self._device_used)}
        if code := own_code(self):
            metrics["user_code"] = code
        if self.launch.config:
            metrics |= {"command_line": self.launch.command_line, "config": self.launch.config}
        return metrics

    @property
    def _device_used(self) -> torch.device:
        return self.torch_device if self.uses_device else CPU

    @cached_property
    def _out_folder(self) -> OutFolder | None:
        if not (out := getattr(self, "out", None)):
            return None
        settings = fingerprint(_settings(self))
        return OutFolder(
            out,
            type(self).__name__,
            settings,
            self.overwrite,
            self.store.folders(),
            self.inputs(),
            self.reads_own_output,
        )

    @contextlib.contextmanager
    def _recording(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            if self.board:
                stack.callback(self.board.close)
            if self._out_folder:
                stack.enter_context(
                    self._out_folder.guarding(not self.launch.stored_config, ranks.rank() == 0)
                )
                self._out_folder.refuse_to_replace_inputs(self.writes, logs=bool(self.launch.stored_config))
                if self.launch.stored_config and ranks.rank() == 0:
                    stack.enter_context(self._out_folder.recording(self.launch.stored_config))
            stack.enter_context(recording(self.logs_notes))
            yield


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif dataclasses.is_dataclass(value):
        for part in dataclasses.fields(value):
            if part.compare:
                yield from _paths_in(getattr(value, part.name))
    elif isinstance(value, tuple):
        for item in value:
            yield from _paths_in(item)


def _settings(value: object) -> object:
    """What tells one command from another. A path counts by where it leads, and `out` may have moved."""
    if dataclasses.is_dataclass(value):
        names = [part.name for part in dataclasses.fields(value) if part.compare and part.name != "out"]
        return type(value).__name__, {name: _settings(getattr(value, name)) for name in names}
    if isinstance(value, tuple):
        return [_settings(item) for item in value]
    return str(value.resolve()) if isinstance(value, Path) else repr(value)


def write_metrics(out: Path, command: str, metrics: Metrics) -> Metrics:
    """It is the last to be swapped in: a folder that has it is complete."""
    versions = {"tiedstate": VERSION, "python": platform.python_version(), "torch": str(torch.__version__)}
    for package in _PACKAGES:
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            versions[package] = importlib.metadata.version(package)
    metrics = {"format_version": _METRICS_VERSION, "command": command, **metrics, "versions": versions}
    if ranks.rank() == 0:
        write_json(out / METRICS_FILE, metrics)
    return metrics


def account_for(done: int, skipped: Sequence[Skipped], path: Path, verb: str) -> Metrics:
    """Say how many utterances were done, and list the others in `path`. None done is a failure."""
    _log.info("%d utterances %s, %d skipped.", done, verb, len(skipped))
    for utterance in skipped[:_SKIPPED_SHOWN]:
        _log.warning("Skipped %s: %s", utterance.id, utterance.reason)
    if ranks.rank() == 0:
        write_list(path, [f"{utterance.id}: {utterance.reason}" for utterance in skipped])
        if skipped:
            _log.warning("All %d skipped utterances are listed in %s.", len(skipped), path)
    if not done:
        raise InputError(f"No utterance could be {verb}. Mend what is listed above, and run again.")
    return {"utterances_done": done, "utterances_skipped": len(skipped)}


def forget_evaluation(out: Path) -> None:
    """Remove what was measured on the model that `out` held before."""
    for stale in (METRICS_FILE, "hyp.trn", "ref.trn", "results.json", "skipped-dev.txt"):
        remove(out / stale)


def refuse_a_run_folder(out: Path) -> None:
    if (out / "model.safetensors").exists():
        raise InputError(
            "holds a trained model, whose metrics this would overwrite. Give another `out`.", out
        )
