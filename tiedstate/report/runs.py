"""Finding the runs under a folder, and reading what they measured."""

import dataclasses
import json
import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import yaml

from tiedstate.base.errors import InputError
from tiedstate.base.files import PARTIAL_PREFIX

_METRICS_FILE, _FAILURE_FILE, _CONFIG_FILE = "metrics.json", "failure.json", "config.yaml"
_FORMAT_VERSION = 1
_YAML_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_UNREADABLE = (OSError, ValueError, TypeError, RecursionError, yaml.YAMLError)
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class StageRecord:
    """One stage of training. The two tuples have an entry for each EM pass."""

    name: str
    cpu_seconds: float | None
    peak_memory_mb: float | None
    cached: bool
    log_likelihoods: tuple[float | None, ...]
    gaussians: tuple[float | None, ...]


@dataclass(frozen=True)
class RunRecord:
    """A run that is not "done" has no metrics, and `problem` says why."""

    name: str
    folder: Path
    metrics: Mapping[str, Any] = field(default_factory=dict)
    config: Mapping[str, Any] = field(default_factory=dict)
    status: Literal["done", "failed", "damaged"] = "done"
    problem: str | None = None

    def measure(self, key: str) -> float | None:
        """A top-level metric, or None if the run has no finite number for it."""
        return _number(self.metrics.get(key))

    @property
    def wer(self) -> float | None:
        return self.measure("wer")

    @property
    def wer_interval(self) -> tuple[float, float] | None:
        match self.metrics.get("wer_interval"):
            case [low, high] if _number(low) is not None and _number(high) is not None:
                return low, high
        return None

    @property
    def synthetic(self) -> bool:
        return bool(self.metrics.get("synthetic"))

    @property
    def stages(self) -> list[StageRecord]:
        return [
            StageRecord(
                name=str(stage.get("name", "")),
                cpu_seconds=_number(stage.get("cpu_seconds")),
                peak_memory_mb=_number(stage.get("peak_memory_mb")),
                cached=bool(stage.get("cached")),
                log_likelihoods=tuple(
                    _number(one.get("log_likelihood")) for one in _entries(stage, "passes")
                ),
                gaussians=tuple(_number(one.get("gaussians")) for one in _entries(stage, "passes")),
            )
            for stage in _entries(self.metrics, "stages")
        ]


def find_runs(folder: Path) -> list[RunRecord]:
    """Every run at or below `folder`, finished or not, by name, with 9 before 10."""
    if not folder.is_dir():
        raise InputError("is not a folder. Give the `out` folder of a run or of a sweep.", folder)
    runs = [
        read_run(path, None if path == folder else path.relative_to(folder).as_posix())
        for path in _run_folders(folder)
    ]
    return sorted(runs, key=lambda run: _natural_order(run.name))


def read_run(folder: Path, name: str | None = None) -> RunRecord:
    """The run in one folder, named after it by default. What cannot be read is recorded, not raised."""
    run = RunRecord(name or folder.resolve().name, folder, config=_read_config(folder / _CONFIG_FILE))
    # A job that was run again may hold both files, and the later one is its outcome.
    written = [path for path in (folder / _METRICS_FILE, folder / _FAILURE_FILE) if path.is_file()]
    path = max(written, key=lambda path: path.stat().st_mtime_ns, default=folder / _METRICS_FILE)
    try:
        stored = _as_mapping(json.loads(path.read_bytes()))
    except _UNREADABLE as error:
        return dataclasses.replace(run, status="damaged", problem=f"{path.name} cannot be read: {error}")
    if path.name == _FAILURE_FILE:
        return dataclasses.replace(
            run, status="failed", problem=str(stored.get("error", "no cause recorded"))
        )
    if (version := stored.get("format_version")) != _FORMAT_VERSION:
        problem = f"{path.name} has format version {version}, and this tiedstate reads {_FORMAT_VERSION}."
        return dataclasses.replace(run, status="damaged", problem=problem)
    return dataclasses.replace(run, metrics=stored)


def _run_folders(root: Path) -> Iterator[Path]:
    """Runs can be gathered by linking to them. Each is listed once, by its real name if that is here too."""
    seen: set[Path] = set()
    for follow_links in (False, True):
        walked: set[Path] = set()
        for place, folders, files in os.walk(root, followlinks=follow_links):
            real = Path(place).resolve()
            if real in walked or real in root.resolve().parents:
                folders.clear()
                continue
            walked.add(real)
            folders[:] = sorted(name for name in folders if not name.startswith(PARTIAL_PREFIX))
            if real not in seen and (_METRICS_FILE in files or _FAILURE_FILE in files):
                seen.add(real)
                yield Path(place)


def _read_config(path: Path) -> Mapping[str, Any]:
    try:
        # Through JSON, so that keys are text and YAML's dates and sets are plain values.
        return _as_mapping(json.loads(json.dumps(yaml.load(path.read_bytes(), _YAML_LOADER), default=str)))
    except FileNotFoundError:
        return {}
    except _UNREADABLE as error:
        _log.warning("%s cannot be read, so its run is shown without settings: %s", path, error)
        return {}


def _as_mapping(value: object) -> Mapping[str, Any]:
    if not isinstance(value, dict):
        raise ValueError("it does not hold names with values")
    return value


def _entries(parent: Mapping[str, Any], key: str) -> list[Mapping[str, Any]]:
    entries = parent.get(key)
    return [entry for entry in entries if isinstance(entry, Mapping)] if isinstance(entries, list) else []


def _number(value: object) -> float | None:
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return value if abs(value) <= sys.float_info.max else None


def _natural_order(name: str) -> list[str | float]:
    pieces = re.split(r"([0-9]+(?:\.[0-9]+)?)", name)
    return [float(piece) if position % 2 else piece for position, piece in enumerate(pieces)]
