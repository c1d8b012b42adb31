"""What every job has."""

import dataclasses
import json
import logging
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import torch

from tiedstate.base import ranks
from tiedstate.base.cache import Cache, code_fingerprint, default_cache_folder, fingerprint
from tiedstate.base.errors import InputError, require_at_least
from tiedstate.base.files import write_json, write_text
from tiedstate.base.threads import use_threads
from tiedstate.base.version import VERSION
from tiedstate.corpus.utterance import Skipped
from tiedstate.scoring.results import Metrics as Metrics

METRICS_FILE = "metrics.json"
_METRICS_VERSION = 1
_SKIPPED_SHOWN = 10
_log = logging.getLogger(__name__)


@dataclass(frozen=True, kw_only=True)
class Job(ABC):
    """Attributes:
    device: auto, cpu or cuda.
    threads: None uses every core.
    reuse: do nothing if the output folder holds this job's result from the same inputs, as sweeps want.
    """

    device: str = "auto"
    threads: int | None = None
    seed: int = 0
    cache: Path | None = None
    reuse: bool = field(default=False, compare=False)

    def __post_init__(self) -> None:
        require_at_least(1, self, "threads")
        require_at_least(0, self, "seed")

    def run(self) -> Metrics:
        with use_threads(self.threads), ranks.joined_job(self.torch_device):
            return self._run()

    @abstractmethod
    def _run(self) -> Metrics: ...

    @cached_property
    def torch_device(self) -> torch.device:
        return ranks.choose_device(self.device)

    @property
    def store(self) -> Cache:
        return Cache(self.cache or default_cache_folder())

    def shared_settings(self) -> dict[str, Any]:
        """What a job hands on to the jobs that it starts."""
        return {each.name: getattr(self, each.name) for each in dataclasses.fields(Job)}

    def inputs_key(self, *inputs: object) -> str:
        return fingerprint(code_fingerprint("."), self.seed, self.torch_device.type, inputs)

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
        return metrics


def write_metrics(out: Path, command: str, metrics: Metrics) -> Metrics:
    """Written last: a folder that has it is complete."""
    versions = {"tiedstate": VERSION, "torch": str(torch.__version__)}
    metrics = {"format_version": _METRICS_VERSION, "command": command, **metrics, "versions": versions}
    if ranks.rank() == 0:
        write_json(out / METRICS_FILE, metrics)
    return metrics


def account_for(done: int, skipped: Sequence[Skipped], path: Path, verb: str) -> Metrics:
    """Say how many utterances were done, and list the others in `path`. None done is a failure."""
    _log.info("%d utterances %s, %d skipped.", done, verb, len(skipped))
    for each in skipped[:_SKIPPED_SHOWN]:
        _log.warning("Skipped %s: %s", each.id, each.reason)
    if ranks.rank() == 0:
        path.unlink(missing_ok=True)
        if skipped:
            write_text(
                path, "".join(" ".join(f"{each.id}: {each.reason}".splitlines()) + "\n" for each in skipped)
            )
            _log.warning("All %d skipped utterances are listed in %s.", len(skipped), path)
    if not done:
        raise InputError(f"No utterance could be {verb}. Mend what is listed above, and run again.")
    return {"utterances_done": done, "utterances_skipped": len(skipped)}


def refuse_a_run_folder(out: Path) -> None:
    if (out / "model.safetensors").exists():
        raise InputError(
            "holds a trained model, whose metrics this would overwrite. Give another `out`.", out
        )
