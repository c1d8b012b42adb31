"""Finding the runs under a folder, and reading what they measured."""

import dataclasses
import functools
import json
import logging
import os
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import yaml

from tiedstate.base.errors import InputError
from tiedstate.base.out_folder import FAILED_FOLDER
from tiedstate.report.escaping import printable
from tiedstate.scoring.results import (
    RESULTS_FILE,
    ScoredUtterance,
    hash_references,
    read_results,
    with_reference,
)

GAUSSIANS_PLUS_SELECTION = "gaussians_plus_selection_per_frame"

_METRICS_FILE, _FAILURE_FILE, _CONFIG_FILE = "metrics.json", "failure.json", "config.yaml"
# Of a job that did not get to replace an earlier run, now and in earlier releases.
_FAILED_CONFIGS = (f"{FAILED_FOLDER}/{_CONFIG_FILE}", "config.unfinished.yaml")
_FORMAT_VERSION = 1
_INTERPOLATION = re.compile(r"\$\{(?:oc\.select:)?(?P<key>[\w.]+)(?:, *(?P<default>[\w.+-]+))?\}")
_LISTED = 4  # test sets that the caveats describe
_LONGEST_LIST = 50  # characters of runs' names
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
    """A run that is not "done" has no metrics, and `problem` says why.

    Attributes:
        config: what the run was asked to do. `settings.flat_settings` has what it really used.
        interpolations: each dotted key of the config that only repeats another, with that other.
    """

    name: str
    folder: Path
    metrics: Mapping[str, Any] = field(default_factory=dict)
    config: Mapping[str, Any] = field(default_factory=dict)
    status: Literal["done", "failed", "damaged"] = "done"
    problem: str | None = None
    interpolations: Mapping[str, str] = field(default_factory=dict)

    def measure(self, key: str) -> float | None:
        """A top-level metric, or None if the run has no finite number for it.

        `gaussians_plus_selection_per_frame` is not stored, but is the sum of two metrics that are.
        """
        if key == GAUSSIANS_PLUS_SELECTION:
            computed, overhead = map(self.measure, ("gaussians_per_frame", "selection_overhead_per_frame"))
            return None if computed is None or overhead is None else computed + overhead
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

    @cached_property
    def reference_hash(self) -> str | None:
        """Identifies the speech that was scored. None if the run has no WER, or has lost its transcripts."""
        return hash_references(self.results) if self.results else None

    @property
    def results(self) -> list[ScoredUtterance]:
        """The scored utterances, by id. There are none if the run has no WER, or has lost its transcripts."""
        path = self.folder / RESULTS_FILE
        try:
            return (
                []
                if self.wer is None
                else _results(path.absolute(), path.stat().st_mtime_ns, path.stat().st_ino)
            )
        except (InputError, OSError):
            return []

    @property
    def speech(self) -> str | None:
        """What kind of speech the WER is of: development, test or training."""
        by_command = {"train": "development", "decode": "test"}.get(str(self.metrics.get("command")))
        return None if self.wer is None else str(self.metrics.get("scored_on", by_command or "")) or None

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
                    _number(em_pass.get("log_likelihood")) for em_pass in _entries(stage, "passes")
                ),
                gaussians=tuple(_number(em_pass.get("gaussians")) for em_pass in _entries(stage, "passes")),
            )
            for stage in _entries(self.metrics, "stages")
        ]


def find_runs(folder: str | Path) -> list[RunRecord]:
    """Every run at or below `folder`, finished or not, by name, with 9 before 10.

    Folders whose names start with a dot are passed over: they hold what is unfinished or was set aside.
    """
    folder = Path(folder)
    if not folder.is_dir():
        raise InputError("is not a folder. Give the `out` folder of a run or of a sweep.", folder)
    runs = [
        read_run(path, None if path == folder else path.relative_to(folder).as_posix())
        for path in _run_folders(folder)
    ]
    return sorted(runs, key=lambda run: _natural_order(run.name))


def read_run(folder: Path, name: str | None = None) -> RunRecord:
    """The run in one folder, named after it by default. What cannot be read is recorded, not raised."""
    # A job that was run again may hold both files, and the later one is its outcome.
    written = [path for path in (folder / _METRICS_FILE, folder / _FAILURE_FILE) if path.is_file()]
    path = max(written, key=lambda path: path.stat().st_mtime_ns, default=folder / _METRICS_FILE)
    failed = [name for name in _FAILED_CONFIGS if path.name == _FAILURE_FILE and (folder / name).is_file()]
    config, interpolations = _read_config(folder / next(iter(failed), _CONFIG_FILE))
    run = RunRecord(name or folder.resolve().name, folder, config=config, interpolations=interpolations)
    try:
        stored = _as_mapping(json.loads(path.read_bytes()))
    except _UNREADABLE as error:
        return dataclasses.replace(run, status="damaged", problem=f"{path.name} cannot be read: {error}")
    if isinstance(stored.get("config"), dict):
        run = dataclasses.replace(run, config=stored["config"])
    if path.name == _FAILURE_FILE:
        return dataclasses.replace(
            run, status="failed", problem=str(stored.get("error", "no cause recorded"))
        )
    if (version := stored.get("format_version")) != _FORMAT_VERSION:
        problem = f"{path.name} has format version {version}, and this tiedstate reads {_FORMAT_VERSION}."
        return dataclasses.replace(run, status="damaged", problem=problem)
    return dataclasses.replace(run, metrics=stored)


def number_test_sets(runs: Sequence[RunRecord]) -> list[int | None]:
    """Each run's test set, numbered from 1 in order of appearance. A run with no WER has None.

    A run that has lost its transcripts goes by the hash in its metrics, or else by its number of words.
    """

    def clue(run: RunRecord) -> str:
        return str(run.metrics.get("test_set") or run.measure("words"))

    known = {
        key: run.reference_hash
        for run in reversed(runs)
        if run.reference_hash
        for key in (clue(run), str(run.measure("words")))
    }
    numbers: dict[str, int] = {}
    return [
        None
        if run.wer is None
        else numbers.setdefault(run.reference_hash or known.get(clue(run), clue(run)), len(numbers) + 1)
        for run in runs
    ]


def by_test_set(runs: Sequence[RunRecord]) -> dict[int, list[RunRecord]]:
    """The runs that have a WER, under the numbers of their test sets."""
    groups: dict[int, list[RunRecord]] = {}
    for run, number in zip(runs, number_test_sets(runs), strict=True):
        if number:
            groups.setdefault(number, []).append(run)
    return groups


def selects_gaussians(runs: Sequence[RunRecord]) -> bool:
    """If no run does, Gaussians plus selection would only repeat the Gaussians."""
    return any(run.measure("selection_overhead_per_frame") for run in runs)


def caveats(runs: Sequence[RunRecord]) -> list[str]:
    """Sentences that say why the runs' WERs may not be comparable. There are none if they are."""
    groups, found = by_test_set(runs), []
    scored = [run for group in groups.values() for run in group]
    if len(groups) > 1 and not all(
        run.metrics.get("command") == "test" for group in list(groups.values())[1:] for run in group
    ):
        found.append("These runs were scored on different speech. Compare WERs only within one test set.")
        for number, group in list(groups.items())[:_LISTED]:
            words = group[0].measure("words")
            found.append(
                f"Test set {number}{f' ({words:,.0f} words)' if words else ''}: {listed_names(group)}."
            )
        if len(groups) > _LISTED:
            found.append(f"There are {len(groups)} test sets in all.")
        if all(_look_up(run.config, "data.dev") == "held_out" for run in scored):
            found.append(
                "Each run held out its own speakers. To score all on the same speech, give a corpus as "
                "data.dev, or keep data.split_seed, data.train and data.fraction the same."
            )
    unchecked = [run for run in scored if not (run.reference_hash or run.metrics.get("test_set"))]
    if 0 < len(unchecked) < len(scored):
        found.append(
            f"With no readable results.json, the test set is inferred from the number of words: "
            f"{listed_names(unchecked)}."
        )
    return found


def listed_names(runs: Sequence[RunRecord]) -> str:
    """For a sentence, so a long list is cut short."""
    names = "; ".join(printable(run.name) for run in runs)
    if len(runs) == 1 or len(names) <= _LONGEST_LIST:
        return names
    return f"{printable(runs[0].name)} and {len(runs) - 1} more"


@functools.lru_cache(maxsize=256)  # a report asks for each run's many times, through copies of its record
def _results(path: Path, *stamp: int) -> list[ScoredUtterance]:
    return with_reference(read_results(path.parent))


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
            folders[:] = sorted(name for name in folders if not name.startswith("."))
            if real not in seen and (_METRICS_FILE in files or _FAILURE_FILE in files):
                seen.add(real)
                yield Path(place)


def _read_config(path: Path) -> tuple[Mapping[str, Any], Mapping[str, str]]:
    """The values in the file with `${key}` and `oc.select` resolved, and the keys that those named."""
    interpolations = {}

    def resolved(node: object, key: str) -> object:
        if isinstance(node, str) and (match := _INTERPOLATION.fullmatch(node)):
            interpolations[key] = match["key"]
            default = yaml.safe_load(match["default"]) if match["default"] else node
            value = _look_up(config, match["key"], default)
            return node if value == node else resolved(value, key)
        if isinstance(node, dict):
            return {name: resolved(child, f"{key}.{name}" if key else name) for name, child in node.items()}
        return node

    try:
        # Through JSON, so that keys are text and YAML's dates and sets are plain values.
        config = _as_mapping(json.loads(json.dumps(yaml.load(path.read_bytes(), _YAML_LOADER), default=str)))
        return _as_mapping(resolved(config, "")), interpolations
    except FileNotFoundError:
        return {}, {}
    except _UNREADABLE as error:
        _log.warning("%s cannot be read, so its run is shown without settings: %s", path, error)
        return {}, {}


def _look_up(node: Any, key: str, default: object = None) -> object:
    for name in key.split("."):
        if not isinstance(node, Mapping) or name not in node:
            return default
        node = node[name]
    return node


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
