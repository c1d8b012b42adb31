"""Handing a command to Hydra, which runs one job or a sweep of them."""

import math
import os
import sys
import time
import traceback
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException, OverrideParseException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from tiedstate.base.errors import InputError, message_of
from tiedstate.base.files import write_json, write_text
from tiedstate.base.progress import console, show
from tiedstate.cli.commands import COMMANDS, CONFIG_FOLDER
from tiedstate.cli.overrides import nearest_keys, protected
from tiedstate.cli.running import Config, is_first_rank, logging_to_console, resolved, run_job
from tiedstate.cli.sources import compose, own_hydra

_FAILURE_FILE = "failure.json"


def launch(command: str, arguments: Sequence[str]) -> None:
    sweeping = bool({"-m", "--multirun"} & set(arguments))
    flags = [each for each in arguments if each in ("-m", "--multirun")]
    overrides = [protected(each, sweeping) for each in arguments if each not in flags]
    # Hydra reads sys.argv, and wants no flag between two overrides.
    sys.argv = [f"tiedstate {command}", *flags, *overrides]
    os.environ["HYDRA_FULL_ERROR"] = "1"  # so that errors come back here
    refusals: list[Exception] = []
    started = time.time()
    try:
        task = _SweepJob(command, _fixed_keys(overrides)) if sweeping else _SingleJob(command)

        def run(config: DictConfig) -> Any:
            try:
                return task(config)
            except (InputError, OSError, OmegaConfBaseException) as error:
                refusals.append(error)  # Hydra would print a line of its own above the message
                return math.inf

        with own_hydra():
            hydra.main(str(CONFIG_FOLDER), command, version_base="1.3")(run)()
        if refusals:
            raise refusals[0]
    except (HydraException, OmegaConfBaseException) as error:
        raise InputError(explained(error, command, overrides)) from None
    if sweeping:
        _end_sweep(command, overrides, started)


def explained(error: Exception, command: str, overrides: Sequence[str]) -> str:
    text = str(error).strip()
    if isinstance(error, OverrideParseException):
        return f"{error.override} is not of the form KEY=VALUE. Quote an unusual value: KEY=\"'VALUE'\"."
    if text.startswith("Could not override"):
        key = text.split("'")[1]
        groups = [
            each
            for each in overrides
            if (CONFIG_FOLDER / each.replace("=", "/")).with_suffix(".yaml").is_file()
        ]
        near = nearest_keys(key, OmegaConf.to_container(compose(command, groups)))  # type: ignore[arg-type]
        hint = f"Did you mean {' or '.join(near)}?" if near else f"`tiedstate {command} --help` lists them."
        return f"{key} is not a setting of `tiedstate {command}`. {hint}"
    if text.startswith("Ambiguous value"):
        return f"{text.splitlines()[0]}. Add -m to run a job for each value."
    return text.partition("\nConfig search path")[0].partition("\n    full_key")[0].strip()


@dataclass(frozen=True)
class _SingleJob:
    command: str

    def __call__(self, config: DictConfig) -> None:
        values = resolved(self.command, config)
        with logging_to_console():
            metrics = run_job(self.command, values)
        if is_first_rank() and metrics:
            from tiedstate.cli.summary import summary

            show(summary(metrics))
            show(f"The results are in {values['out']}")


@dataclass(frozen=True)
class _SweepJob:
    """Runs in a folder of its own under `out`, named by what is swept. A failure is recorded, not raised."""

    command: str
    fixed_keys: frozenset[str]

    def __call__(self, config: DictConfig) -> float:
        """The WER, which is what a sweeper minimises."""
        values = resolved(self.command, config)
        if not COMMANDS[self.command].recorded:
            with logging_to_console():
                run_job(self.command, values)
            return math.inf
        out = Path(values["out"]).expanduser() / self._name()
        (out / _FAILURE_FILE).unlink(missing_ok=True)
        try:
            with logging_to_console():
                wer = run_job(self.command, {**values, "out": str(out)}, reuse=True).get("wer")
        except Exception as error:
            _record_failure(error, values, out)
            return math.inf
        return math.inf if wer is None else float(wer)

    def _name(self) -> str:
        from tiedstate.corpus.names import safe_file_name

        parsed = OverridesParser.create().parse_overrides(list(HydraConfig.get().overrides.task))
        swept = {
            each.key_or_group: each.value() for each in parsed if each.key_or_group not in self.fixed_keys
        }
        return (
            ",".join(f"{key.replace('/', '.')}={safe_file_name(str(value))}" for key, value in swept.items())
            or "job"
        )


def _fixed_keys(overrides: Sequence[str]) -> frozenset[str]:
    given = [each for each in overrides if "=" in each and not each.startswith("-")]
    parsed = OverridesParser.create().parse_overrides(given)
    return frozenset(each.key_or_group for each in parsed if not each.is_sweep_override())


def _record_failure(error: Exception, config: Config, out: Path) -> None:
    message = (
        message_of(error)
        if isinstance(error, InputError | OSError)
        else "".join(traceback.format_exception(error))
    )
    console.print(f"{out.name} failed: {message}", soft_wrap=True)
    write_json(out / _FAILURE_FILE, {"error": message})
    if not (out / "config.yaml").exists():
        write_text(out / "config.yaml", OmegaConf.to_yaml(config))


def _end_sweep(command: str, overrides: Sequence[str], started: float) -> None:
    given = [each for each in overrides if each.startswith("out=")]
    if not (given and COMMANDS[command].recorded and is_first_rank()):
        return
    from tiedstate.report.runs import find_runs
    from tiedstate.report.table import terminal_table

    out = Path(compose(command, given).out).expanduser()
    runs = find_runs(out)
    show(terminal_table(runs))
    # Jobs may have run in other processes, and an earlier sweep may have left failures of its own.
    if failed := [each for each in out.glob(f"*/{_FAILURE_FILE}") if each.stat().st_mtime >= started]:
        raise InputError(
            f"{len(failed)} of its {len(runs)} jobs failed. Each has the reason in its {_FAILURE_FILE}.", out
        )
