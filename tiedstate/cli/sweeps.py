"""A sweep: a folder and an outcome for each job, wherever it runs, and an account of them all at the end."""

import dataclasses
import json
import math
import os
import re
import shlex
import shutil
import traceback
import uuid
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import chdir, nullcontext, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from filelock import FileLock
from hydra.conf import HydraConf
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, QuotedString
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.cache import fingerprint
from tiedstate.base.compatibility import current_key
from tiedstate.base.errors import InputError, message_of
from tiedstate.base.files import write_json, write_text
from tiedstate.base.out_folder import CONFIG_FILE, FAILURE_FILE
from tiedstate.base.progress import console, labelled, show
from tiedstate.base.short_names import short_names
from tiedstate.cli.arguments import Invocation
from tiedstate.cli.commands import COMMANDS
from tiedstate.cli.explaining import explained
from tiedstate.cli.running import Request, is_first_rank, logging_to_console, missing_error

if TYPE_CHECKING:
    from tiedstate.report.runs import RunRecord

_NO_SUBDIR = "."
_LONGEST_NAME = 250  # bytes
_TUNED = ("search.language_weight", "search.word_penalty")
_RESULTS = ("wer", "words", "oracle_wer", "gaussians_per_frame", "states", "gaussians", "weights")


@dataclass(frozen=True)
class Outcome:
    """`swept` has the job's value of each swept key. `folder` is None for a command that keeps no record."""

    name: str
    swept: dict[str, str]
    overrides: list[str]
    folder: str | None = None
    error: str | None = None


@dataclass(frozen=True)
class Sweep:
    """It travels to each job's process.

    Attributes:
        folder: gets each job's outcome. It is this launch's own, on the disk of the results.
        fixed: the keys that are overridden but not swept.
        size: the number of jobs, if the sweeper tells it beforehand.
        searches: whether the sweeper chooses jobs by their WER.
        short: for each swept key, the short names of those of its values that are paths.
    """

    invocation: Invocation
    folder: Path
    fixed: frozenset[str]
    size: int | None
    searches: bool
    parallel: bool
    short: dict[str, dict[str, str]] = dataclasses.field(default_factory=dict)

    @classmethod
    def plan(cls, invocation: Invocation, config: DictConfig) -> Self:
        """From the config that Hydra gives its sweeper."""
        sweeper = config.hydra.sweeper
        in_files = [f"{key}={value}" for key, value in (sweeper.get("params") or {}).items()]
        typed: Any = OmegaConf.to_container(config.hydra.overrides.task)  # with interpolations kept
        overrides = _by_key([*in_files, *typed])
        if OmegaConf.is_missing(config, "out") and "out" not in overrides:
            raise missing_error(invocation.command, ["out"])
        searches = not sweeper._target_.endswith(".BasicSweeper")
        parallel = not config.hydra.launcher._target_.endswith(".BasicLauncher")
        if parallel and int(os.environ.get("WORLD_SIZE", 1)) > 1:
            raise InputError("Under torchrun the ranks run each job together. Leave out hydra/launcher.")
        swept = {key: override for key, override in overrides.items() if override.is_sweep_override()}
        size = sweeper.get("n_trials") if searches else math.prod(map(_count, swept.values()))
        folder = Path(config.hydra.sweep.dir, f".outcomes-{uuid.uuid4().hex}").absolute()
        short = {key: _short_values(override) for key, override in swept.items()}
        return cls(
            invocation, folder, frozenset(overrides.keys() - swept.keys()), size, searches, parallel, short
        )

    def run(self, request: Request, hydra: HydraConf) -> float:
        """The job's WER, which is what a sweeper minimises. A failure is recorded, and the others go on."""
        number, wer = int(hydra.job.num), None
        swept = self._swept(request.overrides)
        name = _name(swept) if hydra.sweep.subdir == _NO_SUBDIR else str(hydra.sweep.subdir)
        outcome = Outcome(name, swept, list(request.overrides))
        request = dataclasses.replace(request, name=name, number=number if self.parallel else 0, reuse=True)
        label = f"{number + 1}/{self.size or '?'} {name}"
        # With hydra.job.chdir and no folder of the job's own, relative paths would lead into .hydra.
        with labelled(label), chdir(hydra.runtime.cwd) if hydra.sweep.subdir == _NO_SUBDIR else nullcontext():
            try:
                if COMMANDS[request.command].recorded:
                    request = dataclasses.replace(request, out=_out(request, hydra))
                    outcome = dataclasses.replace(outcome, folder=str(Path(str(request.out)).absolute()))
                wer = self._alone(request).get("wer")
            except Exception as error:
                outcome = dataclasses.replace(outcome, error=_reason(error, self.invocation))
                console.print(f"[{label}] Failed: {outcome.error}", soft_wrap=True)
                _record_failure(request, str(outcome.error))
        if is_first_rank():
            write_json(self.folder / f"{number}.json", dataclasses.asdict(outcome))
        return math.inf if wer is None else float(wer)

    def _alone(self, request: Request) -> dict[str, Any]:
        """A sweeper may draw the same values twice, for jobs that run at once."""
        lock = self.folder / f"{fingerprint(request.name)}.lock"
        lock.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(lock) if self.parallel else nullcontext(), logging_to_console():
            if request.out and is_first_rank():
                with suppress(NotADirectoryError):
                    (request.out / FAILURE_FILE).unlink(missing_ok=True)
            return request.run()

    def _swept(self, overrides: Sequence[str]) -> dict[str, str]:
        """Under the keys as they were typed, since scripts know the folders by those."""
        typed = (override.partition("=")[0].lstrip("+~") for override in self.invocation.overrides)
        spelling = {current_key(key): key for key in typed}
        return {
            spelling.get(key, key).replace("/", "."): self.short.get(key, {}).get(
                str(override.value()), str(override.value())
            )
            for key, override in _by_key(overrides).items()
            if key not in self.fixed
        }

    def end(self) -> None:
        """Show the jobs' results, and raise if any is missing."""
        files = sorted(self.folder.glob("[0-9]*.json"), key=lambda file: int(file.stem))
        outcomes = [Outcome(**json.loads(file.read_bytes())) for file in files]
        if not is_first_rank():
            return
        problems = [*_failures(outcomes, None if self.searches else self.size), *_collisions(outcomes)]
        if kept := {outcome.folder: outcome for outcome in outcomes if outcome.folder}:
            from tiedstate.report.runs import read_run
            from tiedstate.report.table import terminal_table

            jobs = [(outcome, read_run(Path(folder), outcome.name)) for folder, outcome in kept.items()]
            show(terminal_table([run for _, run in jobs]))
            done = [(outcome, run) for outcome, run in jobs if not outcome.error]
            for key in _keys_without_effect(done):
                show(f"{key} made no difference to any job's likelihood, size, WER or cost.")
            for key in _TUNED:
                if any(key in outcome.swept and _was_tuned(run) for outcome, run in done):
                    show(f"{key} was only where tuning started. To compare its values, add tune=false.")
            if self.searches and done:
                problems += self._name_the_best(done)
        if problems:
            raise InputError("\n".join(problems))

    def clear(self) -> None:
        shutil.rmtree(self.folder, ignore_errors=True)

    def _name_the_best(self, jobs: Sequence[tuple[Outcome, "RunRecord"]]) -> list[str]:
        if not (scored := [(run.wer, outcome) for outcome, run in jobs if run.wer is not None]):
            return ["No trial has a WER, so the search was blind. Give it transcribed speech to score."]
        wer, best = min(scored, key=lambda pair: pair[0])
        overrides = [override for override in best.overrides if not override.startswith("out=")]
        words = [*self.invocation.files.flags(), *overrides, f"out={best.folder}", "hydra.mode=RUN"]
        show(f"The best trial is {best.name}, with {wer:.2f}% WER. To repeat it:")
        show(shlex.join(["tiedstate", self.invocation.command, *map(_bare, words)]))
        return []


def _by_key(overrides: Sequence[str]) -> dict[str, Override]:
    parsed = OverridesParser.create().parse_overrides(list(overrides))
    return {override.get_key_element().lstrip("+~"): override for override in parsed}


def _count(override: Override) -> int:
    """0 if only Hydra can tell, as for glob(*)."""
    with suppress(Exception):
        return len(list(override.sweep_iterator()))
    return 0


def _unquoted(value: object) -> object:
    if isinstance(value, list):
        return list(map(_unquoted, value))
    return value.text if isinstance(value, QuotedString) else value


def _short_values(override: Override) -> dict[str, str]:
    values = []
    with suppress(Exception):
        values = [_unquoted(value) for value in override.sweep_iterator()]
    lists = {
        str(value): [str(item) for item in (value if isinstance(value, list) else [value])]
        for value in values
    }
    if not any("/" in text for text in lists):
        return {}
    names = short_names(list(dict.fromkeys(item for items in lists.values() for item in items)))
    return {text: "+".join(map(names.__getitem__, items)) for text, items in lists.items()}


def _bare(override: str) -> str:
    """Without the quotes that a plain path does not need."""
    return re.sub(r"^([\w.]+)='([\w.-]*/[\w./-]*)'$", r"\1=\2", override)


def _name(swept: dict[str, str]) -> str:
    from tiedstate.corpus.names import safe_file_name

    name = ",".join(f"{key}={safe_file_name(value)}" for key, value in swept.items()) or "job"
    return name if len(name.encode()) <= _LONGEST_NAME else safe_file_name(name)


def _out(request: Request, hydra: HydraConf) -> Path:
    """A folder under `out`, unless that already is Hydra's folder for this job alone."""
    out = Path(str(request.config.out)).expanduser()
    if request.config.out in (None, ""):
        raise missing_error(request.command, ["out"])
    is_own = hydra.sweep.subdir != _NO_SUBDIR and out.resolve() == Path(hydra.runtime.output_dir).resolve()
    return out if is_own else out / request.name


def _reason(error: Exception, invocation: Invocation) -> str:
    if isinstance(error, InputError | OSError | MemoryError):
        return message_of(error)
    if isinstance(error, OmegaConfBaseException):
        return explained(error, invocation)
    return "".join(traceback.format_exception(error)).strip()


def _record_failure(request: Request, reason: str) -> None:
    """Whatever stopped the job may stop this too, and the sweep's last message has the reason anyway."""
    if request.out and is_first_rank():
        with suppress(OSError, InputError, OmegaConfBaseException):
            write_json(request.out / FAILURE_FILE, {"error": reason})
            if not (request.out / CONFIG_FILE).exists():
                write_text(request.out / CONFIG_FILE, request.stored())


def _failures(outcomes: Sequence[Outcome], expected: int | None) -> Iterator[str]:
    if expected and len(outcomes) < expected:
        yield f"Only {len(outcomes)} of the {expected} jobs reported back. Do they all see the disk of `out`?"
    names = defaultdict(list)
    for outcome in outcomes:
        if outcome.error:
            names[outcome.error.splitlines()[-1]].append(outcome.name)
    if names:
        yield f"The sweep is incomplete: {sum(map(len, names.values()))} of its {len(outcomes)} jobs failed."
    for reason, failed in names.items():
        yield f"  {'; '.join(failed)}: {reason}"


def _collisions(outcomes: Sequence[Outcome]) -> Iterator[str]:
    first: dict[str, Outcome] = {}
    for outcome in outcomes:
        if outcome.folder and first.setdefault(outcome.folder, outcome).swept != outcome.swept:
            yield f"Different jobs shared {outcome.folder}. Make hydra.sweep.subdir name every swept key."
            return


def _was_tuned(run: "RunRecord") -> bool:
    return bool(run.config.get("tune")) and run.wer is not None


def _keys_without_effect(jobs: Sequence[tuple[Outcome, "RunRecord"]]) -> Iterator[str]:
    """The swept keys of which every change, with the other keys held, left the results as they were."""
    scored = [(outcome, run) for outcome, run in jobs if run.wer is not None or run.stages]
    for key in scored[0][0].swept if scored else ():
        results = defaultdict(list)
        for outcome, run in scored:
            likelihoods = tuple(stage.log_likelihoods for stage in run.stages)
            others = tuple(value for other, value in outcome.swept.items() if other != key)
            results[others].append((likelihoods, *map(run.measure, _RESULTS)))
        compared = [group for group in results.values() if len(group) > 1]
        if compared and all(len(set(group)) == 1 for group in compared):
            yield key
